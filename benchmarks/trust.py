"""The sections of `compare.py` on intervals and gradients."""

import itertools
import os
import warnings
from functools import partial

import numpy as np

import kersur as ks
from benchmarks import peers, problems
from benchmarks.measuring import best, cost, show, timed
from benchmarks.real_sets import FIELDS, SETS, chosen

_MOST_FOR_GP = 500


def _judged(low, high, Y):
    """The share that is covered, and the interval score."""
    misses = np.maximum(low - Y, 0) + np.maximum(Y - high, 0)
    return np.mean(misses == 0), np.mean(high - low + 20 * misses)


def _row(name, trainer, cases):
    shares, ratios = [], []
    for X, Y, Xtest, Ytest in cases:
        with warnings.catch_warnings(action="ignore"):
            share, score = _judged(*ks.interval(trainer(X, Y)[0], Xtest), Ytest)
        shares.append(share)
        if len(X) <= _MOST_FOR_GP and Y.size == len(X):
            mean, deviation = peers.gaussian_process(X, Y.ravel())(Xtest, return_std=True)
            ends = mean - 1.645 * deviation, mean + 1.645 * deviation
            ratios.append(score / _judged(*ends, Ytest.ravel())[1])
    ratio = f"{np.exp(np.log(ratios).mean()):.2f}" if ratios else ""
    print(
        f"| {name} | {trainer.__name__} | {len(shares)} | {np.mean(shares):.1%} | {ratio} |",
        flush=True,
    )


def _observed(name, noise, seed):
    X, y, Xtest, ytest = problems.sampled(name, 100, noise, seed)
    return X, y, Xtest, ytest + noise * y.std() * np.random.default_rng(seed).standard_normal(2000)


def intervals():
    """90% intervals: the share that they cover, and their score over scikit-learn's."""
    trainer = getattr(ks, os.environ.get("KERSUR_TOOLS", "fit"))
    print("| Data | Trainer | Splits | Covered | Score / GP's |")
    for name in chosen("KERSUR_SETS", [*problems.FUNCTIONS, *SETS]):
        if name in problems.FUNCTIONS:
            for noise in (0, 0.01):
                cases = (_observed(name, noise, seed) for seed in range(10, 14))
                _row(f"{name}, noise {noise:.0%}", trainer, cases)
        elif data := problems.real_set(name):
            splits = range(min(500 // len(data[2]) + 1, 6 if name == "yacht" else 3))
            cases = (problems.real_set(name, split) for split in splits)
            _row(name, ks.surrogate if name in FIELDS else trainer, cases)


def deviations():
    """`std` for 1000 centres in 5-D, against scikit-learn's `return_std`."""
    from sklearn.gaussian_process import GaussianProcessRegressor, kernels

    X, Y = problems.smooth_5d(11_000)
    model, _ = ks.interpolate(X[:1000], Y[:1000, 0], ks.kernel("matern", gamma=3), reg=1e-8)
    model = ks.calibrate(model, X[1000:1200], Y[1000:1200, 0])
    process = GaussianProcessRegressor(
        kernels.Matern(5**0.5 / 3, nu=2.5), alpha=1e-8, optimizer=None
    )
    process.fit(X[:1000], Y[:1000, 0])
    for m in (1, 10_000):
        theirs = best(partial(process.predict, X[-m:], return_std=True), 5)
        show(f"{m} points", best(partial(ks.std, model, X[-m:]), 5), {"scikit-learn": theirs})
    t, X = np.linspace(0, 4, 50), X[:150, :4]
    curves = np.exp(-X[:, [0]] * t) * np.cos((1 + 2 * X[:, [1]]) * t + X[:, [2]]) + X[:, [3]] ** 2
    model, _ = ks.surrogate(X, curves)
    ratio = best(partial(ks.std, model, X[0])) / best(partial(ks.evaluate, model, X[0]))
    print(f"  one point of a curve, with {len(model.groups)} groups: {ratio:.0f} times evaluate")


def _gekpls(X, y, slopes, components):
    from smt.design_space import DesignSpace
    from smt.surrogate_models import GEKPLS

    limits = np.column_stack([X.min(axis=0), X.max(axis=0)])
    options = {"n_comp": components, "extra_points": components, "theta0": [1e-2] * components}
    model = GEKPLS(design_space=DesignSpace(limits), print_global=False, **options)
    model.set_training_values(X, y)
    for j, column in enumerate(slopes.T):
        model.set_training_derivatives(X, column, j)
    with warnings.catch_warnings(action="ignore"):
        model.train()
    return model


def gradients():
    """The cost of a Hermite expansion, naca0012 from 100 samples, and 300 samples in 50-D."""
    rng, k = np.random.default_rng(0), ks.kernel("matern", k=3)
    for d, q in itertools.product((3, 18), (1, 2)):
        X, Y, points = rng.random((200, d)), rng.random((200, q)), rng.random((2000, d))
        own = k.replace(gamma=1 + rng.random(d))
        hermite, _ = ks.interpolate(X, Y, own, reg=1, gradients=np.full((200, q, d), np.nan))
        ours, plain = (best(partial(m, points)) for m in (hermite, ks.expansion(own, X, Y)))
        print(f"  d = {d}, q = {q}: {ours / plain:.2f}x a plain expansion")
    if data := problems.real_set("naca0012", with_gradients=True):
        (X, Y, slopes), (Xtest, Ytest) = (a[:100] for a in (*data[:2], data[4])), data[2:4]
        deviation = np.r_[data[1], Ytest].std(axis=0)

        def report(name, seconds, values):
            errors = np.sqrt(np.mean((values - Ytest) ** 2, axis=0)) / deviation
            print(f"  naca0012, {name}: {errors.round(3)} in {seconds:.1f} s", flush=True)

        for name, given in (("values alone", None), ("with gradients", slopes)):
            seconds, (model, _) = timed(partial(ks.surrogate, X, Y, gradients=given))
            report(name, seconds, model(Xtest))
        for n in (2, 3):
            seconds, models = timed(
                lambda n=n: [_gekpls(X, Y[:, c], slopes[:, c], n) for c in (0, 1)]
            )
            report(
                f"GEKPLS with {n} components",
                seconds,
                np.hstack([m.predict_values(Xtest) for m in models]),
            )
    setup = "X = np.random.default_rng(0).random((300, 50)); t = X @ np.linspace(0, 0.5, 50)"
    call = "ks.surrogate(X, np.sin(t), gradients=np.outer(np.cos(t), np.linspace(0, 0.5, 50)))"
    seconds, _, peak = cost(setup, call)
    print(f"  surrogate, 300 samples in 50-D: {seconds:.0f} s, peak {peak / 1e9:.2f} GB")


SECTIONS = intervals, deviations, gradients
