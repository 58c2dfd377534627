"""
Coarse and fine runs
====================

Five runs of Forrester's function are too few to show its minimum. A cheap simulation with the wrong
scale and trend supplies the shape.
"""

import matplotlib.pyplot as plt
import numpy as np

import kersur as ks


def fine(x):
    return (6 * x - 2) ** 2 * np.sin(12 * x - 4)


def coarse(x):
    return 0.5 * fine(x) + 10 * x - 10


few, many, grid = (np.linspace(0, 1, n) for n in (5, 25, 300))
alone, _ = ks.surrogate(few, fine(few))
model, info = ks.surrogate(few, fine(few), coarse=(many, coarse(many)))
print(info)

plt.plot(grid, model(grid), label="model of both")
plt.plot(grid, alone(grid), label="model of the fine runs")
plt.plot(grid, fine(grid), "k:", label="truth")
plt.plot(few, fine(few), "ko", label="fine runs")
plt.plot(many, coarse(many), ".", color="0.5", label="coarse runs")
plt.gca().set(xlabel="x", ylabel="y")
plt.legend()
plt.show()
