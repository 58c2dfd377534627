"""Subsample and refit, for more samples than a search can use.

The search runs on a `draw` of them. Then `passes` over all of them make a `correction` of the
model's coefficients.
"""
