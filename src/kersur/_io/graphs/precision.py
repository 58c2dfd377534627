"""Whether a model keeps its accuracy in single precision."""

from collections.abc import Sequence

import numpy as np

from ..._checks.arrays import Array
from ..._checks.categories import codes_of
from ..._checks.labels import described
from ..._checks.options import choice
from ..._models.base import Model, error_model_of, layout_of, tree_of, values_at
from ..._models.domain import sampled_range
from ..._models.leaves import Layers
from ..._models.metrics import column_rms
from ..._models.posterior import posterior_of
from .formulas import Formulas, Value, check_tree

# The rounding may be this share of the model's error.
_OF_ERROR = 0.1
# A model that doesn't know its error is taken to have this share of its outputs' deviation.
_ASSUMED_ERROR = 1e-3
# A column loses a digit if it lies this many times its width from zero.
_FAR_OFFSET = 10
# The square of a larger or smaller distance is out of range.
_WIDEST_INPUT = 1e18
_POINTS = 512


def _single(x: Value) -> Array:
    return np.asarray(x, np.float32)


class _SingleArrays:
    """The operations of a graph, carried out at once."""

    def constant(self, values: Array) -> Value:
        return _single(values)

    def apply(self, name: str, x: Value) -> Value:
        return getattr(np, name)(_single(x))

    def remainder(self, x: Value, period: float) -> Value:
        return np.fmod(x, _single(period))

    def where_less(self, x: Value, limit: Value, below: Value, otherwise: Value) -> Value:
        return _single(np.where(x < limit, below, otherwise))

    def equal(self, x: Value, values: Value) -> Value:
        return _single(x == values)

    def times(self, x: Value, matrix: Array) -> Value:
        return _single(x) @ _single(matrix)

    def columns(self, x: Value, which: Sequence[int]) -> Value:
        return x[:, list(which)]

    def joined(self, pieces: Sequence[Value]) -> Value:
        return np.hstack(pieces)


def _points_in_range(model: Model) -> Array:
    (low, high, encoding), rng = sampled_range(model), np.random.default_rng(0)
    low, high = np.where(low <= high, [low, high], 0)
    X = rng.uniform(low, high, (_POINTS, model.d))
    for j, levels in enumerate(encoding.levels):
        X[:, j] = rng.choice(codes_of(levels), _POINTS) if levels else X[:, j]
    return X


def _own_errors(model: Model, X: Array, values: Array) -> Array:
    if error_model_of(model) is None:
        return np.asarray(_ASSUMED_ERROR * np.where(np.ptp(values, 0), values.std(0), values[0]))
    return column_rms(posterior_of(model, "std").own_deviations(X))


def _better_call(model: Model, X: Array, Y: Array) -> str:
    """Layers have small coefficients. If the model has them already, it is too exact for floats."""

    def argument(name: str, columns: Array) -> str:
        widths = np.ptp(columns, axis=0)
        is_far = (np.abs(columns).min(axis=0) > _FAR_OFFSET * widths) & (widths > 0)
        return f"{name} - {name}.mean(axis=0)" if is_far.any() else name

    has_layers = any(isinstance(node, Layers) for node in tree_of(model).walk())
    most = int(np.clip(len(model.centers) // 2, 1, 30)) if has_layers else 30
    return f"surrogate({argument('X', X)}, {argument('Y', Y)}, max_centers={most}, layers=True)"


def _check_rounding(model: Model, function: str) -> None:
    X = _points_in_range(model)
    widths = np.ptp(X, axis=0)
    if not all(1 / _WIDEST_INPUT < width < _WIDEST_INPUT for width in widths[widths > 0]):
        raise ValueError(
            f"{function} can't hold such inputs in single precision. Change their units."
        )
    values = values_at(model, X)
    with np.errstate(all="ignore"):
        rounded = Formulas(_SingleArrays()).values(tree_of(model), _single(X))
        rounding = column_rms(np.nan_to_num(rounded - values, nan=np.finfo(float).max))
        nearest = column_rms(_single(values) - values)
    errors = np.abs(_own_errors(model, X, values))
    # A constant has no error, and needs no more than its nearest float.
    allowed = np.maximum(_OF_ERROR * errors, 2 * nearest * (np.ptp(values, axis=0) == 0))
    if (rounding <= allowed).all():
        return
    c = int(np.argmax(rounding / np.maximum(allowed, 1e-300)))
    own = f"its error of {errors[c]:.2g}"
    if error_model_of(model) is None:
        own = f"{errors[c]:.2g}, which stands for its error until calibrate has measured that"
    output = described([c], layout_of(model).output_names, "output")
    raise ValueError(
        f"In single precision, {output} of this model would be off by {rounding[c]:.2g}, which is "
        f"over a tenth of {own}. Export it in double precision, or train a model that rounds "
        f"less: {_better_call(model, X, values)}."
    )


def is_single(precision: object, model: Model, function: str) -> bool:
    """Check the option. A model that single precision would spoil is refused."""
    if choice("precision", precision, ["double", "single"]) == "double":
        return False
    check_tree(tree_of(model), f"{function} in single precision")
    _check_rounding(model, function)
    return True
