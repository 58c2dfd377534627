"""
A KerMor script, ported
=======================

Only the syntax changes. In MATLAB, this is:

.. code-block:: matlab

    x = linspace(-3, 3, 300);
    atd = data.ApproxTrainData(x, [], []);
    atd.fxi = sin(x.^2) ./ (1 + x.^2);

    alg = approx.algorithms.VKOGA;
    alg.MaxExpansionSize = 20;
    alg.ExpConfig = kernels.config.ExpansionConfig;
    alg.ExpConfig.StateConfig = kernels.config.GaussConfig('G', [0.3 0.6 1.2]);
    kexp = alg.computeApproximation(atd);
"""

import matplotlib.pyplot as plt
import numpy as np

from kersur.matlab import approx, data, kernels

x = np.linspace(-3, 3, 300)
atd = data.ApproxTrainData(x, [], [])
atd.fxi = np.sin(x**2) / (1 + x**2)

alg = approx.algorithms.VKOGA()
alg.MaxExpansionSize = 20
alg.ExpConfig = kernels.config.ExpansionConfig()
alg.ExpConfig.StateConfig = kernels.config.GaussConfig("G", [0.3, 0.6, 1.2])
kexp = alg.computeApproximation(atd)

print(f"Gamma = {kexp.Kernel.Gamma}")
plt.plot(x, atd.fxi[0], color="0.8", linewidth=5, label="data")
plt.plot(x, kexp.evaluate(x)[0], label="expansion")
plt.plot(kexp.Centers.xi[0], kexp.evaluate(kexp.Centers.xi)[0], "o", label="centres")
plt.legend()
plt.show()
