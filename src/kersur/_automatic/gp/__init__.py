"""Gaussian processes, and the tuning of their hyperparameters.

`likelihood` is the one likelihood, and `newton` maximises it for any parametrization. `process` and
`parameters` give those of a recipe, and `hermite` those of data with gradients. `tuning` races the
kernel families, `choice` finds a kernel from nothing, and `prediction` gives the posterior mean.
"""
