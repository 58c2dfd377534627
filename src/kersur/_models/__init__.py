"""Models.

Each is a `tree` of nodes with `leaves`, which `plans` evaluates and `curvature` differentiates
twice. The public classes are views of a tree, and `base` has what they share. `queries`, `blocks`
and `lazy` read and answer a call.
"""
