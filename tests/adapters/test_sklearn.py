import numpy as np
import pytest
from helpers import K, assert_close, samples

import kersur as ks

pytest.importorskip("sklearn")

from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

from kersur.sklearn import FitRegressor, SurrogateRegressor, SVRRegressor, VKOGARegressor


@parametrize_with_checks([VKOGARegressor(), SVRRegressor()])
def test_estimator_contract(estimator, check):
    check(estimator)


@pytest.mark.exhaustive
@parametrize_with_checks([FitRegressor(), SurrogateRegressor()])
def test_estimator_contract_with_a_search(estimator, check):
    check(estimator)


@pytest.mark.parametrize("regressor", [VKOGARegressor(K("matern")), SVRRegressor(epsilon=1e-3)])
def test_grid_search_over_a_pipeline(regressor):
    pipeline = make_pipeline(StandardScaler(), regressor)
    key = f"{pipeline.steps[-1][0]}__gamma"
    search = GridSearchCV(pipeline, {key: [0.4, 40]}, cv=3).fit(*samples(150))
    assert search.best_params_ == {key: 0.4}
    assert search.best_score_ > 0.95


def test_is_a_thin_layer():
    X, Y = samples(50)
    ours, _ = ks.vkoga(X, Y, K("imq", gamma=2), rule="P", max_centers=9)
    assert_close(
        VKOGARegressor("imq", gamma=2, rule="P", max_centers=9).fit(X, Y).predict(X), ours(X)
    )


@pytest.mark.parametrize("regressor", [FitRegressor, SurrogateRegressor])
def test_return_std_and_one_weight_for_all(regressor, rng):
    X, T = np.split(rng.random((580, 1)), [80])
    y, new = (np.sin(4 * Z[:, 0]) + 0.1 * rng.standard_normal(len(Z)) for Z in (X, T))
    fitted = regressor().fit(X, y, sample_weight=3)
    values, deviations = fitted.predict(T, return_std=True)
    np.testing.assert_allclose(values, regressor().fit(X, y).predict(T), rtol=1e-9)
    assert np.std((new - values) / deviations) == pytest.approx(1, abs=0.2)


def test_masked_values_are_refused(rng):
    X = rng.random((20, 2))
    with pytest.raises(ValueError, match="masked values"):
        VKOGARegressor().fit(X, np.ma.masked_greater(X[:, 0], 0.5))
