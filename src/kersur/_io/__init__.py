"""Models on disk.

`model_file` has `save` and `load`, and `schema` turns models into plain structs and back. `mat5`
and `octave_text` read such structs from untrusted bytes. `foreign` reads any variable, with
`mat4`, `octave_values`, or else mat-io. `c` writes C, and `released` keeps the module paths that
old pickles name.
"""
