"""From a tuned spec to the model that has every site as a centre."""

import numpy as np

from .._checks.arrays import Array
from .._checks.samples import Layout
from .._kernels.polynomial import Tail
from .._models.base import values_at
from .._models.expansion import Expansion
from .._models.warps import unwarped
from .dataset import Dataset
from .likelihood import ExactProcess
from .process import standard_outputs
from .spec import Spec
from .tuning import conditioned


def dense_model(spec: Spec, data: Dataset, posterior: ExactProcess | None = None) -> Expansion:
    """Return the posterior mean, as a function from the warped inputs to the warped outputs."""
    U, values = spec.inputs(data.X), spec.outputs_warped(data.Y)
    k = spec.kernel(U[~data.far] if not data.far.all() else U)
    scales = standard_outputs(spec, data.Y)[1]
    mean = scales.mean + np.average(values - scales.mean, axis=0, weights=data.weights)
    if not spec.terms:
        return Expansion(k, U[:0], values[:0], Layout(), Tail.constant(mean, U))
    posterior = posterior or conditioned(spec, data)
    offset = scales.mean + scales.deviation * posterior.offset
    ridge = posterior.covariance.ridge
    reg = data.user_reg(float(np.median(ridge * data.weights)))
    is_weighted = not np.allclose(ridge, reg, rtol=1e-12, atol=0)
    coef, tail = posterior.coef * scales.deviation, Tail.constant(offset, U)
    return Expansion(k, U, coef, Layout(), tail, reg, True, reg / ridge if is_weighted else None)


def warped_predictions(spec: Spec, model: Expansion, at: Dataset) -> Array:
    return values_at(model, spec.inputs(at.X))


def predictions(spec: Spec, training: Dataset, at: Dataset) -> Array:
    """Return the outputs at other sites, in the user's units."""
    model = dense_model(spec, training)
    return unwarped(spec.output_warps, warped_predictions(spec, model, at))


def left_out_predictions(spec: Spec, data: Dataset, count: int) -> Array:
    """Predict each of the first `count` sites from the others, and any further ones from those.

    That takes one factorisation. The predictions are in the user's units.
    """
    some, rest = data.first(count), data.take(slice(count, None))
    if not spec.terms:
        return predictions(spec, some, data)
    posterior = conditioned(spec, some)
    beyond = warped_predictions(spec, dense_model(spec, some, posterior), rest)
    errors = posterior.loo_errors() * standard_outputs(spec, some.Y)[1].deviation
    return unwarped(spec.output_warps, np.r_[spec.outputs_warped(some.Y) - errors, beyond])
