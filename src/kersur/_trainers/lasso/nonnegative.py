"""Minimise ½‖Fx − b‖² + c·x over x ≥ 0, by Lawson and Hanson's active set, from a given start.

It updates a QR factorisation of the free columns, since their Gram matrix would be singular.
"""

import numpy as np
from scipy import linalg
from scipy.linalg import blas

from ..._checks.arrays import Array
from ..._core.runtime import poll


def nonnegative_minimum(F: Array, b: Array, c: Array, start: Array, slack: float) -> Array:
    """A slope down to −slack doesn't count. F must have full column rank, however barely."""
    free, x, F = np.flatnonzero(start).tolist(), start.copy(), np.asfortranarray(F)
    Q, R = linalg.qr(F[:, free], check_finite=False) if free else (np.eye(len(F)), F[:, :0])
    Q, R, barred = np.asfortranarray(Q), np.asfortranarray(R), np.full(len(x), False)
    for _ in range(20 * len(x) + 20):
        poll()
        fitted, size = np.zeros(0), len(free)
        if size:
            top = np.asfortranarray(R[:size])
            fitted = b @ Q[:, :size] - blas.dtrsv(top, c[free], trans=1)
            target, now = blas.dtrsv(top, fitted), x[free]
            if (blocked := np.flatnonzero(target <= 0)).size:
                shares = now[blocked] / np.maximum(now[blocked] - target[blocked], 1e-300)
                first = int(blocked[shares.argmin()])
                x[free] = np.maximum(now + shares.min() * (target - now), 0)
                # One that leaves as soon as it came was let in by rounding.
                barred[free[first]] = now[first] == 0
                x[free.pop(first)] = 0
                Q, R = linalg.qr_delete(
                    Q, R, first, which="col", overwrite_qr=True, check_finite=False
                )
                continue
            x[free] = target
        slopes = (Q[:, :size] @ fitted - b) @ F + c
        slopes[free], slopes[barred] = 0, 0
        if slopes[entering := int(slopes.argmin())] >= -slack:
            break
        Q, R = linalg.qr_insert(
            Q, R, F[:, entering].copy(), size, which="col", overwrite_qru=True, check_finite=False
        )
        free.append(entering)
    return x
