"""A model as a graph of array operations. `formulas` has each node once, for CasADi and ONNX."""
