import functools
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from designs import grid, rms
from helpers import (
    SHEAR,
    K,
    assert_close,
    assert_median_below,
    differences,
    mostly_exhaustive,
    samples,
    smooth,
)

import kersur as ks
from benchmarks.problems import franke, sampled
from kersur._automatic.shrink.free_centers.projection import Projection, Shape, Targets
from kersur._kernels.polynomial import Tail

X, Y = samples(250, 2)
TEST = samples(2000, 2, seed=1)
LARGE, _ = ks.interpolate(X, Y, K("matern", gamma=2, k=3), reg=1e-12)


@functools.cache
def small():
    return ks.compress(LARGE, X, Y, max_centers=14)


@pytest.mark.parametrize("oblique", [False, True])
@pytest.mark.parametrize(("q", "error"), [(2, 1.0), (2, 0.0), (50, 1.0)])
def test_both_gradients_match_differences(oblique, q, error, rng):
    X = rng.random((150, 3))
    sites = Targets(X, np.sin(X @ rng.uniform(1, 4, (3, q))), rng.uniform(0.5, 2, 150))
    problem = Projection(sites, Tail.spanning(X, 1), error)
    shape = Shape(K("matern", k=3), 2 * SHEAR, rng.standard_normal((6, 3)), oblique)
    solved = problem.solve(shape)
    basis = np.c_[ks.kernel_matrix(shape.family, X @ shape.A.T, shape.W), np.ones(150), X]
    roots = np.sqrt(sites.weights / sites.weights.sum())[:, None]
    assert_close(
        solved.cost, np.linalg.lstsq(roots * basis, roots * sites.Y, rcond=None)[1].sum(), 1e-7
    )
    wanted = differences(
        lambda s: problem.solve(shape.moved(s[0])).cost, np.zeros((1, shape.unknowns)), 1e-4
    )
    assert_close(-2 * problem.gauss_newton(solved)[1], wanted, 1e-4)
    assert_close(problem.gradients(solved)[1].T.ravel(), wanted[:18], 1e-4)


@pytest.mark.parametrize("error", [1.0, 0.0])
def test_the_gradient_has_the_ridge_in_it(error, rng):
    X = rng.random((150, 3))
    sites = Targets(X, np.sin(X @ rng.uniform(1, 4, (3, 2))), np.ones(150))
    problem = Projection(sites, Tail.spanning(X, 0), error)
    problem._ridge = 1e-3  # a small one counts as much where large coefficients cancel
    shape = Shape(K("matern", k=3), SHEAR, rng.standard_normal((6, 3)), True)
    wanted = differences(
        lambda s: problem.solve(shape.moved(s[0])).cost, np.zeros((1, shape.unknowns)), 1e-4
    )
    assert_close(-2 * problem.gauss_newton(problem.solve(shape))[1], wanted, 1e-4)


def test_moved_centres_beat_chosen_ones_and_the_estimate_is_honest():
    model, info = small()
    error = ks.errors(model, *TEST).rmse
    chosen, _ = ks.vkoga(X, Y, LARGE.kernel, max_centers=14, refit=True)
    assert (type(model), len(model.centers), info.method) == (ks.Expansion, 14, "moved")
    assert error < ks.errors(chosen, *TEST).rmse / 3
    assert 1 / 3 < info.rmse / error < 3
    assert 1 / 5 < info.rmse_before / ks.errors(LARGE, *TEST).rmse < 5
    assert info.errors[0] > 3 * info.errors[-1]


@pytest.mark.exhaustive
def test_the_seed_fixes_the_result_wherever_it_runs():
    ks.set_threads(1)
    with ThreadPoolExecutor(3) as pool:
        again, _ = ks.compress(LARGE, X, Y, max_centers=14, executor=pool)
    assert np.array_equal(again(X), small()[0](X))


def test_it_remembers_where_the_samples_were(tmp_path):
    ks.save(tmp_path / "small.mat", small()[0])
    corner = X[X.sum(axis=1).argmax()]
    assert ks.invert(ks.load(tmp_path / "small.mat"), small()[0](corner), corner - 0.01)[
        1
    ].converged


def test_the_curve_is_drawn():
    ax = pytest.importorskip("matplotlib.figure").Figure().subplots()
    assert_close(ks.plot.compression(small()[1], ax=ax).lines[0].get_ydata(), small()[1].errors)


@pytest.mark.parametrize("tol", mostly_exhaustive([30, 3], 30))
def test_tol(tol):
    large = ks.expansion(LARGE.kernel, LARGE.centers, 1000 * LARGE.coef)
    model, info = ks.compress(large, X, 1000 * Y, tol=tol)
    assert info.converged
    assert tol / 8 < ks.errors(model, TEST[0], 1000 * TEST[1]).rmse <= tol


