"""Support vector regression.

`problem` states the dual for one output and measures the duality gap. `first_order` (SMO) and
`second_order` (Newton steps) improve a point, `solver` combines them, and `trainer` is `svr`.
"""
