"""A model as a graph of array operations. `formulas` has each stage once, for CasADi and ONNX."""
