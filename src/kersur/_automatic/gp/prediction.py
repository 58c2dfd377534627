"""From a tuned recipe to the model that has every site as a centre."""

import numpy as np

from ..._checks.arrays import Array
from ..._checks.samples import Layout
from ..._kernels.polynomial import Tail
from ..._models.base import values_at
from ..._models.expansion import Expansion
from ..._models.warps import unwarped
from ..dataset import Dataset
from ..recipe import Recipe
from .likelihood import Posterior
from .process import standard_outputs
from .tuning import posterior_of


def dense_model(recipe: Recipe, data: Dataset, posterior: Posterior | None = None) -> Expansion:
    """Return the posterior mean, as a function from the warped inputs to the warped outputs."""
    U, values = recipe.inputs(data.X), recipe.outputs_warped(data.Y)
    k = recipe.kernel(U[~data.far] if not data.far.all() else U)
    scales = standard_outputs(recipe, data.Y)[1]
    mean = scales.mean + np.average(values - scales.mean, axis=0, weights=data.weights)
    if not recipe.terms:
        return Expansion(k, U[:0], values[:0], Layout(), Tail.constant(mean, U))
    posterior = posterior or posterior_of(recipe, data)
    offset = scales.mean + scales.deviation * posterior.offset
    ridge = posterior.covariance.ridge
    reg = data.user_reg(float(np.median(ridge * data.weights)))
    is_weighted = not np.allclose(ridge, reg, rtol=1e-12, atol=0)
    coef, tail = posterior.coef * scales.deviation, Tail.constant(offset, U)
    return Expansion(k, U, coef, Layout(), tail, reg, True, reg / ridge if is_weighted else None)


def warped_predictions(recipe: Recipe, model: Expansion, at: Dataset) -> Array:
    return values_at(model, recipe.inputs(at.X))


def predictions(recipe: Recipe, training: Dataset, at: Dataset) -> Array:
    """Return the outputs at other sites, in the user's units."""
    model = dense_model(recipe, training)
    return unwarped(recipe.output_warps, warped_predictions(recipe, model, at))
