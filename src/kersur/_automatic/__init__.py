"""The automatic trainers `fit`, `compress` and `surrogate`, which share one design.

`dataset` holds the training data, and `holdout` decides which sites are held out and whether one
model is better than another. A `recipe` is the form of one Gaussian process, which `gp` tunes.
`search` tries each of the `moves` on it. `parts` turns a recipe into an expansion, `sizing` makes
that smaller by `thinning` or with `free_centers`, and `estimate` reports its error. `building`
runs those steps for `surrogate` as `full_size` and `finishing`, with `outliers`, `fields` and
`gradients`.
"""
