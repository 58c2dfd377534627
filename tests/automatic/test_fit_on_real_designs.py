"""`fit` on samples that are not uniform, exact and of size 1, judged between them."""

import warnings

import numpy as np
import pytest
from designs import clusters, grid, rms, rotated, tracks
from helpers import assert_close, mostly_exhaustive

import kersur as ks
from benchmarks import problems

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def wavy(X):
    return np.sin(5 * X[:, 0]) * np.cos(3 * X[:, 1]) + X[:, 1] ** 2


def true_error(model, function, d):
    T = np.random.default_rng(99).random((2000, d))
    return rms(model(T) - function(T), axis=0)


OSCILLATIONS = {
    "fast": (grid(200), lambda X: np.sin(40 * np.pi * X[:, 0]), 0, 1e-4),
    "season": (grid(240), lambda X: 40 * X[:, 0] + 3 * np.sin(40 * np.pi * X[:, 0]), 0.1, 0.1),
    "few": (grid(50), lambda X: np.cos(50 * X[:, 0]), 0, 1e-2),
    "ripple": (grid(500), lambda X: X[:, 0] ** 2 + 0.01 * np.sin(150 * X[:, 0]), 0, 1e-4),
    "noisy": (grid(600), lambda X: np.sin(120 * X[:, 0]), 0.5, 0.3),
    "very fast": (grid(2700), lambda X: np.sin(1500 * X[:, 0]), 0, 0.05),
    "one input": ((700, 3), lambda X: np.sin(70 * X[:, 1]) + X[:, 0], 0, 0.02),
    "oblique": ((1500, 2), lambda X: np.sin(35 * (X[:, 0] + X[:, 1])), 0, 0.02),
}


@pytest.mark.parametrize("name", OSCILLATIONS)
@pytest.mark.exhaustive
def test_an_oscillation_is_not_noise(name, rng):
    X, function, noise, allowed = OSCILLATIONS[name]
    X = rng.random(X) if isinstance(X, tuple) else X
    model, _ = ks.fit(X, function(X) + noise * rng.standard_normal(len(X)))
    assert true_error(model, function, X.shape[1]) < allowed


@pytest.mark.parametrize(
    "case", mostly_exhaustive([(9999, 1), (-999, 40), (1e30, 3)], (9999, 1)), ids=str
)
def test_a_marker_among_the_inputs(case, rng):
    X = rng.random((320, 2))
    y = wavy(X)
    X[: case[1], 0] = case[0]
    with pytest.warns(UserWarning, match="far from all others in input 0"):
        model, info = ks.fit(X, y)
    assert max(true_error(model, wavy, 2), info.rmse) < 1e-3


@pytest.mark.parametrize("kind", mostly_exhaustive(["constant", "zero", "single"], "zero"))
def test_a_column_of_rounding_errors_has_no_effect(kind, rng):
    X, T = rng.random((60, 2)), rng.random((200, 2))
    level, big = (
        0.0 if kind == "zero" else 0.3,
        100 * X[:, 0] if kind != "single" else np.float32(X[:, 0]),
    )
    column = ((big + type(big[0])(0.3)) - big) - (0.3 - level)
    assert np.ptp(column) > 0
    model, _ = ks.fit(np.c_[X, column], wavy(X))
    assert rms(model(np.c_[T, np.full(200, level + 1e-4)]) - wavy(T)) < 5e-3


@pytest.mark.exhaustive
def test_a_small_variation_that_matters_is_kept(rng):
    X, T = rng.random((60, 2)), rng.random((200, 2))
    model, _ = ks.fit(X * [1, 1e-3] + [0, 1e6], wavy(X))
    assert rms(model(T * [1, 1e-3] + [0, 1e6]) - wavy(T)) < 5e-3


@pytest.mark.parametrize("q", [13, 200])
@pytest.mark.exhaustive
def test_every_output_counts_whatever_their_order(q, rng):
    def outputs(X):
        return np.c_[np.sin(X[:, :1] * np.linspace(1, 2, q - 1)), np.sin(3 * X[:, 1])]

    X, order = rng.random((50, 2)), rng.permutation(q)
    errors = true_error(ks.fit(X, outputs(X))[0], outputs, 2)
    shuffled = true_error(ks.fit(X, outputs(X)[:, order])[0], lambda X: outputs(X)[:, order], 2)
    assert max(errors.max(), shuffled.max()) < 2e-3


def test_a_mean_of_many_replicates_outweighs_single_samples(rng):
    x = np.r_[np.repeat(np.linspace(0, 1, 12), 50), rng.random(30)]
    model, info = ks.fit(x, np.sin(6 * x) + 0.5 * rng.standard_normal(len(x)))
    assert true_error(model, lambda X: np.sin(6 * X[:, 0]), 1) < 0.08
    assert 0.45 < info.rmse < 0.7  # with the noise of one sample


def unlike(X):
    return np.c_[
        np.sin(15 * X[:, 0]) * X[:, 1], np.exp(X[:, 2] + X[:, 3]), np.abs(X[:, 1] - 0.4) + X[:, 3]
    ]


@pytest.mark.exhaustive
def test_unlike_outputs_are_all_served_and_named(rng):
    X = rng.random((400, 4))
    with pytest.warns(UserWarning, match="outputs? .*1.* would be far more accurate"):
        model, info = ks.fit(X, unlike(X))
    errors = true_error(model, unlike, 4)
    assert (errors < 0.2 * unlike(X).std(axis=0)).all()
    assert (np.abs(np.log(errors / info.output_rmse)) < np.log(3)).all()


