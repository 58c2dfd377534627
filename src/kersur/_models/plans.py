"""The back end for `evaluate`: the compiled plan of each kind of node."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .._checks.arrays import Array
from .._checks.exceptions import NumericalError
from .._core import maps
from .._core.combinations import BasisPlan, SumPlan
from .._core.layers import LayeredPlan
from .._core.linear_maps import MappedPlan
from .._core.patches import BlendPlan, PatchPlan
from .._core.plans import ChebyshevPlan, ExpansionPlan, HermitePlan, Plan
from .._kernels.algebra import Kernel
from .._kernels.lifting import input_gammas
from .._kernels.matrices import compiled
from . import leaves, tree
from .compact_support import local_terms
from .warps import warp_table


def _kernel_sum(node: leaves.KernelSum, tail: leaves.Polynomial | None = None) -> Plan:
    plain, lift = node.lifted()
    if lift:
        return MappedPlan(lift.compiled, _kernel_sum(plain), tail)
    k = compiled(node.kernel, node.d)
    if terms := local_terms(node.kernel, node.centers, node.coef):
        return PatchPlan(k, *terms, tail)
    return ExpansionPlan(k, node.centers, node.coef, tail)


def _hermite_sum(node: leaves.HermiteSum, tail: leaves.Polynomial | None = None) -> Plan:
    radial, lift, centers, coef = node.lifted()
    if not np.isfinite(coef).all():
        raise NumericalError("The coefficients overflow. Rescale the outputs, or raise reg.")
    phi, psi = (compiled(k, len(radial.A)) for k in (radial.phi, radial.psi))
    return MappedPlan(lift.compiled, HermitePlan(phi, psi, radial.factor, centers, coef), tail)


def _partition(node: leaves.PartitionOfUnity) -> Plan:
    p, lift = node.lifted()
    patches = p.starts, p.boxes, p.ramps, p.powers, p.shifts, p.scales, p.tail_coef
    plan = BlendPlan(compiled(p.kernel, p.d), p.centers, p.coef, *patches)
    return MappedPlan(lift.compiled, plan, None) if lift else plan


def layered_plan(k: Kernel, matrices: Sequence[Array], shift: Array, gamma: Array) -> LayeredPlan:
    plan = LayeredPlan(compiled(k, len(shift)), shift, gamma, [each.shape for each in matrices])
    plan.numbers[plan.places] = np.concatenate([each.ravel() for each in matrices])
    return plan


def _weighted_sum(node: tree.WeightedSum) -> Plan:
    leaf, tail = leaves.split_polynomial(node)
    if tail:
        return _PLANS[type(leaf)](leaf, tail)
    return SumPlan(list(map(new_plan, node.terms)), node.targets, node.weights)


_PLANS: dict[type, Callable[..., Any]] = {
    leaves.KernelSum: _kernel_sum,
    leaves.HermiteSum: _hermite_sum,
    leaves.Polynomial: lambda n: Plan(n.d, n.q, n),
    leaves.FlatSeries: lambda n: ChebyshevPlan(n, input_gammas(n.kernel, n.d)),
    leaves.PartitionOfUnity: _partition,
    leaves.Layers: lambda n: layered_plan(n.profile, n.matrices, n.shift, n.gamma),
    tree.InputWarp: lambda n: maps.InputWarpPlan(warp_table(n.warps), new_plan(n.child)),
    tree.InputEncoding: lambda n: maps.InputEncodingPlan(n.encoding.tables(), new_plan(n.child)),
    tree.OutputWarp: lambda n: maps.OutputWarpPlan(warp_table(n.warps), new_plan(n.child)),
    tree.OutputBounds: lambda n: maps.OutputBoundsPlan(n.bounds, new_plan(n.child)),
    tree.Basis: lambda n: BasisPlan(n.matrix, new_plan(n.child)),
    tree.WeightedSum: _weighted_sum,
}


def new_plan(node: tree.Node) -> Plan:
    """All its kernels must be built in."""
    plan: Plan = _PLANS[type(node)](node)
    return plan
