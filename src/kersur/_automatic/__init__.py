"""The automatic trainers `surrogate`, `fit` and `compress`, which share their steps.

Start with `pipeline`. It takes a `Dataset` from `inputs`, and the checked options in `config`.
`outputs` turns a field into modes. Each of the `candidates` gives a `Fitted` model, and
`validation` weights those by their out-of-fold predictions. `shrink` makes their average smaller,
`assembly` makes a tree of it, and `report` describes it. `subsample` is for very many samples.
"""
