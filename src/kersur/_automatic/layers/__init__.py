"""Layered models, which challenge the Gaussian processes as the last stage of `surrogate`.

`network` holds one during training, `objective` states its least-squares problem, and `optimizer`
solves that. `growth` adds centres. `lesson` prepares the samples, and `coach` trains one network
on them. `race` tries several forms in rising sizes, and `challenge` decides whether the winner
replaces any parts.
"""
