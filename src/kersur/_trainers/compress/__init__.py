"""`compress`: small models whose centres are free.

The centres and gamma are the unknowns, and least squares eliminates the coefficients: that is
variable projection (Golub and Pereyra). `projection` states the problem, `descent` solves it for
one size, and `resizing` adds and removes centres. `guidance` turns the model that was given into
extra samples, `path` searches over sizes and families, and `trainer` is the public function.
"""
