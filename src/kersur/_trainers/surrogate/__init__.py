"""`surrogate`: finding the structure in the data, on top of `fit` and `compress`.

Each kind of structure changes the data in such a way that `fit`'s one kernel suits it: a `recipe`.
`warping`, `oblique` and `additive` propose one by the `evidence` of a Gaussian process, and
`search` keeps a proposal only if it predicts held-out samples better. `outliers` finds runs to
leave out, `fields` turns thousands of outputs into modes, after `filling` their gaps, and
`grouping` lets alike outputs share a kernel. `table` holds the data, and `building` steers the run.
`assembly` trains the final expansions, `slopes` adds gradients to them, and `judging` measures
their errors. `trainer`, `reading`, `decisions` and `report` face the user.
"""
