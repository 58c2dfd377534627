"""
Calibrating an oscillator
=========================

A noisy step response tells the stiffness and the damping of a hardening spring. ``infer`` gets 60
runs of the simulation, and places half of them where they sharpen the posterior.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy import stats
from scipy.integrate import solve_ivp

import kersur as ks

times = np.linspace(0.25, 8, 32)


def simulate(parameters):
    stiffness, damping, hardening = parameters

    def rates(t, state):
        x, v = state
        return v, 2 - damping * v - stiffness * x - hardening * x**3

    return solve_ivp(rates, (0, 8), (0, 0), t_eval=times, rtol=1e-8, atol=1e-10).y[0]


truth = 3.2, 0.35, 1.7
measured = simulate(truth) + 0.02 * np.random.default_rng(0).standard_normal(32)
priors = {
    "stiffness": stats.uniform(1, 5),
    "damping": stats.uniform(0.1, 0.9),
    "hardening": stats.uniform(0, 4),
}

result = ks.infer(simulate, measured, priors, max_runs=60)
print(result)
ks.plot.corner(result, truth=truth)
ks.plot.measurements(result)
plt.show()
