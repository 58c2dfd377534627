"""The likelihood of measurements, whose errors are their noise and those of the model.

The model's errors have the covariance s(x)² C. The scale s follows `std` from point to point. The
shape C is their mean covariance over some anchor points, among all outputs and experiments. One
basis then makes both C and the noise diagonal, so a point costs only a product with that basis.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import linalg

from .._checks.arrays import Array
from .._checks.samples import MOST_SEPARATE_OUTPUTS
from .._kernels.matrices import row_blocks
from .._models.base import Model, values_at
from .._models.metrics import column_rms
from .._models.paths import Paths
from .._models.posterior import Contributions, Posterior, any_posterior
from .measurements import Measurements
from .unknowns import Unknowns

_ANCHORS, _DRAWS = 16, 4096
# So many experiments and groups of outputs are enough to tell the scale of the model's error.
_MOST_CONDITIONS, _MOST_SPREADS = 4, 3
# The model's errors at one point count as at most so many independent ones. With 8, the 95%
# intervals from coarse models of a Lotka-Volterra curve held only 64 to 86% of the truths.
_MOST_ERRORS = 5
# Unknown noise has a log-uniform prior, between these shares of an output's size.
_LEAST_NOISE, _MOST_NOISE = 1e-7, 3.0
# With so many measurements of each output, each has a noise of its own.
_FEWEST_FOR_OWN_NOISE = 3


def heavy_tail_factors(scores: Array) -> Array:
    """Return factors on `std` from standard normal scores.

    Held-out errors have heavier tails than normal ones, as if their scale were off by a factor of
    about 2 either way. That is the same for all outputs at a point.
    """
    return np.asarray(np.exp(0.7 * scores - 0.25))


class _ErrorScale:
    """About the size of `std` over that of the outputs, from the few spreads that add most to it.

    Points have the shape (rows, conditions, inputs), and values (rows, experiments, outputs).
    """

    def __init__(self, posterior: Posterior, X: Array, values: Array, sizes: Array) -> None:
        self._posterior, (units, signals, _, floors) = (
            posterior,
            Contributions.of(posterior.errors, posterior.maps),
        )
        self._slopes = np.maximum(
            column_rms(posterior.slopes(values).reshape(-1, len(sizes))), 1e-300
        )
        self._is_measured, factors = sizes < np.inf, units * self._slopes / sizes
        weights = np.sum((signals * factors) ** 2, axis=1)
        parts = weights * self._squared_powers(X, np.arange(len(weights))).mean(axis=0) + 1e-300
        self._kept, self._floor = (
            np.argsort(parts)[-_MOST_SPREADS:],
            np.sum((floors * factors) ** 2),
        )
        self._weights = weights[self._kept] * parts.sum() / parts[self._kept].sum()

    def _squared_powers(self, X: Array, positions: Array) -> Array:
        some = X[:, :: 1 + (X.shape[1] - 1) // _MOST_CONDITIONS]
        squares = self._posterior.squared_powers(some.reshape(-1, X.shape[2]), positions)
        return np.asarray(squares.reshape(*some.shape[:2], -1).mean(axis=1))

    def __call__(self, X: Array, values: Array) -> Array:
        slopes = (self._posterior.slopes(values) / self._slopes)[..., self._is_measured]
        squares = self._squared_powers(X, self._kept) @ self._weights + self._floor
        return np.asarray(np.sqrt(squares * np.mean(slopes**2, axis=(1, 2))) + 1e-100)


class _Block(NamedTuple):
    """Measurements whose noise has one factor, and the model's errors in units of that noise."""

    columns: Array
    whitening: Any
    log_determinant: float
    axes: Array
    variances: Array

    def terms(self, residuals: Array, noise: Array, scales: Array) -> tuple[Array, Array]:
        """Return χ² and the log determinant of the covariance, for each row."""
        Z = (self.whitening @ residuals[:, self.columns].T).T
        along, others = (Z @ self.axes.T) ** 2, len(self.columns) - len(self.axes)
        variances = noise[:, None] ** 2 + scales[:, None] ** 2 * self.variances
        across = np.maximum(np.einsum("ij,ij->i", Z, Z) - along.sum(axis=1), 0) if others else 0
        logs = np.log(variances).sum(axis=1) + 2 * others * np.log(noise) + self.log_determinant
        return np.sum(along / variances, axis=1) + across / noise**2, logs


