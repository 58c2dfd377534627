from types import SimpleNamespace

import numpy as np
import pytest
from helpers import assert_close, samples

from kersur import matlab as km

X, Y = samples(120)
k = km.Matern(2, 2)


def squared_power(centers, points, reg=0.0):
    B = k.eval(centers, points)
    return (
        k.diagonal(points)
        + reg
        - np.sum(B * np.linalg.solve(k.eval(centers, centers) + reg * np.eye(len(B)), B), axis=0)
    )


@pytest.mark.parametrize("greedy_type", ["p_greedy", "f_greedy", "fp_greedy"])
def test_three_fits_equal_one_and_the_function(greedy_type):
    options = {"greedy_type": greedy_type, "reg_par": 1e-4, "verbose": False}
    whole, parts = km.VKOGA(k, **options).fit(X, Y, maxIter=30), km.VKOGA(k, **options)
    for _ in range(3):
        parts.fit(X, Y, maxIter=10)
    function = km.vkoga(X, Y, k, maxIter=30, **options)
    assert whole.indI_ == function.indI.tolist()
    assert np.array_equal(np.delete(X, whole.indI_[:20], axis=0)[parts.indI_], whole.ctrs_[20:])
    assert_close(parts.predict(X), km.predict(function, X), 1e-9)
    assert_close(np.array(parts.train_hist["f"]), function.train_hist.f, 1e-8)
    assert_close(whole.Cut_.T @ whole.c, whole.coef_, 1e-9)


def test_histories_with_validation_data():
    Z, true = samples(40, seed=1)
    model = km.VKOGA(k, greedy_type="f_greedy", tol_f=1e-2, verbose=False).fit(
        X, Y[:, 0], Z, true[:, 0]
    )
    history = model.train_hist
    assert {len(entries) for entries in history.values()} == {len(model.ctrs_) + 1}
    assert history["f val"][-1] == pytest.approx(np.max((model.predict(Z) - true[:, :1]) ** 2))
    assert history["p val"][5] == pytest.approx(squared_power(model.ctrs_[:5], Z).max())
    assert history["p selected"][5] == pytest.approx(
        squared_power(model.ctrs_[:5], model.ctrs_[5:6])[0]
    )


def test_what_the_package_drops_gets_a_warning(capsys):
    with pytest.warns(UserWarning, match="so it is 100"):
        assert len(km.VKOGA(km.Matern(5), n_report=50).fit(X, Y, maxIter=121).ctrs_) == 100
    assert len(capsys.readouterr().out.splitlines()) == 2
    options = {"greedy_type": "fp_greedy", "reg_par": 1e-3, "verbose": False}
    with pytest.warns(UserWarning, match="restr_par is dropped"):
        dropped = km.VKOGA(k, restr_par=0.9, **options).fit(X, Y)
    assert dropped.indI_ == km.VKOGA(k, **options).fit(X, Y).indI_


def test_scikit_learns_searches():
    selection = pytest.importorskip("sklearn.model_selection")
    grid = {"reg_par": km.utils.log_uniform(-8, 0)}
    search = selection.RandomizedSearchCV(
        km.VKOGA(k, verbose=False), grid, n_iter=4, cv=2, random_state=0
    )
    search.fit(X, Y, maxIter=50)
    assert search.best_params_["reg_par"] == min(search.cv_results_["param_reg_par"])
    assert len(search.best_estimator_.ctrs_) == 50


def test_kernels():
    tanh, polynomial = km.GaussianTanh(2), km.Polynomial()
    distances = np.linalg.norm(X[:, None] - X[:4], axis=2)
    assert_close(tanh.eval_prod(X, X[:4], Y[:4]), np.exp(-4 * np.tanh(distances) ** 2) @ Y[:4])
    polynomial.set_params([1, 3])
    assert_close(polynomial.diagonal(X), (np.sum(X**2, axis=1) + 1) ** 3)
    assert [each.name for each in (km.IMQ(), k, km.Wendland(1, 2, 3))] == ["imq", "mat2", "wen_3_2"]


def test_points_from_fresh_candidates(rng):
    drawn = []
    dictionary = SimpleNamespace(d=3, sample=lambda: drawn.append(rng.random((30, 3))) or drawn[-1])
    model = km.PGreedy(km.Matern(1, 2), kernel_par=2, max_iter=8, verbose=False).fit(dictionary)
    assert np.array_equal(
        model.ctrs_[6], drawn[6][squared_power(model.ctrs_[:6], drawn[6]).argmax()]
    )
    assert_close(model.predict(X, 4), squared_power(model.ctrs_[:4], X), 1e-10)
    assert model.predict_max(X, 8)[::8] == pytest.approx([3, model.predict(X).max()])
