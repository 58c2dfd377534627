"""Where work runs: on `threads`, or as `tasks` that may go to `executors`; and its `progress`.

`blas` keeps that library from competing for the cores.
"""
