"""A matrix gamma, as a plain kernel on points that have gone through a linear map first.

‖A(x − z)‖ = ‖u − w‖ for u = A(x − o) and w = A(z − o), so it costs a product per point and not per
pair. With o among the points, no digits are lost far from the origin.
"""

import dataclasses
from typing import NamedTuple

import numpy as np

from .._checks.arrays import Array, transposition_hint
from .._core.linear_maps import LinearMap
from .algebra import Kernel, gamma_matrix, has_gamma_matrix, is_builtin, leaves, with_parameters
from .families import instruction


class Lifting(NamedTuple):
    kernel: Kernel  # of the lifted points; it has no matrix gamma
    origin: Array
    matrix: Array  # those of all its parts, stacked
    keeps_inputs: bool  # whether a lifted point is (x, u), and not u alone

    @property
    def compiled(self) -> LinearMap:
        return LinearMap(self.origin, self.matrix, self.keeps_inputs)

    def __call__(self, X: Array) -> Array:
        return self.compiled.apply(np.ascontiguousarray(X))


def used_columns(k: Kernel, d: int) -> tuple[int, ...]:
    if k.columns is not None and max(k.columns) >= d:
        raise ValueError(
            f"The kernel's columns include {max(k.columns)}, but the data has only {d} inputs. "
            "Columns count from 0."
        )
    return k.columns or tuple(range(d))


def full_matrix(leaf: Kernel, d: int) -> Array:
    """The A in r = ‖A(x − z)‖ for any gamma, with a column for each of the d inputs."""
    columns, given = used_columns(leaf, d), gamma_matrix(leaf)
    if given is None:
        gamma = instruction(leaf.name, leaf.parameters, columns).gamma
        given = np.diag(gamma or np.ones(len(columns)))
    if given.shape[1] != len(columns):
        raise ValueError(
            f"gamma has {given.shape[1]} columns, but the {leaf.name} kernel acts on "
            f"{len(columns)} "
            "inputs." + transposition_hint("gamma", when=len(given) == len(columns))
        )
    A = np.zeros((len(given), d))
    A[:, columns] = given
    return A


def middle(points: Array) -> Array:
    some = points[:: 1 + len(points) // 256]
    some = some[np.isfinite(some).all(axis=1)]
    return np.sort(some, axis=0)[len(some) // 2] if len(some) else np.zeros(points.shape[1])


def lifting(k: Kernel, points: Array, keep_inputs: bool = False) -> Lifting | None:
    """For use near these points. None if the kernel has no matrix gamma."""
    if not has_gamma_matrix(k):
        return None
    d = points.shape[1]
    keep_inputs |= any(gamma_matrix(leaf) is None for leaf in leaves(k))
    blocks: list[Array] = []

    def plain(part: Kernel) -> Kernel:
        if part.parts:
            return dataclasses.replace(part, parts=tuple(map(plain, part.parts)))
        columns = used_columns(part, d)
        if gamma_matrix(part) is not None:
            first = d * keep_inputs + sum(map(len, blocks))
            blocks.append(full_matrix(part, d))
            part = with_parameters(
                part, {"gamma": 1.0, "d": part.parameters.get("d") or len(columns)}
            )
            columns = tuple(range(first, first + len(blocks[-1])))
        return dataclasses.replace(part, columns=columns)

    return Lifting(plain(k), middle(points), np.concatenate(blocks), keep_inputs)


def lifted(k: Kernel, X: Array, keep_inputs: bool = False) -> tuple[Kernel, Array]:
    """A kernel without a matrix gamma, and points on which it has the values of k on X."""
    lift = lifting(k, X, keep_inputs) if is_builtin(k) else None
    return (lift.kernel, lift(X)) if lift else (k, X)


def input_gammas(leaf: Kernel, d: int) -> Array:
    """The length of each column of its A."""
    return np.asarray(np.hypot.reduce(np.abs(full_matrix(leaf, d))))
