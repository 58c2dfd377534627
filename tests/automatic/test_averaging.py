"""The average of `surrogate`: no seed is lucky, and few samples get honest intervals."""

import numpy as np
import pytest
from designs import grid, rms
from helpers import mostly_exhaustive
from scipy.stats import qmc

import kersur as ks
from benchmarks import problems
from kersur._automatic.validation.weights import model_weights


def delay(X):
    """Like an ignition delay: it spans decades, and has a hump between two regimes."""
    slow, quick = np.exp(6 * (1 - X[:, 0]) - X[:, 1]), np.exp(1 + 3 * X[:, 0] - 2 * X[:, 2])
    return 1 / (1 / slow + 1 / (quick + np.exp(9 - 20 * X[:, 0])))


@pytest.mark.exhaustive
def test_the_worst_seed_is_near_the_best():
    T, spreads = np.random.default_rng(9).random((2000, 3)), []
    for design in range(3):
        X = qmc.Sobol(3, seed=design).random(128)
        models = [ks.surrogate(X, delay(X), seed=seed)[0] for seed in range(5)]
        errors = np.array([rms(model(T) - delay(T)) for model in models])
        spreads.append(errors.max() / errors.min())
        assert np.median(errors) < rms(ks.fit(X, delay(X))[0](T) - delay(T))
        intervals = [ks.interval(model, T) for model in models]
        assert np.mean([(low <= delay(T)) & (delay(T) <= high) for low, high in intervals]) > 0.85
    assert np.median(spreads) < 1.5 and max(spreads) < 2


class TestWeights:
    def weights(self, errors):
        return model_weights(np.array(errors)[..., None, None])

    def test_they_follow_the_inverse_square_of_the_mean_square(self, rng):
        errors = rng.standard_normal((2, 20_000)) * [[1], [2]]
        assert self.weights(errors) == pytest.approx([16 / 17, 1 / 17], abs=0.01)

    def test_shared_noise_does_not_hide_the_better_model(self, rng):
        own = rng.standard_normal((2, 20_000)) * [[0.05], [0.5]]
        assert self.weights(own + rng.standard_normal(20_000))[0] > 0.9

    def test_a_choice_that_two_samples_decide_stays_open(self, rng):
        errors = 0.01 * rng.standard_normal((2, 500))
        errors[0, 0], errors[1, 1] = 1.0, 1.3
        assert self.weights(errors).min() > 0.25

    def test_with_both_norms_one_sample_does_not_outweigh_all_others(self, rng):
        errors = rng.standard_normal((2, 500)) * [[0.002], [0.01]]
        errors[0, 0] = 0.4
        errors = errors[..., None, None]
        assert model_weights(errors)[0] < 0.5 < model_weights(errors, norms=(1, 2))[0]


@pytest.mark.exhaustive
@pytest.mark.parametrize("train", [ks.fit, ks.surrogate])
def test_intervals_hold_with_very_few_samples(train):
    coverages = []
    for seed, n in enumerate([8, 10, 12, 15] * 6):
        name = ["Franke", "borehole", "piston"][seed % 3]
        X, y, T, true = problems.sampled(name, n, noise=0, seed=seed)
        low, high = ks.interval(train(X, y)[0], T[:500])
        coverages.append(np.mean((low <= true[:500]) & (true[:500] <= high)))
    assert 0.85 <= np.mean(coverages) <= 0.97


@pytest.mark.parametrize("levels", mostly_exhaustive([(7, 6, 5), (6, 6, 6), (8, 7, 4)], (7, 6, 5)))
def test_on_a_grid_the_weights_heed_the_space_between_levels(levels):
    """All candidates are nearly exact at the levels, but some are far off between them."""
    X, T = grid(*levels), np.random.default_rng(0).random((1000, 3))
    y, true = (np.sin(3 * Z[:, 0] + Z[:, 1]) * np.exp(Z[:, 2]) for Z in (X, T))
    assert rms(ks.surrogate(X, y)[0](T) - true) < 1.15 * rms(ks.fit(X, y)[0](T) - true)


def test_a_basis_keeps_what_a_cluster_of_runs_resolves(rng):
    def curves(X):
        t = np.linspace(0, 6, 40)
        return np.exp(-X[:, [0]] * t) * np.cos((1 + 3 * X[:, [1]]) * t + X[:, [2]])

    x = np.array([[0.3, 0.6, 0.5]])
    X = np.r_[rng.random((50, 3)), x + 0.02 * rng.standard_normal((40, 3))]
    model, _ = ks.surrogate(X, curves(X), basis=True)
    assert max(rms(model(x) - curves(x)), rms(ks.std(model, x))) < 1e-4


class TestAStructureOnOtherRuns:
    def test_failed_runs_outside_its_logarithm(self):
        X = 10 ** np.random.default_rng(2).uniform(-1, 1, (90, 2))
        y = X[:, 0] ** 2 / X[:, 1] * (2 + np.sin(np.log(X[:, 1])))
        structure = ks.surrogate(X[:60], y[:60])[1].structure
        assert structure.output_warps[0].kind == "log"
        y[[7, 80]] = 0
        with pytest.warns(UserWarning, match="gross outliers"):
            _, info = ks.surrogate(X, y, structure=structure)
        assert info.outliers.tolist() == [7, 80]

    @pytest.mark.parametrize("levels", ["abc", "ab", "bcde"])
    def test_other_levels(self, levels, rng):
        pd = pytest.importorskip("pandas")

        def runs(letters, n):
            X = pd.DataFrame({"x": rng.random(n), "kind": np.resize(list(letters), n)})
            return X, np.sin(3 * X["x"]) * X["kind"].map(lambda kind: ord(kind) - 95).astype(float)

        structure = ks.surrogate(*runs("bca", 45))[1].structure
        model, _ = ks.surrogate(*runs(levels, 60), structure=structure)
        T, true = runs(levels, 200)
        assert model.categories[1] == tuple(levels)
        assert rms(np.ravel(model(T)) - true) < 1e-3
