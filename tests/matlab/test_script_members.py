"""Members that scripts use beside the numbers: reports, plots, limits and the two-layer variant."""

import numpy as np
import pytest
from designs import rms
from helpers import assert_close

from kersur import matlab
from kersur.matlab import general, kernels
from kersur.matlab.vkoga_package import VKOGA, VKOGA_2L
from kersur.matlab.vkoga_package import kernels as package

X, T = np.split(np.random.default_rng(0).random((450, 4)), [150])


def ridge(X):
    return np.sin(X @ [[3], [-2], [2], [1]])


def test_a_configuration_describes_itself():
    config = kernels.config.WendlandConfig("G", [0.5, 4, 2], "S", [1, 0, 2])
    assert matlab.getClassName(config) == "WendlandConfig"
    assert config.getValueRanges() == "Gamma: 0.5 to 4\nk: 0 to 2"


def test_modified_newton_finds_the_steepest_secant():
    k, r = kernels.GaussKernel(2), np.linspace(0, 8, 400_001) + 1e-7
    s = np.array([0, 0.5, k.r0 * 0.99995, 2, 30])
    slopes = (k.evaluateScalar(r) - k.evaluateScalar(s)[:, None]) / (r - s[:, None])
    np.testing.assert_allclose(k.ModifiedNewton(1.0, s), r[slopes.argmin(axis=1)], atol=2e-3)
    assert k.ModifiedNewton(1.0, k.r0) == k.r0


def test_plots_are_saved_as_the_manager_says(tmp_path):
    image = pytest.importorskip("matplotlib.image")
    pm = matlab.PlotManager(FigureSize=[400, 300], ExportDPI="50", UseFileTypeFolders=True)
    pm.SaveFormats, pm.NoTitlesOnSave = ["png", "pdf"], True
    axes = pm.nextPlot("first", "A title"), pm.nextPlot("second")
    pm.savePlots(tmp_path, "Selection", 0)
    files = sorted(path.relative_to(tmp_path).as_posix() for path in tmp_path.rglob("*.*"))
    assert files == ["pdf/0_first.pdf", "png/0_first.png"]
    assert image.imread(tmp_path / files[1]).shape[:2] == (150, 200)
    assert axes[0].title.get_visible()
    pm.UseFileTypeFolders = False
    pm.savePlots(tmp_path, "Format", "svg", "Close", True)
    assert "A title" not in (tmp_path / "0_first.svg").read_text()
    assert pm.Figures == []


@pytest.mark.parametrize("version", [1, 2])
def test_smo_keeps_to_its_count(version):
    x = np.linspace(-3, 3, 60)
    svr = general.regression.ScalarEpsSVR_SMO(Eps=0.02, Lambda=0.01, Version=version, StopEps=1e-9)
    svr.K = kernels.GaussKernel(0.5).evaluate(x, x)
    for svr.MaxCount in [*range(1, 12), *range(58, 130, 3)]:
        coef, _ = svr.regress(np.sin(2 * x))
        assert svr.LastIterations <= svr.MaxCount
        assert np.count_nonzero(coef) <= version * svr.MaxCount


def test_a_second_fit_counts_only_the_new_samples():
    model = VKOGA(package.Matern(), verbose=False).fit(X, ridge(X), maxIter=30)
    assert model.maxIter == 30
    with pytest.warns(UserWarning, match="exceeds the 120 samples"):
        model.fit(X, ridge(X), maxIter=121)
    assert (model.maxIter, len(model.ctrs_)) == (100, 130)


@pytest.mark.parametrize(
    "k", [package.Gaussian(2), package.IMQ(2), package.Matern(2, 2), package.Wendland(0.5, 1, 4)]
)
def test_rbf_and_the_power_function(k):
    assert_close(k.rbf(k.ep, np.linalg.norm(T - X[0], axis=1)), k.eval(T, X[0])[:, 0])
    assert_close(k.rbf(2 * k.ep, [0.1, 0.2]), k.rbf(k.ep, [0.2, 0.4]))
    model = VKOGA(k, verbose=False).fit(X, ridge(X), maxIter=9)
    Z, B = model.ctrs_[:5], k.eval(model.ctrs_[:5], T)
    wanted = k.diagonal(T) - np.sum(B * np.linalg.solve(k.eval(Z, Z), B), axis=0)
    assert_close(model.predict_P(T, 5), wanted, 1e-9)
    assert model.predict_P(model.ctrs_).max() < 1e-9


def test_predict_notices_every_edit():
    model = VKOGA(package.Gaussian(2), verbose=False).fit(X, ridge(X), maxIter=9)
    for edit in (
        lambda: model.coef_.fill(2),
        lambda: model.ctrs_[0].fill(0),
        lambda: model.kernel.set_params(3),
    ):
        model.predict(T)
        edit()
        assert_close(model.predict(T), model.kernel.eval(T, model.ctrs_) @ model.coef_)
    assert model.predict(T[0]).shape == (1, 1)


class TestTwoLayers:
    @pytest.mark.parametrize("k", [None, [package.Matern(k=0), package.IMQ()], package.Gaussian(3)])
    def test_it_beats_one_layer_on_a_ridge(self, k):
        two, one = (VKOGA_2L(k, flag, verbose=False) for flag in (True, False))
        errors = [rms(m.fit(X, ridge(X), maxIter=25).predict(T) - ridge(T)) for m in (two, one)]
        assert errors[0] < errors[1] / 3
        assert np.array_equal(one.A, np.eye(4))

    def test_it_is_the_greedy_method_on_the_mapped_points(self):
        def simulate(X):
            return np.c_[np.abs(X[:, 0] - X[:, 1]), np.sin(5 * X[:, 2] * X[:, 3])]

        two = VKOGA_2L(verbose=False, n_epochs_optim=1).fit(X, simulate(X), T, simulate(T), 20)
        one = VKOGA(package.Matern(k=2), greedy_type="f_greedy", verbose=False)
        one.fit(X @ two.A, simulate(X), T @ two.A, simulate(T), 20)
        assert_close(two.predict(T), one.predict(T @ two.A))
        assert_close(two.predict_P(T, 7), one.predict_P(T @ two.A, 7))
        assert two.train_hist == one.train_hist
        assert_close(matlab.to_model(two)(T), two.predict(T), 1e-8)
        learned = two.A
        assert len(two.fit(X, simulate(X), maxIter=5).ctrs_) == 25
        assert two.A is learned

    def test_constant_columns_and_scikit_learns_clone(self):
        clone = pytest.importorskip("sklearn.base").clone
        model = clone(VKOGA_2L([package.Matern(k=3)], verbose=False, batch_size=8))
        padded = np.c_[X, np.ones(len(X))]
        assert rms(model.fit(padded, ridge(X)).predict(padded) - ridge(X)) < 1e-2
        assert model.A.shape == (5, 5)
