"""Judging models by samples that they have not seen.

`folds` assigns the samples to folds. Out-of-fold errors give the models of an average their
`weights`. `estimate` turns them into the reported error, with the doubts of `coverage`.
`calibration` turns them into intervals, whose shape follows an error `covariance`.
"""
