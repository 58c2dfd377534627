"""
A field
=======

Each run gives the temperature on a 40 × 60 plate, for a source that moves and widens. `surrogate`
finds a basis for the 2400 outputs, and its results have the shape of one run.
"""

import matplotlib.pyplot as plt
import numpy as np

import kersur as ks

y, x = np.mgrid[0:1:40j, 0:1.5:60j]


def simulate(position, width):
    return np.log1p(width / (width**2 + (x - position) ** 2 + (y - 0.5) ** 2))


X = np.random.default_rng(0).uniform([0.4, 0.2], [1.1, 0.5], (60, 2))
model, info = ks.surrogate(X, np.array([simulate(*run) for run in X]))
print(info)

new = [0.63, 0.27]
panels = {"prediction": model(new), "its error": model(new) - simulate(*new)}
figure, axes = plt.subplots(1, 2, figsize=(9, 2.8), layout="constrained")
for ax, (title, values) in zip(axes, panels.items(), strict=True):
    figure.colorbar(ax.pcolormesh(x, y, values), ax=ax)
    ax.set(title=title, aspect="equal")
plt.show()
