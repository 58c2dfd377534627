"""What the exports give beyond the values and derivatives, which tests/conformance checks."""

import ctypes
import functools
import json
import os
import shutil
import subprocess
import sys
import warnings

import numpy as np
import pytest
import scipy.io
from conformance.trees import as_model
from helpers import K, assert_close, differences, model_zoo, mostly_exhaustive, octave, smooth

import kersur as ks
from benchmarks.problems import front
from kersur._models import tree
from kersur._models.base import tree_of

needs_cc = pytest.mark.skipif(os.name == "nt" or not shutil.which("cc"), reason="needs cc")


def points(n, seed):
    """The last input has three levels, so that it can be a category."""
    rng = np.random.default_rng(seed)
    return np.c_[0.05 + rng.random((n, 2)), rng.choice([0.25, 0.5, 1.0], n)]


def noisy(X, size=0.02):
    """Noise keeps the coefficients small, so that all ways out can agree closely."""
    return smooth(X) + size * np.random.default_rng(0).standard_normal((len(X), 2))


def calibrated_average():
    members = tuple(tree_of(model_of(kind)) for kind in ("warps", "sum"))
    mean = tree.WeightedSum(members, np.array([0, 1, 0, 1]), np.full(4, 0.5))
    model = as_model(tree.OutputWarp(mean, (ks.Warp(), None)))
    return ks.calibrate(model, MANY, 1.1 * model(MANY)), None


X, MANY = points(60, 0), points(250, 1)
KINDS = {
    "warps": lambda: ks.surrogate(
        X, np.exp(noisy(X)), input_warps="log", output_warps=["log", None]
    ),
    "positive": lambda: ks.surrogate(X, noisy(X) + 2, output_warps=ks.Warp("positive", knee=0.9)),
    "sum": lambda: ks.surrogate(X, noisy(X), additive=True),
    "oblique": lambda: ks.surrogate(X, noisy(X), oblique=True, max_centers=12),
    "field": lambda: ks.surrogate(X, np.exp(noisy(X) @ points(30, 2).T[:2]), output_warps="log"),
    "gradients": lambda: ks.surrogate(
        X, noisy(X), gradients=differences(noisy, X) + noisy(X)[..., None] / 50
    ),
    "layers": lambda: ks.surrogate(MANY, front(MANY), layers=True, max_centers=9),
    "encoded": lambda: ks.surrogate(
        X, noisy(X), categories=[2], periods={0: 1.5}, output_bounds=(-0.9, None)
    ),
    "varying noise": lambda: ks.surrogate(MANY, noisy(MANY, 0.4 * MANY[:, :1] ** 2), layers=False),
    "coarse": lambda: ks.surrogate(
        X[:14], 2 * smooth(X[:14]) + X[:14, :2], coarse=(MANY, noisy(MANY))
    ),
    "average": calibrated_average,
    "constant": lambda: ks.surrogate(X, np.c_[noisy(X)[:, 0], np.ones(60)]),
}


@functools.cache
def model_of(kind):
    with warnings.catch_warnings(action="ignore"):
        return KINDS[kind]()[0]


def queries(model):
    return np.r_[points(20, 5) * [1.3, 1, 1] - [0.2, 0, 0], model.centers[:2]]


def flat(model, array):
    return np.reshape(array, (len(array), model.q, -1))


every_kind = pytest.mark.parametrize("kind", mostly_exhaustive(KINDS, "layers", "encoded", "warps"))


def compiled_std(model, Z, folder, std=True):
    """Also return the library."""
    ks.export_c(model, folder / "m.c", name="m", std=std)
    flags = ["-std=c99", "-pedantic", "-Wall", "-Wextra", "-Werror", "-shared", "-fPIC"]
    subprocess.run(["cc", *flags, "m.c", "-o", "m.so"], cwd=folder, check=True)
    library, S = ctypes.CDLL(str(folder / "m.so")), np.empty((len(Z), model.q, 1))
    for z, s in zip(Z, S, strict=True):
        library.m_std(z.ctypes, s.ctypes)
    return S, library


@needs_cc
@every_kind
def test_c(kind, tmp_path):
    Z = np.r_[queries(model := model_of(kind)), [[np.nan, 0.5, 0.5]]]
    S, library = compiled_std(model, Z, tmp_path)
    assert_close(S[:-1], flat(model, ks.std(model, Z[:-1])), 1e-6)
    assert np.isnan(S[-1]).all()
    inside = [library.m_in_range(z.ctypes) for z in Z]
    np.testing.assert_array_equal(inside, ks.in_range(model, Z))


