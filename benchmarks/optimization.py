"""The section of `compare.py` on `minimize`, against egobox and SciPy's COBYQA."""

import time
import warnings

import numpy as np
from scipy import optimize

import kersur as ks
from benchmarks.measuring import record, recorded
from benchmarks.real_sets import chosen

# inputs: (runs, BBOB functions)
_BBOB = {2: (40, range(1, 25)), 5: (75, range(1, 25)), 10: (100, range(1, 25, 3))}
# The seeds below 10 were used for tuning. Each has its own instance of a BBOB function.
_SEEDS = range(10, 15)
# The peers take a constraint as met up to this.
_SLACK = 1e-4


def _spring(x):
    d, D, N = x
    shear = (4 * D**2 - d * D) / (12566 * (D * d**3 - d**4)) + 1 / (5108 * d**2) - 1
    limits = 1 - D**3 * N / (71785 * d**4), shear, 1 - 140.45 * d / (D**2 * N), (d + D) / 1.5 - 1
    return [(N + 2) * D * d**2, *limits]


def _vessel(x):
    s, h, R, L = x
    cost = 0.6224 * s * R * L + 1.7781 * h * R**2 + 3.1661 * s**2 * L + 19.84 * s**2 * R
    return [cost, 0.0193 * R - s, 0.00954 * R - h, 1 - np.pi * R**2 * (L + 4 * R / 3) / 1296000]


def _truss(x):
    a, b = x
    area = np.sqrt(2) * a**2 + 2 * a * b
    stresses = (np.sqrt(2) * a + b) / area, b / area, 1 / (a + np.sqrt(2) * b)
    return [100 * (2 * np.sqrt(2) * a + b), *np.subtract(stresses, 1)]


def _cantilever(x):
    return [0.0624 * np.sum(x), np.sum([61, 37, 19, 7, 1] / np.power(x, 3)) - 1]


# name: (simulator, bounds, least value)
ENGINEERING = {
    "spring": (_spring, [(0.05, 0.2), (0.25, 1.3), (2, 15)], 0.0126652),
    "pressure vessel": (_vessel, [(0.1, 3), (0.1, 3), (10, 200), (10, 200)], 5885.33),
    "three-bar truss": (_truss, [(0.01, 1)] * 2, 263.8958),
    "cantilever": (_cantilever, [(1, 20)] * 5, 1.339956),
}


NAMES = [*ENGINEERING, *(f"f{k} in {d}" for d, (_, numbers) in _BBOB.items() for k in numbers)]


def _problem(name, seed):
    """Return a simulator, its bounds, its least value, and the number of runs."""
    import cocoex

    if name in ENGINEERING:
        simulate, bounds, least = ENGINEERING[name]
        return simulate, bounds, least, 15 * len(bounds)
    number, d = map(int, name[1:].split(" in "))
    problem = cocoex.BareProblem("bbob", number, d, seed + 1)
    return lambda x: [problem(x)], [(-5, 5)] * d, problem.best_value(), _BBOB[d][0]


def _kersur(simulate, bounds, runs, seed):
    ks.minimize(simulate, bounds, max_runs=runs, seed=seed)


def _egobox(simulate, bounds, runs, seed):
    """Its trust-region variant gets further on BBOB. It may take several runs in a step."""
    import egobox

    first, constraints = len(bounds) + 3, len(simulate(np.mean(bounds, axis=1), False)) - 1
    solver = egobox.Egor(np.array(bounds, float), n_cstr=constraints, n_doe=first, trego=True)
    solver.minimize(
        lambda X: np.array([simulate(x) for x in X]),
        max_iters=runs - first,
        seed=seed,
        stop_on_error=True,
    )


def _cobyqa(simulate, bounds, runs, seed):
    """It starts anew at a random point whenever it has converged."""
    rng, (low, high), known = np.random.default_rng(seed), np.transpose(bounds), {}

    def outputs(u):
        if (key := u.tobytes()) not in known:
            known[key] = np.array(simulate(low + u * (high - low)))
        return known[key]

    while len(known) < runs:
        start = rng.random(len(bounds)) if known else np.full(len(bounds), 0.5)
        limits = optimize.NonlinearConstraint(lambda u: outputs(u)[1:], -np.inf, 0)
        optimize.minimize(
            lambda u: outputs(u)[0],
            start,
            method="COBYQA",
            bounds=[(0, 1)] * len(bounds),
            constraints=[limits] if len(outputs(start)) > 1 else [],
            options={"maxfev": runs - len(known) + 1, "initial_tr_radius": 0.25},
        )


TOOLS = {"kersur": _kersur, "egobox": _egobox, "COBYQA": _cobyqa}


def regret(tool, name, seed):
    """That of the best feasible run within the budget, and the tool's CPU seconds for each run."""
    (simulate, bounds, least, runs), seen = _problem(name, seed), []

    def watched(x, counts=True):
        if len(seen) == runs:
            raise StopIteration
        seen.extend([outputs := simulate(x)][:counts])
        return outputs

    start = time.process_time()
    try:
        with warnings.catch_warnings(action="ignore"):
            TOOLS[tool](watched, bounds, runs, seed)
    except BaseException as error:  # egobox turns the end of the budget into a Rust panic
        if len(seen) < runs:
            if tool == "kersur" or not seen:
                raise
            print(f"  {tool} stopped after {len(seen)} runs of {name}: {error}")
    values = [outputs[0] for outputs in seen if max(outputs[1:], default=0) <= _SLACK]
    return min(values, default=1e300) - least, (time.process_time() - start) / len(seen)


def recorded_regrets(tool):
    """Return the tool's recorded regrets and seconds, each with the shape (problems, seeds)."""
    results = recorded("minimize")[tool]
    return np.moveaxis([results[name] for name in NAMES], -1, 0)


def minimize():
    """The regrets with equal numbers of runs. KERSUR_TOOLS chooses which to measure anew."""
    for tool in chosen("KERSUR_TOOLS", TOOLS):
        found = {name: [regret(tool, name, seed) for seed in _SEEDS] for name in NAMES}
        record("minimize", tool, found)
    ours, our_seconds = recorded_regrets("kersur")
    print("| Peer | Wins | Ties | Losses | Fewest wins | Most wins | Peer's seconds | kersur's |")
    for peer in list(TOOLS)[1:]:
        theirs, their_seconds = recorded_regrets(peer)
        lead = np.median(theirs, axis=1) - np.median(ours, axis=1)
        wins_by_seed = np.sum(ours < theirs, axis=0)
        counts = sum(lead > 0), sum(lead == 0), sum(lead < 0), min(wins_by_seed), max(wins_by_seed)
        seconds = f"{their_seconds.mean():.2g} | {our_seconds.mean():.2g}"
        print(f"| {peer} | {' | '.join(map(str, counts))} | {seconds} |")


SECTIONS = (minimize,)
