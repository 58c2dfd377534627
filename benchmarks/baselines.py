"""The plain NumPy and Numba implementations that speeds are measured against."""

import functools

import numpy as np
from scipy.linalg import solve_triangular
from scipy.spatial.distance import cdist


def gauss_matrix(X, Z, gamma):
    K = cdist(X, Z, "sqeuclidean")
    K *= -(gamma**2)
    return np.exp(K, out=K)


def matern_matrix(X, Z, gamma):
    """k = 2."""
    r = cdist(X, Z)
    r *= gamma
    K = r / 3
    K += 1
    K *= r
    K += 1
    K *= np.exp(np.negative(r, out=r), out=r)
    return K


def wendland_matrix(X, Z, gamma):
    """k = 2, d = 3."""
    r = cdist(X, Z)
    r *= gamma
    K = r * (35 / 3)
    K += 6
    K *= r
    K += 1
    np.maximum(np.subtract(1, r, out=r), 0, out=r)
    r *= r
    for _ in range(3):
        K *= r
    return K


MATRICES = {"gauss": gauss_matrix, "matern": matern_matrix, "wendland": wendland_matrix}


def evaluate(X, centers, coef, gamma, matrix=gauss_matrix):
    return matrix(X, centers, gamma) @ coef


def blocked(X, centers, coef, gamma, matrix, rows, pool=None):
    """Blocks of rows that stay in the cache, on the threads of any pool."""
    if len(X) <= rows:
        return evaluate(X, centers, coef, gamma, matrix)
    blocks = (X[top : top + rows] for top in range(0, len(X), rows))
    each = functools.partial(evaluate, centers=centers, coef=coef, gamma=gamma, matrix=matrix)
    return np.concatenate(list((pool.map if pool else map)(each, blocks)))


@functools.cache
def numba_loop(name, parallel):
    """For d = q = 3, which it knows, with fastmath and with centres and coef transposed."""
    import numba

    profile = numba.njit(fastmath=True, inline="always")(_PROFILES[name])

    @numba.njit(fastmath=True, parallel=parallel)
    def loop(X, Z, coef, gamma):
        out = np.empty((len(X), 3))
        for i in numba.prange(len(X)):
            x, y, z, a, b, c = X[i, 0], X[i, 1], X[i, 2], 0.0, 0.0, 0.0
            for j in range(Z.shape[1]):
                r2 = (x - Z[0, j]) ** 2 + (y - Z[1, j]) ** 2 + (z - Z[2, j]) ** 2
                value = profile(gamma * gamma * r2)
                a, b, c = a + value * coef[0, j], b + value * coef[1, j], c + value * coef[2, j]
            out[i, 0], out[i, 1], out[i, 2] = a, b, c
        return out

    return loop


_PROFILES = {
    "gauss": lambda r2: np.exp(-r2),
    "matern": lambda r2: (1 + np.sqrt(r2) + r2 / 3) * np.exp(-np.sqrt(r2)),
    "wendland": lambda r2: max(1 - np.sqrt(r2), 0.0) ** 6 * (1 + 6 * np.sqrt(r2) + 35 / 3 * r2),
}


def greedy(X, Y, gamma, *, rule, reg, max_centers, tol_f=1e-6, tol_p=1e-12):
    """One row of distances and one matrix-vector product a step. Returns indices and coef."""
    n = len(X)
    limit = min(n, max_centers)
    V, newton = np.empty((limit, n)), np.empty((limit, Y.shape[1]))
    residual, power2 = np.array(Y.T, order="C"), np.full(n, 1.0 + reg)
    chosen = np.empty(limit, dtype=np.intp)
    size = 0
    while size < limit:
        residual2 = np.einsum("ij,ij->j", residual, residual)
        if residual2.max() <= tol_f**2 or power2.max() <= tol_p:
            break
        if rule == "f/P":
            score = residual2 / np.maximum(power2, 1e-300) * (power2 > 0)
        else:
            score = residual2 if rule == "f" else power2
        i = score.argmax()
        if power2[i] <= 0:
            break
        column = gauss_matrix(X[i : i + 1], X, gamma)[0]
        column[i] += reg
        column -= V[:size, i] @ V[:size]
        pivot = np.sqrt(power2[i])
        np.divide(column, pivot, out=V[size])
        newton[size] = residual[:, i] / pivot
        residual -= newton[size, :, None] * V[size]
        power2 -= V[size] ** 2
        V[size, i], residual[:, i], power2[i], chosen[size] = pivot, 0, 0, i
        size += 1
    chosen = chosen[:size]
    return chosen, solve_triangular(V[:size, chosen], newton[:size], check_finite=False)
