"""
An ODE with a learnt closure
============================

The friction of an oscillator is replaced by a model. A Runge-Kutta loop in Numba calls that through
`function_pointer`, with no Python in between.
"""

import time

import matplotlib.pyplot as plt
import numba
import numpy as np
from scipy.integrate import solve_ivp

import kersur as ks


def friction(x, v):
    """It stands for a costly model of the fine scales."""
    return 1.5 * np.tanh(1 - x**2) * v - 0.1 * v**3


@numba.njit
def slope(closure, state, out):
    closure(state.ctypes, out[1:].ctypes, 0)  # 0: no Jacobian
    out[0], out[1] = state[1], out[1] - state[0]


@numba.njit
def runge_kutta(closure, start, step, count):
    path, k, trial = np.empty((count + 1, 2)), np.zeros((5, 2)), np.empty(2)
    path[0] = start
    for i in range(count):
        for stage, share in enumerate((0.0, 0.5, 0.5, 1.0)):
            for j in range(2):
                trial[j] = path[i, j] + share * step * k[stage, j]
            slope(closure, trial, k[stage + 1])
        for j in range(2):
            path[i + 1, j] = path[i, j] + step / 6 * (k[1, j] + 2 * (k[2, j] + k[3, j]) + k[4, j])
    return path


states = np.random.default_rng(0).uniform(-3, 3, (400, 2))
model, _ = ks.fit(states, friction(*states.T))
closure, start, times = ks.function_pointer(model), np.array([0.1, 0]), np.linspace(0, 20, 20_001)

runge_kutta(closure, start, times[1], 1)  # compiles it
clock = time.perf_counter()
path = runge_kutta(closure, start, times[1], len(times) - 1)
print(f"{1e6 * (time.perf_counter() - clock) / (4 * len(times)):.2f} us per right-hand side")

true = solve_ivp(lambda t, s: (s[1], friction(*s) - s[0]), (0, 20), start, t_eval=times, rtol=1e-10)
print(f"largest error of the path: {np.abs(path - true.y.T).max():.1e}")
plt.plot(*true.y, color="0.8", linewidth=5, label="true friction")
plt.plot(*path.T, label="learnt friction")
plt.gca().set(xlabel="position", ylabel="velocity")
plt.legend()
plt.show()
