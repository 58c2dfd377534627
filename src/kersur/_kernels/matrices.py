"""Values of a kernel: through the compiled core, or through Python if it wraps a function."""

from __future__ import annotations

import functools
import operator
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from .._checks.annotations import Inputs
from .._checks.arrays import (
    Array,
    float_array,
    object_samples,
    transposed_among,
    transposition_hint,
)
from .._checks.exceptions import NumericalError
from .._checks.labels import as_trained, labels_of
from .._core import tiles
from .._core.kernels import CompiledKernel
from .._core.memory import require_memory
from .algebra import Kernel, check_kernel, is_builtin, takes_objects, wrapped_function
from .families import Instruction, instruction
from .lifting import lifted, lifting, used_columns

_TILE_ENTRIES = 2**20


def program(k: Kernel, d: int) -> Iterator[Instruction]:
    """A built-in kernel on d inputs, in postfix order. A matrix gamma must be lifted first."""
    if not k.parts:
        yield instruction(k.name, k.parameters, used_columns(k, d))
    for position, part in enumerate(k.parts):
        yield from program(part, d)
        if k.name == "scaled":
            yield Instruction("scale", weight=k.factor)
        elif position:
            yield Instruction(k.name)


@functools.lru_cache(maxsize=32)
def compiled(k: Kernel, d: int) -> CompiledKernel:
    return CompiledKernel(list(program(k, d)), d)


def _call_function(k: Kernel, X: Array, Z: Array) -> Array:
    views = [A[:, used_columns(k, A.shape[1])] if k.columns else A.view() for A in (X, Z)]
    for view in views:
        view.setflags(write=False)
    values = np.array(
        float_array("The result of the kernel's function", wrapped_function(k)(*views))
    )
    if values.shape != (len(X), len(Z)):
        raise ValueError(
            f"The kernel's function must return shape {(len(X), len(Z))} for {len(X)} and "
            f"{len(Z)} samples, but gave {values.shape}."
        )
    return values


def matrix(k: Kernel, X: Array, Z: Array) -> Array:
    """A new array K(X, Z), for checked points."""
    if is_builtin(k):
        if lift := lifting(k, Z):
            k, X, Z = lift.kernel, lift(X), lift(Z)
        return tiles.matrix(compiled(k, X.shape[1]), np.ascontiguousarray(X), Z)
    if len(X) == 0 or len(Z) == 0:
        return np.zeros((len(X), len(Z)))
    if not k.parts:
        return _call_function(k, X, Z)
    combine = operator.iadd if k.name == "sum" else operator.imul
    values = functools.reduce(combine, (matrix(part, X, Z) for part in k.parts))
    return values * k.factor if k.name == "scaled" else values


def finite_values(values: Array) -> Array:
    for block in row_blocks(len(values), values[:1].size):
        if not np.isfinite(values[block]).all():
            raise NumericalError(
                "The kernel overflows, or gives NaN, on this data. Rescale the inputs to about "
                "[-1, 1], or lower the kernel's degree."
            )
    return values


def diagonal(k: Kernel, X: Array) -> Array:
    """K(x, x) for a positive definite kernel. If that is finite, so is every other entry."""
    if is_builtin(k):
        k, X = lifted(k, X)
        return finite_values(compiled(k, X.shape[1]).diagonal(np.ascontiguousarray(X)))
    step = 1 if X.dtype == object else 32
    blocks = (X[top : top + step] for top in range(0, len(X), step))
    values = finite_values(np.concatenate([[], *(matrix(k, B, B).diagonal() for B in blocks)]))
    if (values < 0).any():
        raise ValueError(
            f"The kernel is not positive definite: K(x, x) < 0 in row {values.argmin()} of X."
        )
    return values


def row_source(k: Kernel, X: Array) -> CompiledKernel | Callable[[int], Array]:
    """What the compiled trainers take their rows of K(X, X) from."""
    if is_builtin(k):
        return compiled(k, X.shape[1])
    return lambda index: finite_values(matrix(k, X, X[index : index + 1]))[:, 0]


def row_blocks(count: int, width: int, entries: int = _TILE_ENTRIES) -> Iterator[slice]:
    """Slices of rows, such that a block of this width has a bounded number of entries."""
    step = max(1, entries // max(width, 1))
    return (slice(top, min(top + step, count)) for top in range(0, count, step))


def finite_mask(X: Array) -> Array:
    return np.full(len(X), True) if X.dtype == object else np.asarray(np.isfinite(X).all(axis=1))


def _points(name: str, value: Any, k: Kernel) -> Array:
    if takes_objects(k) and (objects := object_samples(name, value)) is not None:
        return objects
    array = float_array(name, value)
    if array.ndim not in (1, 2) or array.shape[1:] == (0,):
        raise ValueError(f"{name} must have shape (n, d) with d >= 1, not {array.shape}.")
    return array[:, None] if array.ndim == 1 else array


def kernel_matrix(k: Kernel, X: Inputs, Z: Inputs | None = None) -> Array:
    """Give the matrix A[i, j] = K(X[i], Z[j]).

    Parameters
    ----------
    k : Kernel
        The kernel, from `kernel`.
    X : array_like, shape (n, d)
        A 1-D array is n points with one input.
    Z : array_like, shape (m, d), optional
        By default `X`.

    Returns
    -------
    ndarray, shape (n, m)
        A point with a NaN or an infinity gives NaN in its row or column.

    See Also
    --------
    kernel : Makes k.

    Examples
    --------
    >>> ks.kernel_matrix(ks.kernel("gauss"), [0.0, 1.0]).round(3)
    array([[1.   , 0.368],
           [0.368, 1.   ]])
    """
    left = _points("X", X, check_kernel(k))
    labels = labels_of(X, left)
    left = right = as_trained("X", X, left, labels)
    if Z is not None:
        right = as_trained("Z", Z, _points("Z", Z, k), labels)
    if left.shape[1:] != right.shape[1:]:
        raise ValueError(
            f"X and Z must have the same number of columns, but their shapes are {left.shape} and "
            f"{right.shape}. Rows are points."
            + transposition_hint(*transposed_among(-1, X=left.shape, Z=right.shape))
        )
    require_memory(
        8.0 * len(left) * len(right),
        f"A {len(left)} x {len(right)} kernel matrix",
        "Work in blocks, or train with vkoga, which never forms it.",
    )
    values = matrix(k, left, right)
    values[~finite_mask(left)] = np.nan
    values[:, ~finite_mask(right)] = np.nan
    return values