@pytest.mark.exhaustive
def test_an_output_of_pure_noise_spoils_no_other(rng):
    X = rng.random((80, 2))
    with pytest.warns(UserWarning, match="just the mean of output 1"):
        model, _ = ks.fit(X, np.c_[wavy(X), rng.standard_normal(80)])
    assert (true_error(model, lambda X: np.c_[wavy(X), 0 * wavy(X)], 2) < [1e-3, 0.3]).all()


def test_few_levels_are_flagged_and_never_converge():
    X = grid(30, 3)
    with pytest.warns(ks.ConvergenceWarning, match="few levels of input 1"):
        model, info = ks.fit(X, wavy(X), tol=0.5)
    assert not info.converged
    assert not info.representative
    assert true_error(model, wavy, 2) < 10 * info.rmse


@pytest.mark.exhaustive
def test_the_order_of_the_rows_does_not_matter(rng):
    X, order = rng.random((30, 2)), rng.permutation(30)
    assert_close(ks.fit(X[order], wavy(X)[order])[0](X + 0.01), ks.fit(X, wavy(X))[0](X + 0.01))


DESIGNS = {
    "uniform": lambda rng: rng.random((120, 3)),
    "larger": lambda rng: rng.random((500, 3)),
    "factorial": lambda rng: grid(5, 5, 5),
    "sweep": lambda rng: grid(40, 3, 3),
    "fine sweep": lambda rng: grid(12, 6, 6),
    "rotated sweep": lambda rng: np.clip(rotated(grid(20, 4, 5)), 0, 1),
    "jittered sweep": lambda rng: grid(20, 4, 5) + 1e-3 * rng.standard_normal((400, 3)),
    "copies": lambda rng: np.tile(rng.random((60, 3)), (3, 1)),
    "near copies": lambda rng: clusters(60, 3, 3, 1e-6, rng),
    "loose copies": lambda rng: clusters(80, 5, 3, 3e-3, rng),
    "clusters": lambda rng: clusters(8, 45, 3, 0.03, rng),
    "tracks": lambda rng: tracks(10, 40, 3, rng),
}
FUNCTIONS = {
    "smooth": lambda X: wavy(X) * np.exp(X[:, 2]),
    "kink": lambda X: np.abs(X[:, 0] + X[:, 1] - 0.9) + np.sin(4 * X[:, 2]),
    "peak": lambda X: np.exp(-12 * ((X - 0.4) ** 2).sum(axis=1)),
}


@pytest.mark.exhaustive
@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize(("name", "noise"), [("smooth", 0), ("kink", 0), ("peak", 0.02)])
def test_the_estimate_is_within_three_times_the_truth_or_flagged(design, name, noise, rng):
    X, function = DESIGNS[design](rng), FUNCTIONS[name]
    with warnings.catch_warnings(action="ignore"):
        model, info = ks.fit(X, function(X) + noise * rng.standard_normal(len(X)))
    truth = np.hypot(true_error(model, function, 3), noise)
    assert not info.representative or truth < 3 * info.rmse
    if design in ("uniform", "larger", "copies", "near copies"):
        assert info.representative
        assert info.rmse < 4 * truth


@pytest.mark.exhaustive
def test_more_samples_give_no_worse_a_model_and_its_own_estimate(rng):
    def function(X):
        return np.sin(2 * X.sum(axis=1)) + np.exp(X[:, 0] * X[:, 1]) * np.cos(3 * X[:, 4] * X[:, 5])

    X, errors = rng.random((5000, 6)), []
    for n in (4000, 5000):
        model, info = ks.fit(X[:n], function(X[:n]))
        errors.append(true_error(model, function, 6))
        assert errors[-1] < 1.3 * info.rmse
    assert errors[1] < errors[0]


RIPPLES = {
    "alone": (lambda X: np.sin(60 * X[:, 0]), 1),
    "on a trend": (lambda X: 5 * X[:, 0] + 0.1 * np.sin(80 * X[:, 0]), 1),
    "beside a slope": (lambda X: np.sin(40 * X[:, 0]) + X[:, 1], 2),
}


@pytest.mark.parametrize("name", mostly_exhaustive(RIPPLES, "on a trend"))
def test_a_smooth_ripple_gets_a_smooth_kernel(name, rng):
    function, d = RIPPLES[name]
    X, T = rng.random((200, d)), rng.random((2000, d))
    assert ks.errors(ks.fit(X, function(X))[0], T, function(T)).rmse < 3e-5


@pytest.mark.parametrize("trainer", mostly_exhaustive([ks.fit, ks.surrogate], ks.fit))
def test_a_jump_that_no_held_out_sample_is_near_still_shows_in_the_estimate(trainer):
    x, z = np.split(np.random.default_rng(0).random(20_320), [320])
    results = [trainer(x, 1.0 * (x > 0.5), seed=seed) for seed in range(3)]
    assert "5-fold cross validation" in results[0][1].estimate
    ratios = [info.rmse / ks.errors(model, z, 1.0 * (z > 0.5)).rmse for model, info in results]
    assert 1 / 3 < np.median(ratios) < 3


@pytest.mark.exhaustive
def test_inputs_that_determine_each_other(data_folder):
    """The likelihood has several maxima on yacht. scikit-learn's search gets 0.0147 here."""
    errors = []
    for split in range(10):
        X, Y, T, true = problems.real_set("yacht", split)
        errors.append(rms(ks.fit(X, Y)[0](T) - true) / np.r_[Y, true].std())
    assert np.mean(errors) < 0.0185
