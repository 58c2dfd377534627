"""What real KerMor scripts use, against formulas and small cases worked by hand."""

import copy
import pickle

import numpy as np
import pytest
from helpers import assert_close, differences, samples
from scipy.spatial.distance import pdist

from kersur import matlab as km
from kersur.matlab import approx, data, general, kernels
from kersur.matlab._exports import read_array

config, regression = kernels.config, general.regression
X, Y = samples(20)
x, fx = X.T, Y.T


def timed_data():
    return data.ApproxTrainData(x, np.arange(20) % 4, x[:2] ** 2, fxi=fx)


def test_the_plain_svr_has_the_bound_c_over_n():
    svr = regression.ScalarEpsSVR(K=np.eye(4), Eps=0.1, Lambda=0.5)
    ai, flag = svr.regress(np.ones(4))
    assert (ai.ravel().tolist(), flag) == ([0.25] * 4, km.StopFlag.SUCCESS)
    assert (regression.ScalarEpsSVR().Eps, regression.ScalarEpsSVR_SMO().Eps) == (0.05, 0.1)
    nu = regression.ScalarNuSVR(K=kernels.GaussKernel(0.5).evaluate(x), Lambda=0.02)
    wanted = nu.K @ nu.regress(fx[0])[0]
    same = regression.ScalarEpsSVR(K=nu.K, Lambda=0.02, Eps=nu.LastEpsilon)
    assert_close(nu.K @ same.regress(fx[0])[0], wanted, 1e-5)


def test_direct_compute_scales_and_keeps_the_kernel():
    k, svr = kernels.GaussKernel(), regression.ScalarEpsSVR_SMO(Eps=0.1, Lambda=0.05)
    kexp = svr.directCompute(k, [0], [5])
    assert kexp.Kernel is k
    assert kexp.evaluate([0]).item() == pytest.approx(4.5)
    ci, svidx, flag = svr.computeKernelCoefficients([0.05])
    assert (ci.item(), svidx.tolist(), flag) == (0, [0], 7)
    svr = regression.ScalarEpsSVR_SMO(K=np.eye(2), Eps=0, Lambda=0.1, AlphaRelMinValue=0.1)
    assert svr.computeKernelCoefficients([0.01, 1])[1].tolist() == [1]


def test_defaults_of_configs():
    assert config.WendlandConfig().configureInstance(0) == kernels.Wendland(Gamma=1, d=1, k=1)
    assert (
        config.GaussConfig().getNumConfigurations()
        == config.RBFConfig().getNumConfigurations()
        == 1
    )
    alg = approx.algorithms.Componentwise(ExpConfig=config.ExpansionConfig())
    assert_close(alg.computeApproximation(data.ApproxTrainData(x, fxi=fx)).evaluate(x), fx, 1e-6)


def test_kernels_compare_by_value():
    k = kernels.GaussKernel(2, P=[0, 1])
    assert k == k.clone() == kernels.GaussKernel(2.0, P=[0, 1]) != kernels.GaussKernel(2)
    assert k != kernels.Wendland(Gamma=2, P=[0, 1])
    assert {k: 1}[k] == 1
    assert km.Matern(2, 1) == km.Matern(2.0, 1) != km.Matern(2, 2)


def test_more_configs():
    ec = config.ParamTimeExpansionConfig()
    assert ec.getNumConfigurations() == 0
    ec.StateConfig, ec.ParamConfig = config.GaussConfig("D", [1, 2, 3]), config.PolyConfig([2, 3])
    ec.TimeConfig = config.GaussConfig("G", [5, 6, 7])
    second = ec.getSubPart(1, 2).configureInstance(0)
    assert (ec.getNumConfigurations(), second.TimeKernel.Gamma, second.ParamKernel.Degree) == (
        2,
        6,
        3,
    )
    assert second.Kernel == ec.configureInstance(1).Kernel
    assert "TimeKernel.Gamma: 6" in km.getConfigurationString(ec, 1)
    nus = regression.NuSVRConfig([[0.2, 0.3], [1, 2]])
    assert (nus.configureInstance(1).nu, nus.getAxisLabels()) == (0.3, ["0.2/1", "0.3/2"])
    assert nus.getConfiguredPropertiesString() == "nu, Lambda"
    alg = approx.algorithms.Componentwise(
        ExpConfig=ec, CoeffConfig=regression.KernelLSConfig([1, 1e-3, 9])
    )
    alg.computeApproximation(timed_data())
    assert (alg.getTotalNumConfigurations(), alg.BestCoeffConfig) == (6, 1)
    assert_close(config.RBFConfig.getDists(timed_data(), 3)[1], np.array([1.5, 3, 6]))


