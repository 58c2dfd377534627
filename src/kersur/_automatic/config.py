"""The checked options of one call. No step changes them."""

import dataclasses
from typing import NamedTuple

import numpy as np

from .._checks.arrays import Array
from .._checks.options import integer, number
from .._gp.dataset import Dataset
from .._gp.scales import Scales
from .._gp.spec import Spec
from .._models.warps import Warps

# Estimates scatter, so a target is approached only this far.
MARGIN = 0.8
# An independent change of this share of the error adds 5% to it.
FREE_CHANGE = 0.32


class SizeGoal(NamedTuple):
    max_centers: int | None = None
    tol: float | None = None  # in the units of the outputs that it is for

    @property
    def limits_size(self) -> bool:
        return self.max_centers is not None or self.tol is not None

    def allows(self, size: int) -> bool:
        return self.max_centers is None or size <= self.max_centers

    def error_weights(self, data: Dataset, pool_outputs: bool) -> tuple[Array, float | None]:
        """Return factors that make the outputs' errors comparable, and `tol` in those units."""
        scales = Scales(data.bulk.Y)
        if self.tol is None and not pool_outputs:
            return 1 / scales.deviation, None
        unit = float((scales.deviation * scales.varies).max()) or 1.0
        return np.full(len(scales.varies), 1 / unit), self.tol and self.tol / unit


def checked_goal(max_centers: object, tol: object) -> SizeGoal:
    return SizeGoal(
        None if max_centers is None else integer("max_centers", max_centers, 1),
        None if tol is None else number("tol", tol, at_least=0),
    )


@dataclasses.dataclass(frozen=True, eq=False)
class Config:
    """None leaves a decision to the data."""

    goal: SizeGoal = dataclasses.field(default_factory=SizeGoal)
    seed: int = 0
    finds_outliers: bool = False
    bounds: Array | None = None
    input_warps: Warps | None = None
    output_warps: Warps | None = None
    # The outputs that get no basis, and whether held-out errors may add to them.
    separate_outputs: tuple[int, ...] = ()
    may_separate: bool = False
    modes: int | None = None  # with the separate outputs, if there is a basis
    groups: list[tuple[int, ...]] | None = None  # of outputs; with a basis, of modes
    oblique: bool | None = None
    additive: bool | None = None
    free_centers: bool | None = None
    layers: bool | None = None
    # If a structure was given: the process of each group, and the outputs that may have layers.
    specs: tuple[Spec, ...] = ()
    layered_outputs: tuple[int, ...] = ()
    is_thorough: bool = False  # whether time matters less than accuracy
    is_compression: bool = False  # whether a smaller model is wanted even without a goal
    # If not, each output has one member, whose coefficients can be refitted.
    may_average: bool = True

    @property
    def may_warp_inputs(self) -> bool:
        return self.input_warps is None

    def may_warp(self, spec: Spec) -> bool:
        """Return whether its output's warp is open. That of a field precedes its modes."""
        return self.output_warps is None and len(spec.outputs) == 1 and not spec.pool_outputs

    def switch(self, shape: str) -> bool | None:
        """Return True if this shape of kernel is forced, or False if it is forbidden."""
        if self.specs:
            return False
        if shape == "latent":  # a matrix gamma of a special kind
            return None if self.oblique is None and not self.additive else False
        # A sum can have neither a matrix gamma nor free centres.
        rival = self.oblique or self.free_centers if shape == "additive" else self.additive
        value: bool | None = getattr(self, shape)
        return False if value is None and rival else value
