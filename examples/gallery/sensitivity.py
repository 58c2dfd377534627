"""
Which inputs matter
===================

Sobol' indices need many thousands of evaluations, which a surrogate gives at once. In Ishigami's
function, the third input acts only together with the first. So its first-order index is 0, but its
total index is 0.24.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy import stats

import kersur as ks

X = np.pi * (2 * stats.qmc.Sobol(3, seed=0).random(256) - 1)
y = np.sin(X[:, 0]) * (1 + 0.1 * X[:, 2] ** 4) + 7 * np.sin(X[:, 1]) ** 2
model, info = ks.fit(X, y)

indices = ks.sensitivity(model, [stats.uniform(-np.pi, 2 * np.pi)] * 3)
print(indices)
ks.plot.sensitivity(indices)
plt.show()
