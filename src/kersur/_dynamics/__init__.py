"""State-space models of dynamic systems: `dynamics` trains them, and `simulate` runs them.

`reading` checks the user's trajectories, and `records` holds them in standard units. `subspace`
finds a linear model to start from. `free_run` minimises the errors of one model's runs, `search`
chooses among such models, and `assembly` makes one step of those that are kept.
"""
