"""What all models share, and the interface to them for the rest of kersur.

Users see a model's public attributes. Other modules call the functions here, and those beside each
kind of model, which are private by being in a private module.
"""

from __future__ import annotations

import dataclasses
from typing import Any, TypeVar

import numpy as np

from .._checks.annotations import Floats, Inputs
from .._checks.arrays import Array, frozen
from .._checks.pickles import State, Versioned
from .._checks.samples import Layout
from .._checks.wrappers import innermost, is_lazy
from .._core.entry import CompiledModel, evaluate
from .._core.plans import Plan
from .._kernels.algebra import Kernel, is_builtin
from .._kernels.polynomial import Tail
from .blocks import answer_in_blocks
from .error_model import ErrorModel
from .lazy import evaluate_lazily
from .leaves import KernelLeaf
from .plans import new_plan
from .queries import Form, read_points
from .tree import Node, restored_node, stored_type

AnyModel = TypeVar("AnyModel", bound="Model")
_NODE_FIELDS = "_nested", "_failures"


class Model(CompiledModel, Versioned):
    """An immutable, picklable surrogate. Trainers make models, and functions use them.

    ``model(X)`` is short for ``evaluate(model, X)``.

    Attributes
    ----------
    kernel : Kernel
    centers : ndarray, shape (N, d)
    d, q : int
        The numbers of inputs and outputs.
    input_names, output_names : tuple of str or None
        The columns of the frames that it was trained on.
    """

    kernel: Kernel
    centers: Array
    _layout: Layout

    _tree: Node
    _plan: Plan | None
    _box: Array | None = None
    _tail: Tail | None = None
    _errors: ErrorModel | None = None

    @property
    def d(self) -> int:
        return self._tree.d

    @property
    def q(self) -> int:
        return self._tree.q

    @property
    def input_names(self) -> tuple[str, ...] | None:
        return self._layout.input_names

    @property
    def output_names(self) -> tuple[str, ...] | None:
        return self._layout.output_names

    def __call__(self, X: Inputs) -> Floats:
        return evaluate(self, X)

    # The compiled base class has pickling of its own, which comes first.
    __reduce__ = Versioned.__reduce__

    def _state(self) -> State:
        fields = dataclasses.fields(self)  # type: ignore[arg-type]
        state = {field.name: getattr(self, field.name) for field in fields}
        plain = {"_tail": self._tail and dict(vars(self._tail))} if "_tail" in state else {}
        plain |= {name: state[name].state() for name in _NODE_FIELDS if state.get(name)}
        errors = self._errors and self._errors.state()
        return state | plain | {"_layout": self._layout._asdict(), "_errors": errors}

    def _restore(self, state: State) -> None:
        fields: State = state | {"_layout": Layout(**state["_layout"])}
        if state.get("_tail"):
            fields["_tail"] = Tail(**state["_tail"])
        fields |= {name: restored_node(state[name]) for name in _NODE_FIELDS if state.get(name)}
        if state.get("_errors"):
            fields["_errors"] = ErrorModel.restored(state["_errors"])
        type(self).__init__(self, **fields)

    def __post_init__(self) -> None:
        fields = vars(self)
        for name, value in fields.items():
            if isinstance(value, np.ndarray):
                fields[name] = frozen(value, stored_type(name, value))
        fields["_layout"] = Layout(*self._layout)  # one from release 0.1 has fewer fields
        fields["_tree"] = tree = self._new_tree()
        is_plain = all(is_builtin(n.kernel) for n in tree.walk() if isinstance(n, KernelLeaf))
        plan = new_plan(tree) if is_plain else None
        CompiledModel.__init__(self, plan, self._layout.output_axes(self.q))

    def _new_tree(self) -> Node:
        raise NotImplementedError

    def _fill(self, X: Array, out: Array, jacobian: Array | None) -> None:
        """Evaluate at contiguous float64 rows."""
        assert self._plan is not None
        self._plan.fill(X, out, jacobian)

    def _respond(self, X: Any, out: Any, value: bool, jacobian: bool) -> Any:
        """Everything that the compiled entry points don't serve themselves."""
        if jacobian:
            require_derivatives(self, "jacobian")
        if is_lazy(innermost(X)) and not jacobian:
            return evaluate_lazily(self, _form(self), X, out)
        values, slopes = answer_in_blocks(self._fill, _form(self), X, out, jacobian)
        if slopes is None:
            return values
        return (values, slopes) if value else slopes


def _form(model: Model) -> Form:
    return Form(model.d, model.q, model._layout, has_object_inputs(model))


def layout_of(model: Model) -> Layout:
    """How the training data looked."""
    return model._layout


def with_layout(model: AnyModel, layout: Layout) -> AnyModel:
    return dataclasses.replace(model, _layout=layout)  # type: ignore[type-var]


def error_model_of(model: Model) -> ErrorModel | None:
    return model._errors


def required_error_model(model: Model, function: str) -> ErrorModel:
    if model._errors is None:
        raise ValueError(
            f"{function} needs to know the model's errors, which this one doesn't. Get them from "
            "calibrate(model, X, Y), with samples that it hasn't seen. Models from fit, compress "
            "and surrogate have them, unless they come from release 0.1 or from one sample."
        )
    return model._errors


def with_error_model(model: AnyModel, errors: ErrorModel | None) -> AnyModel:
    return dataclasses.replace(model, _errors=errors)  # type: ignore[type-var]


def tail_of(model: Model) -> Tail | None:
    """Its polynomial, if it has one for all points."""
    return model._tail


def tree_of(model: Model) -> Node:
    """The function that it computes, which is all that a back end sees."""
    return model._tree


def recorded_box(model: Model) -> Array | None:
    """The lower and upper corner of the samples, if the centres are not among them."""
    return model._box


def landmarks(model: Model) -> Array:
    """Points that show where the model is at home: its centres, kept within any recorded box."""
    if model._box is None:
        return model.centers
    return np.concatenate([np.clip(model.centers, *model._box), model._box])


def is_compiled(model: Model) -> bool:
    """Whether all its kernels are built in."""
    return model._plan is not None


def plan_of(model: Model) -> Plan:
    """What evaluates it in the compiled core. Its kernel must be built in."""
    assert model._plan is not None
    return model._plan


def has_object_inputs(model: Model) -> bool:
    return bool(model.centers.dtype == object)


def query_points(model: Model, X: Any, name: str = "X") -> tuple[Array, bool]:
    """The user's points as rows, in any dtype, and whether it is one point with no m axis."""
    return read_points(_form(model), X, name)


def values_at(model: Model, X: Array) -> Array:
    """Shape (m, q), for checked points."""
    out = np.empty((len(X), model.q))
    model._fill(np.ascontiguousarray(X), out, None)
    return out


def check_model(model: object, name: str = "model") -> Model:
    if not isinstance(model, Model):
        hint = " Trainers return `model, info`: unpack it." if isinstance(model, tuple) else ""
        hint += " Run it with simulate, or pass its step." * hasattr(model, "step")
        raise TypeError(f"{name} must be a kersur model, not {type(model).__name__}.{hint}")
    return model


def with_names(model: Any, layout: Layout) -> Any:
    """A model trained on bare arrays, with the names and units of the tables they came from."""
    model = check_model(model, "The trainer's first result")
    named = layout._replace(scalar=model._layout.scalar).completed_by(model._layout)
    return model if named == model._layout else with_layout(model, named)


def require_derivatives(model: Model, function: str) -> None:
    if model._plan is None:
        raise TypeError(
            f"{function} needs derivatives, which a kernel that wraps a Python function doesn't "
            "have. Use built-in kernels."
        )
