import numpy as np
import pytest
from designs import rms
from helpers import assert_close, differences, mostly_exhaustive

import kersur as ks
from benchmarks import problems

TEST = np.random.default_rng(9).random((4000, 2))


def wind(X):
    angle = np.radians(X[:, 0])
    return np.exp(np.cos(angle - 1)) * X[:, 1] + np.sin(2 * angle)


def test_a_periodic_input_repeats_exactly(rng, simd):
    X, Z = rng.random((60, 2)) * [360, 1], np.c_[np.arange(-180, 181, 2.5), TEST[:145, 0]]
    model, _ = ks.surrogate(X, wind(X), periods={0: 360})
    for turns in (1, -3, 1000):
        shifted = np.add(Z, [360 * turns, 0])
        np.testing.assert_array_equal(model(shifted), model(Z))
        np.testing.assert_array_equal(ks.jacobian(model, shifted), ks.jacobian(model, Z))
    assert_close(ks.jacobian(model, Z), differences(model, Z, 1e-2), 1e-4)

    def by_hand(X):
        """It rounds as `periods` does, since training would magnify any difference."""
        angle = 2 * np.pi * X[:, 0] / 360
        return np.c_[np.cos(angle), np.sin(angle), X[:, 1]]

    theirs = ks.surrogate(by_hand(X), wind(X))[0](by_hand(Z))
    assert rms(model(Z) - wind(Z)) <= 1.01 * rms(theirs - wind(Z))
    assert np.isnan(model(np.tile([np.inf, 0.5], (70, 1)))).all()


def efficiency(X):
    return np.clip(1.6 * np.sin(2 * X[:, 0]) * X[:, 1] - 0.1, 0, 1)


def test_values_and_intervals_stay_within_bounds(rng):
    X = rng.random((100, 2))
    Y = np.c_[efficiency(X), X[:, 0] - 3]
    (model, info), (free, _) = (ks.surrogate(X, Y, output_bounds=b) for b in ({0: (0, 1)}, None))
    values, slopes = ks.value_and_jacobian(model, TEST)
    assert free(TEST)[:, 0].min() < 0 and info.rmse < 0.05
    np.testing.assert_array_equal(values, np.clip(free(TEST), [0, -np.inf], [1, np.inf]))
    assert not slopes[(values[:, 0] == 0) | (values[:, 0] == 1), 0].any()
    low, high = np.array(ks.interval(model, TEST))[..., 0]
    assert low.min() == 0 and high.max() == 1
    assert np.mean((low <= efficiency(TEST)) & (efficiency(TEST) <= high)) > 0.85


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"periods": [360]}, TypeError, "periods must be a dict"),
        ({"periods": {0: 0}}, ValueError, r"periods\[0\]"),
        ({"periods": {2: 1}}, ValueError, "A column of periods"),
        ({"periods": {0: 1}, "categories": [0]}, ValueError, "is a category, so it has no period"),
        ({"periods": {0: 1}, "input_warps": {0: "log"}}, ValueError, "Only a plain number"),
        ({"categories": [1]}, ValueError, "identifier"),
        ({"output_bounds": 1}, TypeError, "must be a pair"),
        ({"output_bounds": (1, 0)}, ValueError, "low < high"),
        ({"output_bounds": (5, None)}, ValueError, "Most values.*outside output_bounds"),
    ],
)
def test_bad_options(options, error, message):
    with pytest.raises(error, match=message):
        ks.surrogate(np.c_[np.arange(20) % 3, TEST[:20, 0]], TEST[:20, 1], **options)


def signal(X):
    return np.sin(5 * X[:, 0]) + X[:, 1] ** 2


NOISES = {
    "linear": lambda X: 0.02 + 0.3 * X[:, 0],
    "exponential": lambda X: 0.02 * np.exp(3 * X[:, 1]),
    "like the output": lambda X: 0.1 * (signal(X) + 1.2),
}


def noisy(X, deviation, rng):
    return signal(X) + deviation * rng.standard_normal(len(X))


@pytest.mark.parametrize("name", mostly_exhaustive(NOISES, "linear"))
def test_intervals_follow_noise_that_varies(name, rng, tmp_path):
    X, noise = rng.random((500, 2)), NOISES[name]
    model, info = ks.surrogate(X, y := noisy(X, noise(X), rng))
    assert "the noise varies" in repr(info)
    ks.save(tmp_path / "m.mat", model)
    true, small = noisy(TEST, noise(TEST), rng), ks.compress(model, X, y, max_centers=8)[0]
    for each in (model, ks.load(tmp_path / "m.mat")):
        low, high = ks.interval(each, TEST)
        fifths = ((low <= true) & (true <= high))[noise(TEST).argsort()].reshape(5, -1).mean(axis=1)
        assert fifths.min() >= 0.83 and fifths.max() <= 0.97
    assert np.corrcoef(ks.std(small, TEST, noise=True), noise(TEST))[0, 1] > 0.9


@pytest.mark.exhaustive
@pytest.mark.parametrize("split", [2, 7, 11])
def test_detail_is_not_taken_for_noise_that_varies(split, data_folder):
    """The yacht's resistance is hardest to predict at high speeds, but it is not noisy there."""
    X, Y, Z, true = problems.real_set("yacht", split)
    model, info = ks.surrogate(X, Y, layers=False)
    assert "noise varies" not in repr(info) and rms(model(Z) - true) < 0.035 * Y.std()


@pytest.mark.exhaustive
def test_only_the_output_whose_noise_varies_gets_weights(rng):
    X = rng.random((300, 2))
    Y = np.c_[noisy(X, 0.1, rng), noisy(X, NOISES["exponential"](X), rng), np.abs(X[:, 0] - 0.4)]
    _, info = ks.surrogate(X, Y, layers=False)
    lines = [line for line in repr(info).splitlines() if line.startswith("  y")]
    assert ["noise varies" in line for line in lines] == [False, True, False]


@pytest.mark.exhaustive
def test_all_of_them_combine_with_layers_and_a_size_limit(rng):
    def fine(X):
        return np.clip(wind(X) * np.choose(X[:, 2].astype(int), [0.2, 0.3, 0.1]), 0, None)

    X, Xc, Z = (np.c_[rng.random((n, 2)) * [360, 1], np.arange(n) % 3] for n in (12, 300, 500))
    options = {"periods": {0: 360}, "categories": [2], "output_bounds": (0, None)}
    coarse = Xc, 0.9 * fine(Xc) + 0.02
    model, info = ks.surrogate(X, fine(X), coarse=coarse, layers=True, max_centers=30, **options)
    assert info.coarse_helped and info.size == len(model.centers) <= 30 and model(Z).min() == 0
    assert isinstance(model.expansions[0], ks.LayeredExpansion)
    assert rms(model(Z) - fine(Z)) < 0.1 * fine(Z).std()
