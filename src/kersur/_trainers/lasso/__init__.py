"""ℓ1-sparse expansions.

`trainer` is `lasso`. `rounds` solves the problem on a working set of centres, checks the others,
and repeats. `subproblem` solves it on such a set, through the active-set method in `nonnegative`.
"""
