"""
A column of materials
=====================

A text column needs no option. Titanium has only three runs, and borrows the shape of its curve from
the other materials.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import kersur as ks

STIFFNESS = {"aluminium": 0.7, "titanium": 1.1, "steel": 2.1}


def simulate(runs):
    return np.sin(5 * runs["load"]) + runs["load"] / runs["material"].map(STIFFNESS)


counts = {"aluminium": 14, "titanium": 3, "steel": 14}
runs = pd.concat(
    [pd.DataFrame({"material": name, "load": np.linspace(0, 1, n)}) for name, n in counts.items()],
    ignore_index=True,
)
model, info = ks.surrogate(runs, simulate(runs).rename("deflection"))
print(info)

for name in STIFFNESS:
    line = pd.DataFrame({"material": name, "load": np.linspace(0, 1, 100)})
    own = runs[runs["material"] == name]
    (curve,) = plt.plot(line["load"], model(line), label=name)
    plt.plot(line["load"], simulate(line), "k:", linewidth=1)
    plt.plot(own["load"], simulate(own), "o", color=curve.get_color())
plt.gca().set(xlabel="load", ylabel="deflection", title="Models, and the truth as dotted lines")
plt.legend()
plt.show()
