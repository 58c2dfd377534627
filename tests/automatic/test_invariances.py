"""What should not matter doesn't: to the model, to its error estimate, or to its intervals."""

import functools

import numpy as np
import pytest
from designs import rms
from helpers import mostly_exhaustive

import kersur as ks

pd = pytest.importorskip("pandas")

NAMES = ["load", "size", "speed"]


def simulate(X, outputs):
    """Two unlike scalars, or a field."""
    a, b, c = X.T[:, :, None]
    if outputs == 2:
        return np.hstack([np.sin(4 * a) * b + c, np.cos(3 * a + c) + b**2])
    return np.sin(np.linspace(0, 2, outputs) * (1 + a) + b) * (1 + c)


def fit_and_compress(X, Y, weights):
    large, _ = ks.fit(X, Y, weights=weights)
    return ks.compress(large, X, Y, weights=weights, max_centers=8)


# name: (trainer, outputs)
TRAINERS = {
    "fit": (ks.fit, 2),
    "compress": (fit_and_compress, 2),
    "surrogate": (ks.surrogate, 2),
    "field": (ks.surrogate, 30),
}


def results(name, seed, rows=slice(None), weight_unit=1.0, units=1.0, columns=NAMES):
    """Return the predictions, the intervals' half-widths and the estimates, in plain units."""
    (train, outputs), rng = TRAINERS[name], np.random.default_rng(seed)
    X, T = rng.random((45, 3)), rng.random((200, 3))
    X, weights = np.r_[X, X[:5]], rng.uniform(0.5, 2, 50)
    Y = simulate(X, outputs) + 0.01 * rng.standard_normal((50, outputs)) / np.sqrt(weights)[:, None]
    runs, points = pd.DataFrame(X[rows], columns=NAMES), pd.DataFrame(T, columns=NAMES)
    model, info = train(runs[columns], units * Y[rows], weights=weight_unit * weights[rows])
    low, high = ks.interval(model, points)
    return model(points) / units, (high - low) / units, np.array(info.output_rmse) / units


plain = functools.cache(results)

CHANGES = {
    "row order": lambda rng, outputs: {"rows": rng.permutation(50)},
    "weight scale": lambda rng, outputs: {"weight_unit": 10 ** rng.uniform(-8, 8)},
    "output units": lambda rng, outputs: {"units": 10 ** rng.uniform(-6, 6, outputs)},
    "column order": lambda rng, outputs: {"columns": NAMES[1:] + NAMES[:1]},
}


@pytest.mark.parametrize("seed", mostly_exhaustive(range(4), 0))
@pytest.mark.parametrize("change", CHANGES)
@pytest.mark.parametrize("name", mostly_exhaustive(TRAINERS, "fit", "surrogate", "field"))
def test_an_irrelevant_choice_changes_nothing(name, change, seed):
    options = CHANGES[change](np.random.default_rng(seed), TRAINERS[name][1])
    values, widths, estimates = results(name, seed, **options)
    wanted, wanted_widths, wanted_estimates = plain(name, seed)
    # Rounding differs, and the optimisers pass that on. But it stays below the model's error.
    share = 0.7 if name == "compress" else 0.02  # free centres have many nearly equal optima
    assert rms(values - wanted) < share * rms(wanted_estimates)
    np.testing.assert_allclose(widths, wanted_widths, rtol=share)
    np.testing.assert_allclose(estimates, wanted_estimates, rtol=share)


def test_a_structure_follows_named_columns():
    U = np.random.default_rng(0).random((240, 2))
    runs = pd.DataFrame({"rate": 10 ** (4 * U[:, 0]), "share": U[:, 1]})
    Y = pd.DataFrame({"yield": np.exp(6 * U[:, 0] * U[:, 1]), "cost": np.cos(3 * U[:, 0])})
    structure = ks.surrogate(runs[:40], Y[:40])[1].structure
    same, _ = ks.surrogate(runs[:40], Y[:40], structure=structure)
    swapped, _ = ks.surrogate(runs.iloc[:40, ::-1], Y.iloc[:40, ::-1], structure=structure)
    assert swapped.input_warps == same.input_warps[::-1] != same.input_warps
    np.testing.assert_allclose(swapped(runs[40:])[:, ::-1], same(runs[40:]), rtol=1e-3, atol=1e-3)


@pytest.mark.parametrize("train", [ks.fit, ks.surrogate])
def test_intervals_follow_the_weights_of_new_observations(train, rng, tmp_path):
    def observe(count):
        x, sigma = rng.random(count), rng.choice([10.0, 50.0], count)
        return x, 900 * np.sin(5 * x) + sigma * rng.standard_normal(count), sigma**-2

    x, y, weights = observe(200)
    ks.save(tmp_path / "m.mat", train(x, y, weights=weights)[0])
    x, y, weights = observe(4000)
    low, high = ks.interval(ks.load(tmp_path / "m.mat"), x, level=0.9, weights=weights)
    for weight in np.unique(weights):
        assert 0.83 < np.mean(((low <= y) & (y <= high))[weights == weight]) < 0.97


def test_an_explicit_reg_still_goes_with_the_weights_as_given(rng):
    X, y, k = rng.random((20, 2)), rng.random(20), ks.kernel("matern", gamma=2)
    model, _ = ks.interpolate(X, y, k, reg=0.3, weights=np.full(20, 100.0))
    wanted = np.linalg.solve(ks.kernel_matrix(k, X, X) + 0.003 * np.eye(20), y)
    np.testing.assert_allclose(model.coef[:, 0], wanted, rtol=1e-9)
