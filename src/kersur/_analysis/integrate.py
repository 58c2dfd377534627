"""Integrals of a model over a box."""

from __future__ import annotations

import dataclasses
import math

import numpy as np

from .._checks.annotations import Bounds, Floats, Sampling, Seed
from .._checks.arrays import Array
from .._checks.pickles import Versioned
from .._models.base import Model, check_model, layout_of, values_at
from .._models.surrogate import encoding_of
from .._runtime.progress import Progress
from .bounds import check_bounds, refuse_categories, require_numeric_inputs
from .model_error import ModelError
from .monte_carlo import Moments, Sampler


@dataclasses.dataclass(frozen=True, eq=False)
class IntegrationInfo(Versioned):
    """How `integrate` got its result.

    Attributes
    ----------
    standard_error : ndarray
        Of the sampling, per output.
    samples : int
    volume : float
    method : str
    model_error : ndarray
        The deviation of the integral that the model's own error causes. It is NaN if that was not
        asked for, or if the model can't give `std`.
    interval : ndarray, shape (2, q)
        It holds the integral of the true function with the probability `level`, for both errors.
    level : float
    """

    standard_error: Floats
    samples: int
    volume: float
    method: str
    model_error: Floats | float = math.nan
    interval: Floats | float = math.nan
    level: float = math.nan


def integrate(
    model: Model,
    bounds: Bounds,
    *,
    samples: int = 2**16,
    method: Sampling = "qmc",
    seed: Seed = 0,
    progress: bool | None = None,
    level: float = 0.9,
    model_error: bool = True,
) -> tuple[Floats, IntegrationInfo]:
    """Integrate a model over a box.

    It estimates ∫ s(x) dx as the volume times the mean of s at sample points.

    Parameters
    ----------
    model : Model
        The trained model.
    bounds : sequence of (low, high)
        One finite pair per input.
    samples : int
        Rounded up to a multiple of 16; powers of two are best. Memory doesn't grow with it.
    method : {"qmc", "mc"}
        Quasi-Monte Carlo with 16 scrambled Sobol' sequences, or plain Monte Carlo.
    seed : int
        It fixes the random numbers, so that the result repeats.
    progress : bool, optional
        Show a bar. By default only long runs in a terminal or notebook do.
    level : float
        The probability of the interval.
    model_error : bool
        Whether to count the model's own error, from random `sample_paths`. That takes from a tenth
        of a second to a few seconds.

    Returns
    -------
    integral : ndarray, shape (q,)
        A number if the model has no q axis.
    info : IntegrationInfo

    See Also
    --------
    propagate : For inputs with any distribution.

    Examples
    --------
    >>> bell = ks.expansion(ks.kernel("gauss"), [0.0], [1.0])
    >>> integral, info = ks.integrate(bell, [(-8, 8)])
    >>> print(round(integral**2, 4))
    3.1416
    """
    require_numeric_inputs(check_model(model), "integrate")
    refuse_categories(encoding_of(model), "An integral")
    low, high = check_bounds(bounds, model, finite=True)
    sampler = Sampler(model.d, model.q, samples, method, seed)
    moments, volume = Moments(sampler, model.q, covariance=False), float(np.prod(high - low))
    with Progress(progress, "integrate", sampler.samples, " samples") as bar:
        for replicate, points in sampler.blocks():
            moments.add(replicate, values_at(model, low + points * (high - low)))
            bar.update(moments.count)

    def draw(count: int) -> Array:
        return np.asarray(low + sampler.fresh(count) * (high - low))

    doubt, shaped = (
        ModelError(model, draw, model_error, level, sampler.rng),
        layout_of(model).shaped,
    )
    integral, error = volume * moments.mean, volume * moments.standard_error()
    changes = doubt.changes(lambda function: volume * function(draw(doubt.points)).mean(axis=0))
    found = map(shaped, doubt.uncertainty(integral, error, changes))
    return shaped(integral), IntegrationInfo(
        shaped(error), moments.count, volume, method, *found, level=doubt.level
    )  # type: ignore[misc]
