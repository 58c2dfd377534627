"""The MATLAB interfaces against formulas and the native functions."""

import copy
import pickle
import runpy

import numpy as np
import pytest
from helpers import ROOT, K, assert_close, differences, formula, samples

import kersur as ks
from kersur import matlab as km
from kersur.matlab import approx, data, general, kernels

X, Y = samples(40)
Z = samples(9, seed=1)[0]
G = np.array([[2, 0.5], [0.5, 1]])
MAPPED = X[:, [2, 0]] @ np.linalg.cholesky(G)


def newton_expansion():
    kexp = kernels.KernelExpansion(Kernel=kernels.GaussKernel(0.4), Centers={"xi": X.T}, Ma=Y.T)
    kexp.Base = np.linalg.cholesky(kexp.getKernelMatrix())
    return kexp


def by_formula(kexp):
    values = formula(K("gauss", gamma=1 / kexp.Kernel.Gamma), kexp.Centers.xi.T, Z)
    return kexp.Ma @ np.linalg.solve(
        kexp.Base * (np.eye(40) if np.size(kexp.Base) == 1 else 1), values
    )


@pytest.mark.parametrize(
    ("k", "native"),
    [
        (kernels.GaussKernel(2), K("gauss", gamma=0.5)),
        (kernels.Wendland(Gamma=2, d=2, k=1), K("wendland", gamma=0.5, d=2, k=1)),
        (kernels.Wendland(Gamma=0.5), K("wendland", gamma=2, d=1, k=0)),
        (kernels.InvMultiquadrics(-1.5, 2), 0.125 * K("imq", gamma=0.5, beta=-1.5)),
        (kernels.PolyKernel(3), K("polynomial", a=0, p=3)),
        (kernels.LinearKernel(), K("linear")),
        (kernels.SigmoidKernel(), K("sigmoid")),
        (kernels.NoKernel(), K("polynomial", p=0)),
    ],
)
def test_kernels_gradients_and_conversions(k, native):
    kexp = kernels.KernelExpansion(Kernel=km.clone(k), Centers={"xi": X.T}, Ma=Y.T)
    assert_close(
        km.evaluate(km.from_model(ks.expansion(native, X, Y)), Z.T), km.evaluate(kexp, Z.T)
    )
    kexp.Kernel.P, kexp.Kernel.G = [2, 0], G
    assert_close(km.getKernelMatrix(kexp), formula(native, MAPPED, MAPPED))
    slopes = differences(lambda x: km.evaluate(kexp.Kernel, x.T, X.T), Z[:1])[0]
    assert_close(km.getNabla(kexp.Kernel, Z[0], X.T), slopes.T, 1e-7)
    assert_close(km.getStateJacobian(kexp, Z[0]), Y.T @ slopes, 1e-7)
    for kexp.Kernel.G in (G, np.diag([2, 3]), 4, 1):
        assert_close(km.to_model(kexp)(Z), km.evaluate(kexp, Z.T).T)


def test_a_gamma_per_input_goes_both_ways(tmp_path):
    model = ks.expansion(K("wendland", gamma=[1, 0.5], columns=[2, 1]), X, Y)
    ks.save(tmp_path / "back.mat", km.to_model(km.from_model(model)))
    assert_close(ks.load(tmp_path / "back.mat")(Z), model(Z))
    with pytest.raises(ValueError, match="KerMor has no kernel"):
        km.from_model(ks.expansion(K("matern"), X, Y))


