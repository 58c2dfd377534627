import tracemalloc

import numpy as np
import pytest
from helpers import K, assert_close, mostly_exhaustive, samples
from scipy import stats
from scipy.special import erf

import kersur as ks

CENTERS, COEF = samples(7, 2)
BELLS = ks.expansion(K("gauss", gamma=2), CENTERS, COEF)
BOX = np.array([(-1, 2), (0, 0.5)])
EXACT = (
    np.prod(
        np.sqrt(np.pi) / 4 * (erf(2 * (BOX[:, 1] - CENTERS)) - erf(2 * (BOX[:, 0] - CENTERS))),
        axis=1,
    )
    @ COEF
)
MATRIX = np.array([[1.0, 2.0], [0.5, -1.0]])
LINEAR = ks.expansion(K("linear"), np.eye(2), MATRIX)


@pytest.mark.parametrize(("method", "accuracy"), [("qmc", 1e-4), ("mc", 3e-2)])
def test_integral_and_its_standard_error(method, accuracy):
    results = [
        ks.integrate(BELLS, BOX, method=method, seed=seed, samples=2**14) for seed in range(20)
    ]
    scores = np.array([(integral - EXACT) / info.standard_error for integral, info in results])
    assert_close(results[0][0], EXACT, 3 * accuracy)
    assert 0.5 < scores.std() < 2
    assert results[0][1].volume == 1.5


def test_an_integral_needs_a_finite_box():
    with pytest.raises(ValueError, match="finite"):
        ks.integrate(BELLS, [(0, np.inf), (0, 1)])


@pytest.mark.parametrize("count", mostly_exhaustive([2**16, 5_000_000], 2**16))
def test_linear_map_of_normals(count):
    result = ks.propagate(
        LINEAR, [stats.norm(1e6, 2), stats.norm(-3, 0.5)], samples=count, levels=[0.001, 0.3, 0.9]
    )
    mean, covariance = np.array([1e6, -3]) @ MATRIX, MATRIX.T @ np.diag([4, 0.25]) @ MATRIX
    assert_close(result.mean, mean, 1e-9)
    assert_close(result.covariance, covariance, 2e-3)
    assert_close(
        (result.quantiles - mean) / result.std,
        np.tile(stats.norm.ppf(result.levels), (2, 1)).T,
        0.01,
    )


def test_correlated_fixed_and_skewed_inputs():
    covariance = np.array([[2, 1], [1, 3]])
    result = ks.propagate(LINEAR, stats.multivariate_normal([1, 2], covariance))
    assert_close(result.covariance, MATRIX.T @ covariance @ MATRIX, 2e-3)
    result = ks.propagate(LINEAR, [stats.expon(), 2.0])
    assert_close(result.mean, np.array([1, 2]) @ MATRIX, 1e-3)
    assert_close(result.quantiles[1], np.array([np.log(2), 2]) @ MATRIX, 1e-3)


@pytest.mark.exhaustive
def test_memory_is_bounded_and_steps_stay_steps():
    model = ks.expansion(K("linear"), [1.0], [1.0])
    ks.integrate(model, (0, 1), samples=16)  # imports
    tracemalloc.start()
    ks.integrate(model, (0, 1), samples=3 * 10**7)
    result = ks.propagate(
        model, [stats.randint(0, 4)], samples=2 * 10**7, levels=[0, 0.2, 0.3, 0.6, 1]
    )
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 150e6
    assert result.quantiles.tolist() == [0, 0, 1, 2, 3]


@pytest.mark.parametrize(
    ("distributions", "message"),
    [([stats.norm()], "2 inputs"), (["norm", 1], "scipy.stats"), ([stats.norm(0, -1), 1], "NaN")],
)
def test_bad_distributions(distributions, message):
    with pytest.raises((ValueError, TypeError), match=message):
        ks.propagate(LINEAR, distributions)


def test_a_multivariate_normal_keeps_its_small_scales():
    deviations, correlations = np.array([1e2, 1e-6, 1e9]), 0.5 + 0.5 * np.eye(3)
    root = stats.Covariance.from_cholesky(deviations[:, None] * np.linalg.cholesky(correlations))
    identity = ks.expansion(K("linear"), np.eye(3), np.eye(3))
    result = ks.propagate(identity, stats.multivariate_normal(np.zeros(3), root), samples=2**14)
    assert_close(result.covariance / np.outer(deviations, deviations), correlations, 0.01)


def test_many_outputs(rng):
    slopes = rng.standard_normal((1, 300))
    result = ks.propagate(ks.expansion(K("linear"), [1.0], slopes), [stats.norm()], samples=2**15)
    assert_close(result.covariance, slopes.T @ slopes, 0.01)
    assert_close(result.quantiles, stats.norm.ppf(result.levels)[:, None] * np.abs(slopes), 0.01)


@pytest.mark.exhaustive
def test_a_large_field_goes_without_its_covariance():
    slopes = np.linspace(1, 2, 500_000)
    field = ks.expansion(K("linear"), [1.0], slopes[None])
    with pytest.raises(MemoryError, match="covariance=False"):
        ks.propagate(field, [stats.uniform()])
    result = ks.propagate(field, [stats.uniform()], samples=32, levels=[], covariance=False)
    np.testing.assert_allclose(result.std, slopes / 12**0.5, rtol=0.2)
    assert result.covariance.size == 0
