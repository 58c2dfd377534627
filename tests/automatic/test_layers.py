"""Layered models from `surrogate`, judged on points that they have not seen."""

import functools
import pickle

import numpy as np
import pytest
from designs import clusters, grid, rms
from helpers import assert_close, assert_median_below, differences, mostly_exhaustive
from scipy.stats import qmc, uniform

import kersur as ks
from benchmarks import problems
from benchmarks.problems import front, peak
from kersur._automatic.candidates.layers import halving
from kersur._automatic.subsample import draw

TEST = np.random.default_rng(9).random((3000, 3))


def sobol(n, seed=5):
    return qmc.Sobol(3, seed=seed).random(n)


def is_layered(model):
    return [isinstance(part, ks.LayeredExpansion) for part in model.expansions]


def error(model, function):
    return rms(model(TEST) - function(TEST)) / function(TEST).std()


@functools.cache
def on_front(seed=0):
    return ks.surrogate(X := sobol(512), front(X), seed=seed)


def coverage(model, points, true):
    low, high = ks.interval(model, points)
    return np.mean((low <= true) & (true <= high))


def test_the_plain_call_follows_a_front():
    (model, info), X = on_front(), sobol(512)
    plain, _ = ks.surrogate(X, front(X), layers=False)
    assert is_layered(model) == [True] and is_layered(plain) == [False]
    assert error(model, front) < error(plain, front)
    assert info.size == len(model.centers) < len(plain.centers) and "layered model of" in repr(info)


@pytest.mark.exhaustive
def test_layers_cut_the_error_on_a_front_to_a_third():
    def ratio(seed):
        plain, _ = ks.surrogate(X := sobol(512), front(X), layers=False, seed=seed)
        return error(on_front(seed)[0], front) / error(plain, front)

    assert_median_below(1 / 3, ratio)


def test_intervals_hold_and_widen_away_from_the_samples():
    model, _ = on_front()
    assert coverage(model, TEST, front(TEST)) >= 0.85
    assert ks.std(model, [3, 3, 3]) > 5 * np.median(ks.std(model, TEST))


@functools.cache
def coverage_and_estimate_ratio(function, n):
    """Return the mean coverage of 15 designs, and their median estimate over the true RMSE."""
    true, covered, ratios = function(TEST), [], []
    for seed in range(15):
        model, info = ks.surrogate(X := sobol(n, seed), function(X), seed=seed)
        covered.append(coverage(model, TEST, true))
        ratios.append(info.rmse / rms(model(TEST) - true))
    return np.mean(covered), np.median(ratios)


@pytest.mark.exhaustive
def test_intervals_and_estimates_hold_on_a_front():
    covered, ratio = coverage_and_estimate_ratio(front, 512)
    assert covered >= 0.85 and 1 / 3 < ratio < 3


@pytest.mark.exhaustive
def test_intervals_on_a_front_are_not_too_cautious():
    assert coverage_and_estimate_ratio(front, 512)[0] <= 0.95


@pytest.mark.exhaustive
def test_intervals_on_a_peak_are_not_too_cautious():
    assert 0.8 <= coverage_and_estimate_ratio(peak, 256)[0] <= 0.99


@pytest.mark.exhaustive
def test_the_estimate_on_a_peak_is_not_too_cautious():
    assert coverage_and_estimate_ratio(peak, 256)[1] < 5


def test_it_is_a_whole_model(tmp_path):
    model, _ = on_front()
    assert_close(ks.jacobian(model, TEST[:20]), differences(model, TEST[:20]), 1e-6)
    ks.save(tmp_path / "m.mat", model)
    for copy in (ks.load(tmp_path / "m.mat"), pickle.loads(pickle.dumps(model))):
        np.testing.assert_array_equal(ks.interval(copy, TEST[:9]), ks.interval(model, TEST[:9]))
    x, _ = ks.invert(model, 0.3)
    assert front(x[None])[0] == pytest.approx(0.3, abs=0.05)
    assert ks.sensitivity(model, [uniform()] * 3).total.argmin() == 2


@pytest.mark.parametrize(
    "case", [(front, 256, 0.015), (front, 1024, 0.002), (peak, 256, 0.03), (peak, 1024, 0.005)]
)
@pytest.mark.exhaustive
def test_few_centres_suffice(case):
    function, n, asked = case
    X = sobol(n)
    models = [ks.surrogate(X, function(X), max_centers=30, seed=seed)[0] for seed in range(3)]
    assert max(len(model.centers) for model in models) <= 30
    assert np.median([error(model, function) for model in models]) < asked


