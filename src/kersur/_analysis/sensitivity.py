"""Which inputs matter."""

from __future__ import annotations

import dataclasses
import math
from typing import Any, cast

import numpy as np

from .._checks.annotations import Distributions, Floats, Seed
from .._checks.arrays import Array, frozen
from .._checks.options import choice, integer, random_generator, sobol
from .._checks.pickles import Versioned
from .._checks.samples import output_scales
from .._core.memory import require_memory
from .._models.base import Model, check_model, layout_of, values_at
from .._models.surrogate import encoding_of
from .._runtime.progress import Progress
from .bounds import require_numeric_inputs
from .distributions import input_transform, is_multivariate
from .model_error import Function, ModelError
from .monte_carlo import REPLICATES
from .shapley import normal_indices


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Sensitivity(Versioned):
    """What `sensitivity` found. Print it for a table; ``result["name"]`` gives one input's indices.

    Attributes
    ----------
    first_order, total : ndarray, shape (q, d)
        The share of the variance that an input causes alone, and with its interactions. The q axis
        is as in `jacobian`.
    first_order_interval, total_interval : ndarray, shape (2, q, d)
        The low and high ends of intervals for the true function, which count the errors of the
        sampling and of the model.
    shapley, shapley_interval : ndarray or None
        For a multivariate normal distribution, the Shapley effects, which sum to 1.
    model_error : ndarray, shape (2 or 3, q, d)
        The deviations that the model's own error causes in the first-order indices, the total ones
        and any Shapley effects. They are NaN as for `integrate`.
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
    shapley: Array | None = None
    shapley_interval: Array | None = None
    model_error: Array | float = math.nan

    def __getitem__(self, name: str) -> tuple[Floats, Floats]:
        j = self.input_names.index(choice("The input's name", name, self.input_names))
        return self.first_order[..., j][()], self.total[..., j][()]

    def __repr__(self) -> str:
        d, width, lines = len(self.input_names), max(map(len, self.input_names)), []
        kinds = [(self.first_order, self.first_order_interval), (self.total, self.total_interval)]
        title = "first order and total"
        if self.shapley is not None and self.shapley_interval is not None:
            kinds, title = (
                [*kinds, (self.shapley, self.shapley_interval)],
                "first order, total and Shapley",
            )
        pairs = np.stack(
            [np.stack([value, np.ptp(ends, axis=0) / 2], -1) for value, ends in kinds], -2
        )
        tables = pairs.reshape(-1, d, len(kinds), 2)
        for output, table in zip(self.output_names[:8], tables, strict=False):
            lines.append(f"{output}: {title}, with {self.level:.0%} intervals")
            lines += [
                f"  {name:<{width}}" + "".join(f" {value:6.3f} ± {half:.3f}" for value, half in row)
                for name, row in zip(self.input_names, table, strict=True)
            ]
        return "\n".join(lines + [f"and {len(tables) - 8} more outputs"] * (len(tables) > 8))


def _sobol_indices(function: Function, A: Array, B: Array) -> Array:
    """Return the shape (2, d, outputs), from two independent sets of inputs."""
    from scipy.stats import sobol_indices

    (n, d), at_a, at_b = A.shape, function(A), function(B)
    mixed = [function(np.where(np.arange(d) == j, B, A)) for j in range(d)]
    middle = at_a[0]
    unit = output_scales(at_a - middle, True)
    # SciPy can't take a lone index, so there is always one more output.
    f_A, f_B, *f_AB = (
        np.vstack([((f - middle) / unit).T, np.arange(n)]) for f in (at_a, at_b, *mixed)
    )
    with np.errstate(divide="ignore", invalid="ignore"):  # an output may be constant
        found = sobol_indices(func={"f_A": f_A, "f_B": f_B, "f_AB": np.array(f_AB)}, n=n)
    return np.reshape([found.first_order, found.total_order], (2, -1, d))[:, :-1].swapaxes(1, 2)


def sensitivity(
    model: Model,
    distributions: Distributions,
    *,
    samples: int = 2**15,
    level: float = 0.95,
    seed: Seed = 0,
    model_error: bool = True,
    progress: bool | None = None,
) -> Sensitivity:
    """Find which inputs matter, by their first-order and total Sobol' indices.

    These are Sⱼ = Var E[s | xⱼ] / Var s, and Tⱼ = E Var[s | all but xⱼ] / Var s. They come from
    `scipy.stats.sobol_indices`, on 16 independent scramblings of Sobol' points. The scatter between
    those gives the sampling error.

    Correlated inputs stand in for each other, so that Sⱼ can exceed Tⱼ. Their Shapley effects still
    share out the variance: each is what an input adds to Var E[s | xᵤ] / Var s, in the mean over
    all orders in which the inputs can join the set u.

    Parameters
    ----------
    model : Model
        The trained model.
    distributions : sequence, dict or scipy.stats.multivariate_normal
        As for `propagate`. The last also gives Shapley effects.
    samples : int
        It is rounded up to a power of 2. The model is evaluated d + 2 times for each, or about 60
        times for Shapley effects.
    level : float
        Of the confidence intervals.
    seed : int
        It fixes the random numbers, so that the result repeats.
    model_error, progress
        As for `integrate`.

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

    E. Song, B. L. Nelson and J. Staum, "Shapley effects for global sensitivity analysis: theory and
    computation", SIAM/ASA Journal on Uncertainty Quantification 4 (2016).

    Examples
    --------
    >>> from scipy import stats
    >>> plane = ks.expansion(ks.kernel("linear"), [[1.0, 2.0]], [1.0])
    >>> ks.sensitivity(plane, [stats.uniform(), stats.uniform()]).first_order.round(2)
    array([0.2, 0.8])
    """
    require_numeric_inputs(check_model(model), "sensitivity")
    transform, rng = input_transform(encoding_of(model), distributions), random_generator(seed)
    d, n = model.d, 1 << (-(-integer("samples", samples, 1024) // REPLICATES) - 1).bit_length()
    require_memory(
        40.0 * n * (d + 2) * (model.q + 1), "The values for Sobol' indices", "Lower samples."
    )

    def pair(count: int) -> list[Array]:
        points = sobol(2 * d, rng).random(count) + 2.0**-31  # never 0, where a quantile is infinite
        return [transform(half) for half in np.hsplit(points, 2)]

    def indices(function: Function, count: int) -> Array:
        (A, B), normal = pair(count), cast(Any, distributions)
        if is_multivariate(normal):
            return normal_indices(function, A, B, np.asarray(normal.cov), rng)
        return _sobol_indices(function, A, B)

    doubt, replicates = ModelError(model, lambda count: pair(count)[0], model_error, level, rng), []
    with Progress(progress, "sensitivity", REPLICATES, " replicates") as bar:
        for _ in range(REPLICATES):
            replicates.append(indices(lambda X: values_at(model, X), n))
            bar.advance()
        changes = doubt.changes(lambda function: indices(function, doubt.points // 2))
    means, errors = np.mean(replicates, 0), np.std(replicates, 0, ddof=1) / math.sqrt(REPLICATES)
    own, ends = doubt.uncertainty(means, errors, changes)

    def shaped(array: Array) -> Array:
        axes = layout_of(model).output_axes(model.q)
        return frozen(array.swapaxes(-1, -2).reshape(*array.shape[:-2], *axes, d))

    values, intervals = list(map(shaped, means)), list(map(shaped, ends.swapaxes(0, 1)))
    return Sensitivity(
        first_order=values[0],
        total=values[1],
        first_order_interval=intervals[0],
        total_interval=intervals[1],
        input_names=model.input_names or tuple(f"x{j}" for j in range(d)),
        output_names=model.output_names or tuple(f"y{c}" for c in range(model.q)),
        level=doubt.level,
        shapley=values[2] if values[2:] else None,
        shapley_interval=intervals[2] if values[2:] else None,
        model_error=shaped(own),
    )
