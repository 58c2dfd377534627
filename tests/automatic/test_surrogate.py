"""`surrogate` finds each kind of structure, and only where it is. Errors are on fresh points."""

import dataclasses
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from designs import grid
from helpers import assert_close, dask_cluster, differences, mostly_exhaustive
from scipy import stats

import kersur as ks

PLAIN = {"input_warps": False, "output_warps": False, "oblique": False, "additive": False}


def uniform(n, d, seed=0):
    """Points to train on, and points to judge by."""
    return np.split(np.random.default_rng(seed).random((n + 1000, d)), [n])


def smooth(U):
    return np.sin(4 * U[:, 0]) + U[:, 1] * U[:, -1]


def error(model, X, Y):
    """For each output, over its deviation."""
    return np.sqrt(np.mean((model(X) - Y) ** 2, axis=0)) / Y.std(axis=0)


def unlike(X):
    return np.column_stack(
        [np.sin(15 * X[:, 0]) * X[:, 1], np.exp(X[:, 2] + X[:, 3]), np.abs(X[:, 1] - 0.4) + X[:, 3]]
    )


def waves(X):
    """A field over 6 times and 40 nodes."""
    t, s = np.linspace(0, 1, 6)[:, None], np.linspace(0, 1, 40)
    return np.exp(-X[:, 0, None, None] * t) * np.sin(s * (2 + X[:, 1, None, None]) + t)


