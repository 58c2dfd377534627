"""Simulated dynamic systems, for the tests and the benchmarks of `dynamics`."""

import numpy as np


def steps(rng, count, low, high, hold):
    """Return an input that holds each of its random levels for so many steps."""
    levels = rng.uniform(low, high, (-(-count // hold), *np.shape(low)))
    return np.repeat(levels, hold, axis=0)[:count]


def states_of(rates, first, U, dt):
    """Return the state before each row of U, by the classical Runge-Kutta method."""
    states = [np.array(first, float)]
    for u in U[:-1]:
        slopes = [np.array(rates(x := states[-1], u))]
        for share in 0.5, 0.5, 1:
            slopes.append(np.array(rates(x + share * dt * slopes[-1], u)))
        states.append(x + dt / 6 * (slopes[0] + 2 * (slopes[1] + slopes[2]) + slopes[3]))
    return np.array(states)


def duffing(seed, count, damping=0.6):
    """A force, and the position of a mass on a hardening spring."""
    u = steps(np.random.default_rng(seed), count, -1.5, 1.5, 8)
    return u, states_of(lambda x, u: [x[1], u - damping * x[1] - x[0] - x[0] ** 3], [0, 0], u, 0.3)[
        :, 0
    ]


def heater(seed, count):
    """Power in W and flow in kg/s, and the temperatures of a wall and of its water."""

    def rates(x, u):
        heat = (15 + 300 * u[1] ** 0.8) * (x[0] - x[1])
        return [(u[0] - heat) / 4000, (heat - 4180 * u[1] * (x[1] - 20)) / 8000]

    U = steps(np.random.default_rng(seed), count, [0, 0.01], [3000, 0.08], 12)
    return U, states_of(rates, [50, 28], U, 10)


def van_der_pol(seed, count):
    """The position of an oscillator with a limit cycle, which has no input."""
    first = np.random.default_rng(seed).uniform(-2, 2, 2)
    return states_of(lambda x, u: [x[1], (1 - x[0] ** 2) * x[1] - x[0]], first, range(count), 0.25)[
        :, 0
    ]


def lorenz(seed, count):
    """The three states of a chaotic system."""

    def rates(x, u):
        return [10 * (x[1] - x[0]), x[0] * (28 - x[2]) - x[1], x[0] * x[1] - 8 / 3 * x[2]]

    return states_of(rates, np.random.default_rng(seed).normal(5, 1, 3), range(count + 100), 0.02)[
        100:
    ]


def rod(seed, count):
    """The heat at one end of a radiating rod, and its temperature at 40 nodes."""
    u = steps(np.random.default_rng(seed), count, 0, 2, 15)

    def rates(x, u):
        return np.diff(np.r_[x[0] + u / 10, x, x[-1]], 2) * 12 - 0.05 * x * (1 + x**2)

    return u, states_of(rates, np.full(40, 0.2), np.repeat(u, 20), 0.05)[::20]
