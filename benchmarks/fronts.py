"""The section of `compare.py` on `pareto`, against pymoo's NSGA-II."""

import time
import warnings

import numpy as np

import kersur as ks
from benchmarks.real_sets import chosen

# pymoo's name for each problem, and its options.
PROBLEMS = {
    "zdt1": {"n_var": 6},
    "zdt2": {"n_var": 6},
    "zdt3": {"n_var": 4},
    "dtlz2": {"n_var": 6, "n_obj": 3},
    "dtlz5": {"n_var": 5, "n_obj": 3},
    "dtlz7": {"n_var": 5, "n_obj": 3},
    "kursawe": {},
    "bnh": {},
    "srn": {},
    "tnk": {},
    "osy": {},
    "welded_beam": {},
}
_RUNS = 50


def _nsga2(problem, population, runs, seed):
    """Return the objectives of the feasible ones among its first runs, and its last front."""
    from pymoo.algorithms.moo.nsga2 import NSGA2
    from pymoo.optimize import minimize

    seen = []

    def watch(algorithm):
        seen.extend(algorithm.off)

    result = minimize(problem, NSGA2(population), ("n_eval", runs), seed=seed, callback=watch)
    values = [run.F for run in seen[:runs] if run.CV[0] <= 0]
    return np.reshape(values, (-1, problem.n_obj)), result.F


def missed_shares(name, seed):
    """Return the share of a long run's hypervolume that each tool misses, and kersur's seconds."""
    from pymoo.indicators.hv import HV
    from pymoo.problems import get_problem

    problem = get_problem(name, **PROBLEMS[name])
    front = _nsga2(problem, 200, 10_000, 0)[1]
    reference = front.max(axis=0) + 0.1 * np.ptp(front, axis=0)
    start, bounds = time.perf_counter(), np.transpose(problem.bounds())
    with warnings.catch_warnings(action="ignore"):
        _, info = ks.pareto(
            lambda x: np.hstack(problem.evaluate(x, return_values_of=["F", "G"])),
            bounds,
            max_runs=_RUNS,
            objectives=problem.n_obj,
            reference=reference,
            seed=seed,
        )
    seconds, volume = time.perf_counter() - start, HV(ref_point=reference)
    found = info.values, _nsga2(problem, 10, _RUNS, seed)[0]
    return [1 - (volume(Y) if len(Y) else 0) / volume(front) for Y in found] + [seconds]


def pareto():
    """The hypervolume that is missed after 50 runs, as the median of three seeds."""
    print("| Problem | kersur | NSGA-II | kersur's seconds |")
    for name in chosen("KERSUR_SETS", PROBLEMS):
        cells = np.median([missed_shares(name, seed) for seed in range(3)], axis=0)
        print(f"| {name} | {' | '.join(f'{cell:.2g}' for cell in cells)} |", flush=True)


SECTIONS = (pareto,)
