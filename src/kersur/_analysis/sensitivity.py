"""Which inputs matter."""

import dataclasses

import numpy as np

from .._checks.annotations import Distributions, Floats, Seed
from .._checks.arrays import Array, frozen
from .._checks.options import choice, integer, number, random_generator, sobol
from .._checks.pickles import Versioned
from .._checks.samples import output_scales
from .._core.memory import require_memory
from .._models.base import Model, check_model, layout_of, values_at
from .bounds import require_numeric_inputs
from .propagate import input_transform

_REPLICATES = 16


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Sensitivity(Versioned):
    """What `sensitivity` found. Print it for a table; ``result["name"]`` gives one input's indices.

    Attributes
    ----------
    first_order, total : ndarray, shape (q, d)
        The share of the variance that an input causes alone, and with its interactions. The q axis
        is as in `jacobian`.
    first_order_interval, total_interval : ndarray, shape (2, q, d)
        The low and high ends of confidence intervals for the sampling. The surrogate's own error is
        not in them.
    input_names, output_names : tuple of str
    level : float
    """

    first_order: Array
    total: Array
    first_order_interval: Array
    total_interval: Array
    input_names: tuple[str, ...]
    output_names: tuple[str, ...]
    level: float

    def __getitem__(self, name: str) -> tuple[Floats, Floats]:
        j = self.input_names.index(choice("The input's name", name, self.input_names))
        return self.first_order[..., j][()], self.total[..., j][()]

    def __repr__(self) -> str:
        d, width, lines = len(self.input_names), max(map(len, self.input_names)), []
        columns = self.first_order, self.first_order_interval[1], self.total, self.total_interval[1]
        tables = np.stack(columns, axis=-1).reshape(-1, d, 4)
        for output, table in zip(self.output_names[:8], tables, strict=False):
            lines.append(f"{output}: first order and total, with {self.level:.0%} intervals")
            lines += [
                f"  {name:<{width}} {a:6.3f} ± {b - a:.3f} {c:6.3f} ± {e - c:.3f}"
                for name, (a, b, c, e) in zip(self.input_names, table, strict=True)
            ]
        return "\n".join(lines + [f"and {len(tables) - 8} more outputs"] * (len(tables) > 8))


def _indices(model: Model, A: Array, B: Array) -> Array:
    """Shape (2, q, d), from two independent sets of inputs."""
    from scipy.stats import sobol_indices

    (n, d), at_a, at_b = A.shape, values_at(model, A), values_at(model, B)
    mixed = [values_at(model, np.where(np.arange(d) == j, B, A)) for j in range(d)]
    middle = at_a[0]
    unit = output_scales(at_a - middle, True)
    # SciPy can't take a lone index, so there is always one more output.
    f_A, f_B, *f_AB = (
        np.vstack([((f - middle) / unit).T, np.arange(n)]) for f in (at_a, at_b, *mixed)
    )
    with np.errstate(divide="ignore", invalid="ignore"):  # an output may be constant
        found = sobol_indices(func={"f_A": f_A, "f_B": f_B, "f_AB": np.array(f_AB)}, n=n)
    return np.reshape([found.first_order, found.total_order], (2, -1, d))[:, :-1]


def sensitivity(
    model: Model,
    distributions: Distributions,
    *,
    samples: int = 2**15,
    level: float = 0.95,
    seed: Seed = 0,
) -> Sensitivity:
    """Find which inputs matter, by their first-order and total Sobol' indices.

    These are Sⱼ = Var E[s | xⱼ] / Var s, and Tⱼ = E Var[s | all but xⱼ] / Var s. They come from
    `scipy.stats.sobol_indices`, on 16 independent scramblings of Sobol' points. The scatter between
    those gives the intervals.

    Parameters
    ----------
    model : Model
        The trained model.
    distributions : sequence or dict
        As for `propagate`, but the inputs must be independent.
    samples : int
        It is rounded up to a power of 2. The model is evaluated d + 2 times for each.
    level : float
        Of the confidence intervals.
    seed : int
        It fixes the random numbers, so that the result repeats.

    Returns
    -------
    Sensitivity

    See Also
    --------
    propagate : The distribution of the outputs.
    kersur.plot.sensitivity : Draws the indices.

    References
    ----------
    A. Saltelli et al., "Variance based sensitivity analysis of model output", Computer Physics
    Communications 181 (2010).

    Examples
    --------
    >>> from scipy import stats
    >>> plane = ks.expansion(ks.kernel("linear"), [[1.0, 2.0]], [1.0])
    >>> ks.sensitivity(plane, [stats.uniform(), stats.uniform()]).first_order.round(2)
    array([0.2, 0.8])
    """
    from scipy.special import stdtrit

    require_numeric_inputs(check_model(model), "sensitivity")
    covariance = np.asarray(
        getattr(distributions, "cov", 0.0) if hasattr(distributions, "cov_object") else [[0.0]]
    )
    if np.triu(covariance, 1).any():
        raise ValueError(
            "Sobol' indices need independent inputs, but distributions correlates them."
        )
    transform, rng, d = input_transform(model, distributions), random_generator(seed), model.d
    level, count = number("level", level, above=0, below=1), integer("samples", samples, 1024)
    n = 1 << (-(-count // _REPLICATES) - 1).bit_length()
    require_memory(
        40.0 * n * (d + 2) * (model.q + 1), "The values for Sobol' indices", "Lower samples."
    )
    replicates = []
    for _ in range(_REPLICATES):
        points = sobol(2 * d, rng).random(n) + 2.0**-31  # never 0, where a quantile can be infinite
        A, B = (np.asarray(transform(half), dtype=float) for half in np.hsplit(points, 2))
        if A.shape != (n, d) or not np.isfinite([A, B]).all():
            raise ValueError("distributions gave NaN, infinity or several values for one input.")
        replicates.append(_indices(model, A, B))
    shape = (2, *layout_of(model).output_axes(model.q), d)
    means = np.mean(replicates, axis=0).reshape(shape)
    errors = np.std(replicates, axis=0, ddof=1).reshape(shape) / np.sqrt(_REPLICATES)
    half = stdtrit(_REPLICATES - 1, 0.5 + level / 2) * errors
    first, total = (frozen(np.array([m - h, m + h])) for m, h in zip(means, half, strict=True))
    inputs = model.input_names or tuple(f"x{j}" for j in range(d))
    outputs = model.output_names or tuple(f"y{c}" for c in range(model.q))
    return Sensitivity(frozen(means[0]), frozen(means[1]), first, total, inputs, outputs, level)