def test_an_unreachable_tol_warns():
    with pytest.warns(ks.ConvergenceWarning, match="did not reach"):
        assert not ks.compress(LARGE, X, Y, tol=1e-9, max_centers=3)[1].converged


@pytest.mark.exhaustive
@pytest.mark.parametrize(("name", "noise"), [("Franke", 0), ("Franke", 0.1), ("piston", 0.01)])
def test_by_default_it_is_about_as_accurate_and_never_worse_than_thinning(name, noise):
    X, y, *test = sampled(name, 310, noise, seed=3)
    large, _ = ks.fit(X, y)
    model, info = ks.compress(large, X, y)
    error = ks.errors(model, *test).rmse
    assert info.size <= 0.6 * len(large.centers)
    assert error < 1.5 * ks.errors(large, *test).rmse
    assert error < ks.errors(ks.fit(X, y, max_centers=info.size)[0], *test).rmse


@pytest.mark.exhaustive
@pytest.mark.parametrize("noise", [0, 0.02])
def test_it_does_not_bend_where_samples_are_few(noise, rng):
    X = np.r_[0.5 * rng.random((500, 2)), rng.random((60, 2))]
    y, probes = franke(X) + noise * rng.standard_normal(560), grid(80, 80)
    large, _ = ks.fit(X, y)
    model, _ = ks.compress(large, X, y, max_centers=30)
    assert (
        ks.errors(model, probes, franke(probes)).max
        < 1.5 * ks.errors(large, probes, franke(probes)).max
    )


def test_a_ridge_gets_a_matrix_gamma(rng):
    X, T = rng.random((300, 4)), rng.random((500, 4))
    y, true = (np.sin(P @ [4, -3, 2, 5]) for P in (X, T))
    model, _ = ks.compress(ks.interpolate(X, y, K("gauss", gamma=1.5))[0], X, y, max_centers=8)
    assert np.ndim(model.kernel.gamma) == 2
    assert rms(model(T) - true) < 0.1


STARTS = {
    "spline": lambda: ks.interpolate(X, Y, K("thin_plate"))[0],
    "svr": lambda: ks.svr(X, Y, 3 * K("gauss", gamma=2), offset=True)[0],
    "greedy": lambda: ks.vkoga(X, Y, K("wendland", gamma=0.3 * SHEAR[:2, :2]), max_centers=60)[0],
    "compressed": lambda: small()[0],
}


@pytest.mark.parametrize("name", mostly_exhaustive(STARTS, "spline"))
def test_any_radial_expansion_will_do(name):
    assert ks.errors(ks.compress(STARTS[name](), X, Y, max_centers=10)[0], *TEST).rmse < 0.03


@pytest.mark.exhaustive
def test_units_constants_and_many_outputs(rng):
    def inputs(X):
        return np.c_[(X + 1e4) * [1e-9, 1e100], np.full(len(X), 7.0)]

    mixing = 1e-120 * rng.standard_normal((2, 300))
    large, _ = ks.interpolate(inputs(X), Y @ mixing, K("matern", gamma=[2e9, 2e-100, 1]))
    model, _ = ks.compress(large, inputs(X), Y @ mixing, max_centers=14)
    assert_close(model(inputs(TEST[0])), TEST[1] @ mixing, 0.03)


@pytest.mark.exhaustive
def test_memory_does_not_grow_with_samples_times_centres():
    X, Y = samples(200_000)
    large, _ = ks.vkoga(X[:2000], Y[:2000], K("matern", gamma=3), max_centers=150)
    tracemalloc.start()
    model, _ = ks.compress(large, X, Y, max_centers=100, tol=1e-3)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 200_000 * 100 * 0.6
    assert rms(model(X + 1e-3) - smooth(X + 1e-3)) < 1e-3


@pytest.mark.exhaustive
def test_spine(spine):
    X, Y, *test = spine(0)
    large, _ = ks.fit(X, Y)

    def rmse(size, seed):
        return ks.errors(ks.compress(large, X, Y, max_centers=size, seed=seed)[0], *test).rmse

    for size, allowed in ((100, 3), (50, 12)):
        assert_median_below(allowed, functools.partial(rmse, size))


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (ks.expansion(K("gauss") + K("linear"), X, Y), {}, "one differentiable radial"),
        (ks.expansion(K("matern", k=0), X, Y), {}, "one differentiable radial"),
        (ks.expansion(K("gauss"), X, Y[:, 0]), {}, "Y has shape"),
        (LARGE, {"max_centers": 0}, "max_centers"),
        (LARGE, {"weights": -np.eye(250)[7]}, "row 7"),
        (LARGE, {"weights": np.eye(250)[7]}, "distinct samples"),
    ],
)
def test_mistakes(model, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        ks.compress(model, X, Y, **options)
