"""The rival of a layered model: a small tanh network, trained as MATLAB's `fitnet` does it."""

import ctypes
import itertools
import subprocess
import tempfile
import time

import numpy as np
from scipy import linalg

# So many rows of the Jacobian are held at once.
_ROWS = 2000
_STARTS = 3
_PATIENCE = 30
_SOURCE = """
#include <math.h>
#include <stddef.h>
#define B 32
{tables}
#define LAYER(n, m, W, a, b, f)                                      \\
    _Pragma("GCC unroll 2") for (int k = 0; k < m; k++) {{           \\
        double sum[B];                                               \\
        for (int i = 0; i < B; i++) sum[i] = W[n * m + k];           \\
        for (int j = 0; j < n; j++)                                  \\
            for (int i = 0; i < B; i++) sum[i] += W[j * m + k] * a[j * B + i]; \\
        for (int i = 0; i < B; i++) b[k * B + i] = sum[i];           \\
    }}                                                               \\
    for (int i = 0; i < m * B; i++) b[i] = f(b[i]);

/* m is a multiple of B. */
void predict(size_t m, const double *X, double *Y)
{{
    _Alignas(64) double x[{d} * B], u[{h} * B], v[{h} * B], y[{q} * B];
    for (size_t first = 0; first < m; first += B, X += B * {d}, Y += B * {q}) {{
        for (int i = 0; i < B; i++)
            for (int j = 0; j < {d}; j++) x[j * B + i] = X[i * {d} + j];
        LAYER({d}, {h}, W0, x, u, tanh)
        LAYER({h}, {h}, W1, u, v, tanh)
        LAYER({h}, {q}, W2, v, y, )
        for (int i = 0; i < B; i++)
            for (int c = 0; c < {q}; c++) Y[i * {q} + c] = y[c * B + i];
    }}
}}
"""


def _layers(weights, X):
    """Return each layer's inputs, with a column of ones, and the outputs."""
    inputs = []
    for W in weights:
        inputs.append(np.c_[np.tanh(X) if inputs else X, np.ones(len(X))])
        X = inputs[-1] @ W
    return inputs, X


def _normal_equations(weights, X, Y):
    count = sum(W.size for W in weights)
    H, g = np.zeros((count, count), order="F"), np.zeros(count)
    for first, c in itertools.product(range(0, len(X), _ROWS), range(Y.shape[1])):
        inputs, values = _layers(weights, X[first : first + _ROWS])
        slopes, blocks = np.tile(np.eye(Y.shape[1])[c], (len(values), 1)), []
        for W, a in zip(weights[::-1], inputs[::-1], strict=True):
            blocks.insert(0, (a[:, :, None] * slopes[:, None]).reshape(len(a), -1))
            slopes = slopes @ W[:-1].T * (1 - a[:, :-1] ** 2)
        J = np.hstack(blocks)
        H = linalg.blas.dsyrk(1.0, J.T, 1.0, H, overwrite_c=True)
        g += (values[:, c] - Y[first : first + _ROWS, c]) @ J
    return H, g


def _one_start(training, validation, width, seconds, rng):
    """Levenberg-Marquardt, with the mean squared error as the penalty on the weights."""
    (X, Y), end = training, time.process_time() + seconds
    sizes = [X.shape[1], width, width, Y.shape[1]]
    shapes = [(n + 1, m) for n, m in itertools.pairwise(sizes)]
    theta = np.concatenate([rng.standard_normal(n * m) / np.sqrt(n) for n, m in shapes])
    ends = np.cumsum([n * m for n, m in shapes])[:-1]

    def unpacked(theta):
        return list(map(np.reshape, np.split(theta, ends), shapes))

    def squares(theta, X, Y):
        return np.sum((_layers(unpacked(theta), X)[1] - Y) ** 2)

    best, damping, idle = (np.inf, theta), 10.0, 0
    while idle < _PATIENCE and damping < 1e10 and time.process_time() < end:
        H, g = _normal_equations(unpacked(theta), X, Y)
        penalty = (now := squares(theta, X, Y)) / Y.size
        while damping < 1e10:
            factor = linalg.cho_factor(H + (penalty + damping) * np.eye(len(g)), check_finite=False)
            trial = theta - linalg.cho_solve(factor, g + penalty * theta, check_finite=False)
            if squares(trial, X, Y) + penalty * trial @ trial < now + penalty * theta @ theta:
                theta, damping = trial, max(damping / 3, 1e-10)
                break
            damping *= 4
        idle += 1
        if (error := squares(theta, *validation)) < best[0]:
            best, idle = (error, theta), 0
    return best[0], unpacked(best[1])


def compiled(weights, dtype=np.float64):
    """Return a function of points whose number is a multiple of 32."""
    tables = "\n".join(
        f"static const double W{i}[] = {{{', '.join(map(repr, W.ravel().tolist()))}}};"
        for i, W in enumerate(weights)
    )
    d, (h, q) = len(weights[0]) - 1, weights[2][:-1].shape
    flags = ["-O3", "-march=native", "-mprefer-vector-width=512", "-ffast-math", "-fPIC"]
    with tempfile.TemporaryDirectory() as folder:
        source = _SOURCE.format(tables=tables, d=d, h=h, q=q)
        if dtype == np.float32:
            source = source.replace("double", "float").replace("tanh", "tanhf")
        command = ["gcc", *flags, "-c", "-x", "c", "-", "-o", "network.o"]
        subprocess.run(command, input=source, text=True, cwd=folder, check=True)
        # Linking with -ffast-math would change the floating-point mode of the whole process.
        link = ["gcc", "-shared", "network.o", "-o", "network.so", "-lmvec", "-lm"]
        subprocess.run(link, cwd=folder, check=True)
        library = ctypes.CDLL(f"{folder}/network.so")

    def predict(X):
        assert len(X) % 32 == 0
        X, Y = np.ascontiguousarray(X, dtype), np.empty((len(X), q), dtype)
        library.predict(ctypes.c_size_t(len(X)), X.ctypes, Y.ctypes)
        return Y

    return predict


def trained(X, Y, width, seconds, seed=0):
    """Return the weights of the best of three starts, each of so many CPU seconds, for raw data."""
    rng, (mean, scale), (offset, size) = (
        np.random.default_rng(seed),
        *((rows.mean(axis=0), rows.std(axis=0)) for rows in (X, Y)),
    )
    validation, training = (
        ((X[rows] - mean) / scale, (Y[rows] - offset) / size)
        for rows in np.split(rng.permutation(len(X)), [len(X) // 10])
    )
    starts = [_one_start(training, validation, width, seconds, rng) for _ in range(_STARTS)]
    first, second, last = min(starts, key=lambda start: start[0])[1]
    first = np.vstack([first[:-1] / scale[:, None], first[-1] - mean / scale @ first[:-1]])
    return [first, second, np.vstack([last[:-1] * size, last[-1] * size + offset])]
