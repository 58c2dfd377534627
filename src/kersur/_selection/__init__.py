"""Choosing parameters by validation.

`search` holds the public functions. It turns a `grid` and `folds` into `tasks`, which share work
(`closed_form` for interpolation), and runs them on threads or an executor.
"""