class Likelihood:
    """The scores of a point are for the unknown inputs, the model's error and any noise."""

    def __init__(
        self,
        model: Model,
        unknowns: Unknowns,
        measurements: Measurements,
        anchors: Array | None,
        rng: "np.random.Generator",
    ) -> None:
        """Without `anchors`, they come from the prior."""
        self._model, self._unknowns, self._measurements = model, unknowns, measurements
        self._posterior = any_posterior(model)
        self._known, prior = measurements.is_known, rng.standard_normal((256, unknowns.count))
        self._outputs = np.nonzero(self._known)[1]
        values, table = self.predicted(prior).reshape(-1, model.q), measurements.table
        sizes = np.hypot(
            column_rms(values - np.median(values, axis=0)), np.nan_to_num(column_rms(table)) / 10
        )
        self._sizes = np.where(sizes > 0, sizes, sizes.max() or 1)
        errors = self._model_errors((prior if anchors is None else anchors)[:_ANCHORS], rng)
        self._forms = [
            [self._block(*each, errors) for each in form] for form in self._noise_forms()
        ]
        self.has_unknown_noise = measurements.deviations is None and measurements.whitening is None
        noises = len(self._forms[0]) + len(self._forms) - 1 if self.has_unknown_noise else 0
        self._first_noise = unknowns.count + bool(self._posterior)
        self.d = self._first_noise + noises
        typical = rng.standard_normal((256, self.d)) if anchors is None else anchors
        self._exponent = (
            self._tempering_exponent(typical[: 4 * _ANCHORS]) if self._posterior else 1.0
        )

    def _tempering_exponent(self, U: Array) -> float:
        """Return the exponent that tempers the likelihood, which is at most 1.

        A Gaussian process takes the errors of a curve's modes for independent, and so puts the
        posterior wherever all of them happen to be small. In truth they have a few common causes.
        """
        X, (forms, factors) = self._unknowns.points(U), self._noise(U)
        scales, counts = self._scale(X, self._values(X)), np.zeros(len(U))
        for position, form in enumerate(self._forms):
            rows = forms == position
            for block, noise in zip(form, factors[rows].T, strict=True):
                ratios = (scales[rows] / noise)[:, None] ** 2 * block.variances
                counts[rows] += np.sum(1 - 1 / (1 + ratios), axis=1)
        return 1 / max(float(np.nanmedian(counts)) / (_MOST_ERRORS * X.shape[1]), 1.0)

    def _values(self, X: Array) -> Array:
        values = values_at(self._model, X.reshape(-1, self._model.d))
        return values.reshape(*X.shape[:2], -1)[:, self._unknowns.condition_of]

    def predicted(self, U: Array) -> Array:
        """Return the shape (rows, experiments, outputs)."""
        return self._values(self._unknowns.points(U))

    def _model_errors(self, anchors: Array, rng: "np.random.Generator") -> Array:
        """Return rows whose products with themselves sum to the shape of the covariance."""
        if not (posterior := self._posterior):
            return np.zeros((0, len(self._outputs)))
        # With many measurements, fewer draws and anchors keep the factorisations to seconds.
        draws = int(np.clip(2**21 // self._known.size, _DRAWS // 8, _DRAWS))
        X, rows = self._unknowns.points(anchors[: max(draws // 256, 2)]), []
        values, sizes = self._values(X), np.where(self._known.any(axis=0), self._sizes, np.inf)
        self._scale = _ErrorScale(posterior, X, values, sizes)
        for points, own, scale in zip(X, values, self._scale(X, values), strict=True):
            errors = Paths(
                posterior, points[:: 1 + len(points) // 512], draws // len(X), rng
            ).errors(points)
            errors = errors[self._unknowns.condition_of] * posterior.slopes(own)[:, None]
            rows.append(errors.swapaxes(0, 1)[:, self._known] / scale)
        return np.asarray(np.nan_to_num(np.vstack(rows)) / np.sqrt(draws))

    def _noise_forms(self) -> list[list[tuple[Array, Any]]]:
        """Return the forms that the noise may have, as blocks of columns with their whitening."""
        from scipy import sparse

        given, outputs, sizes = self._measurements, self._outputs, self._sizes[self._outputs]
        everything, counts = np.arange(len(outputs)), np.bincount(outputs)

        def block(columns: Array, deviations: Array) -> tuple[Array, Any]:
            return columns, sparse.diags(1 / deviations[columns], format="csr")

        if given.whitening is not None:
            return [[(everything, given.whitening)]]
        if given.deviations is not None:
            return [[block(everything, np.maximum(given.deviations[self._known], 1e-12 * sizes))]]
        if counts[outputs].min() >= _FEWEST_FOR_OWN_NOISE and len(counts) <= MOST_SEPARATE_OUTPUTS:
            return [[block(np.flatnonzero(outputs == c), sizes) for c in np.unique(outputs)]]
        # The data decide whether it is the same for all outputs, or follows their sizes.
        return [[block(everything, 0 * sizes + np.median(sizes))], [block(everything, sizes)]]

    @staticmethod
    def _block(columns: Array, whitening: Any, errors: Array) -> _Block:
        sizes, axes = np.zeros(0), errors[:, columns]
        if len(errors):
            _, sizes, axes = linalg.svd((whitening @ axes.T).T, False, check_finite=False)
        return _Block(columns, whitening, -2 * np.log(whitening.diagonal()).sum(), axes, sizes**2)

    def _noise(self, U: Array) -> tuple[Array, Array]:
        """Return the form of the noise for each row, and a factor for each of its blocks."""
        from scipy.special import ndtr

        if not self.has_unknown_noise:
            return np.zeros(len(U), int), np.ones((len(U), 1))
        shares = ndtr(U[:, self._first_noise :][:, : len(self._forms[0])])
        forms = (U[:, -1] > 0) * (len(self._forms) - 1)
        return forms, _LEAST_NOISE * (_MOST_NOISE / _LEAST_NOISE) ** shares

    def noise(self, U: Array) -> Array:
        """Return the median of each output's noise over these points, or NaN if it has none."""
        (forms, factors), found = self._noise(U), np.full((len(U), self._known.shape[1]), np.nan)
        for position, form in enumerate(self._forms):
            for block, own in zip(form, factors[forms == position].T, strict=True):
                columns = np.ix_(forms == position, self._outputs[block.columns])
                found[columns] = own[:, None] / block.whitening.diagonal()
        return np.asarray(np.median(found, axis=0))

    def _terms(self, U: Array) -> Array:
        X, (forms, factors) = self._unknowns.points(U), self._noise(U)
        values, scales = self._values(X), np.zeros(len(U))
        residuals = (values - self._measurements.table)[:, self._known]
        if self._posterior:
            scales = self._scale(X, values) * heavy_tail_factors(U[:, self._unknowns.count])
        total = np.zeros((2, len(U)))
        for position, form in enumerate(self._forms):
            rows = forms == position
            for block, own in zip(form, factors[rows].T, strict=True):
                total[:, rows] += block.terms(residuals[rows], own, scales[rows])
        return total

    def __call__(self, U: Array) -> Array:
        with np.errstate(all="ignore"):  # far out, a model may overflow
            terms = np.hstack(
                [self._terms(U[rows]) for rows in row_blocks(len(U), self._known.size)]
            )
        return np.nan_to_num(-self._exponent * terms.sum(axis=0) / 2, nan=-1e200).clip(
            -1e200, 1e200
        )

    def misfit(self, U: Array) -> str:
        """Return a sentence if even the best of these points doesn't explain the measurements."""
        from scipy.special import chdtri

        count = len(self._outputs)
        if self.has_unknown_noise:
            shares = (self.noise(U) / self._sizes)[self._outputs]
            is_all_noise = np.median(shares) > 1 / 2
            return "The noise that it takes is as large as the effect of the inputs." * bool(
                is_all_noise
            )
        stretch = U[:, self._unknowns.count : self._first_noise].clip(0)
        least = np.min(self._terms(U)[0] + np.sum(stretch**2, axis=1))
        text = (
            f"The least χ² is {least:.3g} for {count} values, with the noise and the model's error."
        )
        return text * bool(not least < chdtri(count + 1, 1e-4))
