"""The recorded results of KerMor and of the VKOGA package."""

import json
import os
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import kersur as ks
from kersur import matlab as km
from kersur.matlab import approx, data, general, kernels


def cases(pattern):
    paths = sorted(Path(os.environ.get("KERSUR_DATA", "missing")).glob(pattern + ".json"))
    skip = pytest.mark.skip(reason="needs the reference data: set KERSUR_DATA to its folder")
    recorded = [json.loads(path.read_text()) for path in paths]
    rows = [
        pytest.param(c["inputs"], c["outputs"], id=p.stem)
        for c, p in zip(recorded, paths, strict=True)
    ]
    return pytest.mark.parametrize(("given", "wanted"), rows or [pytest.param(0, 0, marks=skip)])


def close(actual, wanted, tol=1e-9, floor=0.0):
    wanted = np.array(wanted, dtype=float)
    wanted[np.isnan(wanted)] = np.inf  # JSON has no infinity
    assert np.shape(actual) == wanted.shape or np.size(actual) == wanted.size == 1
    assert_allclose(
        actual, wanted, rtol=0, atol=floor + tol * np.abs(wanted[np.isfinite(wanted)]).max()
    )


def from_one(indices):
    return np.ravel(indices).astype(int) - 1


def make_kernel(fields):
    k = getattr(kernels, fields["class"])()
    for name, value in fields.items():
        if name != "class":
            setattr(k, name, from_one(value) if name == "P" else value)
    return k


def make_config(fields):
    if "Distances" in fields:
        state = kernels.config.GaussConfig("D", fields["Distances"], "Eps", fields["DistEps"])
    elif fields["class"] == "WendlandConfig":
        state = kernels.config.WendlandConfig(
            "G", fields["Gammas"], "S", fields["Smoothnesses"], "Dim", fields["Dimension"]
        )
    else:
        state = getattr(kernels.config, fields["class"])("G", fields["Gammas"])
    if "Prototype" in fields:
        state.Prototype = make_kernel(fields["Prototype"])
    return kernels.config.ExpansionConfig(StateConfig=state)


def train(alg, given):
    alg.ExpConfig = make_config(given["StateConfig"])
    atd = data.ApproxTrainData(given["xi"], [], [], fxi=given["fxi"])
    avd = data.ApproxTrainData(given["val_xi"], fxi=given["val_fxi"]) if "val_xi" in given else None
    return km.computeApproximation(alg, atd, avd)


def check_expansion(kexp, xt, wanted, tol=1e-9):
    close(km.evaluate(kexp, xt), wanted["evaluate"], tol)
    close(kexp.Ma, wanted["Ma"], 100 * tol)
    close(kexp.Base, wanted["Base"], tol)
    if "Centers_xi" in wanted:
        assert_array_equal(kexp.Centers.xi, wanted["Centers_xi"])


@cases("kermor_cases/kernel_*")
def test_kernels(given, wanted):
    if "dist" in given:
        pairs = list(zip(given["dist"][0], given["ep"][0], strict=True))
        k = kernels.GaussKernel()
        close([[km.setGammaForDistance(k, *pair) for pair in pairs]], wanted["Gamma"])
        close([[km.setGammaForDistance(k, dist) for dist, _ in pairs]], wanted["Gamma_default_ep"])
        return
    k = make_kernel(given["kernel"])
    if "r" in given:
        for name in ("evaluateScalar", "evaluateD1", "evaluateD2"):
            close(getattr(km, name)(k, given["r"]), wanted[name])
        close(km.getGlobalLipschitz(k), wanted["GlobalLipschitz"])
        return
    close(km.evaluate(k, given["x"], given["y"]), wanted["K_xy"])
    close(km.evaluate(k, given["x"], []), wanted["K_xx"])
    if "Nabla_x1_y" in wanted:
        close(km.getNabla(k, np.array(given["x"])[:, 0], given["y"]), wanted["Nabla_x1_y"])


