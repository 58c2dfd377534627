"""`fit`: `likelihood` scores and improves one kernel, `tuning` races the families, `sizing` thins
the centres, and `trainer` puts them together."""
