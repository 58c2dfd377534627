"""`fit`: units, the error estimate, and the report."""

import dataclasses
import warnings

import numpy as np
from numpy.typing import ArrayLike

from ..._checks.annotations import Seed
from ..._checks.arrays import Array, magnitude
from ..._checks.exceptions import ConvergenceWarning
from ..._checks.options import integer, number, random_generator
from ..._checks.pickles import Versioned
from ..._checks.samples import Layout, check_samples
from ..._kernels.algebra import Kernel, kernel
from ..._kernels.polynomial import Tail
from ..._models.base import values_at
from ..._models.expansion import Expansion, is_collocated, reg_of
from ..._models.metrics import measure
from ..._runtime.progress import Progress
from .sizing import DENSE_SAMPLES, SizeGoal, sized_model
from .tuning import MOST_SAMPLES, ranked_families, refined_leaders

# Up to here, the error estimate repeats the whole search in each of several folds.
_NESTED_SAMPLES = 300
_FOLDS = 5
# Up to here, the samples that were held out matter enough to tune again with them.
_RETUNED_SAMPLES = 800
_MOST_HELD_OUT = 2000
# The gamma, per deviation, of an input that has no effect.
_NO_EFFECT = 1e-12


@dataclasses.dataclass(frozen=True)
class FitInfo(Versioned):
    """What `fit` chose, and how good the model is likely to be.

    Attributes
    ----------
    kernel : Kernel
        With one gamma per input, in the user's units. A tiny gamma marks an input without effect.
    reg : float
        The regularisation: the variance of the noise over that of the signal.
    size : int
        The number of centres.
    rmse, max : float
        Errors on samples that played no part in choosing or training the model that predicted
        them. They include the data's noise, and are NaN if there is only one distinct sample.
    estimate : str
        How those were measured.
    converged : bool
        False if `tol` was given and `rmse` exceeds it.
    """

    kernel: Kernel
    reg: float
    size: int
    rmse: float
    max: float
    estimate: str
    converged: bool


class _Units:
    """Takes the columns that vary to mean 0 and deviation 1."""

    def __init__(self, rows: Array) -> None:
        sizes = np.array([magnitude(column) for column in rows.T])
        scaled = rows / sizes
        self.varies = np.ptp(scaled, axis=0) > 4 * np.finfo(float).eps
        self.mean = np.where(self.varies, scaled.mean(axis=0) * sizes, rows[0])
        self.deviation = np.where(self.varies, scaled.std(axis=0), 1) * sizes

    def standard(self, rows: Array) -> Array:
        return np.ascontiguousarray(((rows - self.mean) / self.deviation)[:, self.varies])


class _Tuning:
    """The units and the tuned kernels for one set of distinct samples in random order."""

    def __init__(self, X: Array, Y: Array, max_centers: int | None, tol: float | None) -> None:
        self._inputs, self._outputs = _Units(X), _Units(Y)
        self._is_flat = not (self._inputs.varies.any() and self._outputs.varies.any())
        weights = self._outputs.deviation[self._outputs.varies]
        if tol is None or self._is_flat:
            self._goal = SizeGoal(max_centers, None, np.ones(len(weights)))
        else:
            self._goal = SizeGoal(max_centers, tol / weights.max(), weights / weights.max())
        self._ranked = (
            []
            if self._is_flat
            else ranked_families(self._inputs.standard(X), self._outputs.standard(Y))
        )

    def retune(self, X: Array, Y: Array) -> None:
        if not self._is_flat:
            self._ranked = refined_leaders(
                self._ranked, self._inputs.standard(X), self._outputs.standard(Y)
            )

    def suits(self, X: Array, Y: Array) -> bool:
        """Whether these samples vary in the same columns."""
        pairs = (self._inputs, _Units(X)), (self._outputs, _Units(Y))
        return all(np.array_equal(own.varies, other.varies) for own, other in pairs)

    def model(
        self, X: Array, Y: Array, layout: Layout, rng: np.random.Generator, thin: bool = True
    ) -> Expansion:
        inputs, outputs = self._inputs, self._outputs
        gamma, offset = _NO_EFFECT / inputs.deviation, outputs.mean.copy()
        if self._is_flat:
            k = kernel("gauss", gamma=gamma)
            return Expansion(k, X[:0], Y[:0], layout, Tail.constant(offset, X))
        U, V = inputs.standard(X), outputs.standard(Y)
        standard, rows, _ = sized_model(self._ranked, U, V, self._goal._replace(thin=thin), rng)
        gamma[inputs.varies] = standard.kernel.gamma / inputs.deviation[inputs.varies]
        coef = np.zeros((len(standard.coef), len(offset)))
        coef[:, outputs.varies] = standard.coef * outputs.deviation[outputs.varies]
        offset[outputs.varies] += standard.offset * outputs.deviation[outputs.varies]
        k, tail = standard.kernel.replace(gamma=gamma), Tail.constant(offset, X)
        return Expansion(k, X[rows], coef, layout, tail, reg_of(standard), is_collocated(standard))