@pytest.mark.exhaustive
@pytest.mark.parametrize("sign", [1, -1])
def test_layers_drop_the_warps_that_would_bend_a_peak(sign):
    """With the sign -1, the warps that suit the Gaussian process are mirrored."""
    X, y = sign * sobol(256, seed=2), sign * peak(sobol(256, seed=2))
    Z, true = sign * TEST, sign * peak(TEST)
    process, found = ks.surrogate(X, y, layers=False)
    assert any(warp and warp.sign == sign for warp in process.input_warps)
    runs = [ks.surrogate(X, y, seed=seed) for seed in range(3)]
    model, info = runs[0]
    assert is_layered(model) == [True] and not any(model.input_warps + model.output_warps)
    assert rms(model(Z) - true) < 0.01 * true.std()
    assert np.median([its.rmse / rms(each(Z) - true) for each, its in runs]) > 1 / 2
    # Three runs on the peak make up most of the held-out RMSE, so typical errors are compared.
    held_out = [np.median(np.abs(np.ravel(its.held_out) - y)) for _, its in runs]
    tested = [np.median(np.abs(each(Z) - true)) for each, _ in runs]
    assert 1 / 2 < np.median(np.divide(held_out, tested)) < 5
    assert np.median([coverage(each, Z, true) for each, _ in runs]) >= 0.8
    assert ks.std(model, sign * np.full(3, 3.0)) > 5 * np.median(ks.std(model, Z))
    again, _ = ks.surrogate(X, y, structure=info.structure)
    assert rms(again(Z) - true) < 0.01 * true.std()
    given, _ = ks.surrogate(X, y, input_warps=found.structure.input_warps, layers=True)
    assert given.input_warps == process.input_warps


def relative_errors(name, most, seed):
    X, Y, Z, true = problems.real_set(name)
    model, _ = ks.surrogate(X, Y, max_centers=most, seed=seed)
    assert len(model.centers) <= most
    return (model(Z) - true) / true.std(axis=0)


@pytest.mark.exhaustive
def test_sixty_centres_follow_co2(data_folder):
    assert_median_below(0.022, lambda seed: rms(relative_errors("co2", 60, seed)))


