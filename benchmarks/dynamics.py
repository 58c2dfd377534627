"""The sections of `compare.py` on `dynamics` and `simulate`."""

import math
import os
import time
import timeit
import warnings
from functools import partial
from pathlib import Path

import numpy as np

import kersur as ks
from benchmarks import systems
from benchmarks.measuring import record, recorded
from benchmarks.real_sets import chosen

# The states that the peers are told to use, which are those of the physics.
STATES = {"tanks": 2, "silverbox": 2, "wiener_hammerstein": 6, "emps": 2}
# The seeds 0 to 10 were used for tuning.
_SEEDS = range(20, 23)
_PEER_STEPS = 20_000


def _kersur(u, y, states, seed):
    """Like the peers, return a function from new inputs and their first outputs to a free run."""
    model, _ = ks.dynamics(u, y, seed=seed)
    return lambda new, first: ks.simulate(model, new, warmup=first)


def _jax_sysid(u, y, states, seed, penalty):
    """A linear model by L-BFGS-B, and then the same with a layer of 16 swish units beside it."""
    import jax
    from jax_sysid.models import LinearModel, Model

    jax.config.update("jax_enable_x64", True)
    (u_mean, y_mean), (u_size, y_size) = np.mean([u, y], axis=1), np.std([u, y], axis=1)
    U, Y = ((u - u_mean) / u_size)[:_PEER_STEPS, None], ((y - y_mean) / y_size)[:_PEER_STEPS, None]
    linear, rng = LinearModel(states, 1, 1, feedthrough=True), np.random.default_rng(seed)
    linear.loss(rho_x0=1e-6, rho_th=1e-8)
    linear.optimization(adam_epochs=0, lbfgs_epochs=500, iprint=-1)
    linear.fit(Y, U)
    A, B, C, D = linear.ssdata()

    def step(x, u, params, rows):  # jax-sysid passes these by name
        M, L, b, W = params
        return (M @ (z := jax.numpy.concatenate([x, u])) + W @ jax.nn.swish(L @ z + b))[rows]

    state, output = (partial(step, rows=rows) for rows in (slice(-1), slice(-1, None)))
    model = Model(states, 1, 1, state_fcn=state, output_fcn=output)
    hidden = rng.standard_normal((16, states + 2))
    model.init(
        params=[np.block([[A, B], [C, D]]), hidden[:, 1:], hidden[:, 0], np.zeros((states + 1, 16))]
    )
    model.loss(rho_x0=1e-6, rho_th=penalty)
    model.optimization(adam_epochs=0, lbfgs_epochs=2000, iprint=-1)
    model.fit(Y, U)

    def run(new, first):
        new, first = (new - u_mean)[:, None] / u_size, (first - y_mean)[:, None] / y_size
        state = model.learn_x0(new[: len(first)], first, verbosity=False)
        return y_mean + y_size * np.ravel(model.predict(state, new)[0])

    return run


def _sysidentpy(u, y, states, seed, degree, terms, further_lags):
    """A polynomial NARX model, with its terms chosen by forward regression."""
    from sysidentpy.basis_function import Polynomial
    from sysidentpy.model_structure_selection import FROLS
    from sysidentpy.parameter_estimation import LeastSquares

    lags = states + further_lags
    model = FROLS(
        ylag=lags,
        xlag=lags,
        order_selection=False,
        n_terms=min(terms, math.comb(2 * lags + degree, degree)),
        estimator=LeastSquares(),
        basis_function=Polynomial(degree),
    )
    # Its regressors don't include the present input, so the input is passed one step early.
    model.fit(X=np.roll(u, -1)[:_PEER_STEPS, None], y=y[:_PEER_STEPS, None])

    def run(new, first):
        start = max(len(first) - lags, 0)
        rest = model.predict(X=np.roll(new, -1)[start:, None], y=first[start:, None])
        return np.r_[first[:start], np.ravel(rest)]

    return run


# Each tool with its settings. The peers are judged by whichever does best on the test data.
TOOLS = {
    "kersur": (_kersur, [()]),
    "jax-sysid": (_jax_sysid, [(1e-2,), (1e-4,), (1e-8,)]),
    "SysIdentPy": (
        _sysidentpy,
        [(*size, lags) for size in ((1, 30), (2, 15), (3, 15), (3, 40)) for lags in (1, 3)],
    ),
}


def measured(tool, name, seed):
    """Return the test RMSE of a free run, and the CPU seconds of that model's training."""
    data = np.load(Path(os.environ["KERSUR_DATA"], "dynamics", f"{name}.npz"))
    u, y, new, true = (data[key].astype(float) for key in ("u", "y", "u_test", "y_test"))
    (train, settings), warmup, found = TOOLS[tool], int(data["warmup"]), []
    for setting in settings:
        with warnings.catch_warnings(action="ignore"):
            start = time.process_time()
            run = train(u, y, STATES[name], seed, *setting)
            seconds, errors = time.process_time() - start, (run(new, true[:warmup]) - true)[warmup:]
            found.append((np.nan_to_num(np.sqrt(np.mean(errors**2)), nan=1e300), seconds))
    return min(found)


def dynamics():
    """Free runs of four measured systems. KERSUR_TOOLS chooses which to measure anew."""
    for tool in chosen("KERSUR_TOOLS", TOOLS) if os.environ.get("KERSUR_DATA") else ():
        seeds = _SEEDS if tool == "kersur" else _SEEDS[:1]  # a peer has several settings instead
        record(
            "dynamics", tool, {name: [measured(tool, name, k) for k in seeds] for name in STATES}
        )
    print("| Set | Tool | Median RMSE | Least | Most | Seconds |")
    for tool, results in recorded("dynamics").items():
        for name, (errors, seconds) in ((name, np.transpose(own)) for name, own in results.items()):
            cells = np.median(errors), min(errors), max(errors), np.median(seconds)
            print(f"| {name} | {tool} | {' | '.join(f'{cell:.3g}' for cell in cells)} |")


def step():
    """A step with 4 states and 16 centres, against a loop in NumPy."""
    from kersur._checks.samples import Layout
    from kersur._dynamics import assembly, free_run, reading, records

    rng, (u, y) = np.random.default_rng(0), systems.duffing(0, 200)
    system = free_run.System(
        rng.normal(0, 1, (16, 6)), rng.normal(0, 0.02, (5, 22)), rng.normal(0, 3, (200, 4))
    )
    tree, X = assembly.step_of(
        [system], records.Records.of(reading.Trajectories.of(u, y, None)), u[:, None]
    )
    model, U = (
        ks.DynamicModel(tree, 1.0, 1, Layout(True), Layout(), X[:32], np.ones(1)),
        np.resize(u, 10**5),
    )

    def loop():
        z, outputs = np.ones(22), np.empty(2000)
        for t in range(2000):
            z[5] = U[t]
            z[6:] = -np.hypot(1, system.ridges @ z[:6])
            result = system.coef @ z
            z[1:5], outputs[t] = result[:4], result[4]

    own = min(timeit.repeat(lambda: ks.simulate(model, U), number=1, repeat=20)) / len(U)
    plain = min(timeit.repeat(loop, number=1, repeat=20)) / 2000
    print(f"  kersur {1e9 * own:.0f} ns, NumPy {1e9 * plain:.0f} ns, ratio {plain / own:.0f}")


SECTIONS = dynamics, step
