"""Latent coordinates: each level of a category gets a place in a plane, by maximum likelihood.

Levels that act alike then lie close, and learn from each other's runs (Zhang, Tao, Chen and Apley,
Technometrics 62, 2020). The places are a block of a matrix gamma on the category's columns.
"""

import numpy as np
from scipy import linalg

from .._checks.arrays import Array
from .._models.base import values_at
from .axes import MOST_ENTRIES
from .choice import quick_kernel
from .dataset import Dataset
from .prediction import dense_model
from .scales import Scales
from .spec import Spec, Term
from .tuning import FIRST_TRIALS, penalized_cost, scored, screening_sites, tune

_DIMENSIONS = 2
# With fewer levels, a length scale for each places them as freely as a plane does.
_FEWEST_LEVELS = 4


def _first_places(spec: Spec, data: Dataset, block: range) -> Array:
    """Place the levels by the principal components of the model's response to each."""
    model, U = dense_model(spec, data), spec.inputs(data.first(50).X).copy()
    responses = []
    for level in np.eye(len(block)):
        U[:, block] = level
        responses.append(values_at(model, U))
    table = np.reshape(responses / Scales(np.vstack(responses)).deviation, (len(block), -1))
    places, sizes, _ = np.linalg.svd(table - table.mean(axis=0), full_matrices=False)
    places = places[:, :_DIMENSIONS] * np.maximum(sizes[:_DIMENSIONS] / (sizes[0] or 1), 0.1)
    # They lie as far apart as the length scales had them.
    return np.asarray(places.T * np.linalg.norm(spec.metric(U)[block]) / np.linalg.norm(places))


def with_latent_coordinates(spec: Spec, data: Dataset, is_forced: bool) -> Spec | None:
    """Return it roughly tuned, or None if the likelihood speaks against it."""
    encoding = data.encoding
    is_placed = [len(levels or ()) >= _FEWEST_LEVELS for levels in encoding.levels]
    entries = _DIMENSIONS * len(spec.input_warps)
    if not any(is_placed) or entries > MOST_ENTRIES:
        return None
    data = data.first(screening_sites(entries))
    plain = spec if spec.is_plain else quick_kernel(spec, data).spec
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
    tuned = tune(start, data, FIRST_TRIALS)
    before = penalized_cost(scored(plain, data), int(np.sum(metric > 0)))
    is_likelier = penalized_cost(tuned, int(np.sum(A != 0))) < before
    return tuned.spec if is_likelier or is_forced else None
