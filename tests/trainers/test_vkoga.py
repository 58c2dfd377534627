import functools
import tracemalloc

import numpy as np
import pytest
from helpers import (
    DEFINITE,
    K,
    assert_close,
    formula,
    mostly_exhaustive,
    plain_greedy,
    samples,
    wrapped_gauss,
)

import kersur as ks
from benchmarks.problems import SPINE_SETTINGS
from kersur._solvers.newton_basis import GreedyRun

RULES = {"f": 1, "P": 0, "f/P": np.inf, "f*P": 0.5, 0.3: 0.3, 2: 2}
NO_TOLERANCE = {"tol_f": 0, "tol_p": 0}


def oracle(k, X, Y, count, **options):
    diagonal = (
        np.array([formula(k, x[None], x[None]).item() for x in X]) if k.parts else np.ones(len(X))
    )
    return plain_greedy(lambda i: formula(k, X, X[i : i + 1])[:, 0], diagonal, Y, count, **options)


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("stabilize", [0, 0.4])
def test_selects_as_the_plain_loop_does(rule, stabilize, simd):
    (X, Y), k = samples(300), K("gauss", gamma=2) + K("linear")
    _, info = ks.vkoga(X, Y, k, rule=rule, reg=1e-6, stabilize=stabilize, max_centers=70)
    assert info.indices.tolist() == oracle(
        k, X, Y, 70, beta=RULES[rule], reg=1e-6, stabilize=stabilize
    )


@functools.cache
def long_oracle(beta, stabilize):
    X, Y = samples(8000, 5)
    return oracle(K("gauss", gamma=1.2), X, Y, 250, beta=beta, reg=1e-8, stabilize=stabilize)


@pytest.mark.parametrize(
    "rule", mostly_exhaustive([(1, 0), (0, 0), (np.inf, 0), (0.5, 0), (1, 0.3)], (1, 0)), ids=str
)
def test_the_look_ahead_saves_passes_and_changes_nothing(rule, simd):
    (X, Y), k, (beta, stabilize) = samples(8000, 5), K("gauss", gamma=1.2), rule
    runs = []
    for threads in (1, 3):
        ks.set_threads(threads)
        runs.append(GreedyRun(k, X, Y, limit=250, reg=1e-8, beta=beta, stabilize=stabilize))
        runs[-1].run(None, None)
    assert runs[0].indices.tolist() == long_oracle(beta, stabilize)
    assert np.array_equal(runs[0].coefficients(250), runs[1].coefficients(250))
    assert runs[0]._newton.passes < 170


@pytest.mark.parametrize("k", [*DEFINITE, K(wrapped_gauss)], ids=repr)
def test_with_all_points_it_equals_interpolate(k):
    (X, Y), Z = samples(70), samples(20, seed=1)[0]
    model, info = ks.vkoga(X, Y, k, reg=1e-5, **NO_TOLERANCE)
    assert info.stop.startswith("samples")
    assert_close(model(Z), ks.interpolate(X, Y, k, reg=1e-5)[0](Z), 1e-8)


@pytest.mark.parametrize("split", mostly_exhaustive(range(3), 0))
@pytest.mark.parametrize("rule", SPINE_SETTINGS)
def test_spine_errors(rule, split, spine):
    table = {
        "P": [(145, 32.6), (105, 26.5), (113, 27.4)],
        "f": [(152, 34.0), (111, 29.0), (155, 30.0)],
        "f/P": [(147, 35.0), (120, 30.0), (183, 32.4)],
    }
    (X, Y, Xtest, Ytest), (gamma, reg) = spine(split), SPINE_SETTINGS[rule]
    error = ks.errors(
        ks.vkoga(X, Y, K("gauss", gamma=gamma), rule=rule, reg=reg, scale=True)[0], Xtest, Ytest
    )
    np.testing.assert_allclose([error.max, error.rmse], table[rule][split], rtol=0.1)


def test_ties_go_to_the_lowest_row():
    _, info = ks.vkoga(100.0 * np.arange(200)[::-1], np.ones(200), K("gauss"), max_centers=150)
    assert info.indices.tolist() == list(range(150))


def test_history_describes_each_prefix():
    (X, Y), k = samples(100), K("matern", gamma=2)
    history = ks.vkoga(X, Y, k, max_centers=30)[1].history
    for size in (1, 12, 30):
        model, _ = ks.vkoga(X, Y, k, max_centers=size)
        assert_close(history.residual[size - 1], ks.errors(model, X, Y).max, 1e-9)
        assert_close(history.power[size - 1], ks.power(model, X).max(), 1e-9)
        assert_close(history.native_norm[size - 1], ks.native_norm(model), 1e-9)


