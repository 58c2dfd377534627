"""Small models whose centres are free.

The centres and gamma are the unknowns, and least squares eliminates the coefficients: that is
variable projection (Golub and Pereyra). `projection` states the problem, `descent` solves it for
one size, and `resizing` adds and removes centres. `training_set` has the samples and the
teacher's values, `size_search` tries sizes and families, and `compression` runs all that.
"""
