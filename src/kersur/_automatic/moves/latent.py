"""Latent coordinates: each level of a category gets a place in a plane, by maximum likelihood.

Levels that act alike then lie close, and learn from each other's runs (Zhang, Tao, Chen and Apley,
Technometrics 62, 2020). The places are a block of a matrix gamma on the category's columns.
"""

import numpy as np
from scipy import linalg

from ..._checks.arrays import Array
from ..._models.base import values_at
from ..dataset import Dataset
from ..gp.axes import MOST_ENTRIES
from ..gp.choice import quick_kernel
from ..gp.prediction import dense_model
from ..gp.tuning import FIRST_TRIALS, scored, screening_sites, tune
from ..holdout import LEAST_GAIN
from ..recipe import Recipe, Term
from ..scales import Scales
from .base import Request, penalized_cost

_DIMENSIONS = 2
# With fewer levels, a length scale for each places them as freely as a plane does.
_FEWEST_LEVELS = 4


def _first_places(recipe: Recipe, data: Dataset, block: range) -> Array:
    """Place the levels by the principal components of the model's response to each."""
    model, U = dense_model(recipe, data), recipe.inputs(data.first(50).X).copy()
    responses = []
    for level in np.eye(len(block)):
        U[:, block] = level
        responses.append(values_at(model, U))
    table = np.reshape(responses / Scales(np.vstack(responses)).deviation, (len(block), -1))
    places, sizes, _ = np.linalg.svd(table - table.mean(axis=0), full_matrices=False)
    places = places[:, :_DIMENSIONS] * np.maximum(sizes[:_DIMENSIONS] / (sizes[0] or 1), 0.1)
    # They lie as far apart as the length scales had them.
    return np.asarray(places.T * np.linalg.norm(recipe.metric(U)[block]) / np.linalg.norm(places))


class LatentCoordinates:
    option, name, is_joint = "latent", "latent coordinates", False
    least_gain = LEAST_GAIN

    def propose(self, request: Request) -> list[Recipe] | None:
        (recipe,), encoding = request.recipes, request.whole.encoding
        is_placed = [len(levels or ()) >= _FEWEST_LEVELS for levels in encoding.levels]
        entries = _DIMENSIONS * len(recipe.input_warps)
        if not any(is_placed) or entries > MOST_ENTRIES:
            return None
        data = request.sites_of(recipe).first(screening_sites(entries))
        plain = recipe if recipe.is_plain else quick_kernel(recipe, data, request.deadline).recipe
        if not plain.terms:
            return None
        U = plain.inputs(data.X)
        metric = plain.metric(U)
        blocks = [
            _first_places(plain, data, block) if placed else np.diag(metric[block])
            for block, placed in zip(encoding.blocks, is_placed, strict=True)
        ]
        A = linalg.block_diag(*blocks) * Scales(U).varies
        term = Term(plain.terms[0].family, A[A.any(axis=1)], keeps_zeros=True)
        start = plain._replace(terms=(term,), reg=max(plain.reg, 1e-3))
        tuned = tune(start, data, FIRST_TRIALS, request.deadline)
        before = penalized_cost(scored(plain, data), int(np.sum(metric > 0)))
        is_likelier = penalized_cost(tuned, int(np.sum(A != 0))) < before
        return [tuned.recipe] if is_likelier or request.must_propose else None
