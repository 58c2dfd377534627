"""
Predictive control with a learned model
=======================================

A pump feeds the upper of two tanks, and only the level of the lower one is measured. The model from
``dynamics`` becomes a CasADi function, with which an optimiser plans the pump 20 steps ahead.
"""

import casadi
import matplotlib.pyplot as plt
import numpy as np

import kersur as ks


def plant(levels, pump):
    outflow = np.sqrt(levels)
    return levels + 0.25 * (np.array([pump, outflow[0]]) - outflow)


pumps, levels, record = (
    np.repeat(np.random.default_rng(0).uniform(0.3, 1.2, 40), 10),
    np.full(2, 0.5),
    [],
)
for pump in pumps:
    record.append(levels[1])
    levels = plant(levels, pump)
model, info = ks.dynamics(pumps, record, states=2)
print(info)

# %%
# The plan keeps the level near its target, and the pump within the range of training.
step, horizon = ks.to_casadi(model), 20
plan, given = casadi.MX.sym("plan", 1, horizon), casadi.MX.sym("given", model.states + 1)
_, forecast = step.mapaccum(horizon)(given[:-1], plan)
cost = casadi.sumsqr(forecast - given[-1]) + 0.05 * casadi.sumsqr(casadi.diff(plan))
quiet = {"ipopt.print_level": 0, "ipopt.sb": "yes", "print_time": False, "expand": True}
solver = casadi.nlpsol("solver", "ipopt", {"x": plan, "p": given, "f": cost}, quiet)

# %%
# Before each step, the state is estimated from the last 20 measurements.
targets, pumps = np.repeat([0.4, 0.9, 0.6], 30), list(pumps)
for target in targets:
    _, state = ks.simulate(model, pumps[-20:], warmup=record[-20:], return_state=True)
    pumps.append(float(solver(x0=pumps[-1], p=np.r_[state, target], lbx=0.35, ubx=1.15)["x"][0]))
    record.append(levels[1])
    levels = plant(levels, pumps[-1])

plt.plot(targets, "k:", label="target")
plt.plot(record[-len(targets) :], label="level")
plt.plot(pumps[-len(targets) :], drawstyle="steps-post", label="pump")
plt.xlabel("step")
plt.legend()
plt.show()
