"""The section of `compare.py` on `pareto`, against BoTorch and pymoo's NSGA-II."""

import functools
import time
import warnings

import numpy as np

import kersur as ks
from benchmarks.measuring import record, recorded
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
# The seeds 0 to 2 were used for tuning.
_SEEDS = range(10, 15)


def _outputs(problem, x):
    return np.hstack(problem.evaluate(x, return_values_of=["F", "G"]))


def _kersur(problem, reference, seed):
    """Like the other tools, return the objectives and the constraints of its runs."""
    simulate, bounds = functools.partial(_outputs, problem), np.transpose(problem.bounds())
    options = {"objectives": problem.n_obj, "reference": reference, "seed": seed}
    return ks.pareto(simulate, bounds, max_runs=_RUNS, **options)[1].Y


def _botorch(problem, reference, seed):
    """qLogNEHVI with the settings of BoTorch's tutorial, and told that the runs are exact."""
    import torch
    from botorch import fit_gpytorch_mll
    from botorch.acquisition.multi_objective import (
        IdentityMCMultiOutputObjective,
        qLogNoisyExpectedHypervolumeImprovement,
    )
    from botorch.models import SingleTaskGP
    from botorch.optim import optimize_acqf
    from gpytorch import ExactMarginalLogLikelihood

    torch.manual_seed(seed)
    (low, high), d, m = problem.bounds(), problem.n_var, problem.n_obj
    U = torch.quasirandom.SobolEngine(d, scramble=True, seed=seed).draw(2 * d + 2).double()
    Y = _outputs(problem, low + (high - low) * U.numpy())
    while len(U) < _RUNS:
        gains = -torch.tensor(Y)  # BoTorch maximises
        model = SingleTaskGP(U, gains, 1e-6 * gains.var(dim=0).expand_as(gains))
        fit_gpytorch_mll(ExactMarginalLogLikelihood(model.likelihood, model))
        acquisition = qLogNoisyExpectedHypervolumeImprovement(
            model,
            (-reference).tolist(),
            U,
            objective=IdentityMCMultiOutputObjective(list(range(m))),
            constraints=[lambda Z, c=c: -Z[..., c] for c in range(m, Y.shape[1])] or None,
            prune_baseline=True,
        )
        cube = torch.tensor([[0.0] * d, [1.0] * d], dtype=U.dtype)
        u, _ = optimize_acqf(acquisition, cube, 1, 10, 512, options={"maxiter": 200})
        U, Y = torch.cat([U, u]), np.r_[Y, _outputs(problem, low + (high - low) * u.numpy())]
    return Y


def _nsga2(problem, reference, seed):
    from pymoo.algorithms.moo.nsga2 import NSGA2
    from pymoo.optimize import minimize

    seen = []
    minimize(
        problem, NSGA2(10), ("n_eval", _RUNS), seed=seed, callback=lambda a: seen.extend(a.off)
    )
    return np.array([np.r_[run.F, run.G] for run in seen[:_RUNS]])


TOOLS = {"kersur": _kersur, "BoTorch": _botorch, "NSGA-II": _nsga2}


@functools.cache
def _with_front(name):
    """Return the problem, and the front of 10,000 runs of NSGA-II."""
    from pymoo.algorithms.moo.nsga2 import NSGA2
    from pymoo.optimize import minimize
    from pymoo.problems import get_problem

    problem = get_problem(name, **PROBLEMS[name])
    return problem, minimize(problem, NSGA2(200), ("n_eval", 10_000), seed=0).F


def missed_share(tool, name, seed):
    """Return the share of that front's hypervolume that the tool misses, and its CPU time."""
    from pymoo.indicators.hv import HV

    problem, front = _with_front(name)
    reference, start = front.max(axis=0) + 0.1 * np.ptp(front, axis=0), time.process_time()
    with warnings.catch_warnings(action="ignore"):
        Y = TOOLS[tool](problem, reference, seed)
    seconds, volume = time.process_time() - start, HV(ref_point=reference)
    values = Y[(Y[:, problem.n_obj :] <= 0).all(axis=1), : problem.n_obj]
    return 1 - (volume(values) if len(values) else 0) / volume(front), seconds


def pareto():
    """The hypervolume that is missed after 50 runs. KERSUR_TOOLS chooses which to measure anew."""
    for tool in chosen("KERSUR_TOOLS", TOOLS):
        found = {name: [missed_share(tool, name, seed) for seed in _SEEDS] for name in PROBLEMS}
        record("pareto", tool, found)
    results = recorded("pareto")
    print("| Problem |", " | ".join(f"{tool} | Least | Most | Seconds" for tool in results), "|")
    for name in PROBLEMS:
        figures = (np.transpose(own[name]) for own in results.values())
        cells = [(np.median(a), min(a), max(a), np.median(seconds)) for a, seconds in figures]
        print(f"| {name} | {' | '.join(f'{cell:.2g}' for cell in np.ravel(cells))} |")


SECTIONS = (pareto,)
