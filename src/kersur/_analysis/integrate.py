"""Integrals of a model over a box."""

import dataclasses

import numpy as np

from .._checks.annotations import Bounds, Floats, Sampling, Seed
from .._checks.pickles import Versioned
from .._models.base import Model, check_model, layout_of, values_at
from .._runtime.progress import Progress
from .bounds import check_bounds, refuse_categories, require_numeric_inputs
from .monte_carlo import Moments, Sampler


@dataclasses.dataclass(frozen=True, eq=False)
class IntegrationInfo(Versioned):
    """How `integrate` got its result.

    Attributes
    ----------
    standard_error : ndarray
        Of the sampling, per output. The surrogate's own error is not in it.
    samples : int
    volume : float
    method : str
    """

    standard_error: Floats
    samples: int
    volume: float
    method: str


def integrate(
    model: Model,
    bounds: Bounds,
    *,
    samples: int = 2**16,
    method: Sampling = "qmc",
    seed: Seed = 0,
    progress: bool | None = None,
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
    refuse_categories(model, "An integral")
    low, high = check_bounds(bounds, model, finite=True)
    sampler = Sampler(model.d, model.q, samples, method, seed)
    moments, volume = Moments(sampler, model.q, covariance=False), float(np.prod(high - low))
    with Progress(progress, "integrate", sampler.samples, " samples") as bar:
        for replicate, points in sampler.blocks():
            moments.add(replicate, values_at(model, low + points * (high - low)))
            bar.update(moments.count)
    integral, error = (
        layout_of(model).shaped(volume * a) for a in (moments.mean, moments.standard_error())
    )
    return integral, IntegrationInfo(error, moments.count, volume, method)