class TestStructure:
    def test_logarithms_of_inputs(self):
        U, T = uniform(80, 2)
        model, info = ks.surrogate(10 ** (5 * U), smooth(U))
        assert [warp.shift for warp in model.input_warps] == [0, 0]
        assert error(model, 10 ** (5 * T), smooth(T)) < 2e-4
        assert "x1: log(x1)" in str(info)

    @pytest.mark.exhaustive
    def test_a_shifted_logarithm(self):
        U, T = uniform(60, 1)
        model, _ = ks.surrogate(10 ** (3 * U) - 200, smooth(U[:, [0, 0]]))
        assert model.input_warps[0].shift == pytest.approx(-200, abs=1)
        assert error(model, 10 ** (3 * T) - 200, smooth(T[:, [0, 0]])) < 0.01

    @pytest.mark.exhaustive
    def test_an_output_over_decades_stays_positive(self):
        U, T = uniform(80, 2)
        model, _ = ks.surrogate(U, np.exp(8 * smooth(U)))
        assert error(model, T, np.exp(8 * smooth(T))) < 2e-4
        assert (model(20 * T - 10) > 0).all()

    def test_it_stays_positive_without_a_logarithm_too(self):
        x = np.linspace(0, 1, 20)
        model, _ = ks.surrogate(x, x + 1e-4)
        assert model.output_warps[0].kind == "positive"
        assert (model(np.linspace(-3, 3, 99)) > 0).all()
        assert_close(model(x), x + 1e-4, 1e-5)

    @pytest.mark.exhaustive
    def test_alike_outputs_share_and_a_noisy_one_does_not(self, rng):
        U, T = uniform(70, 2)
        Y = np.column_stack(
            [smooth(U), smooth(U) + 0.1 * rng.standard_normal(70), 5 * smooth(U) + 1]
        )
        model, info = ks.surrogate(U, Y, **PLAIN)
        assert sorted(map(sorted, model.groups)) == [[0, 2], [1]]
        assert error(model, T, np.outer(smooth(T), [1, 1, 5]) + np.eye(3)[2])[[0, 2]].max() < 1e-4
        assert info.output_rmse[1] == pytest.approx(0.1, rel=0.3)

    @pytest.mark.exhaustive
    def test_unlike_outputs(self, rng):
        X, T = uniform(400, 4)
        assert (error(ks.surrogate(X, unlike(X))[0], T, unlike(T)) < [4e-5, 3e-5, 0.04]).all()

    @pytest.mark.exhaustive
    def test_oblique_directions(self):
        rng = np.random.default_rng(3)  # a faint third direction is tempting here
        X, T = np.split(2 * rng.random((3500, 20)) - 1, [500])
        w = np.linalg.qr(rng.standard_normal((20, 2)))[0].T
        y, true = (np.sin(3 * Z @ w[0]) * np.exp(Z @ w[1]) for Z in (X, T))
        model, _ = ks.surrogate(X, y)
        assert len(model.kernel.gamma) == 2
        assert error(model, T, true) < 0.002

    @pytest.mark.exhaustive
    @pytest.mark.parametrize(("n", "noise", "loss"), [(60, 0, 10), (200, 0.05, 2)])
    def test_directions_from_few_or_noisy_samples(self, n, noise, loss, rng):
        X, T = (2 * U - 1 for U in uniform(n, 12))
        w = np.linalg.qr(rng.standard_normal((12, 2)))[0].T
        y, true = (np.sin(2 * Z @ w[0]) * np.exp(Z @ w[1]) for Z in (X, T))
        y += noise * y.std() * rng.standard_normal(n)
        model, _ = ks.surrogate(X, y, input_warps=False, output_warps=False)
        assert np.shape(model.kernel.gamma) == (2, 12)
        told, _ = ks.fit(X @ w.T, y)
        assert error(model, T, true) < loss * error(told, T @ w.T, true)

    def test_one_oblique_direction(self):
        (X, T), w = uniform(70, 5), np.array([1, -2, 2, 1, 1.5])
        model, info = ks.surrogate(X, np.sin(X @ w), input_warps=False, output_warps=False)
        first = np.array(model.kernel.gamma)[0]
        assert abs(first @ w) / np.linalg.norm(first) / np.linalg.norm(w) > 0.9999
        assert error(model, T, np.sin(T @ w)) < 0.01
        assert "oblique" in str(info)

    @pytest.mark.parametrize("size", mostly_exhaustive([(70, 4), (400, 15)], (70, 4)))
    def test_sums(self, size):
        X, T = uniform(*size)
        y, true = (np.sin(6 * Z + np.arange(size[1])).sum(axis=1) for Z in (X, T))
        model, info = ks.surrogate(X, y, input_warps=False, output_warps=False)
        assert error(model, T, true) < 1e-3
        assert "one-input kernels" in str(info)

    @pytest.mark.exhaustive
    @pytest.mark.parametrize("seed", range(3))
    @pytest.mark.parametrize("n", [20, 42])
    def test_few_samples_buy_no_harm(self, n, seed):
        X, T = uniform(n, 7, seed)
        y, true = (np.sin(3 * Z[:, 0]) * (1 + Z[:, 1]) + Z[:, 2:].prod(axis=1) for Z in (X, T))
        assert error(ks.surrogate(X, y)[0], T, true) < 1.15 * error(ks.fit(X, y)[0], T, true)


class TestOutliers:
    @pytest.mark.parametrize("value", [20, 1e30, np.inf])
    def test_diverged_runs_are_left_out_and_listed(self, value):
        U, T = uniform(80, 2)
        y = smooth(U)
        y[[3, 50]] += value
        with pytest.warns(UserWarning, match="rows 3 and 50"):
            model, info = ks.surrogate(U, y, **PLAIN)
        assert info.outliers.tolist() == [3, 50]
        assert error(model, T, smooth(T)) < 2e-4

    @pytest.mark.parametrize("seed", range(4))
    @pytest.mark.parametrize("feature", ["peak", "jump", "edge"])
    @pytest.mark.exhaustive
    def test_real_features_stay(self, feature, seed):
        U, _ = uniform(120, 2, seed)
        y = {
            "peak": 10 * np.exp(-60 * ((U - 0.5) ** 2).sum(axis=1)),
            "jump": 5.0 * (U[:, 0] > 0.7),
            "edge": 1 / (0.03 + U[:, 0]),
        }[feature]
        assert ks.surrogate(U, y + smooth(U), **PLAIN)[1].outliers.size == 0

    @pytest.mark.exhaustive
    def test_they_can_be_named_or_kept(self):
        U, _ = uniform(30, 1)
        y = U[:, 0] + 9 * (np.arange(30) == 7)
        assert ks.surrogate(U, y, outliers=False, **PLAIN)[1].rmse > 1
        model, info = ks.surrogate(U, y, outliers=[7], **PLAIN)
        assert (info.outliers.tolist(), model(0.5)) == ([7], pytest.approx(0.5, abs=1e-5))


