"""
A system that fails in four ways
================================

This series system is a standard test of reliability methods. Its probability of failure is 0.00446,
which plain Monte Carlo would need a million runs to find within 2%.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy import stats

import kersur as ks


def margin(x):
    along, across = (x[0] + x[1]) / np.sqrt(2), x[0] - x[1]
    return min(3 + 0.1 * across**2 - abs(along), 6 / np.sqrt(2) - abs(across))


result = ks.probability(margin, [stats.norm(), stats.norm()], below=0, max_runs=126)
print(result)
ks.plot.failure(result)
plt.show()
