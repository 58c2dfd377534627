"""The outputs that the candidates learn: those that stand alone, and the modes of a field.

`latent` maps between the two. `logarithm` and `filling` prepare a field for its `decomposition`.
`rank` decides how many modes are worth a model, and `separate` which outputs leave the field.
"""