@cases("kermor_cases/expansion_*")
def test_expansions(given, wanted):
    kexp = kernels.KernelExpansion(
        Kernel=make_kernel(given["kernel"]), Ma=given["Ma"], Base=given["Base"]
    )
    kexp.Centers.xi, xt = given["Centers_xi"], np.array(given["xt"])
    close(km.evaluate(kexp, xt), wanted["evaluate"])
    if "StateJacobian_xt1" in wanted:
        close(km.getStateJacobian(kexp, xt[:, :1]), wanted["StateJacobian_xt1"])
    close(km.getKernelMatrix(kexp), wanted["KernelMatrix"])
    for name in ("NativeNorm", "ComponentNorms", "MBnd", "Ma_norms"):
        close(getattr(kexp, name), wanted[name])
    assert kexp.HasCustomBase == wanted["HasCustomBase"]
    check_expansion(km.toTranslateBase(kexp), xt, wanted["toTranslateBase"])
    check_expansion(km.getSubExpansion(kexp, given["sub_size"]), xt, wanted["getSubExpansion_size"])
    part = km.getSubExpansion(kexp, from_one(given["sub_indices"]))
    check_expansion(part, xt, wanted["getSubExpansion_indices"])


@cases("kermor_cases/paramtime_*")
def test_time_and_parameters(given, wanted):
    kexp = kernels.ParamTimeKernelExpansion(
        Kernel=make_kernel(given["kernel"]),
        TimeKernel=make_kernel(given["TimeKernel"]),
        ParamKernel=make_kernel(given["ParamKernel"]),
        Centers={name: given["Centers_" + name] for name in ("xi", "ti", "mui")},
        Ma=given["Ma"],
        Base=given["Base"],
    )
    points = [np.array(given[name]) for name in ("xt", "tt", "mut")]
    close(km.evaluate(kexp, *points), wanted["evaluate"])
    close(km.getKernelMatrix(kexp), wanted["KernelMatrix"])
    close(kexp.NativeNorm, wanted["NativeNorm"])
    if "StateJacobian_xt1" in wanted:
        close(km.getStateJacobian(kexp, *(p[:, 0] for p in points)), wanted["StateJacobian_xt1"])


@cases("kermor_cases/vkoga_*")
def test_kermor_vkoga(given, wanted):
    alg = approx.algorithms.VKOGA(**given["algorithm"])
    alg.ErrorFun = getattr(km.Norm, alg.ErrorFun)
    kexp = train(alg, given)
    assert_array_equal(alg.Used, from_one(wanted["Used"]))
    assert alg.BestExpConfig == wanted["BestExpConfig"] - 1
    assert_array_equal(alg.StopFlags, wanted["StopFlags"])
    assert_array_equal(alg.ExpansionSizes, wanted["ExpansionSizes"])
    for name in ("MaxErrors", "MaxRelErrors", "ValidationErrors", "ValidationRelErrors"):
        close(getattr(alg, name), wanted[name])
    close(kexp.Kernel.Gamma, wanted["Gamma"])
    check_expansion(kexp, given["xt"], wanted)


@cases("kermor_cases/componentwise_*")
def test_componentwise(given, wanted):
    alg, fields = approx.algorithms.Componentwise(**given["algorithm"]), given["CoeffConfig"]
    if fields["class"] == "InterpolConfig":
        alg.CoeffConfig, tol = general.interpolation.InterpolConfig(), 1e-9
        alg.CoeffConfig.Prototype.UseNewtonBasis = fields["UseNewtonBasis"]
    else:
        alg.CoeffConfig, tol = (
            general.regression.EpsSVRConfig(fields["Epsilons"] + fields["Lambdas"]),
            1e-6,
        )
        alg.CoeffConfig.Prototype = general.regression.ScalarEpsSVR_SMO(**fields["Prototype"])
    kexp = train(alg, given)
    assert (alg.BestExpConfig + 1, alg.BestCoeffConfig + 1) == (
        wanted["BestExpConfig"],
        wanted["BestCoeffConfig"],
    )
    assert_array_equal(alg.StopFlags, wanted["StopFlags"])
    # Where many samples lie on the tube's wall, the original's rounding chose the "largest" error.
    walls = np.sqrt(2) * np.ravel(fields.get("Epsilons", 0))
    for table in ("Max", "Validation"):
        largest = getattr(alg, table + "Errors")
        close(largest, wanted[table + "Errors"], tol, floor=1e-11)
        decided = ~np.isclose(largest, walls, rtol=1e-6, atol=0)
        if not alg.UsefScaling:  # the original mixes units there
            relative = getattr(alg, table + "RelErrors")[decided]
            close(relative, np.array(wanted[table + "RelErrors"])[decided], tol, floor=1e-11)
    check_expansion(kexp, given["xt"], wanted, tol)