@needs_cc
class TestManySamples:
    @staticmethod
    def calibrated(X, k, reg):
        model = ks.interpolate(X, smooth(X)[:, 0], k, reg=reg)[0]
        return ks.calibrate(model, points(200, 8), smooth(points(200, 8))[:, 0])

    @pytest.mark.parametrize("design", mostly_exhaustive(["random", "grid", "repeats"], "random"))
    def test_a_rough_kernel_needs_only_the_nearest(self, design, tmp_path):
        X = {
            "random": points(500, 7),
            "grid": np.indices((8, 8, 8)).reshape(3, -1).T / 7,
            "repeats": np.tile(points(250, 7), (2, 1)),
        }[design]
        k = ks.kernel("matern", k=0, gamma=[[2, 1, 0], [0, 2, 0], [0, 1, 3]])
        model, Z = self.calibrated(X, k, 1e-6), np.r_[points(50, 9), X[:3], [[40.0, 0, 0]]]
        S = compiled_std(model, np.r_[Z, [[np.nan, 0, 0]]], tmp_path)[0].ravel()
        np.testing.assert_allclose(S[:-1], ks.std(model, Z), rtol=0.03)
        assert np.isnan(S[-1]) and (tmp_path / "m.c").stat().st_size < 500_000

    @pytest.mark.parametrize("reg", mostly_exhaustive([1e-13, 1e-8, 1e-3], 1e-8))
    def test_a_smooth_kernel_keeps_its_coverage(self, reg, tmp_path):
        model, Z = (
            self.calibrated(points(600, 7), ks.kernel("gauss", gamma=2), reg),
            points(2000, 9),
        )
        errors, exact = np.abs(model(Z) - smooth(Z)[:, 0]), ks.std(model, Z)
        half_widths = np.quantile(errors / exact, 0.9) * compiled_std(model, Z, tmp_path)[0].ravel()
        assert np.mean(errors <= half_widths) == pytest.approx(0.9, abs=0.04)

    def test_exact_uses_all(self, tmp_path):
        model = self.calibrated(points(450, 7), ks.kernel("gauss", gamma=2), 1e-6)
        S = compiled_std(model, Z := points(20, 9), tmp_path, "exact")[0]
        np.testing.assert_allclose(S.ravel(), ks.std(model, Z), rtol=1e-5)
        with pytest.raises(ValueError, match="std can't be 'all'"):
            ks.export_c(model, tmp_path / "m.c", std="all")


@every_kind
def test_m_functions(kind, tmp_path):
    Z = queries(model := model_of(kind))
    ks.save(tmp_path / "m.mat", model)
    scipy.io.savemat(tmp_path / "z.mat", {"Z": Z})
    results = octave(
        tmp_path,
        """load m.mat; load z.mat; R = {kersur_std(model, Z), kersur_std(model, Z, true)};
        [R{3}, R{4}] = kersur_interval(model, Z, 0.93)""",
    )
    wanted = [ks.std(model, Z), ks.std(model, Z, noise=True)]
    for theirs, ours in zip(results, [*wanted, *ks.interval(model, Z, level=0.93)], strict=True):
        assert_close(flat(model, theirs), flat(model, ours), 1e-6)


