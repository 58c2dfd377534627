"""Making an average smaller.

`pruning` drops whatever costs little accuracy, as `tolerance` measures it, and `thinning` drops
centres. For `max_centers` or `tol`, `students` learn from the average as their `teacher`: a
`network`, or expansions with `free_centers`. `given_model` makes a teacher of a trained model.
"""