@pytest.mark.parametrize(
    "edit",
    [
        "kexp.Ma = 2 * kexp.Ma",
        "kexp.Ma[1, 3] = 9",
        "kexp.Ma *= 3",
        "kexp.Base[30, 2] += 1",
        "kexp.Base[2, 30] += 1",
        "kexp.Base = kexp.Base[::-1]",
        "kexp.Base = 2",
        "np.copyto(kexp.Centers.xi[0], 0.5)",
        "kexp.Centers = {'xi': kexp.Centers.xi + 1}",
        "kexp.Kernel.Gamma = 0.3",
        "kexp.Kernel.setGammaForDistance(2)",
        "kexp.Kernel = type(kexp.Kernel)(0.2)",
    ],
)
def test_evaluation_follows_every_edit(edit):
    kexp = newton_expansion()
    before = km.evaluate(kexp, Z.T)
    exec(edit)
    after = km.evaluate(kexp, Z.T)
    assert not np.allclose(after, before)
    assert_close(after, by_formula(kexp), 1e-8)


def test_edits_through_a_view_that_was_taken_long_before():
    kexp = newton_expansion()
    view = np.asarray(kexp.Base.T[3:])[0]
    for _ in range(3):
        before = km.evaluate(kexp, Z.T), km.evaluate(kexp, Z.T)
        view[20] += 1
        assert not np.allclose(km.evaluate(kexp, Z.T), before[1])
    view[21] += 1
    del view
    assert_close(km.evaluate(kexp, Z.T), by_formula(kexp), 1e-8)


def test_reading_a_field_keeps_the_compiled_model():
    kexp = newton_expansion()
    model = kexp._native().model
    assert kexp.Base.shape == (40, 40)
    assert kexp._native().model is model


@pytest.mark.parametrize(
    "duplicate", [km.clone, copy.deepcopy, lambda k: pickle.loads(pickle.dumps(k))]
)
def test_copies_share_nothing(duplicate):
    kexp = newton_expansion()
    before, other = km.evaluate(kexp, Z.T), duplicate(kexp)
    assert np.array_equal(km.evaluate(other, Z.T), before)
    other.Ma[:], other.Kernel.Gamma = 0, 9
    assert np.array_equal(km.evaluate(kexp, Z.T), before)
    assert not km.evaluate(other, Z.T).any()


def test_sums_and_products_respect_the_base():
    f, g = newton_expansion(), km.getSubExpansion(newton_expansion(), 7)
    assert_close((f + g).evaluate(Z.T), f.evaluate(Z.T) + g.evaluate(Z.T), 1e-9)
    assert_close((f - g).evaluate(Z.T), f.evaluate(Z.T) - g.evaluate(Z.T), 1e-9)
    assert_close(km.scalarProductWith(f, g), (Y[:7] ** 2).sum(), 1e-9)  # the basis is orthonormal
    assert_close(km.normalize(f).Ma, Y.T / np.linalg.norm(Y), 1e-9)
    g.Kernel.Gamma = 1
    with pytest.raises(ValueError, match="same kernels"):
        f + g


def test_time_and_parameters():
    kexp = kernels.ParamTimeKernelExpansion(
        TimeKernel=kernels.GaussKernel(0.5), ParamKernel=kernels.GaussKernel(0.2), Ma=Y.T
    )
    kexp.Centers = {"xi": X[:, 0], "ti": X[:, 1], "mui": X[:, 2]}
    kexp.Base = np.linalg.cholesky(kexp.getKernelMatrix())
    native = ks.expansion(K("gauss", gamma=[1, 2, 5]), X, np.linalg.solve(kexp.Base.T, Y))
    assert_close(km.evaluate(kexp, *Z.T), native(Z).T, 1e-8)
    assert_close(
        km.evaluate(kexp, Z[:, 0], 0.3, 0.4), native(Z * [1, 0, 0] + [0, 0.3, 0.4]).T, 1e-8
    )
    assert_close(km.getStateJacobian(kexp, *Z[0]), ks.jacobian(native, Z[0])[:, :1], 1e-8)
    assert_close(km.to_model(kexp)(Z), native(Z), 1e-8)


def vkoga_with(state, **fields):
    alg = approx.algorithms.VKOGA(
        ExpConfig=kernels.config.ExpansionConfig(StateConfig=state), **fields
    )
    return alg, km.computeApproximation(alg, data.ApproxTrainData(X.T, [], [], fxi=Y.T))


