"""One step, in the user's units, for the mean of several systems."""

from collections.abc import Sequence

import numpy as np
from scipy import linalg

from .._checks.arrays import Array
from .._checks.samples import Layout
from .._models import tree
from .._models.leaves import Layers
from .._models.surrogate import Surrogate, surrogate_of
from .free_run import PROFILE, System
from .records import Records


def _joined(systems: Sequence[System]) -> System:
    """Return the one that has their states side by side, and the mean of their outputs."""

    def merged(matrices: list[Array]) -> Array:
        """Stack their rows, which act on [1, state, inputs] and on any ridges."""
        ends = [(1, 1 + s.n, s.ridges.shape[1]) for s in systems]
        parts = zip(
            *(np.split(own, at, axis=1) for own, at in zip(matrices, ends, strict=True)),
            strict=True,
        )
        constants, states, inputs, ridges = parts
        return np.hstack(
            [
                np.vstack(constants),
                linalg.block_diag(*states),
                np.vstack(inputs),
                linalg.block_diag(*ridges),
            ]
        )

    outputs = np.mean(np.split(merged([s.coef[s.n :] for s in systems]), len(systems)), axis=0)
    coef = np.r_[merged([s.coef[: s.n] for s in systems]), outputs]
    return System(merged([s.ridges for s in systems]), coef, np.hstack([s.states for s in systems]))


def step_of(systems: Sequence[System], records: Records, inputs: Array) -> tuple[Surrogate, Array]:
    """Also return its states at all steps. `inputs` are the records', in the user's units."""
    whole, scales, rows = _joined(systems), records.input_scales, records.output_map
    n, Z = whole.n, np.hstack([whole.states, inputs])
    box = np.array([Z.min(axis=0), Z.max(axis=0)])
    shift, gamma = (
        np.r_[np.zeros(n), scales.mean],
        np.r_[np.ones(n), scales.varies / scales.deviation],
    )
    some = Z[:: 1 + len(Z) // 1000]
    anchors = some[
        np.abs(np.c_[np.ones(len(some)), (some - shift) * gamma] @ whole.ridges.T).argmin(axis=0)
    ]
    matrix = np.r_[linalg.block_diag(np.eye(n), rows[:-1]), np.r_[np.zeros(n), rows[-1]][None]]
    coef, is_field = whole.coef.T, len(rows) <= rows.shape[1]
    if not is_field:
        coef = coef @ matrix[:-1] + np.eye(len(coef), 1) * matrix[-1]
    node: tree.Node = Layers(coef, PROFILE, (whole.ridges[:, None],), shift, gamma, anchors)
    bounds = np.outer([-np.inf, np.inf], np.ones(node.q))
    bounds[:, :n] = np.hstack([system.bounds()[:, : system.n] for system in systems])
    node = tree.OutputBounds(node, bounds)
    return surrogate_of(tree.Basis(node, matrix) if is_field else node, Layout(), box), whole.states
