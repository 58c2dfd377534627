"""Fields: many outputs as a few modes.

`decomposition` finds the modes, after `filling` any gaps. `modes` decides how many are worth a
model, and `challenge` finds the outputs that are better off without them.
"""