@pytest.mark.parametrize("rule", ["f", "f/P"])
def test_vkoga_is_the_native_one_whatever_the_diagonal(rule):
    state = kernels.config.RBFConfig("g", [0.01, 0.5])
    state.Prototype = kernels.InvMultiquadrics(-1, 2)
    alg, kexp = vkoga_with(state, MaxExpansionSize=25, UsefPGreedy=rule == "f/P")
    model, info = ks.vkoga(X, Y, 0.25 * K("imq", beta=-1), rule=rule, max_centers=25)
    assert (alg.BestExpConfig, alg.Used.tolist()) == (1, info.indices.tolist())
    assert_close(km.evaluate(kexp, Z.T), model(Z).T, 1e-9)
    assert_close(alg.MaxErrors[1], info.history.residual, 1e-9)
    assert_close(alg.bestNewtonBasisValuesOnATD @ kexp.Ma.T, model(X), 1e-9)
    assert "MAX_SIZE" in km.getApproximationSummary(alg)


@pytest.mark.parametrize(
    ("gamma", "fields", "flag"),
    [
        (0.5, {}, "MAX_SIZE"),
        (1, {"MaxRelErr": 0.3}, "REL_ERROR"),
        (1, {"MaxAbsResidualErr": 0.3}, "ABS_ERROR"),
        (1e4, {}, "NEGATIVE_POWFUN"),
    ],
)
def test_stop_flags(gamma, fields, flag):
    alg, _ = vkoga_with(kernels.config.GaussConfig("G", gamma), **fields)
    assert alg.StopFlags[0, 0] == km.StopFlag[flag]
    assert alg.MaxExpansionSize == 40


def test_summary_plot():
    ax = pytest.importorskip("matplotlib.figure").Figure().subplots()
    alg, _ = vkoga_with(kernels.config.GaussConfig("D", [1, 2], "eps", 0.1), MaxExpansionSize=9)
    assert_close(km.plotSummary(alg, ax).lines[1].get_ydata(), alg.MaxErrors[1])


def test_componentwise_is_the_native_svr_in_the_users_units():
    alg = approx.algorithms.Componentwise(
        UsefScaling=True, ExpConfig=kernels.config.ExpansionConfig()
    )
    alg.CoeffConfig = general.regression.EpsSVRConfig([[0.5, 0.05], [0.01, 0.01]])
    kexp = km.computeApproximation(alg, data.ApproxTrainData(X.T, fxi=100 * Y.T))
    model, _ = ks.svr(X, 100 * Y, K("gauss"), epsilon=0.05, scale=True)
    assert alg.BestCoeffConfig == 1
    assert_close(km.evaluate(kexp, Z.T), model(Z).T, 1e-7)
    assert_close(alg.MaxErrors[0, 1], ks.errors(model, X, 100 * Y).max, 1e-7)


@pytest.mark.parametrize("version", [1, 2])
def test_svr_takes_any_diagonal_large_values_and_warm_starts(version):
    k, y = 3 * K("matern", gamma=2), 50 * Y[:, 0]
    svr = general.regression.ScalarEpsSVR_SMO(K=formula(k, X, X), Lambda=0.01, Version=version)
    ai, flag = km.regress(svr, y, [])
    assert flag == km.StopFlag.TOL_OK
    assert_close(svr.K @ ai[:, 0], ks.svr(X, y, k, epsilon=0.1)[0](X), 1e-8)
    assert_close(km.regress(svr, y, ai)[0], ai, 1e-8)
    assert svr.LastIterations < 5
    assert km.computeKernelCoefficients(svr, 0 * y, [])[2] == km.StopFlag.NO_SUPPORT_VECTORS_FOUND
    svr.MaxCount = 2
    assert km.regress(svr, y, [])[1] == km.StopFlag.MAX_ITER


