"""Learning from gradients.

`gradients` reads and checks them. `functionals` treats each value and each derivative as one sample
of a larger kernel, which `vkoga` selects from and `solve` interpolates.
"""
