"""Model files. `model_file` has `save` and `load`, `schema` turns models into plain structs and back,
and `mat5` and `octave_text` read such structs from untrusted bytes."""