def test_nu_svr_meets_its_constraints():
    svr = general.regression.ScalarNuSVR(nu=0.3, Lambda=0.01)
    kexp = km.directCompute(svr, kernels.GaussKernel(0.5), X.T, Y[:, 0] / np.abs(Y[:, 0]).max())
    assert np.abs(kexp.Ma).max() <= 50 / 40
    assert_close(np.abs(kexp.Ma).sum(), 50 * 0.3, 1e-6)
    model, _ = ks.svr(
        X, Y[:, 0] / np.abs(Y[:, 0]).max(), K("gauss", gamma=2), reg=0.4, epsilon=svr.LastEpsilon
    )
    assert_close(km.evaluate(kexp, Z.T)[0], model(Z), 1e-6)


def test_interpolation_and_least_squares():
    kexp, solver = newton_expansion(), general.interpolation.KernelInterpol()
    A = kexp.getKernelMatrix()
    km.init(solver, kexp)
    for solver.UseNewtonBasis in (True, False):
        assert_close(km.computeKernelCoefficients(solver, Y.T)[0], np.linalg.solve(A, Y).T, 1e-8)
    ai, _ = km.regress(general.regression.KernelLS(K=A, lambda_=0.1), Y[:, 0])
    assert_close(ai[:, 0], np.linalg.solve(A @ A + 0.1 * np.eye(40), A @ Y[:, 0]), 1e-10)


def test_the_vkoga_package_squares_its_tolerances():
    model = km.vkoga(X, Y, km.Matern(2, 3), "GREEDY_TYPE", "f_greedy", tol_f=0.01)
    native, info = ks.vkoga(X, Y, 15 * K("matern", gamma=2, k=3), tol_f=0.1)
    assert np.array_equal(model.indI, info.indices)
    assert_close(km.predict(model, Z), native(Z))
    assert model.train_hist.p[0] == pytest.approx(15)
    model.coef *= 2
    assert_close(km.to_model(model)(Z), 2 * native(Z))


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (
            lambda: setattr(approx.algorithms.VKOGA(), "MaxExpansionSise", 1),
            "Did you mean 'MaxExpansionSize'",
        ),
        (lambda: kernels.GaussKernel().gamma, "Did you mean 'Gamma'"),
        (lambda: setattr(general.regression.KernelLS(), "lambda", 1), "lambda_"),
        (lambda: setattr(newton_expansion(), "Size", 1), "computed"),
        (lambda: km.evaluate(newton_expansion(), Z), "transposed"),
        (lambda: km.evaluate(kernels.KernelExpansion(), 1), "xi is empty"),
        (lambda: km.evaluate(kernels.GaussKernel(P=[3]), X.T), "from 0 to 2"),
        (lambda: km.evaluate(kernels.GaussKernel(G=-np.eye(3)), X.T), "semidefinite"),
        (lambda: km.evaluate(3, 1), "first argument"),
        (lambda: kernels.config.GaussConfig("G"), "name-value"),
        (
            lambda: kernels.config.WendlandConfig("G", [1, 2], "S", [1, 2, 3]).configureInstance(0),
            "paired",
        ),
        (lambda: km.vkoga(X, Y, km.Gaussian(), "max_iter", 3), "maxIter"),
        (
            lambda: km.computeApproximation(
                approx.algorithms.VKOGA(), data.ApproxTrainData(X.T, fxi=Y)
            ),
            "transposed",
        ),
    ],
)
def test_mistakes(mistake, message):
    with pytest.raises((AttributeError, TypeError, ValueError), match=message):
        mistake()


@pytest.mark.parametrize(
    ("name", "largest"), [("vkoga_wendland", 0.02), ("svr_1d", 0.0201), ("by_hand", 1e-13)]
)
def test_ported_scripts(name, largest):
    script = ROOT / "matlab_compat" / "examples" / f"{name}.py"
    assert script.with_suffix(".m").exists()
    assert runpy.run_path(str(script))["err"] < largest