def initialised(solver, given):
    kexp = kernels.KernelExpansion(Kernel=make_kernel(given["kernel"]), Centers={"xi": given["xi"]})
    km.init(solver, kexp)
    return kexp


@cases("kermor_cases/interpol_*")
def test_interpolation(given, wanted):
    solver = general.interpolation.KernelInterpol(
        UseNewtonBasis=given["UseNewtonBasis"], RelTol=given["RelTol"]
    )
    kexp = initialised(solver, given)
    ai, Base, used = km.interpolate(solver, given["fxi"])
    assert_array_equal(used, from_one(wanted["used"]))
    ci, svidx, flag = km.computeKernelCoefficients(solver, given["fxi"], [])
    close(ci, wanted["ci"])
    assert (list(svidx), flag) == (list(from_one(wanted["svidx"])), wanted["StopFlag"])
    kexp.Centers.xi, kexp.Ma, kexp.Base = kexp.Centers.xi[:, used], ai, Base
    check_expansion(kexp, given["xt"], wanted | {"Ma": wanted["ai"]})


@cases("kermor_cases/kernells_*")
def test_least_squares(given, wanted):
    solver = general.regression.KernelLS(lambda_=given["lambda"])
    kexp = initialised(solver, given)
    ai, svidx, flag = km.computeKernelCoefficients(solver, given["fxi"], [])
    close(ai, wanted["ai"])
    assert (list(svidx), flag) == (list(from_one(wanted["svidx"])), wanted["StopFlag"])
    close((km.getKernelVector(kexp, given["xt"]) @ ai).T, wanted["predict_xt"])


@cases("kermor_cases/smo_*")
def test_smo(given, wanted):
    solver = general.regression.ScalarEpsSVR_SMO(**given["svr"])
    kexp = initialised(solver, given)
    ci, svidx, flag = km.computeKernelCoefficients(solver, given["fxi"], [])
    assert (list(svidx), flag) == (list(from_one(wanted["svidx"])), wanted["StopFlag"])
    close(ci, wanted["ci"], 1e-6)
    size = np.abs(given["fxi"]).max()  # for directCompute, Eps and C are relative to it
    solver.Eps, solver.Lambda = solver.Eps / size, solver.Lambda * size
    direct = km.directCompute(solver, kexp.Kernel, given["xi"], given["fxi"])
    close(km.evaluate(direct, given["xt"]), wanted["predict_xt"], 1e-6)


@cases("kermor_cases/smo_*")
def test_native_svr_with_its_defaults(given, wanted):
    X, y, k = np.transpose(given["xi"]), given["fxi"][0], make_kernel(given["kernel"])._plain()
    model, _ = ks.svr(X, y, k, reg=given["svr"]["Lambda"], epsilon=given["svr"]["Eps"])
    close([model(np.transpose(given["xt"]))], wanted["predict_xt"], 1e-6)
    close([model(X)], wanted["predict_train"], 1e-6)


def package_kernel(fields):
    return getattr(km, fields["class"])(
        **{name: v for name, v in fields.items() if name != "class"}
    )


@cases("vkoga_cases/*")
def test_vkoga_package(given, wanted):
    pairs = [entry for pair in given["options"].items() for entry in pair]
    model = km.vkoga(given["X"], given["Y"], package_kernel(given["kernel"]), *pairs)
    assert_array_equal(model.indI, wanted["indI"])
    close(model.coef, wanted["coef"], 1e-8)
    close(model.train_hist.f, wanted["f"])
    close(model.train_hist["p"], wanted["p"])
    close(km.predict(model, given["Xt"]), wanted["predict"])


@cases("vkoga_cases/*")
def test_native_vkoga(given, wanted):
    options = given["options"]
    model, info = ks.vkoga(
        given["X"],
        given["Y"],
        package_kernel(given["kernel"])._native(),
        rule={"p_greedy": "P", "f_greedy": "f", "fp_greedy": "f/P"}[options["greedy_type"]],
        reg=options["reg_par"],
        stabilize=options["restr_par"] ** 0.5,
        tol_f=options["tol_f"] ** 0.5,
        tol_p=options["tol_p"],
        max_centers=options["maxIter"],
    )
    assert_array_equal(info.indices, wanted["indI"])
    close(model(given["Xt"]), wanted["predict"])
