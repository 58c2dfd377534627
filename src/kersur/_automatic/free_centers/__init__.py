"""Small models whose centres are free.

The centres and gamma are the unknowns, and least squares eliminates the coefficients: that is
variable projection (Golub and Pereyra). `projection` states the problem, `descent` solves it for
one size, and `resizing` adds and removes centres. `distillation` turns the larger model into extra
samples, `size_search` tries sizes and families, and `compression` does all that for one part.
"""
