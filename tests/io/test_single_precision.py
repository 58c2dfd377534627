"""Exports in single precision, against `evaluate` in double precision."""

import ctypes
import functools
import os
import re
import shutil
import subprocess

import numpy as np
import pytest
from designs import rms
from helpers import SHEAR, K, assert_close, mostly_exhaustive, random_layers

import kersur as ks
from kersur._core import runtime

needs_cc = pytest.mark.skipif(os.name == "nt" or not shutil.which("cc"), reason="needs cc")
STRICT = ["-pedantic", "-Wall", "-Wextra", "-Wdouble-promotion", "-Werror"]
RNG = np.random.default_rng(0)
X, TEST = RNG.random((70, 3)), RNG.random((150, 3))


def simulate(X):
    return np.sin(3 * X[:, 0]) * np.exp(X[:, 1]) + X[:, 2]


def on_a_table(X):
    """The first input is a category, and the second an angle."""
    return np.c_[np.floor(3 * X[:, 0]), 720 * X[:, 1], 10 ** (3 * X[:, 2] - 1)]


def noisy_field():
    T = on_a_table(X)
    field = np.exp(
        np.outer(np.cos(np.radians(T[:, 1])) + T[:, 0] / 3 + X[:, 2], np.arange(30) / 20)
    )
    field *= 1 + 0.05 * np.random.default_rng(1).standard_normal(field.shape)
    options = {"categories": [0], "periods": {1: 360}, "output_bounds": (0.1, 200), "basis": 2}
    options |= {"layers": True, "max_centers": 4}
    return ks.surrogate(T, field, output_warps="log", input_warps=[None, None, "log"], **options)[0]


@functools.cache
def models():
    """Return each with points in its range."""

    def expansion(k, q, **options):
        return ks.expansion(k, X, np.random.default_rng(q).standard_normal((70, q)), **options)

    hermite = ks.interpolate(X[:9], X[:9, 0], K("gauss", gamma=4), gradients=np.eye(3)[[0] * 9])[0]
    plain = [
        expansion(K("gauss", gamma=2), 1, offset=1),
        expansion(K("matern", gamma=SHEAR), 20),
        expansion(K("wendland", gamma=1.5) + K("imq", beta=-1.7), 2),
        random_layers(K("imq", beta=-1), [(19, 3), (5, 1)], 3, 2),
        hermite,
    ]
    return [(model, TEST) for model in plain] + [(noisy_field(), on_a_table(TEST))]


def in_c(library, name, model, points):
    """Return the values one by one and in a batch, and the Jacobians."""
    points = np.ascontiguousarray(points, np.float32)
    values = np.empty((2, len(points), model.q), np.float32)
    slopes = np.empty((len(points), model.q, model.d), np.float32)
    for y, jacobian in ((values[0], slopes.ctypes), (values[1], None)):
        count = ctypes.c_size_t(len(points))
        library[f"{name}_evaluate_batch"](count, points.ctypes, y.ctypes, jacobian)
    return values, slopes


def compiled(models, command, folder):
    if not shutil.which(command[0]):
        pytest.skip(f"needs {command[0]}")
    for index, model in enumerate(models):
        ks.export_c(model, folder / f"m{index}.c", name=f"m{index}", precision="single")
        assert "double" not in (folder / f"m{index}.c").read_text()
    (folder / "all.c").write_text("".join(f'#include "m{k}.c"\n' for k in range(len(models))))
    subprocess.run([*command, "-shared", "-fPIC", "all.c", "-o", "all.so"], cwd=folder, check=True)
    return ctypes.CDLL(str(folder / "all.so"))


COMMANDS = [
    "cc -std=c99 -march=native",
    "cc -std=c99 -O2 -U__SSE2__",  # one lane, as on a microcontroller
    "cc -std=c99 -O1",
    "clang -O2 -march=native",
    "c++ -x c++ -std=c++17 -mavx2 -mfma -Wno-pedantic",
    "cc -mavx2 -mfma -ffast-math -fno-finite-math-only -nostartfiles",
]


