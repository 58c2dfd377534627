"""Whether a trainer can take a kernel on given samples."""

from typing import Any

import numpy as np

from .._checks.arrays import Array
from .._checks.exceptions import warn
from .._checks.samples import Samples, check_samples
from .algebra import Kernel, check_kernel, gamma_matrix, is_builtin, leaves, takes_objects
from .families import FAMILIES


def _wendland_below_its_dimension(k: Kernel, d: int) -> Kernel | None:
    for leaf in leaves(k):
        A, inputs = gamma_matrix(leaf), len(leaf.columns or range(d))
        if (
            leaf.name == "wendland"
            and leaf.d
            and leaf.d // 2 < min(inputs, d if A is None else len(A)) // 2
        ):
            return leaf
    return None


def is_surely_definite(k: Kernel, d: int) -> bool:
    """For a kernel that `check_trainable` takes."""
    return is_builtin(k) and not _wendland_below_its_dimension(k, d)


def check_trainable(
    k: Kernel,
    X: Array,
    trainer: str,
    takes_tail: bool = False,
    quietly: bool = False,
    rows: Array | None = None,
) -> None:
    """Refuse a kernel that is not positive definite enough for this trainer on these points.

    Where that is only doubtful it warns, unless it is to check `quietly`. `rows` are the user's
    numbers of the points.
    """
    for leaf in leaves(k):
        family = FAMILIES.get(leaf.name)
        if family and not family.positive:
            raise ValueError(
                f"{trainer} can't take the {leaf.name} kernel, which is not positive definite. "
                "Choose another, such as gauss."
            )
        if family and family.least_degree >= 0 and not takes_tail:
            raise ValueError(
                f"{trainer} can't take the {leaf.name} kernel, which is only conditionally "
                "positive definite. Use interpolate or partition, or a kernel such as matern."
            )
    if X.ndim == 2 and not quietly and (leaf_of := _wendland_below_its_dimension(k, X.shape[1])):
        warn(
            f"{leaf_of!r} is not positive definite for so many inputs, so the result of {trainer} "
            "may mean nothing. Leave out d."
        )
    if (outside := outside_domain(k, X)).any():
        row = outside.argmax() if rows is None else rows[outside.argmax()]
        raise ValueError(
            f"The brownian_bridge kernel needs inputs in [0, 1], but row {row} of X "
            "is outside. Rescale the inputs."
        )


def outside_domain(k: Kernel, X: Array) -> Array:
    """Marks the rows at which it is no kernel."""
    outside = np.full(len(X), False)
    for leaf in leaves(k):
        if leaf.name in FAMILIES and (domain := FAMILIES[leaf.name].domain):
            used = X[:, [j for j in leaf.columns or range(X.shape[1]) if j < X.shape[1]]]
            outside |= ((used < domain[0]) | (used > domain[1])).any(axis=1)
    return outside


def training_samples(X: Any, Y: Any, k: Kernel, trainer: str, takes_tail: bool = False) -> Samples:
    samples = check_samples(X, Y, takes_objects(check_kernel(k)))
    check_trainable(k, samples.X, trainer, takes_tail)
    return samples