@pytest.mark.exhaustive
def test_fifty_centres_follow_steam(data_folder):
    """Three test points lie on the saturation line, and make nine tenths of the squared error.

    No sample tells on which side of the line they are, so the median is taken without the worst
    thousandth of the points. With them, about every second seed reaches 0.016.
    """
    errors = functools.cache(functools.partial(relative_errors, "steam", 50))

    def without_the_worst(seed):
        at_points = np.sort(np.sqrt(np.mean(errors(seed) ** 2, axis=1)))
        return rms(at_points[: -len(at_points) // 1000])

    assert_median_below(0.008, without_the_worst)
    assert any(rms(errors(seed)) < 0.016 for seed in range(9))


@pytest.mark.exhaustive
def test_luck_on_one_small_fold_does_not_decide_for_a_field(data_folder):
    """With this seed a network leads on the fold, but errs a third more on new runs."""
    runs = np.load(data_folder / "tables" / "goku.npz")
    model, _ = ks.surrogate(runs["X_coarse"], runs["Y_coarse"], seed=5)
    errors = model(runs["X_test"]) - runs["Y_test"]
    assert rms(errors - errors.mean(axis=0)) < 0.037


def test_held_out_errors_of_noisy_sites_are_no_smaller_than_the_noise(rng):
    """A teacher's values know each site's noise, so they must not count."""
    X, noise = rng.random((60, 3)), 0.2 * rng.standard_normal(60)
    y = np.sin(4 * X[:, 0]) * X[:, 1] + noise
    assert 1 < ks.surrogate(X, y, layers=True, output_warps=False)[1].rmse / rms(noise) < 2


@pytest.mark.exhaustive
def test_more_centres_give_no_clearly_worse_model(data_folder):
    X, Y, Xtest, Ytest = problems.real_set("windfarm")

    def ratio(seed):
        large, small = (ks.surrogate(X, Y, max_centers=most, seed=seed)[0] for most in (100, 40))
        return rms(large(Xtest) - Ytest) / rms(small(Xtest) - Ytest)

    assert_median_below(1.15, ratio)


@pytest.mark.exhaustive
def test_tol_gives_a_small_model():
    model, info = ks.surrogate(X := sobol(512), front(X), tol=0.03)
    assert info.converged and info.size <= 15 and rms(model(TEST) - front(TEST)) < 0.06


@pytest.mark.exhaustive
def test_an_output_that_kernels_suit_keeps_its_gaussian_process():
    def both(X):
        return np.c_[np.sin(2 * X.sum(axis=1)), front(X)]

    model, info = ks.surrogate(X := sobol(512), both(X))
    assert dict(zip(model.groups, is_layered(model), strict=True)) == {(0,): False, (1,): True}
    assert rms(model(TEST)[:, 0] - both(TEST)[:, 0]) < 1e-5
    again, _ = ks.surrogate(X := sobol(256, 1), both(X), structure=info.structure)
    assert is_layered(again) == is_layered(model)


def gentle(X):
    return np.sin(3 * X[:, 0] + X[:, 1]) + X[:, 1] * X[:, 2] + np.tanh(6 * X[:, 0] - 3)


DESIGNS = {
    "30 samples": lambda rng: rng.random((30, 3)),
    "sweeps": lambda rng: grid(25, 4, 3),
    "clusters": lambda rng: clusters(12, 20, 3, 0.03, rng).clip(0, 1),
    "repeats": lambda rng: np.repeat(rng.random((80, 3)), 3, axis=0),
}


@pytest.mark.parametrize("noise", mostly_exhaustive([0, 0.03], 0))
@pytest.mark.parametrize("design", mostly_exhaustive(DESIGNS, "30 samples", "repeats"))
def test_it_does_not_swing_between_the_samples_or_just_outside(design, noise, rng):
    X = DESIGNS[design](rng)
    y = gentle(X) + noise * rng.standard_normal(len(X))
    (model, _), (plain, _) = (ks.surrogate(X, y, layers=wanted) for wanted in (True, False))
    assert is_layered(model) == [True]
    around = X.min(axis=0) + np.ptp(X, axis=0) * (1.1 * TEST - 0.05)
    own, theirs = (np.abs(each(around) - gentle(around)) for each in (model, plain))
    assert rms(own) < 2 * rms(theirs) + 0.02 * y.std()
    assert own.max() < 2 * theirs.max() + 0.1 * y.std()


@pytest.mark.exhaustive
def test_threads_units_and_the_order_of_rows_dont_matter(rng):
    X, order = sobol(256), rng.permutation(256)

    @functools.cache
    def values(seed, threads, unit=1):
        ks.set_threads(threads)
        points = X if unit == 1 else X[order]
        model, _ = ks.surrogate(points * [1, unit, 1], unit * front(points), layers=True, seed=seed)
        return model(TEST * [1, unit, 1]) / unit

    np.testing.assert_array_equal(values(0, 1), values(0, 4))
    # Networks learn from values in float32. One of them seldom rounds the other way in other units.
    assert_median_below(1e-9, lambda seed: np.abs(values(seed, 2, 1000) - values(seed, 1)).max())


def test_weights_count(rng):
    X, is_bad = sobol(512), rng.random(512) < 0.5
    y = front(X) + 0.3 * is_bad * rng.standard_normal(512)
    model, _ = ks.surrogate(X, y, weights=np.where(is_bad, 1e-3, 1), layers=True, outliers=False)
    assert error(model, front) < 0.03


@pytest.mark.exhaustive
def test_a_field():
    def field(X):
        nodes = np.linspace(0, 1, 40)
        return np.outer(front(X), np.sin(3 * nodes)) + np.outer(X[:, 0] ** 2, nodes)

    model, _ = ks.surrogate(X := sobol(256), field(X), layers=True, max_centers=25)
    assert model.basis is not None and all(is_layered(model)) and len(model.centers) <= 25
    assert error(model, field) < 0.03


def test_failed_starts_are_dropped(monkeypatch):
    def grown(network, form, *arguments):
        network = real(network, form, *arguments)
        return network if form.is_local else network.with_unknowns(np.nan)

    real = halving.grown
    monkeypatch.setattr(halving, "grown", grown)
    model, _ = ks.surrogate(X := sobol(256), front(X), layers=True)
    assert model.expansions[0].layers[0].shape[1] == 3 and error(model, front) < 0.05


@pytest.mark.parametrize("most", [1, 2, 5])
def test_the_smallest_models(most):
    x = np.linspace(0, 1, 40)
    model, _ = ks.surrogate(x, np.exp(-30 * (x - 0.4) ** 2), layers=True, max_centers=most)
    assert all(is_layered(model)) and len(model.centers) <= most
    assert model(0.4) == pytest.approx(1, abs=0.1)


def test_where_layers_are_impossible():
    with pytest.warns(UserWarning, match="Layers need"):
        assert ks.surrogate(sobol(32), np.ones(32), layers=True)[0]([0, 0, 0]) == 1
    with pytest.raises(ValueError, match="layers can't go with additive"):
        ks.surrogate(X := sobol(32), front(X), layers=True, additive=True)


@pytest.mark.exhaustive
def test_compress_takes_a_layered_model():
    (average, info), X = on_front(), sobol(512)
    model, _ = ks.compress(average, X, front(X))
    assert len(model.centers) < len(average.centers)
    assert error(model, front) < 2 * error(average, front)
    model, info = ks.surrogate(X, front(X), max_centers=20, layers=True)
    same, report = ks.compress(model, X, front(X))
    assert report.method == "unchanged" and report.rmse > info.rmse / 3
    np.testing.assert_array_equal(same(TEST), model(TEST))
    small, _ = ks.compress(model, X, front(X), max_centers=8)
    assert len(small.centers) <= 8 and error(small, front) < 0.05


def test_all_of_very_many_samples_fit_the_coefficients(monkeypatch, rng):
    monkeypatch.setattr(draw, "MOST_ROWS", 500)
    X = rng.random((20_000, 3))
    model, _ = ks.surrogate(X, front(X) + 0.02 * rng.standard_normal(len(X)), layers=True)
    assert all(is_layered(model)) and error(model, front) < 0.03
