"""The models that `surrogate` averages.

`proposals` searches for Gaussian processes, `screening` picks those that are worth a fit, and
`process` fits one. `noise` gives them weights where the noise varies. `gradients`, `layers` and
`coarse` are the other candidates. `distillation` lets one model learn from another, and
`weighting` averages them all.
"""
