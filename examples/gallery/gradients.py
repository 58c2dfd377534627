"""
Learning from gradients
=======================

A simulation with an adjoint gives the gradient for about the cost of one more run. In six inputs,
that is worth many runs.
"""

import matplotlib.pyplot as plt
import numpy as np

import kersur as ks

direction = np.linspace(0.3, 1, 6)


def simulate(X):
    """The values, and their gradients."""
    phase = X @ direction
    return np.sin(phase) + np.sum(X**2, axis=1) / 4, np.outer(np.cos(phase), direction) + X / 2


rng, k = np.random.default_rng(0), ks.kernel("gauss", gamma=0.3)
X, test = rng.random((160, 6)), rng.random((2000, 6))
(y, slopes), true, sizes = simulate(X), simulate(test)[0], [10, 20, 40, 80, 160]
for name in ("values alone", "with gradients"):
    errors = []
    for n in sizes:
        gradients = slopes[:n] if name == "with gradients" else None
        model, _ = ks.interpolate(X[:n], y[:n], k, reg=1e-10, gradients=gradients)
        errors.append(ks.errors(model, test, true).rmse)
    plt.loglog(sizes, errors, "o-", label=name)
plt.gca().set(xlabel="runs", ylabel="RMSE")
plt.legend()
plt.show()
