"""Gaussian processes, and the tuning of their hyperparameters.

A `spec` describes one process, for the training data in a `dataset`. `likelihood` is the one
likelihood, and `newton` maximises it for any parametrization. `process` and `parameters` give those
of a spec, and `hermite` those of data with gradients. `tuning` compares the kernel families,
`choice` finds a kernel from nothing, and `prediction` gives the posterior mean. `warps`, `sums`,
`directions` and `latent` each propose one kind of structure.
"""
