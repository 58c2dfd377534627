"""
Learning a simulator from PyPI
==============================

CoolProp (``pip install coolprop``) gives the density of carbon dioxide, which falls steeply near
the critical point. `kersur.learn` finds that front and puts its runs there.
"""

import matplotlib.pyplot as plt
from CoolProp.CoolProp import PropsSI

import kersur as ks


def density(x):
    pressure, temperature = x
    return PropsSI("Dmass", "P", 1e6 * pressure, "T", temperature, "CO2")


model, info = ks.learn(density, {"MPa": (8, 20), "K": (290, 400)}, max_runs=120, tol=2.0)
print(info)

ks.plot.slice2d(model, (0, 1)).plot(*info.X.T, "k.", markersize=4)
plt.show()
