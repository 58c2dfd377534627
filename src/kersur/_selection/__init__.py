"""Choosing parameters by validation.

`search` holds the public functions. It turns a `grid` and `folds` into `tasks`, which share what
work the trainer's abilities allow, and runs them on threads or an executor.
"""
