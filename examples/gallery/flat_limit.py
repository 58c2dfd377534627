"""
Flat Gaussians
==============

For a very smooth function, the best gamma is one at which the kernel matrix is singular to
rounding. `interpolate` has to refuse it, and `interpolate_flat` finds the same interpolant in a
stable basis.
"""

import contextlib

import matplotlib.pyplot as plt
import numpy as np
from scipy.stats import qmc

import kersur as ks

X, test = np.split(qmc.Halton(2, seed=0).random(1100), [100])
y, true = (np.sin(3 * Z[:, 0] + Z[:, 1]) / (2 + Z[:, 1]) for Z in (X, test))
gammas = np.geomspace(0.01, 10, 25)
for trainer in (ks.interpolate_flat, ks.interpolate):
    errors = np.full(len(gammas), np.nan)
    for position, gamma in enumerate(gammas):
        with contextlib.suppress(ValueError):  # each has its range
            model, _ = trainer(X, y, ks.kernel("gauss", gamma=gamma))
            errors[position] = ks.errors(model, test, true).rmse
    print(f"{trainer.__name__}: the least RMSE is {np.nanmin(errors):.1e}")
    plt.loglog(gammas, errors, "o-", label=trainer.__name__)
plt.gca().set(xlabel="gamma", ylabel="RMSE")
plt.legend()
plt.show()
