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