@pytest.mark.exhaustive
@pytest.mark.skipif(not shutil.which("mkoctfile"), reason="needs mkoctfile")
@pytest.mark.parametrize("kind", ["encoded", "field"])
def test_mex(kind, tmp_path):
    Z = np.tile(queries(model := model_of(kind)), (4, 1))
    ks.export_c(model, tmp_path / "m.c", hessian=True, std=True, mex=True)
    subprocess.run(["mkoctfile", "--mex", "m_mex.c"], cwd=tmp_path, check=True)
    scipy.io.savemat(tmp_path / "z.mat", {"Z": Z})
    *results, refused = octave(
        tmp_path,
        """load z.mat; R{1} = m_mex(Z); [~, R{2}, R{3}] = m_mex(Z); R{4} = m_mex(Z, 'std');
        R{5} = double(m_mex(Z, 'in_range')); assert(isempty(m_mex(zeros(0, 3))));
        assert(m_mex(Z(1, :)'), R{1}(1, :), 1e-9);
        bad = {{}, {single(Z)}, {sparse(Z)}, {Z * 1i}, {Z(:, 1:2)}, {ones(2, 1, 3)}, {'abc'}, ...
               {{Z}}, {[]}, {Z, 'other'}, {Z, 3}, {Z, repmat('a', 1, 99)}, {Z, 'std', 1}};
        R{6} = 0;
        for i = 1:numel(bad)
          try, m_mex(bad{i}{:}); catch e, R{6} += strncmp(e.identifier, 'kersur:', 7); end
        end""",
    )
    for theirs, function in zip(
        results, (ks.evaluate, ks.jacobian, ks.hessian, ks.std), strict=False
    ):
        assert_close(flat(model, theirs), flat(model, function(model, Z)), 1e-6)
    np.testing.assert_array_equal(results[4][:, 0], ks.in_range(model, Z))
    assert refused == 13


@pytest.mark.skipif(not shutil.which("gfortran"), reason="needs gfortran")
def test_fortran(tmp_path):
    model, x = model_of("warps"), [0.3, 0.6, 0.5]
    ks.export_c(model, tmp_path / "m.c", name="m", fortran=True, hessian=True, std=True)
    (tmp_path / "main.f90").write_text("""
        program main
          use m_module
          real(c_double) :: x(3) = [0.3d0, 0.6d0, 0.5d0], H(3, 3, 2), s(2)
          call m_hessian(x, H)
          call m_std(x, s)
          print *, H(1, 2, 2), s(1), merge(1, 0, m_in_range(x)), merge(1, 0, m_in_range(9 * x))
        end program""")
    subprocess.run(["cc", "-c", "m.c"], cwd=tmp_path, check=True)
    command = ["gfortran", "-std=f2008", "-Wall", "-Werror", "m_module.f90", "main.f90", "m.o"]
    subprocess.run(command, cwd=tmp_path, check=True)
    printed = list(map(float, subprocess.check_output([tmp_path / "a.out"]).split()))
    np.testing.assert_allclose(printed, [ks.hessian(model, x)[1, 0, 1], ks.std(model, x)[0], 1, 0])


def test_ipopt_with_exact_hessians_from_a_centre():
    ca = pytest.importorskip("casadi")
    grid = np.random.default_rng(0).uniform(-2, 2, (150, 2))
    Y = np.c_[grid.sum(axis=1), np.sum(grid**2, axis=1) - 2]
    model, _ = ks.interpolate(grid, Y, K("matern", gamma=0.2, k=2))
    y = ks.to_casadi(model)(x := ca.MX.sym("x", 2))
    quiet = {"print_time": False, "ipopt": {"print_level": 0, "sb": "yes", "tol": 1e-7}}
    solver = ca.nlpsol("solver", "ipopt", {"x": x, "f": y[0], "g": y[1]}, quiet)
    found = solver(x0=model.centers[0], lbx=-2, ubx=2, ubg=0)["x"]
    assert solver.stats()["success"]
    np.testing.assert_allclose(np.ravel(found), -1, atol=0.01)


def test_onnx_has_names_and_levels(tmp_path):
    onnx, pd = map(pytest.importorskip, ("onnx", "pandas"))
    frame = pd.DataFrame({"größe": X[:, 0], "grade": ["a", "b"] * 30})
    ks.export_onnx(ks.surrogate(frame, pd.Series(X[:, 1], name="drop"))[0], tmp_path / "m.onnx")
    found = {p.key: json.loads(p.value) for p in onnx.load(tmp_path / "m.onnx").metadata_props}
    assert (found["input_names"], found["output_names"]) == (["größe", "grade"], ["drop"])
    assert found["input_levels"] == [None, ["a", "b"]]


@pytest.mark.parametrize("module", ["casadi", "onnx"])
def test_refusals_and_missing_extras(module, monkeypatch, tmp_path):
    export = (
        functools.partial(ks.export_onnx, path=tmp_path / "m") if module == "onnx" else ks.to_casadi
    )
    for name, message in (("partition", "not a Partition"), ("tail", "not cubic")):
        with pytest.raises(TypeError, match=message):
            export(model_zoo()[name])
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ImportError, match=rf"pip install 'kersur\[{module}\]'"):
        export(model_zoo()["0-gauss"])
