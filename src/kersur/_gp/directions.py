"""A matrix gamma: the kernel varies along oblique directions, and perhaps along few of them."""

import numpy as np

from .._checks.arrays import Array
from .._core.entry import jacobian
from .axes import FAINT, MOST_ENTRIES, free_entries, principal_axes
from .dataset import Dataset
from .parameters import Tunable, wide_gamma
from .prediction import dense_model
from .scales import Scales
from .spec import Spec, Term
from .tuning import (
    DEFAULT_FAMILY,
    FIRST_TRIALS,
    LATER_TRIALS,
    SCREENING_SITES,
    WIDTHS,
    Tuned,
    maximized,
    penalized_cost,
    scored,
    screening_sites,
    with_best_family,
    with_family,
)

# Without this limit, 20 samples of the wing weight function got twice the error of `fit`.
_FEWEST_SITES_PER_INPUT = 4
# With a larger leave-one-out error, the length scales have found too little to start from.
_POOR = 0.3
_SUBSPACE_ITERATIONS = 4


class _Search:
    """Its matrices are for standardised inputs."""

    def __init__(self, spec: Spec, data: Dataset) -> None:
        self._data, self._U = data, spec.inputs(data.X)
        self._scales, self.before = Scales(self._U), scored(spec, data)
        metric = with_family(spec, DEFAULT_FAMILY).metric(self._U) * self._scales.deviation
        self.used = np.flatnonzero(metric * self._scales.varies)
        wide = WIDTHS[DEFAULT_FAMILY] * wide_gamma(max(len(self.used), 1))
        is_poor = self.before.loo_rmse > _POOR or not spec.is_plain
        gamma = np.full(len(metric), wide) if is_poor else np.maximum(metric, 0.1 * wide)
        gamma *= 1 + 1e-6 * np.argsort(data.input_order)  # or the user's order would break ties
        self.diagonal = np.diag(gamma)[self.used[np.argsort(-metric[self.used])]]
        start = spec._replace(reg=0.05 if is_poor else max(spec.reg, 1e-6))
        self.start = start._replace(terms=(Term(DEFAULT_FAMILY, None),))

    def spec(self, like: Spec, A: Array) -> Spec:
        return like._replace(terms=(Term(like.terms[0].family, A / self._scales.deviation),))

    def axes(self, tuned: Tuned) -> Array:
        return principal_axes(tuned.spec.terms[0].gamma * self._scales.deviation)

    def tuned(self, like: Spec, A: Array, trials: int) -> Tuned:
        return maximized(Tunable.of(self.spec(like, A), self._data), trials)

    def entries(self, rank: int) -> int:
        return free_entries(rank, len(self.used))

    def cost(self, tuned: Tuned) -> float:
        return penalized_cost(tuned, self.entries(len(self.axes(tuned))))

    def active_subspace(self) -> Array:
        """Return the principal axes of the model's gradients, with the kernel turned to them anew.

        This is the recursive feature machine of Radhakrishnan, Beaglehole, Pandit and Belkin.
        """
        A = self.diagonal
        for _ in range(_SUBSPACE_ITERATIONS):
            model = dense_model(self.spec(self.start, A), self._data)
            slopes = np.reshape(jacobian(model, self._U), (len(self._U), model.q, -1))
            slopes = slopes / Scales(self.start.outputs_warped(self._data.Y)).deviation[:, None]
            rows = (slopes * self._scales.deviation).reshape(-1, model.d)
            _, sizes, axes = np.linalg.svd(rows, full_matrices=False)
            A = ((sizes / (sizes[0] or 1)) ** 0.75 + 1e-9)[:, None] * axes
            A *= np.linalg.norm(self.diagonal) / np.linalg.norm(A)
        return A[: len(self.used)]

    def with_few_axes(self, subspace: Array) -> Tuned:
        sizes = np.linalg.norm(subspace, axis=1)
        rank = min(np.sum(sizes > FAINT * sizes[0]), MOST_ENTRIES // len(self.used))
        return self.tuned(self.start, subspace[: max(rank, 1)], FIRST_TRIALS)

    def with_all_axes(self, to_beat: float) -> Tuned:
        """It stops after a few steps if those have made up too little of its price."""
        rank = max(r for r in range(len(self.used) + 1) if r < 2 or self.entries(r) <= MOST_ENTRIES)
        first = self.tuned(self.start, self.diagonal[:rank], LATER_TRIALS)
        if first.cost + (self.cost(first) - first.cost) / 2 > to_beat:
            return first
        return self.tuned(first.spec, self.axes(first), FIRST_TRIALS)

    def grown(self, best: Tuned, subspace: Array) -> Tuned:
        """Add the next axis of the subspace for as long as that pays."""
        spec = with_best_family(best.spec, self._data.first(SCREENING_SITES))
        best = self.tuned(spec, self.axes(best._replace(spec=spec)), LATER_TRIALS)
        while (
            len(A := self.axes(best)) < len(subspace) and self.entries(len(A) + 1) <= MOST_ENTRIES
        ):
            new = subspace[len(A)] - subspace[len(A)] @ np.linalg.pinv(A) @ A
            new *= FAINT / 2 * np.linalg.norm(A[-1]) / (np.linalg.norm(new) + 1e-300)
            larger = self.tuned(best.spec, np.vstack([A, new]), LATER_TRIALS)
            if not self.cost(larger) < self.cost(best) or _rank_before_gap(self.axes(larger)) < len(
                A
            ):
                return best
            best = larger
        return best

    def pruned(self, best: Tuned) -> Tuned:
        """Weak axes can make up for errors in strong ones, so each cut is tuned and then judged."""
        while (rank := _rank_before_gap(A := self.axes(best))) < len(A):
            smaller = self.tuned(best.spec, A[:rank], FIRST_TRIALS)
            if not self.cost(smaller) < self.cost(best):
                break
            best = smaller
        return best


def _rank_before_gap(A: Array) -> int:
    """Return how many principal axes come before the first faint one, or all if none is faint."""
    sizes = np.linalg.norm(A, axis=1)
    gaps = 1 + np.flatnonzero(sizes[1:] < FAINT * sizes[:-1])
    return int(gaps[0]) if len(gaps) else len(A)


def with_directions(spec: Spec, data: Dataset, is_forced: bool) -> Spec | None:
    """Try a few directions from the model's gradients, and a full matrix. None if neither pays."""
    d = data.X.shape[1]
    if len(data) < _FEWEST_SITES_PER_INPUT * d and not is_forced:
        return None
    search = _Search(spec, data.first(screening_sites(d * (d + 1) // 2)))
    if len(search.used) < 2:
        return None
    before = penalized_cost(search.before, len(search.used))
    subspace = search.active_subspace()
    best = few = search.with_few_axes(subspace)
    if few.loo_rmse > _POOR * search.before.loo_rmse:
        best = min(few, search.with_all_axes(min(before, search.cost(few))), key=search.cost)
    if search.cost(best) > before and not is_forced:
        return None
    return search.pruned(search.grown(few, subspace) if best is few else best).spec
