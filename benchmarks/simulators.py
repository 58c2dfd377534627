"""Data from real simulators, on which nothing in kersur was tuned. Each needs its package."""

import functools

import numpy as np
from scipy.stats import qmc


def refrigerant(x):
    """Temperature, density and entropy of R134a from p and h, across the two-phase region."""
    from CoolProp.CoolProp import PropsSI

    return [PropsSI(name, "P", x[0], "H", x[1], "R134a") for name in "TDS"]


def nitrogen(x):
    """Density, viscosity and conductivity from p and T, just above the critical pressure."""
    from CoolProp.CoolProp import PropsSI

    return [PropsSI(name, "P", x[0], "T", x[1], "Nitrogen") for name in "DVL"]


def co2(x):
    """Density, heat capacity and sound speed from p and T, just above the critical pressure."""
    from CoolProp.CoolProp import PropsSI

    return [PropsSI(name, "P", x[0], "T", x[1], "CO2") for name in "DCA"]


def steam(x):
    """Temperature and density of water from p and h, across the two-phase region."""
    from CoolProp.CoolProp import PropsSI

    return [PropsSI(name, "P", x[0], "H", x[1], "Water") for name in "TD"]


@functools.cache
def _gas(mechanism="gri30.yaml"):
    import cantera

    return cantera.Solution(mechanism)


def ignition(x):
    """Hydrogen's time to heat by 400 K, from T, p, the equivalence ratio and dilution."""
    import cantera

    gas = _gas("h2o2.yaml")
    gas.set_equivalence_ratio(x[2], "H2", {"O2": 1, "N2": 3.76 + x[3]})
    gas.TP = x[0], x[1]
    reactor = cantera.IdealGasReactor(gas, clone=False)
    network, history = cantera.ReactorNet([reactor]), [(x[0], 0.0)]
    while history[-1][0] < x[0] + 400:
        time = network.step()
        history.append((reactor.T, time))
    return np.interp(x[0] + 400, *np.transpose(history[-2:]))


def flame(x):
    """Temperature, CO and NO of burnt methane, from T, p, the equivalence ratio and dilution."""
    gas = _gas()
    gas.set_equivalence_ratio(x[2], "CH4", {"O2": 1, "N2": 3.76 + x[3]})
    gas.TP = x[0], x[1]
    gas.equilibrate("HP")
    return [gas.T, *gas["CO", "NO"].Y]


def american_put(x):
    """Its price from the spot, the days left, the volatility, the rate and the dividend yield."""
    import QuantLib as ql

    today, days = ql.Date(1, 1, 2025), ql.Actual365Fixed()
    ql.Settings.instance().evaluationDate = today
    rate, dividends = (ql.YieldTermStructureHandle(ql.FlatForward(today, r, days)) for r in x[3:])
    volatility = ql.BlackVolTermStructureHandle(
        ql.BlackConstantVol(today, ql.NullCalendar(), x[2], days)
    )
    spot = ql.QuoteHandle(ql.SimpleQuote(x[0]))
    option = ql.VanillaOption(
        ql.PlainVanillaPayoff(ql.Option.Put, 1.0), ql.AmericanExercise(today, today + int(x[1]))
    )
    process = ql.BlackScholesMertonProcess(spot, dividends, rate, volatility)
    option.setPricingEngine(ql.BaroneAdesiWhaleyApproximationEngine(process))
    return [option.NPV()]


# name: (simulator, its package, samples to train on, lower corner, upper corner)
SIMULATORS = {
    "refrigerant": (refrigerant, "CoolProp", 1024, [1e5, 1.8e5], [3e6, 4.8e5]),
    "nitrogen": (nitrogen, "CoolProp", 1024, [3.6e6, 100], [8e6, 200]),
    "flame": (flame, "cantera", 512, [300, 1e5, 0.5, 0], [900, 3e6, 1.6, 3]),
    "put": (american_put, "QuantLib", 2048, [0.6, 10, 0.1, 0.01, 0], [1.4, 730, 0.6, 0.1, 0.05]),
}


def simulated(name):
    """X, Y, Xtest, Ytest: Sobol' points to train on, and 2000 random ones."""
    simulate, _, count, low, high = SIMULATORS[name]
    X = qmc.scale(qmc.Sobol(len(low), seed=0).random(count), low, high)
    Xtest = np.random.default_rng(0).uniform(low, high, (2000, len(low)))
    Y, Ytest = (np.array([simulate(x) for x in points]) for points in (X, Xtest))
    return X, Y, Xtest, Ytest
