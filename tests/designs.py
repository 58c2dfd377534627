"""Where real samples lie, in the unit cube."""

import numpy as np


def grid(*levels):
    axes = [np.linspace(0, 1, count) for count in levels]
    return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, len(levels))


def rotated(X, angle=0.4):
    """About the middle, in the first two inputs."""
    turn = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
    return np.c_[(X[:, :2] - 0.5) @ turn + 0.5, X[:, 2:]]


def tracks(count, length, d, rng):
    t = np.linspace(0, 1, length)[:, None, None]
    begin, end, bend = rng.random((3, count, d))
    return ((1 - t) ** 2 * begin + 2 * t * (1 - t) * bend + t**2 * end).reshape(-1, d)


def clusters(count, size, d, width, rng):
    return (rng.random((count, 1, d)) + width * rng.standard_normal((count, size, d))).reshape(
        -1, d
    )


def rms(errors, axis=None):
    return np.sqrt(np.mean(np.square(errors), axis=axis))
