"""An expansion built by hand, in the Newton basis, that interpolates four values."""

import numpy as np

from kersur.matlab import kernels

x = np.array([[0, 1, 0, 1], [0, 0, 1, 1]])
fx = np.array([[1, 2, 3, 5]])

kexp = kernels.KernelExpansion()
kexp.Kernel = kernels.GaussKernel()
kexp.Kernel.setGammaForDistance(2, 0.01)
kexp.Centers.xi = x
kexp.Base = np.linalg.cholesky(kexp.getKernelMatrix())
kexp.Ma = np.linalg.solve(kexp.Base, fx.T).T

err = np.max(abs(kexp.evaluate(x) - fx))
J = kexp.getStateJacobian([[0.5], [0.5]])
plain = kexp.toTranslateBase()
print(f"error {err:.0e}, slope {J[0, 0]:.3f} {J[0, 1]:.3f}, norm {plain.NativeNorm:.3f}")