def test_the_first_centre_at_time_zero():
    atd, alg = timed_data(), approx.algorithms.VKOGA(InitialCenter="t0", MaxExpansionSize=1)
    alg.ExpConfig = config.ExpansionConfig()
    alg.computeApproximation(atd)
    stacked = np.vstack([atd.xi, atd.ti, atd.mui])[:, ::4]
    assert alg.Used[0] == 4 * np.linalg.norm(stacked - atd.Center, axis=0).argmin()


@pytest.mark.parametrize("newton", [True, False])
def test_interpolation_follows_edits_only_with_the_newton_basis(newton):
    kexp, solver = (
        kernels.KernelExpansion(Centers={"xi": x}),
        general.interpolation.KernelInterpol(),
    )
    solver.UseNewtonBasis, before = newton, kexp.getKernelMatrix()
    solver.init(kexp)
    kexp.Kernel.Gamma = 0.3
    ci, used, _ = solver.computeKernelCoefficients(fx)
    assert_close(ci @ (kexp.getKernelMatrix() if newton else before)[used], fx, 1e-6)


def test_kernels_beyond_the_built_in_ones():
    root = kernels.PolyKernel(0.5)
    assert_close(root.evaluate([4], [1, -1]), np.array([[2, 2j]]))
    inner = kernels.CombinationKernel().addKernel(root, 2).addKernel(kernels.GaussKernel(P=[0]))
    outer = km.addKernel(kernels.CombinationKernel(CombOp=np.subtract), inner).addKernel(
        kernels.NoKernel(), 3
    )
    wanted = 2 * np.sqrt(X @ X.T) * np.exp(-((X[:, :1] - X[:, 0]) ** 2)) - 3
    kexp = kernels.KernelExpansion(Kernel=outer, Centers={"xi": x}, Ma=fx)
    assert_close(pickle.loads(pickle.dumps(kexp)).evaluate(x), fx @ wanted)
    assert_close(km.to_model(kexp)(X).T, fx @ wanted)
    outer.addKernel(kernels.NoKernel())
    assert_close(kexp.evaluate(x), fx @ (wanted - 1))
    kexp.Kernel = root
    slopes = differences(lambda Z: kexp.evaluate(Z.T).T, X[:1])[0]
    assert_close(kexp.getStateJacobian(x[:, :1]), slopes, 1e-7)
    with pytest.raises(ValueError, match="empty"):
        kernels.CombinationKernel().evaluate(x)
    with pytest.raises(ValueError, match="itself"):
        inner.addKernel(outer)


def test_more_of_kernels():
    k = kernels.GaussKernel(2, G=np.diag([1, 4]), P=[2, 0])
    assert_close(k.getSqDiffNorm(x, []), (X[:, 2:] - X[:, 2]) ** 2 + 4 * (X[:, :1] - X[:, 0]) ** 2)
    assert_close(
        k.getNabla(x, x[:, :1]), differences(lambda Z: k.evaluate(Z.T, x[:, :1])[:, 0], X).T, 1e-8
    )
    assert (k.evaluateD2(k.r0), k.rm) == pytest.approx((0, 2**0.5 / (1 - np.exp(-0.5))))
    kinds = [
        (each.IsRBF, each.IsScProd) for each in (k, kernels.NoKernel(), kernels.SigmoidKernel())
    ]
    assert kinds == [(True, False), (True, False), (False, True)]


def test_more_of_expansions(tmp_path, monkeypatch):
    atd, kexp = timed_data(), kernels.ParamTimeKernelExpansion(TimeKernel=kernels.GaussKernel(2))
    empty = kexp.clone()
    km.setCentersFromATD(kexp, atd, [3, 1])
    kexp.Ma = np.array([[3, 0], [4, 1]])
    assert_close(kexp.getKernelMatrixColumn(1), kexp.getKernelMatrix()[:, 1:])
    assert kexp.getKernelMatrixColumn(0, x, atd.ti, atd.mui).shape == (20, 1)
    assert kexp.getGlobalLipschitz(1, []) == pytest.approx((5 / np.e + 1) * (2 / np.e) ** 0.5)
    assert_close((empty - kexp).evaluate(x, 1), -(kexp + empty).evaluate(x, 1))
    state, time = kernels.GaussKernel().evaluate(x[:, [3, 1]], x), np.array([[np.exp(-1)], [1]])
    kexp.SubKernelCombinationFun = lambda t, s, p: 2 * t + s - p
    assert_close(kexp.toTranslateBase().evaluate(x, 1), kexp.Ma @ (2 * time + state - 1))
    km.clear(kexp)
    assert (kexp.Size, kexp.Ma.size) == (0, 0)
    monkeypatch.chdir(tmp_path)
    kernels.KernelExpansion(Centers={"xi": x}, Ma=fx).exportToDirectory()
    km.Util.saveRealVector([1, 2], "v.bin", tmp_path)
    km.Util.saveRealMatrix(x, "x.bin", tmp_path)
    assert (tmp_path / "x.bin").read_bytes() == (tmp_path / "centers.bin").read_bytes()
    assert read_array(tmp_path / "v.bin", 1).tolist() == [1, 2]


