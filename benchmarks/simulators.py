"""Data from real simulators. Each needs its package. Nothing in kersur was tuned on `UNTUNED`."""

import functools
import importlib.util
import os
from pathlib import Path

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


def solar_module(x):
    """Its largest power from irradiance, temperature, both resistances and the diode's ideality."""
    from pvlib import pvsystem

    parts = pvsystem.calcparams_desoto(x[0], x[1], 0.004, x[4], 9.0, 1e-10, x[3], x[2])
    return [float(pvsystem.singlediode(*parts)["p_mp"])]


def pipe_flow(x):
    """The pressure drop of gas and oil from the flow, gas share, diameter and slope, by regimes."""
    from fluids.two_phase import Beggs_Brill

    fluids = {"rhol": 850, "rhog": 20, "mul": 2e-3, "mug": 1.4e-5, "sigma": 0.03, "P": 2e6}
    return [Beggs_Brill(m=x[0], x=x[1], D=x[2], angle=x[3], acceleration=False, **fluids)]


@functools.cache
def _flasher():
    import thermo

    constants, properties = thermo.ChemicalConstantsPackage.from_IDs(["ethane", "butane", "hexane"])
    critical = {"Tcs": constants.Tcs, "Pcs": constants.Pcs, "omegas": constants.omegas}
    phases = {"eos_kwargs": critical, "HeatCapacityGases": properties.HeatCapacityGases}
    gas, liquid = (kind(thermo.PRMIX, **phases) for kind in (thermo.CEOSGas, thermo.CEOSLiquid))
    return thermo.FlashVL(constants, properties, gas=gas, liquid=liquid)


def flash(x):
    """The vapour fraction and enthalpy of three alkanes from T, p and two mole fractions."""
    state = _flasher().flash(T=x[0], P=x[1], zs=[x[2], x[3], 1 - x[2] - x[3]])
    return [state.VF, state.H()]


def barrier_call(x):
    """An up-and-out call's price from the spot, the days left, the volatility and the barrier."""
    import QuantLib as ql

    today, days = ql.Date(1, 1, 2025), ql.Actual365Fixed()
    ql.Settings.instance().evaluationDate = today
    process = ql.BlackScholesProcess(
        ql.QuoteHandle(ql.SimpleQuote(x[0])),
        ql.YieldTermStructureHandle(ql.FlatForward(today, 0.03, days)),
        ql.BlackVolTermStructureHandle(ql.BlackConstantVol(today, ql.NullCalendar(), x[2], days)),
    )
    terms = ql.PlainVanillaPayoff(ql.Option.Call, 1.0), ql.EuropeanExercise(today + int(x[1]))
    option = ql.BarrierOption(ql.Barrier.UpOut, x[3], 0.0, *terms)
    option.setPricingEngine(ql.AnalyticBarrierEngine(process))
    return [option.NPV()]


def boiling(x):
    """Water's heat transfer in a tube from the flow, quality, diameter, superheat and pressure."""
    from CoolProp.CoolProp import PropsSI
    from ht.boiling_flow import Liu_Winterton

    rhol, mul, kl, Cpl = (PropsSI(name, "P", x[4], "Q", 0, "Water") for name in "DVLC")
    water = rhol, PropsSI("D", "P", x[4], "Q", 1, "Water"), mul, kl, Cpl, 18.015, x[4], 22.064e6
    return [Liu_Winterton(*x[:3], *water, x[3])]


def wing(x):
    """Its lift and drag from the angle of attack, speed, span, taper and sweep, past the stall."""
    import aerosandbox as asb

    shape = asb.Airfoil("naca2412")
    root = asb.WingXSec(chord=1, airfoil=shape)
    tip = asb.WingXSec([x[2] * np.tan(np.radians(x[4])), x[2], 0], chord=x[3], airfoil=shape)
    plane = asb.Airplane(wings=[asb.Wing(xsecs=[root, tip], symmetric=True)])
    forces = asb.AeroBuildup(plane, asb.OperatingPoint(velocity=x[1], alpha=x[0])).run()
    return [forces["CL"].item(), forces["CD"].item()]


_BATTERY_INPUTS = [
    "Current function [A]",
    "Positive particle diffusivity [m2.s-1]",
    "Negative particle diffusivity [m2.s-1]",
    "Ambient temperature [K]",
]


