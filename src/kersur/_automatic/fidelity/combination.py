"""One model from the coarse one and its correction: the modes of both, added up by a basis."""

import dataclasses

import numpy as np

from ..._checks.arrays import Array
from ..._models.base import Model, error_model_of, values_at
from ..._models.error_model import ErrorModel, Spread
from ..._models.surrogate import Stages
from ..holdout import column_rms
from .correction import Correction


def _basis(stages: Stages) -> Array:
    q = len(stages.output_warps)
    return np.eye(q + 1, q) if stages.basis is None else stages.basis


def _without_noise(model: Model, coarse: Stages) -> list[Spread]:
    """The noise of the coarse runs is none of the fine ones'."""
    if errors := error_model_of(model):
        return [dataclasses.replace(s, noise=0 * s.noise, log_noise=None) for s in errors.spreads]
    return [
        Spread(part.kernel, part.centers[:0], none[:0], none, none, none, none + 1)
        for part in coarse.parts
        for none in [np.zeros(part.q)]
    ]


def combined(
    model: Model, correction: Correction, errors: ErrorModel | None
) -> tuple[Stages, ErrorModel | None]:
    """Return the stages of their sum, and an error model that has the errors of both.

    `errors` are those of the correction.
    """
    coarse, factors, built, _, is_constant = correction
    fine, basis = built.stages, _basis(coarse) * factors
    spreads, remainder = _without_noise(model, coarse), np.zeros(len(factors))
    if (coarse_errors := error_model_of(model)) and coarse.basis is not None:
        remainder = np.abs(factors) * coarse_errors.remainder
    if is_constant:  # it goes into the basis, where it takes no time
        U = built.parts[0].data.X
        basis[-1] += fine.modes([values_at(part, U[:1]) for part in fine.parts])[0]
        stages = coarse._replace(basis=basis)
        if errors:
            remainder = np.hypot(remainder, column_rms(fine.deviations(errors, U, 1.0)))
    else:
        own, count = _basis(fine), len(basis) - 1
        stages = coarse._replace(
            parts=coarse.parts + fine.parts,
            groups=coarse.groups + tuple(tuple(count + c for c in group) for group in fine.groups),
            basis=np.vstack([basis[:-1], own[:-1], basis[-1] + own[-1]]),
        )
        if errors:
            spreads += errors.spreads
            remainder = remainder if fine.basis is None else np.hypot(remainder, errors.remainder)
    errors = errors and dataclasses.replace(errors, spreads=tuple(spreads), remainder=remainder)
    return stages, errors