def test_training_data():
    atd = timed_data()
    plain = atd.xi.toMemoryMatrix()
    plain[0, 0] = 9
    assert (atd.xi[0, 0], type(atd.fxi + 1), type(copy.deepcopy(plain))) == (
        x[0, 0],
        np.ndarray,
        np.ndarray,
    )
    assert b"kersur" not in pickle.dumps(atd.xi[:1])
    assert (atd.hasTime, atd.tiDia, data.ApproxTrainData(x).muiDia.size) == (True, 3, 0)
    assert np.array_equal(km.subset(atd, 7).mui, atd.mui[:, ::7])
    train, validation, order = atd.splitToTrainValidationSets(0.25, 1)
    assert np.array_equal(validation.fxi, fx[:, order[:5]])
    assert (km.Utils.findVecInMatrix(train.xi, validation.xi) == -1).all()
    assert atd.getXiDists() == pytest.approx((pdist(X).min(), pdist(X).sum() / 200, pdist(X).max()))
    repeated = data.ApproxTrainData([[2, 1, 2, 1], [0, 5, 0, 4]], fxi=[0, 1, 2, 3])
    repeated.makeUniqueXi()
    assert repeated.fxi.tolist() == [[3, 1, 0]]
    assert repeated.getClosestToCenter()[1] == 0
    zero = kernels.KernelExpansion(Centers={"xi": [0]}, Ma=[[0], [0]])
    errors, labels, _ = data.ApproxTrainData([0, 1], fxi=[[3, 0], [4, 1]]).getErrorsFor(zero)
    assert (errors.tolist(), labels[6]) == ([5, 1, 3, 1, 7, 1, 4, 1], "mean absolute L1")


def test_helpers():
    assert np.array_equal(
        km.Utils.createCombinations([[1, 2], [5, 6, 7]]),
        km.Utils.createCombinations([1, 2], [5, 6, 7]),
    )
    assert np.hstack(km.Utils.getBoundingBox([[1, 3], [5, 2]])).tolist() == [[1, 3], [2, 5]]
    assert km.Utils.findVecInMatrix([[1, 2, 1]], [[1, 7, 2]]).tolist() == [0, -1, 1]
    assert km.Norm.LG([[1], [2]], np.diag([1, 2])).item() == 3
    assert km.Norm.normalizeL2([[3], [4]]).ravel().tolist() == [0.6, 0.8]


@pytest.mark.parametrize("kind", [approx.algorithms.VKOGA, approx.algorithms.Componentwise])
def test_summaries(kind, capsys, tmp_path):
    alg = kind(ExpConfig=config.ExpansionConfig(StateConfig=config.GaussConfig("G", [0.3, 0.6])))
    alg.computeApproximation(data.ApproxTrainData(x, fxi=fx))
    text, spans = alg.getApproximationSummary()
    assert (text, spans, capsys.readouterr().out) == (
        km.getApproximationSummary(alg),
        "Kernel.Gamma: 0.3 to 0.6",
        "",
    )
    km.getApproximationSummary(alg)
    assert capsys.readouterr().out == text + "\n"
    pytest.importorskip("matplotlib")
    pm = km.PlotManager(False, 1, 2)
    assert km.plotSummary(alg, pm, "Disc").get_title() == "Disc: absolute training errors"
    pm.savePlots(tmp_path)
    pm.closeAll()
    assert len(list(tmp_path.iterdir())) == 2


def test_the_centres_that_matlab_picked_for_the_spine(data_folder):
    exported = km.importFromDirectory(data_folder / "kermor_files" / "export_spine")
    spine = np.load(data_folder / "spine.npz")
    alg = approx.algorithms.VKOGA(MaxExpansionSize=600, ExpConfig=config.ExpansionConfig())
    alg.ExpConfig.Prototype.Kernel = exported.Kernel
    kexp = alg.computeApproximation(data.ApproxTrainData(spine["X"].T, fxi=spine["Y"].T))
    assert np.array_equal(kexp.Centers.xi, exported.Centers.xi)
    at = spine["X"].T
    assert_close(kexp.evaluate(at), exported.evaluate(at) * [[1000], [1], [1]], 1e-6)