def _averaged_repeats(X: Array, Y: Array) -> tuple[Array, Array]:
    """Average repeated points, which could otherwise stand on both sides of a split."""
    _, first, labels, counts = np.unique(
        X + 0.0, axis=0, return_index=True, return_inverse=True, return_counts=True
    )
    labels, means = labels.ravel(), Y[first]
    np.add.at(means, labels, (Y - Y[first][labels]) / counts[labels, None])
    # The user's order, unlike the sorted one, doesn't change with the units.
    order = np.argsort(first)
    return X[first[order]], means[order]


def fit(
    X: ArrayLike,
    Y: ArrayLike,
    *,
    max_centers: int | None = None,
    tol: float | None = None,
    seed: Seed = 0,
    progress: bool | None = None,
) -> tuple[Expansion, FitInfo]:
    """Train s(x) = b + Σⱼ αⱼ K(x, xⱼ), choosing the kernel, its gammas, reg and the size itself.

    Gaussian, inverse multiquadric and Matérn kernels compete. Each gets a gamma per input and a reg
    by maximum likelihood, on at most 2000 samples. Greedy selection and least squares then drop the
    centres that add nothing. Units don't matter, noise is found, and repeated points are averaged.

    Parameters
    ----------
    X : array_like, shape (n, d)
    Y : array_like, shape (n, q) or (n,)
    max_centers : int, optional
        The most centres. With more than 4000 samples, the default is 2000.
    tol : float, optional
        A target RMSE, in the outputs' units. The model is made only as large as that needs. If the
        estimate exceeds it, there is a warning.
    seed : int
        For the subsamples.
    progress : bool, optional
        Show a bar. By default only long runs in a terminal or notebook do.

    Returns
    -------
    model : Expansion
    info : FitInfo

    Examples
    --------
    >>> X = np.random.default_rng(0).random((80, 2)) * [1e-3, 500]
    >>> model, info = ks.fit(X, np.sin(3000 * X[:, 0]) + X[:, 1] / 500)
    >>> info.rmse < 1e-3
    True
    """
    X, Y, layout = check_samples(X, Y, objects=False)
    if max_centers is not None:
        max_centers = integer("max_centers", max_centers, 1)
    if tol is not None:
        tol = number("tol", tol, at_least=0)
    rng = random_generator(seed)
    X, Y = _averaged_repeats(X, Y)
    n, order = len(X), rng.permutation(len(X))
    X, Y = X[order], Y[order]
    if n <= _NESTED_SAMPLES:
        folds = np.array_split(np.arange(n), min(n, _FOLDS)) if n > 1 else []
        estimate = f"{len(folds)}-fold cross validation of the whole search"
    else:
        folds = [np.arange(n - min(n // 6, _MOST_HELD_OUT), n)]
        estimate = f"{len(folds[0])} samples that were held out"

    predicted = np.full(Y.shape, np.nan)
    # With many samples, the few that are held out are not worth a second fit.
    is_final = len(folds) == 1 and n - len(folds[0]) > DENSE_SAMPLES
    with Progress(progress, "fit", 2 * len(folds) + 1, " stages") as bar:
        for rows in folds:
            kept = np.delete(X, rows, axis=0), np.delete(Y, rows, axis=0)
            tuning = _Tuning(*kept, max_centers, tol)
            bar.advance()
            # Unless asked for, thinning changes the error too little to be worth repeating.
            model = tuning.model(*kept, layout, rng, max_centers is not None or tol is not None)
            predicted[rows] = values_at(model, X[rows])
            bar.advance()
        if n <= _RETUNED_SAMPLES or not tuning.suits(X, Y):
            tuning, is_final = _Tuning(X, Y, max_centers, tol), False
        elif n - len(folds[0]) < MOST_SAMPLES:
            tuning.retune(X, Y)
        if not is_final:
            model = tuning.model(X, Y, layout, rng)
        bar.advance()

    tested = np.concatenate(folds) if folds else np.arange(n)
    errors = measure(predicted[tested], Y[tested])
    converged = tol is None or errors.rmse <= tol
    if not converged:
        warnings.warn(
            f"fit did not reach tol={tol:g}: the estimated RMSE is {errors.rmse:.3g}. That takes "
            "more samples, more centres, or less noise.",
            ConvergenceWarning,
            stacklevel=2,
        )
    size = len(model.centers)
    return model, FitInfo(
        model.kernel, reg_of(model), size, errors.rmse, errors.max, estimate, converged
    )
