"""One kernel for many outputs: which of them to tune it on, and whether it serves them all."""

import numpy as np

from ..._checks.arrays import Array
from ..._models.metrics import rms
from .likelihood import Candidate, factorize, maximize_likelihood
from .sites import Sites
from .tuning import STEADY_FAMILY, first_samples, side_by_side, starts, wide_gamma

_MOST_TUNED = 12
# Errors are leave-one-out, over the output's deviation.
_POORLY_SERVED = 0.02
HOPELESS = 0.95
_WORTH_A_WARNING = 1e-3
_MOST_EXAMINED = 8


def representatives(Y: Array, d: int) -> Array:
    """Few outputs that stand for all, whatever their order.

    Some are typical. The others are chosen to span all, so none depends on an input that they
    don't.
    """
    q, count = Y.shape[1], max(_MOST_TUNED // 2, min(d, 4 * _MOST_TUNED))
    if q <= count + _MOST_TUNED // 2:
        return np.arange(q)
    rest = Y[:400] - Y[:400].mean(axis=0)
    leading = np.linalg.eigh(rest @ rest.T)[1][:, -1]
    by_likeness = np.argsort(np.abs(leading @ rest) / (np.linalg.norm(rest, axis=0) + 1e-300))
    chosen = by_likeness[
        ((np.arange(_MOST_TUNED // 2) + 0.5) * q / (_MOST_TUNED // 2)).astype(int)
    ].tolist()
    for position in range(len(chosen) + count):
        if position == len(chosen):
            norms = np.einsum("ij,ij->j", rest, rest)
            if norms.max() < 1e-8 * len(rest):
                break
            chosen.append(norms.argmax())
        column = rest[:, chosen[position]].copy()
        if (size := column @ column) > 1e-12 * len(rest):
            rest -= np.outer(column, column @ rest / size)
    return np.array(chosen)


def is_unfair(leader: Candidate) -> bool:
    """The likelihood rewards every digit that an easy output gains, whatever a hard one loses."""
    errors = leader.output_errors
    return bool(errors.max() > max(_POORLY_SERVED, min(10 * errors.min(), 0.3 + errors.min())))


def is_fairer(pooled: Candidate, leader: Candidate, deviations: Array | None) -> bool:
    """With `deviations`, the outputs are one field, whose total error must not suffer."""
    new, old = pooled.output_errors, leader.output_errors
    if deviations is not None and rms(new[None] * deviations) > 1.5 * rms(old[None] * deviations):
        return False
    return bool(new.max() * (1.2 if old.max() > 0.3 else 2) < old.max())


def better_alone(leader: Candidate, sites: Sites) -> Array:
    """The outputs that would be far more accurate with a kernel of their own."""
    first = sites.take(slice(first_samples(sites.X.shape[1])))
    shared = factorize(leader, first).scored().output_errors
    # The roughest is likeliest to have lost its kernel, and the smoothest to have most to gain.
    order = np.argsort(-shared)[: np.sum(shared > _WORTH_A_WARNING)]
    half = _MOST_EXAMINED // 2
    suspects = np.unique(np.r_[order[:half], order[-half:]])
    start = starts(wide_gamma(sites.X.shape[1]))[STEADY_FAMILY]
    own = side_by_side(
        lambda c: maximize_likelihood(start, first.columns(outputs=np.array([c])), 12, 0.5),
        suspects.tolist(),
        len(first.X),
    )
    gains = shared[suspects] / np.array([candidate.loo + 1e-300 for candidate in own])
    return np.asarray(suspects[gains > np.where(shared[suspects] > 0.3, 3, 20)])