@pytest.fixture(scope="module")
def field():
    X, T = uniform(50, 2)
    return *ks.surrogate(X, waves(X), input_warps=False, oblique=False, additive=False), X, T


class TestFields:
    def test_results_keep_their_shape(self, field):
        model, info, _, T = field
        assert model(T[0]).shape == info.output_rmse.shape == (6, 40)
        assert_close(model(T), waves(T), 1e-3)
        assert_close(ks.jacobian(model, T[:3]), differences(waves, T[:3]), 1e-2)
        assert info.structure.modes < 30
        assert 0.2 < info.rmse / ks.errors(model, T, waves(T)).rmse < 10

    @pytest.mark.exhaustive
    def test_the_rank_follows_tol(self, field):
        large, _, X, T = field
        model, _ = ks.surrogate(X, waves(X), tol=0.1, free_centers=False, **PLAIN)
        assert len(model.basis) < len(large.basis)
        assert ks.errors(model, T, waves(T)).rmse < 0.1

    def test_files_and_analysis(self, field, tmp_path):
        model, _, _, T = field
        ks.save(tmp_path / "m.mat", model)
        assert np.array_equal(ks.load(tmp_path / "m.mat")(T), model(T))
        assert_close(ks.invert(model, model(T[0]))[0], T[0], 1e-6)
        grid = stats.qmc.Sobol(2, seed=0).random(4096)
        assert_close(ks.integrate(model, [(0, 1)] * 2, samples=4096)[0], waves(grid).mean(0), 1e-3)
        assert ks.propagate(model, [stats.uniform()] * 2, samples=64).mean.shape == (6, 40)

    @pytest.mark.exhaustive
    def test_gaps_in_a_field(self, field, rng):
        _, _, X, T = field
        Y = np.where(rng.random((50, 6, 40)) < 0.03, np.nan, waves(X))
        model, info = ks.surrogate(X, Y, **PLAIN)
        assert info.missing.sum() == np.isnan(Y).sum()
        assert_close(model(T), waves(T), 1e-2)


def test_the_rest_of_a_row_with_a_missing_output_is_used():
    x = np.linspace(0, 1, 40)
    Y = np.column_stack([np.sin(9 * x), x**2])
    Y[10:30, 1], Y[0], Y[5, 0] = np.nan, np.nan, np.nan
    model, info = ks.surrogate(x, Y, **PLAIN)
    assert (info.missing.tolist(), info.outliers.size) == ([2, 21], 0)
    assert_close(model(x), np.column_stack([np.sin(9 * x), x**2]), 1e-3)


@pytest.fixture(scope="module")
def trained():
    U, _ = uniform(50, 2)
    X, Y = 10 ** (2 * U), np.column_stack([np.exp(3 * smooth(U)), U[:, 0] - U[:, 1]])
    options = {"input_warps": "log", "output_warps": ["log", None], "oblique": False}
    return *ks.surrogate(X, Y, additive=False, **options), X, Y


def test_the_structure_repeats_without_a_search(trained, monkeypatch):
    model, info, X, Y = trained
    monkeypatch.setattr("kersur._automatic.candidates.proposals._on_first_sites", None)
    again, report = ks.surrogate(X, Y, structure=pickle.loads(pickle.dumps(info)).structure)
    assert (again.input_warps, again.groups) == (model.input_warps, model.groups)
    assert_close(again(X[:9] * 1.01), model(X[:9] * 1.01), 1e-3)
    assert report.structure.regs == pytest.approx(info.structure.regs, rel=0.5, abs=1e-13)


