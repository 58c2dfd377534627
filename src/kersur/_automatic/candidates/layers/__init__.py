"""Layered models, which are small kernel networks.

`network` holds one during training, `objective` is its weighted error, and `optimizer` minimises
that. `growth` adds centres. `scaling` takes samples to the units in which a network learns.
`halving` chooses a form and a size, and `candidate` makes the mean of one network for each fold.
"""