@functools.cache
def _cell():
    os.environ["PYBAMM_DISABLE_TELEMETRY"] = "true"
    import pybamm

    values = pybamm.ParameterValues("Chen2020")
    values.update(dict.fromkeys(_BATTERY_INPUTS, "[input]"))
    solver = pybamm.IDAKLUSolver(rtol=1e-8, atol=1e-8)
    return pybamm.Simulation(pybamm.lithium_ion.SPM(), parameter_values=values, solver=solver)


def battery(x):
    """The charge that a cell gives before its cut-off, from the `_BATTERY_INPUTS`."""
    solution = _cell().solve([0, 3e4], inputs=dict(zip(_BATTERY_INPUTS, x, strict=True)))
    return [solution.t[-1] * x[0] / 3600]


def steam_cycle(x):
    """Efficiency and exit moisture from both pressures, the top temperature and the turbine's."""
    from CoolProp.CoolProp import PropsSI

    top, entropy = (PropsSI(name, "P", x[0], "T", x[2], "Water") for name in "HS")
    liquid, vapour = (PropsSI("H", "P", x[1], "Q", quality, "Water") for quality in (0, 1))
    work = x[3] * (top - PropsSI("H", "P", x[1], "S", entropy, "Water"))
    return [work / (top - liquid), max(vapour - top + work, 0) / (vapour - liquid)]


# name: (simulator, its package, samples to train on, lower corner, upper corner)
SIMULATORS = {
    "refrigerant": (refrigerant, "CoolProp", 1024, [1e5, 1.8e5], [3e6, 4.8e5]),
    "nitrogen": (nitrogen, "CoolProp", 1024, [3.6e6, 100], [8e6, 200]),
    "flame": (flame, "cantera", 512, [300, 1e5, 0.5, 0], [900, 3e6, 1.6, 3]),
    "put": (american_put, "QuantLib", 2048, [0.6, 10, 0.1, 0.01, 0], [1.4, 730, 0.6, 0.1, 0.05]),
    "solar": (solar_module, "pvlib", 256, [20, -10, 0.1, 30, 1.2], [1200, 75, 2, 800, 2]),
    "pipe": (pipe_flow, "fluids", 1024, [0.2, 0.01, 0.04, 0], [8, 0.6, 0.15, 60]),
    "flash": (flash, "thermo", 512, [280, 2e5, 0.05, 0.1], [420, 2.5e6, 0.4, 0.5]),
    "barrier": (barrier_call, "QuantLib", 512, [0.7, 10, 0.1, 1.25], [1.24, 730, 0.5, 1.8]),
    "boiling": (boiling, "ht", 256, [0.01, 0.02, 0.008, 1, 1e5], [0.5, 0.9, 0.04, 25, 7e6]),
    "wing": (wing, "aerosandbox", 512, [-10, 10, 2, 0.3, 0], [25, 80, 8, 1, 30]),
    "battery": (battery, "pybamm", 256, [1, 5e-16, 2e-15, 268], [15, 1e-14, 6e-14, 318]),
    "cycle": (steam_cycle, "CoolProp", 512, [2e6, 4e3, 630, 0.6], [1.6e7, 2e5, 880, 0.95]),
}
UNTUNED = "boiling", "wing", "battery", "cycle"


def simulated(name):
    """X, Y, Xtest, Ytest: Sobol' points to train on, and 2000 random ones.

    Return None without the simulator's package. If KERSUR_SIMULATIONS names a folder, the results
    are kept there.
    """
    simulate, package, count, low, high = SIMULATORS[name]
    folder = os.environ.get("KERSUR_SIMULATIONS")
    if folder and (kept := Path(folder, f"{name}.npz")).exists():
        return tuple(np.load(kept).values())
    if not importlib.util.find_spec(package):
        return None
    X = qmc.scale(qmc.Sobol(len(low), seed=0).random(count), low, high)
    Xtest = np.random.default_rng(0).uniform(low, high, (2000, len(low)))
    Y, Ytest = (np.array([simulate(x) for x in points]) for points in (X, Xtest))
    if folder:
        np.savez(kept, X, Y, Xtest, Ytest)
    return X, Y, Xtest, Ytest
