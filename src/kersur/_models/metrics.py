"""How far a model is from known outputs."""

from __future__ import annotations

import dataclasses
import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._checks.annotations import Inputs
from .._checks.arrays import Array, finite_array, float_array, row_norms, transposition_hint
from .._checks.labels import as_trained, warn_if_misaligned
from .._checks.pickles import Versioned
from .._checks.wrappers import computed_together
from .._core.entry import evaluate
from .base import Model, check_model, layout_of


@dataclasses.dataclass(frozen=True)
class Errors(Versioned):
    """The largest, root-mean-square and largest relative error; see `errors`."""

    max: float
    rmse: float
    max_rel: float


def rms(rows: Array) -> float:
    """The root of the mean squared 2-norm of the rows."""
    return float(row_norms(rows.reshape(1, -1))[0] / np.sqrt(len(rows)))


def column_rms(errors: Array, weights: Array | None = None) -> Array:
    """Return the root mean square of each column's entries that are not NaN, or else NaN."""
    weights = np.ones(len(errors)) if weights is None else weights
    is_known = ~np.isnan(errors)
    if not weights.all():
        is_known &= weights[:, None] > 0
    known = np.abs(errors, out=np.zeros(errors.shape), where=is_known)
    sizes = np.maximum(known.max(axis=0, initial=0), 1e-300)  # so that no square overflows
    with np.errstate(invalid="ignore"):
        known /= sizes
        squares = np.einsum("i,ic,ic->c", weights, known, known)
        return np.asarray(sizes * np.sqrt(squares / np.einsum("i,ic->c", weights, is_known)))


def measure(predicted: Array, true: Array) -> Errors:
    difference = predicted - true
    distances, sizes = row_norms(difference), row_norms(true)
    largest = float(distances.max())
    if sizes.any():
        relative = float(np.max(distances[sizes > 0] / sizes[sizes > 0]))
    else:
        relative = largest and largest * np.inf
    return Errors(largest, rms(difference), relative)


def predicted_and_true(model: Model, X: Any, Y: Any) -> tuple[Array, Array]:
    """Both with shape (m, q). The second has NaN where a value is missing."""
    X, Y = computed_together(X, Y)
    predicted = np.asarray(evaluate(check_model(model), X)).reshape(-1, model.q)
    given, layout = float_array("Y", Y), layout_of(model)
    finite_array("Y", np.where(np.isnan(given), 0, given))
    if given.size and np.isnan(given).all():
        raise ValueError("Y has only NaN. Give at least one value.")
    true = as_trained("Y", Y, layout.flattened(given), layout.outputs)
    warn_if_misaligned(X=X, Y=Y)
    m, q = predicted.shape
    if m == 0:
        raise ValueError("X is empty. Give at least one sample.")
    if true.shape != (m, q) and not (true.ndim <= 1 and true.size == m * q and 1 in (m, q)):
        hint = transposition_hint("Y", when=true.shape == (q, m))
        raise ValueError(
            f"Y has shape {true.shape}, but X has {m} rows and the model {q} outputs.{hint}"
        )
    return predicted, true.reshape(m, q)


def without_gaps(predicted: Array, true: Array) -> tuple[Array, Array]:
    """Return the rows that have a true value, with 0 in both for each that is missing."""
    rows = ~(gaps := np.isnan(true)).all(axis=1)
    return np.where(gaps, 0, predicted)[rows], np.where(gaps, 0, true)[rows]


def errors(model: Model, X: Inputs, Y: ArrayLike) -> Errors:
    """Measure the errors eᵢ = ‖s(xᵢ) − yᵢ‖₂ on known samples.

    Parameters
    ----------
    model : Model
        The trained model.
    X : array_like, shape (m, d)
        The inputs, with a row for each sample.
    Y : array_like, shape (m, q)
        The outputs, with a row for each sample. NaN marks a missing value, which is skipped. The
        mean square of each output is then over the samples that have it, as in training.

    Returns
    -------
    Errors
        `max` is max eᵢ, `rmse` is √(Σ eᵢ² / m), and `max_rel` is max eᵢ / ‖yᵢ‖₂ over the samples
        with yᵢ ≠ 0.

    See Also
    --------
    kersur.plot.predicted : Draws the predictions against the truth.

    Examples
    --------
    >>> model = ks.expansion(ks.kernel("linear"), [1.0], [2.0])
    >>> ks.errors(model, [1.0, 2.0], [4.0, 2.0])
    Errors(max=2.0, rmse=2.0, max_rel=1.0)
    """
    predicted, true = predicted_and_true(model, X, Y)
    found = measure(*without_gaps(predicted, true))
    if not (gaps := np.isnan(true)).any() or not math.isfinite(found.rmse):
        return found
    by_output = column_rms(predicted - true)[~gaps.all(axis=0)]
    return dataclasses.replace(found, rmse=rms(by_output[None]))