@pytest.mark.parametrize(
    ("options", "start", "converged"),
    [
        ({"tol_f": 1e-2}, "tol_f", True),
        ({"tol_rel": 1e-2}, "tol_f", True),
        ({"max_centers": 5}, "max_centers", False),
        ({"tol_p": 1e-2}, "tol_p", False),
        (NO_TOLERANCE, "rank", False),
    ],
)
def test_stop_says_why(options, start, converged):
    X, Y = samples(500, 2)
    model, info = ks.vkoga(X, Y, K("gauss"), **options)
    assert info.stop.startswith(start)
    assert info.reason == start
    assert info.converged == converged == ("unmet" not in info.stop)
    if converged:
        tolerance = 1e-2 * (np.linalg.norm(Y, axis=1).max() if "tol_rel" in options else 1)
        assert ks.errors(model, X, Y).max <= tolerance < info.history.residual[-2]


def test_scale_makes_units_irrelevant():
    (X, Y), units = samples(200), np.array([1e-7, 1e5])
    model, info = ks.vkoga(X, Y, K("matern"), scale=True, tol_f=1e-2)
    rescaled, same = ks.vkoga(X, Y * units, K("matern"), scale=True, tol_f=1e-2)
    assert np.array_equal(info.indices, same.indices)
    assert_close(rescaled(X) / units, model(X), 1e-9)


def test_first_centres():
    X, Y = samples(50)
    assert ks.vkoga(X, Y, K("gauss"), first=7)[1].indices[0] == 7
    assert ks.vkoga(X, Y, K("gauss"), first=[4, 2], tol_f=100)[1].indices.tolist() == [4, 2]
    with pytest.raises(ValueError, match="row 4"):
        ks.vkoga(X, Y, K("gauss"), first=[4, 4])


def test_validation_is_recorded_and_stops_overfitting(rng):
    (X, Y), held_out, k = samples(300, 2), samples(100, 2, seed=1), K("matern", gamma=2)
    Y = Y + 0.1 * rng.standard_normal(Y.shape)
    _, plain = ks.vkoga(X, Y, k, rule="P", max_centers=200)
    _, watched = ks.vkoga(X, Y, k, rule="P", max_centers=200, validation=held_out)
    assert np.array_equal(watched.indices, plain.indices)
    model, info = ks.vkoga(X, Y, k, rule="P", validation=held_out, patience=20)
    assert info.stop.startswith("validation")
    assert len(model.centers) == info.history.validation.argmin() + 1 == len(info.history) - 20
    assert_close(ks.errors(model, *held_out).rmse, info.history.validation.min(), 1e-8)


@pytest.mark.parametrize("rule", ["f", "P", "f/P"])
def test_going_on_equals_one_longer_run(rule):
    (X, Y), options = samples(6000), {"rule": rule, "reg": 1e-7, "scale": True}
    short, _ = ks.vkoga(X, Y, K("matern", gamma=3), max_centers=130, **options)
    longer, info = ks.vkoga(X, Y, K("matern", gamma=3), max_centers=200, **options)
    continued, same = ks.vkoga(X, Y, K("matern", gamma=3), max_centers=200, start=short, **options)
    assert np.array_equal(info.indices, same.indices)
    assert np.array_equal(longer.coef, continued.coef)


def test_going_on_with_new_data_keeps_the_old_values():
    (X, Y), (Xnew, Ynew), k = samples(40), samples(30, seed=1), K("matern", gamma=3)
    old, _ = ks.vkoga(X, Y, k, reg=0.01, **NO_TOLERANCE)
    model, info = ks.vkoga(Xnew, Ynew, k, reg=0.01, start=old, **NO_TOLERANCE)
    assert info.indices[:40].tolist() == [-1] * 40
    assert_close(model(X), ks.interpolate(np.r_[X, Xnew], np.r_[Y, Ynew], k, reg=0.01)[0](X), 1e-9)


def test_going_on_from_a_model_with_an_offset():
    X, Y = samples(80)
    old, _ = ks.svr(X, Y + 50, K("matern"), offset=True, epsilon=0.2)
    model, _ = ks.vkoga(X, Y + 50, K("matern"), start=old)
    assert np.array_equal(model.offset, old.offset)
    assert ks.errors(model, X, Y + 50).max <= 1e-6


def test_refit_is_least_squares(rng):
    (X, Y), k = samples(5000), K("matern", gamma=3)
    Y = Y + 0.1 * rng.standard_normal(Y.shape)
    plain, _ = ks.vkoga(X, Y, k, max_centers=250, reg=1e-3)
    model, _ = ks.vkoga(X, Y, k, max_centers=250, reg=1e-3, refit=True)
    A = formula(k, X, plain.centers)
    assert np.array_equal(model.centers, plain.centers)
    assert_close(model(X), A @ np.linalg.lstsq(A, Y, rcond=None)[0], 1e-8)