@needs_cc
@pytest.mark.parametrize("command", mostly_exhaustive(COMMANDS, COMMANDS[0]))
def test_values_and_jacobians_in_c(command, tmp_path):
    if "-mavx2" in command and "avx2" not in runtime.supported_simd():
        pytest.skip("needs AVX2")
    compiler, *options = command.split()
    library = compiled([model for model, _ in models()], [compiler, *STRICT, *options], tmp_path)
    for index, (model, points) in enumerate(models()):
        values, slopes = in_c(library, f"m{index}", model, np.r_[points, [[np.nan, 1, 1]]])
        wanted, wanted_slopes = ks.value_and_jacobian(model, points)
        for each in values:
            assert_close(each[:-1].reshape(wanted.shape), wanted, 2e-5)
        assert_close(slopes[:-1].reshape(wanted_slopes.shape), wanted_slopes, 1e-4)
        assert "-ffast-math" in command or np.isnan(values[:, -1]).all()


def in_onnx(model, points, folder):
    onnxruntime = pytest.importorskip("onnxruntime")
    ks.export_onnx(model, folder / "m.onnx", precision="single")
    return onnxruntime.InferenceSession(folder / "m.onnx").run(None, {"X": np.float32(points)})[0]


def test_values_in_onnx(tmp_path):
    onnx = pytest.importorskip("onnx")
    for model, points in models():
        values = in_onnx(model, points, tmp_path)
        assert values.dtype == np.float32
        assert_close(values, model(points).reshape(values.shape), 2e-5)
        kinds = {each.data_type for each in onnx.load(tmp_path / "m.onnx").graph.initializer}
        assert onnx.TensorProto.DOUBLE not in kinds


@needs_cc
def test_from_fortran(tmp_path):
    if not shutil.which("gfortran"):
        pytest.skip("needs gfortran")
    model = models()[0][0]
    ks.export_c(model, tmp_path / "m.c", name="m", fortran=True, precision="single")
    program = (
        "use m_module\nreal(c_float) :: y(1)\ncall m_evaluate([.1, .2, .3], y)\nprint *, y\nend"
    )
    (tmp_path / "main.f90").write_text(program + "\n")
    subprocess.run(["gfortran", "m_module.f90", "main.f90", "m.c"], cwd=tmp_path, check=True)
    printed = subprocess.check_output([tmp_path / "a.out"], text=True)
    assert float(printed) == pytest.approx(model([0.1, 0.2, 0.3]), rel=1e-5)


@needs_cc
@pytest.mark.parametrize("offset", mostly_exhaustive([0, 100], 0))
def test_a_refusal_names_a_call_whose_model_will_do(offset, tmp_path):
    """A Gaussian process of a smooth function has large coefficients, which cancel."""
    y, true = simulate(X), simulate(TEST)
    with pytest.raises(ValueError, match="over a tenth of its error") as refusal:
        ks.export_c(ks.fit(X + offset, y)[0], tmp_path / "m.c", precision="single")
    assert not list(tmp_path.iterdir())
    call = re.search(r"surrogate\(.+\)", str(refusal.value))[0]
    assert ("X - X.mean" in call) == bool(offset)
    model, _ = eval(call, {"surrogate": ks.surrogate, "X": X + offset, "Y": y})
    points = TEST - X.mean(axis=0) * bool(offset)
    values = in_c(compiled([model], ["cc"], tmp_path), "m0", model, points)[0][1, :, 0]
    assert rms(values - model(points)) < 0.1 * rms(model(points) - true)


@pytest.mark.parametrize("export", [ks.export_c, ks.export_onnx])
def test_what_is_refused(export, tmp_path):
    bell, path = ks.expansion(K("gauss"), [0.0, 1.0], [1.0, 2.0]), tmp_path / "m.out"
    cases = {
        "calibrate": ks.expansion(K("gauss", gamma=0.01), [0.0, 1.0], [1e6, -1e6]),
        "would be off by": ks.expansion(K("gauss"), [0.0, 1.0], [1e60, 2.0]),
        "Change their units": ks.expansion(K("gauss", gamma=1e-25), [0.0, 1e25], [1.0, 2.0]),
    }
    for message, model in cases.items():
        with pytest.raises(ValueError, match=message):
            export(model, path, precision="single")
    with pytest.raises(TypeError, match="takes the kernels"):
        export(ks.expansion(K("cubic"), [0.0], [1.0]), path, precision="single")
    with pytest.raises(ValueError, match="precision"):
        export(bell, path, precision="half")
    with pytest.raises(ValueError, match="need precision='double'"):
        ks.export_c(bell, path, precision="single", hessian=True)
    assert not path.exists()
