"""`export_onnx`."""

import json
from collections.abc import Callable, Sequence
from typing import Any, Literal

import numpy as np

from ..._checks.annotations import PathLike
from ..._checks.arrays import Array
from ..._models.base import Model, check_model, layout_of, tree_of
from ..paths import check_path, replacing
from .formulas import Formulas, Value, check_tree, optional_module
from .precision import is_single

# Old enough for most runtimes.
_OPSET, _IR_VERSION = 17, 8


def _operator(name: str, is_reflected: bool = False) -> Callable[["_Tensor", Any], "_Tensor"]:
    def method(self: "_Tensor", other: Any) -> "_Tensor":
        return self.graph.node(name, *((other, self) if is_reflected else (self, other)))

    return method


class _Tensor:
    def __init__(self, graph: "_Graph", name: str) -> None:
        self.graph, self.name = graph, name

    __add__, __sub__, __mul__ = _operator("Add"), _operator("Sub"), _operator("Mul")
    __truediv__, __pow__ = _operator("Div"), _operator("Pow")
    __rsub__, __rmul__ = _operator("Sub", True), _operator("Mul", True)


class _Graph:
    def __init__(self, onnx: Any, dtype: type) -> None:
        self._dtype, self.element = dtype, onnx.helper.np_dtype_to_tensor_dtype(np.dtype(dtype))
        self._onnx, self.nodes, self.constants = onnx, list[Any](), list[Any]()

    def _stored(self, values: Any, dtype: type | None = None) -> _Tensor:
        dtype = dtype or self._dtype
        name = f"constant{len(self.constants)}"
        self.constants.append(self._onnx.numpy_helper.from_array(np.array(values, dtype), name))
        return _Tensor(self, name)

    def node(self, kind: str, *inputs: Any, result: str = "", **attributes: Any) -> _Tensor:
        names = [
            (each if isinstance(each, _Tensor) else self._stored(each)).name for each in inputs
        ]
        result = result or f"{kind}{len(self.nodes)}"
        self.nodes.append(self._onnx.helper.make_node(kind, names, [result], **attributes))
        return _Tensor(self, result)

    def constant(self, values: Array) -> Value:
        return self._stored(values[None])

    def apply(self, name: str, x: Value) -> Value:
        return self.node(name.capitalize(), x)

    def remainder(self, x: Value, period: float) -> Value:
        return self.node("Mod", x, period, fmod=1)

    def where_less(self, x: Value, limit: Value, below: Value, otherwise: Value) -> Value:
        return self.node("Where", self.node("Less", x, limit), below, otherwise)

    def equal(self, x: Value, values: Value) -> Value:
        return self.node("Cast", self.node("Equal", x, values), to=self.element)

    def times(self, x: Value, matrix: Array) -> Value:
        return self.node("MatMul", x, matrix)

    def columns(self, x: Value, which: Sequence[int]) -> Value:
        return self.node("Gather", x, self._stored(which, np.int64), axis=1)

    def joined(self, pieces: Sequence[Value]) -> Value:
        return self.node("Concat", *pieces, axis=1)


def export_onnx(
    model: Model, path: PathLike, *, precision: Literal["double", "single"] = "double"
) -> None:
    """Write a model as an ONNX graph of standard operators.

    The graph has the input ``X`` of shape (m, d), and the output ``Y`` of shape (m, q). A category
    stands as its code, and an unknown one gives NaN. The metadata has the model's
    ``input_names``, ``output_names``, ``input_units``, ``output_units``, ``input_levels`` and
    ``output_shape``, each as JSON. This needs the ``onnx`` extra.

    Parameters
    ----------
    model : Model
        As for `to_casadi`.
    path : str or path
        The file to write, usually ending in ``.onnx``.
    precision : {"double", "single"}
        Whether the graph, its input and its output are in float64 or in float32.

    Raises
    ------
    ValueError
        If single precision would spoil the model, as for `export_c`.

    See Also
    --------
    export_c : It is quicker, and needs no runtime.

    Examples
    --------
    >>> import onnx
    >>> ks.export_onnx(ks.expansion(ks.kernel("gauss"), [0.0], [1.0]), "bell.onnx")
    >>> onnx.load("bell.onnx").graph.input[0].name
    'X'
    """
    target = check_path(path)
    check_tree(root := tree_of(check_model(model)), "export_onnx")
    dtype = np.float32 if is_single(precision, model, "export_onnx") else np.float64
    graph = _Graph(onnx := optional_module("onnx", "export_onnx"), dtype)
    graph.node("Identity", Formulas(graph).at_finite_points(root, _Tensor(graph, "X")), result="Y")
    helper = onnx.helper
    ends = (
        [helper.make_tensor_value_info(name, graph.element, ["m", width])]
        for name, width in (("X", model.d), ("Y", model.q))
    )
    written = helper.make_model(
        helper.make_graph(graph.nodes, "surrogate", *ends, graph.constants),
        producer_name="kersur",
        opset_imports=[helper.make_opsetid("", _OPSET)],
        ir_version=_IR_VERSION,
    )
    labels = {name: value for name, value in layout_of(model)._asdict().items() if name != "scalar"}
    helper.set_model_props(written, {name: json.dumps(value) for name, value in labels.items()})
    with replacing(target) as file:
        file.write(written.SerializeToString())
