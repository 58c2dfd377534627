"""Choosing the runs of a simulation, and making them.

`space` reads the bounds, and `region` the constraints on the inputs. `runs` holds the results,
which `log` keeps on disk, and `earlier` reads those that the user has already. `driver` calls the
simulator through `workers`, for `learn`, `minimize` and `pareto`.

`planner` picks points for those and for `suggest`: first to fill the space, and then for a goal.
A goal is one file: `accuracy`, `minimum` or `front`. Its models are the `guides` and their
`forecasts`, and `acquisition` finds the point that it values most.
"""
