"""Coarse and fine runs: a model of the coarse ones, times a factor, plus a correction.

This is the recursive form of co-Kriging (Kennedy and O'Hagan, 2000; Le Gratiet, 2013). `levels`
reads the option, `factors` estimates the factor, `correction` learns what is left, and
`combination` makes one model of both.
"""
