"""
Active learning
===============

Simulate, train and design in turn, until the estimated error meets a target. A Sobol' design of the
same size stands beside it. Adaptive points gather at the edges, so they lower the largest
error, but not always the RMSE.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy.stats import qmc

import kersur as ks

TARGET, BATCH = 0.01, 8


def simulate(X):
    return np.sin(5 * X[:, 0]) * np.cos(3 * X[:, 1]) + 0.2 * np.exp(X[:, 2]) * X[:, 0]


rng = np.random.default_rng(0)
test, history = rng.random((5000, 3)), []
sobol = qmc.Sobol(3, seed=0).random(256)
X = sobol[:16]
y = simulate(X)
while True:
    model, info = ks.fit(X, y)
    history.append((len(X), info.rmse, ks.errors(model, test, simulate(test)).rmse))
    if info.rmse < TARGET:
        break
    candidates = rng.random((2000, 3))
    new = candidates[ks.design(candidates, model, BATCH)]
    X, y = np.r_[X, new], np.r_[y, simulate(new)]

rival, _ = ks.fit(sobol[: len(X)], simulate(sobol[: len(X)]))
for name, each in (("adaptive", model), ("Sobol'", rival)):
    errors = ks.errors(each, test, simulate(test))
    print(f"{name}, {len(X)} runs: true RMSE {errors.rmse:.2g}, largest error {errors.max:.2g}")

runs, estimated, true = np.transpose(history)
plt.semilogy(runs, estimated, "o--", label="adaptive, estimated")
plt.semilogy(runs, true, "o-", label="adaptive, true")
plt.semilogy(len(X), errors.rmse, "s", label="Sobol', true")
plt.axhline(TARGET, color="0.6", label="target")
plt.gca().set(xlabel="runs", ylabel="RMSE")
plt.legend()
plt.show()
