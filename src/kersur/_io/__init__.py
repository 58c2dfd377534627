"""Models on disk.

`model_file` has `save` and `load`, and `schema` turns models into plain structs and back, with
`node_structs`. `mat5` and `octave_text` read such structs from untrusted bytes. `foreign` reads any
variable, also with `mat4` or mat-io. `c` writes C, `graphs` serves CasADi and ONNX, and `released`
keeps the module paths that old pickles name.
"""
