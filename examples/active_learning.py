"""Simulate, train and design in turn until a target error is met, beside a Sobol' design."""

import numpy as np
from scipy.stats import qmc

import kersur as ks

TARGET, BATCH = 0.01, 8


def simulate(X):
    return np.sin(5 * X[:, 0]) * np.cos(3 * X[:, 1]) + 0.2 * np.exp(X[:, 2]) * X[:, 0]


rng = np.random.default_rng(0)
sobol = qmc.Sobol(3, seed=0).random(256)
X = sobol[:16]
y = simulate(X)
while True:
    model, info = ks.fit(X, y)
    print(f"{len(X)} runs: estimated RMSE {info.rmse:.2g}")
    if info.rmse < TARGET:
        break
    candidates = rng.random((2000, 3))
    new = candidates[ks.design(candidates, model, BATCH)]
    X, y = np.r_[X, new], np.r_[y, simulate(new)]

rival, _ = ks.fit(sobol[: len(X)], simulate(sobol[: len(X)]))
test = rng.random((5000, 3))
for name, each in (("adaptive", model), ("Sobol'", rival)):
    errors = ks.errors(each, test, simulate(test))
    print(f"{name}: true RMSE {errors.rmse:.2g}, largest error {errors.max:.2g}")
