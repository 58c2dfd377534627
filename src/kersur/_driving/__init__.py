"""Choosing the runs of a simulation, and making them.

`space` reads the bounds, and `runs` holds the results, which `log` keeps on disk. `suggest` picks
points: to fill the space, for `accuracy` or for a `minimum`, with the Gaussian processes of
`guides`. `driver` calls the simulator, for `learn` and for `minimize`.
"""
