"""What the candidates learn: the outputs that stand alone, and then the modes of the others."""

import math
from typing import NamedTuple

import numpy as np

from ..._checks.arrays import Array
from ..._checks.exceptions import warn
from ..._checks.samples import MOST_SEPARATE_OUTPUTS
from ..._gp.dataset import Dataset
from ..._gp.scales import Scales
from ..._gp.spec import Spec
from ..._gp.warp_family import holding, spans_decades
from ..._models.metrics import column_rms
from ..._models.warps import Warp, Warps, unwarped, warp_slopes
from ..._runtime.budget import current_budget, is_out_of_time
from ..config import MARGIN, Config
from .decomposition import MOST_MODES, Decomposition, mode_groups
from .logarithm import field_warps, is_positive_over_decades
from .separate import better_alone


class OutputMap(NamedTuple):
    """From the latent outputs to the user's: a basis, if there is one, and then the warps."""

    separate: tuple[int, ...]  # the outputs that the first latent ones are
    basis: Array | None
    warps: Warps
    # By how much more the basis would miss each site, had it not seen that site.
    optimism: Array | float = 0.0

    @classmethod
    def plain(cls, data: Dataset) -> "OutputMap":
        return cls(tuple(range(q := data.Y.shape[1])), None, (None,) * q)

    def held_out(self, latent: Array) -> Array:
        """Return the outputs for held-out predictions at all sites. Some may be NaN."""
        if self.basis is None:
            return unwarped(self.warps, latent)
        values = np.nan_to_num(latent) @ self.basis[:-1] + self.basis[-1] - self.optimism
        values[np.isnan(latent) @ (self.basis[:-1] != 0)] = np.nan
        return unwarped(self.warps, values)

    def units(self, Y: Array) -> Array:
        """Return by how much it magnifies an error of each latent output, at outputs like Y."""
        if self.basis is None:
            return np.ones(Y.shape[1])
        stretch = np.nan_to_num(column_rms(1 / warp_slopes(self.warps, Y[:1000])), nan=1.0)
        return np.asarray(np.hypot.reduce(self.basis[:-1] * stretch, axis=1))


def _held(warps: Warps, Y: Array) -> Warps:
    """The warps of a structure came from other runs, which may not have reached as far."""
    held = tuple(map(holding, warps, Y.T))
    if any(
        old and new and old.kind == "log" and new.shift != 0 == old.shift
        for old, new in zip(warps, held, strict=True)
    ):
        warn("Some values of Y have no logarithm, so that of the structure was given a shift.")
    return held


class LatentOutputs:
    """`data` has a column for each separate output, and then one for each mode of the `field`."""

    def __init__(self, outputs: Dataset, separate: tuple[int, ...], config: Config) -> None:
        q, self._outputs, self._config = outputs.Y.shape[1], outputs, config
        self.separate, self.others = separate, np.setdiff1d(np.arange(q), separate).tolist()
        self._warps = config.output_warps and _held(config.output_warps, outputs.runs.Y)
        self.data, self.field = outputs.with_columns(separate), None
        if self.others:
            own = outputs.with_columns(self.others)
            own = own.with_outputs(own.Y, gradients=own.gradients)
            warps = tuple(self._warps[c] for c in self.others) if self._warps else field_warps(own)
            self.field = Decomposition(own, warps, config.input_warps, config.goal.tol is not None)
            modes, slopes = outputs.with_outputs(self.field.modes), self.field.mode_gradients(own)
            self.data = outputs.with_outputs(
                np.hstack([self.data.Y, modes.Y]),
                np.hstack([self.data.output_weights, modes.output_weights]),
                None if slopes is None else np.concatenate([self.data.gradients, slopes], axis=1),
            )

    @property
    def importance(self) -> Array:
        """For each column: 1, or for a mode its deviation over that of the first."""
        sizes = Scales(self.data.Y).deviation
        shares = sizes / sizes[min(len(self.separate), len(sizes) - 1)]
        shares[: len(self.separate)] = 1
        return np.asarray(shares)

    @property
    def truncation_tol(self) -> float:
        """Of the mean square that `tol` allows, the basis may take half, in the modes' units."""
        if not (tol := self._config.goal.tol):
            return 0.0
        units = self.output_map(len(self.separate) + 1).units(self._outputs.Y)
        return MARGIN * tol / (units[-1] or 1) / math.sqrt(2)

    def starts(self) -> list[Spec]:
        """Return a spec for each group of columns that share a kernel at first."""
        config, data, count, starts = self._config, self.data, len(self.separate), []
        rank = min(config.modes or data.Y.shape[1], data.Y.shape[1]) - count
        modes = (
            [tuple(count + c for c in group) for group in mode_groups(rank)] if self.field else []
        )
        for position, group in enumerate(config.groups or [(c,) for c in range(count)] + modes):
            # Outputs that are missing in other rows can't share centres.
            patterns: dict[bytes, list[int]] = {}
            for c in (c for c in group if c < data.Y.shape[1]):
                patterns.setdefault((data.output_weights[:, c] > 0).tobytes(), []).append(c)
            for members in patterns.values():
                start = Spec.unwarped(data, members)._replace(pool_outputs=members[0] >= count)
                start = start._replace(input_warps=config.input_warps or start.input_warps)
                if self._warps and members[0] < count:
                    start = start._replace(
                        output_warps=tuple(self._warps[self.separate[c]] for c in members)
                    )
                starts.append(
                    start.with_kernel_of(config.specs[position]) if config.specs else start
                )
        return starts

    def output_map(self, columns: int) -> OutputMap:
        """Return it for so many columns. Outputs that are positive over decades stay so."""
        Y = self._outputs.runs.Y
        count = len(self.separate)
        order = np.argsort([*self.separate, *self.others])
        own = (None,) * count + (self.field.warps if self.field else ())
        warps = tuple(own[c] for c in order)
        if self._warps is None:
            is_wide = spans_decades(Y)
            if self.field:
                is_wide[self.others] |= is_positive_over_decades(Y[:, self.others])
            kept_positive = zip(warps, is_wide, np.fmin.reduce(Y, axis=0).tolist(), strict=True)
            warps = tuple(
                w or (Warp("positive", knee=low) if wide else None)
                for w, wide, low in kept_positive
            )
        if self.field is None:
            return OutputMap(self.separate, None, warps)
        modes = np.pad(self.field.basis(columns - count), [(count, 0), (0, 0)])
        basis = np.hstack([np.eye(columns + 1, count), modes])[:, order]
        optimism = np.pad(self.field.optimism(columns - count), [(0, 0), (count, 0)])[:, order]
        return OutputMap(self.separate, basis, warps, optimism)


def latent_outputs(data: Dataset, config: Config) -> LatentOutputs:
    """Outputs leave the field if a kernel of their own predicts them better."""
    with current_budget().share(0.5):
        latent = LatentOutputs(data, config.separate_outputs, config)
    if (
        latent.field is None
        or not config.may_separate
        or is_out_of_time("kernels for single outputs")
    ):
        return latent
    with current_budget().share(0.5):
        found, q = better_alone(data, latent.field, latent.data, latent.starts()), data.Y.shape[1]
    # A basis is worth its while only for many outputs.
    if found and q - len(found) <= MOST_SEPARATE_OUTPUTS / 2 and q <= MOST_MODES:
        return LatentOutputs(data, tuple(range(q)), config)
    return LatentOutputs(data, tuple(found[: MOST_MODES // 2]), config) if found else latent
