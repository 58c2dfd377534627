"""Models on disk.

`model_file` has `save` and `load`, and `schema` turns models into plain structs and back. `mat5`
and `octave_text` read such structs from untrusted bytes, and `foreign` calls mat-io for the rest.
`c` writes C, and `released` keeps the module paths that old pickles name.
"""
