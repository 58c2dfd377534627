"""What crosses the boundary to the user, checked once.

`arrays`, `options` and `samples` turn input into plain values or say what is wrong with it.
`wrappers` looks through nested containers. `annotations` names the public types, and `pickles`
gives stored objects a version.
"""
