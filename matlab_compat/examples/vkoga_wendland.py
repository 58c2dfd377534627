"""VKOGA with a grid of Wendland kernels, on three inputs."""

import numpy as np
from numpy import linspace

from kersur.matlab import Norm, Utils, approx, data, kernels


def f(x):
    return np.array([np.sin(2 * x[0, :]) * x[1, :], np.exp(-np.sum(x**2, 0))])


x = Utils.createCombinations(linspace(-1, 1, 9), linspace(-1, 1, 9), linspace(-1, 1, 9))
xv = Utils.createCombinations([-0.9, 0.1, 0.6], [-0.4, 0.3, 0.8], [-0.7, 0.2, 0.9])

atd = data.ApproxTrainData(x, [], [])
atd.fxi = f(x)
avd = data.ApproxTrainData(xv, [], [])
avd.fxi = f(xv)

alg = approx.algorithms.VKOGA()
alg.MaxExpansionSize = 200
alg.UsefScaling = True
pairs = Utils.createCombinations([1, 2, 4], [2, 3])
ec = kernels.config.ExpansionConfig()
ec.StateConfig = kernels.config.WendlandConfig("G", pairs[0, :], "S", pairs[1, :], "Dim", 3)
alg.ExpConfig = ec

kexp = alg.computeApproximation(atd, avd)
centers = x[:, alg.Used]
err = max(Norm.L2(kexp.evaluate(xv) - avd.fxi))
print(
    f"Gamma {kexp.Kernel.Gamma:g}, k {kexp.Kernel.k}, {centers.shape[1]} centres, error {err:.1e}"
)
