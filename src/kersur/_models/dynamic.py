"""A state-space model, which holds a static model as its step."""

from __future__ import annotations

import dataclasses
from typing import Any

import numpy as np

from .._checks.arrays import Array, Names, frozen
from .._checks.pickles import State, Versioned
from .._checks.samples import Layout
from .._core import trajectories
from . import tree
from .base import layout_of, plan_of, recorded_box, tree_of
from .leaves import Layers
from .surrogate import Surrogate

# A run may go this share of the trained range beyond it without a warning.
MARGIN = 0.2


def _compiled(root: tree.Node, n: int) -> tuple[trajectories.Stepper, Array | None]:
    """Also return the rows of any basis of the outputs."""
    node, basis = (
        (root.child, root.matrix[n:, n:]) if isinstance(root, tree.Basis) else (root, None)
    )
    match node:
        case tree.OutputBounds(child=Layers(layers=(ridges,)) as own) if (
            own.profile.name == "multiquadric"
            and ridges.shape[1] == 1
            and own.q > n
            and (own.gamma[:n] == 1 + own.shift[:n]).all()
        ):
            scaling = own.shift[n:], own.gamma[n:]
            return trajectories.Stepper(ridges[:, 0], own.coef.T, node.bounds, *scaling), basis
    raise ValueError("The model's step is not one that dynamics makes.")


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class DynamicModel(Versioned):
    """The model [xₜ₊₁, yₜ] = step([xₜ, uₜ, p]) that `dynamics` returns. `simulate` runs it.

    x is the hidden state, u are the inputs, p the constant parameters, and y the outputs.

    Attributes
    ----------
    step : Surrogate
        It works with `evaluate`, `jacobian` and `in_range`, as any static model does.
    dt : float
        The time between two steps.
    states, d, parameters, q : int
        The sizes of x, u, p and y. If the model is an average, x has the states of all members.
    input_names, parameter_names, output_names : tuple of str or None
        The columns of the frames that it was trained on.
    """

    step: Surrogate
    dt: float
    d: int
    _layout: Layout  # of the inputs and the outputs
    _parameter_layout: Layout
    _examples: Array  # some states of the training runs
    _errors: Array  # the RMSE of each output, against which a state is estimated

    def __post_init__(self) -> None:
        vars(self).update(
            _examples=frozen(self._examples, float), _errors=frozen(self._errors, float)
        )
        is_whole = self._examples.size and self._errors.shape == (self.q,) and self.dt > 0
        if not (is_whole and min(self.d, self.parameters, self.q - 1) >= 0):
            raise ValueError("The model's parts don't fit together. Train it with dynamics.")
        vars(self)["_stepper"], vars(self)["_basis"] = _compiled(tree_of(self.step), self.states)

    @property
    def states(self) -> int:
        return int(self._examples.shape[1])

    @property
    def parameters(self) -> int:
        return self.step.d - self.states - self.d

    @property
    def q(self) -> int:
        return self.step.q - self.states

    @property
    def input_names(self) -> Names:
        return self._layout.input_names

    @property
    def parameter_names(self) -> Names:
        return self._parameter_layout.input_names

    @property
    def output_names(self) -> Names:
        return self._layout.output_names

    def _state(self) -> State:
        state = {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}
        return {
            name: own._asdict() if isinstance(own, Layout) else own for name, own in state.items()
        }

    def _restore(self, state: State) -> None:
        layouts: State = {name: Layout(**state[name]) for name in ("_layout", "_parameter_layout")}
        type(self).__init__(self, **state | layouts)

    def __repr__(self) -> str:
        more = f", parameters={self.parameters}" * bool(self.parameters)
        sizes = f"states={self.states}, N={len(self.step.centers)}, d={self.d}, q={self.q}"
        return f"DynamicModel({sizes}{more}, dt={self.dt:g})"


def check_dynamic(model: object) -> DynamicModel:
    if not isinstance(model, DynamicModel):
        hint = " It returns `model, info`: unpack that." if isinstance(model, tuple) else ""
        raise TypeError(f"model must come from dynamics, not be a {type(model).__name__}.{hint}")
    return model


def layouts_of(model: DynamicModel) -> tuple[Layout, Layout]:
    """Return that of its inputs and outputs, and that of its parameters."""
    return model._layout, model._parameter_layout


def examples_of(model: DynamicModel) -> Array:
    return model._examples


def output_errors_of(model: DynamicModel) -> Array:
    return model._errors


def trained_box(model: DynamicModel) -> Array:
    """Return the corners of the states, the inputs and the parameters that training has seen."""
    box = recorded_box(model.step)
    assert box is not None and not layout_of(model.step).scalar
    return box


def near_box(model: DynamicModel) -> Array:
    """Return the box of what training has seen, with a margin in which the model is trusted too."""
    low, high = box = trained_box(model)
    return np.asarray(box + np.outer([-1, 1], MARGIN * (high - low) + 1e-9 * np.abs(high)))


def free_runs(
    model: DynamicModel, inputs: Array, lengths: Any, first: Array
) -> tuple[Array, Array]:
    """Return the outputs of trajectories that lie one after the other.

    Also return three states for each: the last, the least and the largest.
    """
    stops, basis = np.cumsum(lengths, dtype=np.intp), vars(model)["_basis"]
    spans = np.column_stack([stops - lengths, stops]).astype(np.intp)
    outputs = np.empty((len(inputs), model.q if basis is None else len(basis) - 1))
    states = vars(model)["_stepper"].run(spans, np.ascontiguousarray(inputs), first, outputs, None)
    return outputs if basis is None else outputs @ basis[:-1] + basis[-1], states


def steady_states(model: DynamicModel, inputs: Array) -> Array:
    """`inputs` has a row of inputs and parameters for each state."""
    X = np.hstack([np.zeros((len(inputs), model.states)), inputs])
    trajectories.settle(plan_of(model.step), model._examples, near_box(model), X)
    return X[:, : model.states].copy()
