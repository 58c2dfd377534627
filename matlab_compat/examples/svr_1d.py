"""Support vector regression of a damped wave."""

import numpy as np

from kersur.matlab import general, kernels

x = np.linspace(0, 5, 120)[None, :]
fx = np.exp(-x / 2) * np.cos(4 * x)

kexp = kernels.KernelExpansion()
kexp.Kernel = kernels.GaussKernel(0.6)
kexp.Centers.xi = x

svr = general.regression.ScalarEpsSVR_SMO()
svr.Eps = 0.02
svr.Lambda = 0.01
svr.init(kexp)
ci, svidx, flag = svr.computeKernelCoefficients(fx, [])

kexp.Centers.xi = x[:, svidx]
kexp.Ma = ci.T
err = np.max(abs(kexp.evaluate(x) - fx))
print(f"{len(svidx)} support vectors, flag {flag:d}, error {err:.3f}")
