"""Draws the README's picture. Run it from the project's root."""

import numpy as np
from matplotlib.figure import Figure

import kersur as ks

X = np.random.default_rng(0).random((5000, 2))
y = np.tanh(8 * (X[:, 1] - 0.5 - 0.25 * np.sin(6 * X[:, 0])))
model, info = ks.vkoga(X, y, ks.kernel("matern", gamma=4), tol_f=2e-3)

figure = Figure(figsize=(9, 3.2), layout="constrained")
left, right = figure.subplots(1, 2)
ks.plot.history(info, ax=left)
ks.plot.slice2d(model, ax=right)
figure.savefig("docs/greedy.png", dpi=90)
