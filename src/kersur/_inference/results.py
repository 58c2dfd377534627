"""What `infer` and `probability` return."""

from __future__ import annotations

import dataclasses
import inspect
from typing import Any

import numpy as np

from .._checks.arrays import Array
from .._checks.categories import Levels, codes_of
from .._checks.pickles import Versioned
from .._models.base import Model

_MOST_LINES = 6


def _point_text(names: tuple[str, ...], levels: tuple[Levels, ...], x: Array) -> str:
    texts = (
        own[list(codes_of(own)).index(v)] if own else f"{v:.5g}"
        for own, v in zip(levels, x, strict=True)
    )
    return ", ".join(f"{name} = {text}" for name, text in zip(names, texts, strict=True))


@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class _Answer(Versioned):
    names: tuple[str, ...]
    categories: tuple[Levels, ...]
    X: Array | None = None
    Y: Array | None = None
    failures: dict[int, str] = dataclasses.field(default_factory=dict)

    def _lines(self, title: str, points: Array, shares: Array) -> list[str]:
        pairs = zip(points[:_MOST_LINES], shares, strict=False)
        lines = [
            f"  {share:4.0%} near {_point_text(self.names, self.categories, x)}"
            for x, share in pairs
        ]
        lines += [f"  and {len(points) - _MOST_LINES} more"] * (len(points) > _MOST_LINES)
        failed = f", of which {len(self.failures)} failed" * bool(self.failures)
        runs = (
            [] if self.X is None else [f"It is from {len(self.X)} runs of the simulator{failed}."]
        )
        return [title] * bool(lines) + lines + runs


@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Inference(_Answer):
    """What `infer` found. Print it for a table; ``result["name"]`` gives one input's samples.

    Attributes
    ----------
    samples : ndarray, shape (n, k)
        Draws of equal weight from the posterior of the k unknown inputs, in their order. They are
        those of each of the `chains` in turn.
    names, categories : tuple
        For each of those inputs: its name, and its levels or None, as in `Surrogate`.
    mean, std : ndarray, shape (k,)
    interval : ndarray, shape (2, k)
        The central interval with the probability `level`.
    r_hat, effective_samples : ndarray, shape (k,)
        The rank-normalised split R-hat, and the bulk effective sample size.
    converged : bool
        Whether each R-hat is below 1.01, and each effective size at least 400.
    modes, mode_shares : ndarray
        The likeliest sample of each separate mode, and its probability, with the largest first.
    noise : ndarray or None
        If it was unknown, the posterior median of each output's noise.
    measured : ndarray, shape (experiments, q)
    predicted : ndarray, shape (3, experiments, q)
        The low end, the median and the high end of the model's outputs over the posterior.
    explains_data : bool
        False if no input explains the measurements.
    model : Model
        The given one, or that of the simulator's runs.
    X, Y, failures
        Those runs, as in `LearningInfo`. Without a simulator, X and Y are None.
    """

    samples: Array
    chains: int
    level: float
    r_hat: Array
    effective_samples: Array
    converged: bool
    modes: Array
    mode_shares: Array
    noise: Array | None
    measured: Array
    predicted: Array
    explains_data: bool
    model: Model

    @property
    def mean(self) -> Array:
        return np.asarray(self.samples.mean(axis=0))

    @property
    def std(self) -> Array:
        return np.asarray(self.samples.std(axis=0, ddof=1))

    @property
    def interval(self) -> Array:
        return np.quantile(self.samples, [(1 - self.level) / 2, (1 + self.level) / 2], axis=0)

    def __getitem__(self, name: str) -> Array:
        return dict(zip(self.names, self.samples.T, strict=True))[name]

    def to_arviz(self) -> Any:
        """Return the chains as ArviZ's data, for its plots and summaries. It needs ``arviz``."""
        try:
            import arviz
        except ImportError as error:
            raise ImportError("to_arviz needs ArviZ. Install it: pip install arviz") from error
        chains = {name: self[name].reshape(self.chains, -1) for name in self.names}
        # From version 1.0 on, it takes all groups as one dict.
        has_keyword = "posterior" in inspect.signature(arviz.from_dict).parameters
        return arviz.from_dict(chains if has_keyword else {"posterior": chains})

    def __repr__(self) -> str:
        width, tail = max(map(len, self.names)), 50 * (1 - self.level)
        titles = "mean", "std", f"{tail:g}%", f"{100 - tail:g}%"
        lines = [" " * width + "".join(f"{title:>12}" for title in titles) + "     ESS  R-hat"]
        for j, (name, levels) in enumerate(zip(self.names, self.categories, strict=True)):
            text = "".join(
                f"{value:12.5g}" for value in (self.mean[j], self.std[j], *self.interval[:, j])
            )
            if levels:
                shares = np.mean(self.samples[:, j, None] == codes_of(levels), axis=0)
                text = ", ".join(f"{levels[k]} {shares[k]:.0%}" for k in np.argsort(-shares)[:3])
            lines.append(
                f"{name:<{width}}{text:>48}{self.effective_samples[j]:8.0f}{self.r_hat[j]:7.3f}"
            )
        if self.noise is not None:
            ends = dict.fromkeys(f"{end(self.noise):.3g}" for end in (np.nanmin, np.nanmax))
            lines.append(f"The noise was inferred, and is about {' to '.join(ends)}.")
        lines += ["The chains have not converged."] * (not self.converged)
        lines += ["No input explains the measurements."] * (not self.explains_data)
        modes = self.modes if len(self.modes) > 1 else self.modes[:0]
        return "\n".join(
            lines + self._lines("The posterior has separate modes:", modes, self.mode_shares)
        )


@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Probability(_Answer):
    """What `probability` found. Print it for a report.

    Attributes
    ----------
    value : float
        The probability for the model.
    low, high : float
        The interval that holds the one for the true function, with the probability `level`.
    standard_error, model_error : float
        The deviations that the sampling and the model's own error cause. The second is NaN if the
        model can't give `std`.
    samples : ndarray
        Up to 1000 draws of all inputs, given that the output is beyond its limit.
    points, shares : ndarray
        The likeliest point of each failure region, with a column for each input, and that region's
        share of the probability. The largest comes first.
    names, categories : tuple
        For each input: its name, and its levels or None, as in `Surrogate`.
    converged : bool
        False if the runs of a simulator did not narrow the interval to `tol`.
    X, Y, failures
        Those runs, as in `LearningInfo`. Without a simulator, X and Y are None.
    """

    value: float
    low: float
    high: float
    level: float
    standard_error: float
    model_error: float
    samples: Array
    points: Array
    shares: Array
    converged: bool = True

    def __repr__(self) -> str:
        first = (
            f"The probability is {self.value:.3g}. Its {self.level:.0%} interval is {self.low:.3g} "
            f"to {self.high:.3g}."
        )
        return "\n".join(
            [first, *self._lines("It lies in these regions:", self.points, self.shares)]
        )