@pytest.mark.parametrize("reg", [0, 0.05])
def test_correlated_outputs_match_the_full_system_at_every_step(reg, rng):
    X, Y, k = rng.random((40, 2)), rng.random((40, 3)), K("matern", gamma=6)
    B = np.array([[2, 1, 0], [1, 1, 0.3], [0, 0.3, 0.5]])
    model, info = ks.vkoga(X, Y, k, reg=reg, output_cov=B, max_centers=12)
    chosen, values = [], 0 * Y
    for _ in range(12):
        residual = np.linalg.norm(Y - values, axis=1)
        residual[chosen] = 0
        chosen.append(residual.argmax())
        system = np.kron(formula(k, X[chosen], X[chosen]), B) + reg * np.eye(3 * len(chosen))
        values = (
            np.kron(formula(k, X, X[chosen]), B) @ np.linalg.solve(system, Y[chosen].ravel())
        ).reshape(40, 3)
    assert info.indices.tolist() == chosen
    assert_close(model(X), values, 1e-10)


def hard_cases():
    X, Y = samples(200)
    yield "three samples", X[:3], Y[:3], K("gauss"), {"reg": 1e-3, "max_centers": 20}
    for reg in (0, 1e-6):
        yield "equal repeats", np.r_[X, X], np.r_[Y, Y], K("matern"), {"reg": reg}
        yield "conflicting repeats", np.r_[X, X], np.r_[Y, Y + 1], K("matern"), {"reg": reg}
    yield "zero", X, 0 * Y, K("gauss"), {"scale": True}
    yield "constant", X, 0 * Y + 3, K("gauss"), {}
    yield "low rank", 100 * X, Y, K("polynomial", p=3), {}
    yield "zero kernel", 0 * X, Y, K("linear"), {}
    for gamma in 10.0 ** np.arange(-6, 7, 2):
        yield f"gamma {gamma}", X, Y, K("gauss", gamma=gamma), {}
    yield "outputs of a tiny kernel", X, Y, 1e-290 * K("matern", gamma=3), {}
    yield "shifted", X + 1e8, Y, K("gauss", gamma=2), {}
    for unit in (1e-150, 1e150):
        yield f"outputs {unit}", X, Y * unit, K("gauss", gamma=2), {}


@pytest.mark.parametrize("rule", mostly_exhaustive(["f", "P", "f/P", "f*P", 0.3], "f", "f/P"))
@pytest.mark.parametrize("case", list(hard_cases()), ids=lambda case: case[0])
def test_hard_cases(case, rule):
    name, X, Y, k, options = case
    model, info = ks.vkoga(X, Y, k, rule=rule, **NO_TOLERANCE, **options)
    assert len(set(info.indices)) == len(model.centers)
    assert np.isfinite([info.history.residual, info.history.power, info.history.native_norm]).all()
    assert np.isfinite(model(X)).all()
    assert (ks.power(model, X) ** 2 <= 1.001 * ks.kernel_matrix(k, X).diagonal()).all()
    if name == "low rank":
        assert len(model.centers) <= 20
    if "repeats" in name and not options["reg"]:
        assert len(np.unique(model.centers, axis=0)) == len(model.centers)
    if name.startswith(("outputs", "shifted")):
        assert_close(model(X), Y, 1e-6)


@pytest.mark.exhaustive
def test_memory_follows_the_centres_that_are_chosen():
    X, Y = samples(40_000, 5)
    tracemalloc.start()
    model, _ = ks.vkoga(X, Y, K("gauss", gamma=1.5), tol_f=0.15, max_centers=30_000)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert 100 < len(model.centers) < 1000
    assert peak < 1.25 * 8 * len(X) * len(model.centers) + X.nbytes + Y.nbytes


class TestDesign:
    X, Y = samples(400)
    k = K("matern", gamma=2)

    def test_is_p_greedy(self):
        assert ks.design(self.X, self.k, 25).tolist() == oracle(self.k, self.X, self.Y, 25, beta=0)

    def test_goes_on_from_known_points(self):
        rows = ks.design(self.X, self.k, 25)
        model, _ = ks.interpolate(self.X[rows[:10]], self.Y[:10], self.k)
        for start in (model, self.X[[*rows[:10], rows[0]]]):
            assert np.array_equal(ks.design(self.X, self.k, 15, start=start), rows[10:])

    def test_warns_at_the_numerical_rank(self):
        with pytest.warns(ks.ConvergenceWarning, match="only 3 of 9"):
            ks.design(self.X, K("linear"), 9)