@pytest.mark.parametrize(
    ("warp", "lowest"),
    [
        (ks.Warp("positive", knee=0.5), 1e-3),
        (ks.Warp("positive", knee=0.5), -1),
        (ks.Warp(shift=0.5), 0),
    ],
)
def test_a_structure_takes_outputs_that_reach_further(warp, lowest):
    x, k = np.linspace(0, 1, 40), ks.kernel("matern", k=3, gamma=5)
    structure = ks.Structure((None,), (warp,), None, ((0,),), (k,), (1e-12,), False)
    model, _ = ks.surrogate(x, lowest + 2 * x, structure=structure, outliers=np.False_)
    np.testing.assert_allclose(model(x), lowest + 2 * x, atol=1e-3)


def test_queries_outside_a_warps_domain(trained):
    model, _, X, Y = trained
    assert np.isfinite(ks.jacobian(model, [[-5, 0], [0, 1e9]])).all()
    strict, _ = ks.surrogate(X, Y[:, 1], **PLAIN | {"input_warps": [ks.Warp(), None]})
    assert np.isnan(strict([[-1, 2], [2, 2]])).tolist() == [True, False]


def test_analysis_and_plots(trained):
    model = trained[0]
    assert_close(ks.invert(model, model([3.0, 20.0]), x0=[4, 15])[0], [3, 20], 1e-5)
    logs = [stats.loguniform(1, 100)] * 2
    assert ks.propagate(model, logs, samples=4096).mean[1] == pytest.approx(0, abs=1e-3)
    pytest.importorskip("matplotlib")
    line = ks.plot.slice1d(model, 0, at=[5, 5], output=1).lines[0]
    assert_close(line.get_ydata(), np.log10(line.get_xdata() / 5) / 2, 1e-3)
    ks.plot.slice2d(model, (0, 1))
    ks.plot.predicted(model, *trained[2:])


@pytest.mark.exhaustive
def test_max_centers_and_tol(trained):
    _, _, X, Y = trained
    small, info = ks.surrogate(X, Y, max_centers=14, **PLAIN | {"input_warps": "log"})
    assert len(small.centers) == info.size <= 14
    assert (error(small, X, Y) < 0.2).all()
    loose, info = ks.surrogate(X, Y[:, 1], tol=1e-3, **PLAIN | {"input_warps": "log"})
    assert info.converged
    assert len(loose.centers) < 12
    with pytest.warns(ks.ConvergenceWarning, match="can't confirm"):
        assert not ks.surrogate(X[:12], Y[:12, 0], tol=1e-9, **PLAIN)[1].converged


def test_a_weight_counts_as_repeats(rng):
    x, weights = np.linspace(0, 1, 25), rng.integers(0, 3, 25)
    y = np.sin(5 * x) + 0.1 * rng.standard_normal(25)
    weighted = ks.surrogate(x, y, weights=weights, **PLAIN)[0]
    assert_close(
        weighted(x), ks.surrogate(x.repeat(weights), y.repeat(weights), **PLAIN)[0](x), 1e-6
    )


def test_names_reach_the_report():
    pd = pytest.importorskip("pandas")
    X = pd.DataFrame(1 + uniform(20, 2)[0], columns=["load", "size"])
    Y = pd.DataFrame({"stress": X["load"] / X["size"]})
    model, info = ks.surrogate(X, Y, **PLAIN | {"input_warps": {"size": "log"}})
    assert "size: log(size)" in str(info)
    assert "stress: RMSE" in str(info)
    assert np.array_equal(model(X[["size", "load"]]), model(X))


@pytest.mark.parametrize("kind", mostly_exhaustive(["threads", "dask"]))
def test_executors_give_the_same_model(kind):
    U, T = uniform(30, 2)
    Y = np.column_stack([smooth(U), np.abs(U[:, 0] - 0.5)])
    with dask_cluster(2) if kind == "dask" else ThreadPoolExecutor(2) as executor:
        spread, _ = ks.surrogate(U, Y, executor=executor)
    assert_close(spread(T), ks.surrogate(U, Y)[0](T), 1e-6)


