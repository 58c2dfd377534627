"""`fit`, in the order of its work.

`sites` merges repeated samples and `scales` removes the units. `likelihood` scores and improves one
kernel, and `tuning` races the families. `fine_scales` and `outputs` check the winner for detail
that it took for noise, and for outputs that it fails. `choice` is all of that for one set of
samples. `sizing` thins the centres, `estimate` measures the error, and `trainer` reports.
"""
