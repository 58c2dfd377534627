"""
A first fit, with its error band
================================

`kersur.fit` is Gaussian-process regression. Its interval is narrow near the samples, and widens in
the gap between them.
"""

import matplotlib.pyplot as plt
import numpy as np

import kersur as ks


def simulate(x):
    return x * np.sin(x)


rng = np.random.default_rng(0)
x = np.r_[rng.uniform(0, 4.5, 20), rng.uniform(7, 10, 15)]
y = simulate(x) + 0.3 * rng.standard_normal(len(x))
model, info = ks.fit(x, y)
print(info)

grid = np.linspace(0, 10, 300)
plt.fill_between(grid, *ks.interval(model, grid, level=0.9), alpha=0.25, label="90% interval")
plt.plot(grid, model(grid), label="model")
plt.plot(grid, simulate(grid), "k--", linewidth=1, label="truth")
plt.plot(x, y, "o", markersize=4, label="samples")
plt.gca().set(xlabel="x", ylabel="y")
plt.legend()
plt.show()
