"""More samples than a search can use.

It runs on a `draw` of them. Then `passes` over all of them make a `correction` of its coefficients.
"""