@pytest.mark.parametrize("n", [1, 2, 3, 6])
def test_very_few_samples_and_constant_columns(n):
    X = np.column_stack([np.arange(n), np.ones(n)])
    model, info = ks.surrogate(X, np.column_stack([np.full(n, 7.0), X[:, 0]]))
    assert_close(model(X)[:, 0], np.full(n, 7.0))
    assert np.isfinite(model(X + 0.5)).all()
    assert "Outputs" in str(info)


@pytest.mark.parametrize("unit", [1e-100, 1e100])
@pytest.mark.exhaustive
def test_units_do_not_matter(unit):
    U, T = uniform(40, 2)
    model, _ = ks.surrogate(U * [unit, 1], unit * smooth(U), **PLAIN)
    assert_close(model(T * [unit, 1]) / unit, smooth(T), 0.02)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"input_warps": "log"}, "can't be 'log'"),
        ({"input_warps": [None, None]}, "list of 1"),
        ({"output_warps": [ks.Warp(shift=5.0), None]}, "not defined for"),
        ({"output_warps": [None, ks.Warp("positive", knee=2.0)]}, "below its knee"),
        ({"groups": [[0]]}, "each of the 2 outputs"),
        ({"groups": "shared", "basis": True}, "Choose one"),
        ({"basis": 3}, "basis"),
        ({"outliers": [99]}, "outliers"),
        ({"structure": "last"}, "earlier call"),
        ({"structure": "last", "oblique": True}, "holds all decisions"),
        ({"weights": [-1.0] * 5}, "row 0"),
        ({"Y": np.full((5, 2), [1, np.nan])}, "no usable value"),
        ({"Y": np.full(5, np.inf), "outliers": False}, "infinity in row 0"),
        ({"X": [0, 1, np.nan, 3, 4]}, "row 2"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        ks.surrogate(**{"X": np.arange(5.0), "Y": np.arange(10.0).reshape(5, 2)} | options)


def test_a_structure_for_other_data_is_refused(trained):
    _, info, X, Y = trained
    with pytest.raises(ValueError, match="structure"):
        ks.surrogate(X[:, :1], Y, structure=info.structure)
    with pytest.raises(ValueError, match="structure"):
        ks.surrogate(X, Y, structure=dataclasses.replace(info.structure, groups=((0,), (0,))))


def test_the_rounding_of_a_field_gets_no_modes():
    x, nodes = np.linspace(0, 1, 60), np.linspace(0, 3, 400)
    Y = (np.outer(x, np.sin(nodes)) + np.outer(x**2, np.cos(nodes))).astype(np.float32)
    model, _ = ks.surrogate(x, Y, input_warps=False)
    assert len(model.basis) <= 5 and np.abs(model(x) - Y).max() < 1e-5


@pytest.mark.exhaustive
def test_few_centres_are_shared_where_that_is_better():
    X, Z = np.split(np.random.default_rng(0).random((1120, 2)), [120])
    Y, true = (np.c_[np.sin(4 * P[:, 0] + P[:, 1]), np.abs(P[:, 0] - P[:, 1]) ** 3] for P in (X, Z))
    options = {"max_centers": 12, "input_warps": False, "oblique": False, "additive": False}
    free, apart = (ks.surrogate(X, Y, groups=g, **options)[0] for g in (None, "separate"))
    assert len(free.centers) <= 12
    assert len(ks.surrogate(X, Y, **options | {"max_centers": None})[0].groups) == 2
    assert (len(free.groups), len(apart.groups)) == (1, 2)
    assert ks.errors(free, Z, true).rmse < ks.errors(apart, Z, true).rmse


@pytest.mark.exhaustive
def test_the_wiggly_modes_of_a_moving_pulse_are_not_taken_for_noise():
    x, z = np.split(np.random.default_rng(11).random((1060, 1)), [60])
    Y, true = (1 / (1 + 400 * (np.linspace(0, 1, 60) - u) ** 2) for u in (x, z))
    ours, plain = (ks.errors(train(x, Y)[0], z, true).rmse for train in (ks.surrogate, ks.fit))
    assert ours < 1.5 * plain


@pytest.mark.exhaustive
def test_the_estimate_includes_the_space_between_levels():
    def simulate(X):
        return np.sin(3 * X[:, 0] + X[:, 1]) * np.exp(X[:, 2])

    X, T = grid(7, 6, 5), uniform(10, 3)[1]
    model, info = ks.surrogate(X, simulate(X))
    assert not info.representative
    assert 1 / 3 < info.rmse / ks.errors(model, T, simulate(T)).rmse < 5


@pytest.mark.exhaustive
def test_a_field_may_oscillate_quickly_in_its_parameter():
    x, z = uniform(120, 1)
    Y, true = (np.sin(60 * u + np.linspace(0, 3, 40)) for u in (x, z))
    assert ks.errors(ks.surrogate(x, Y)[0], z, true).rmse < 0.01


@pytest.mark.parametrize("gaps", mostly_exhaustive(["scattered", "ended early"], "ended early"))
def test_a_field_with_gaps_is_about_as_good_as_a_whole_one(gaps, rng):
    (U, T), times = uniform(60, 2), np.linspace(0, 1, 30)
    Y, true = (np.sin(3 * times * X[:, :1] + X[:, 1:]) for X in (U, T))
    ends = rng.uniform(0.5, 1.5, (60, 1))
    Y[rng.random(Y.shape) < 0.1 if gaps == "scattered" else times > ends] = np.nan
    model, info = ks.surrogate(U, Y, **PLAIN)
    assert info.missing.sum() == np.isnan(Y).sum()
    assert np.sqrt(np.mean((model(T) - true) ** 2)) < 3e-4


@pytest.mark.exhaustive
def test_a_tenth_of_the_runs_may_diverge(rng):
    U, _ = uniform(200, 3)
    y = smooth(U) + 0.01 * rng.standard_normal(200)
    y[:20] += 10 + rng.standard_normal(20)
    with pytest.warns(UserWarning, match="gross outliers"):
        assert ks.surrogate(U, y, **PLAIN)[1].outliers.tolist() == list(range(20))


@pytest.mark.exhaustive
def test_failed_runs_that_left_a_zero_do_not_forbid_the_logarithm():
    U, T = uniform(100, 2)
    y = np.exp(U @ [9, 1]) * (np.arange(100) > 2)
    with pytest.warns(UserWarning, match="rows 0, 1 and 2 as gross"):
        model, _ = ks.surrogate(U, y)
    np.testing.assert_allclose(model(T), np.exp(T @ [9, 1]), rtol=1e-3)
    clipped = np.maximum(U.sum(axis=1) - 0.3, 0) ** 3
    assert (clipped == 0).any()
    assert ks.surrogate(U, clipped, **PLAIN)[1].outliers.size == 0


@pytest.mark.exhaustive
def test_an_extreme_sample_that_the_model_overshoots_is_no_outlier():
    X = np.random.default_rng(0).random((300, 50))
    _, info = ks.surrogate(X, np.sin(X @ np.linspace(0, 0.5, 50)), **PLAIN)
    assert info.outliers.size == 0


def test_huge_outputs_get_the_same_estimates(rng):
    x = rng.random(40)
    y = np.sin(3 * x) + 0.01 * rng.standard_normal(40)
    (plain, small), (huge, large) = (ks.surrogate(x, unit * y, **PLAIN) for unit in (1, 2.0**700))
    assert small.size < 40
    assert_close(large.rmse / 2.0**700, small.rmse, 1e-6)
    assert_close(ks.std(huge, x) / 2.0**700, ks.std(plain, x), 1e-6)
