"""Each back end, as a function from a model and points to the values and derivatives it gives."""

import ctypes
import os
import pickle
import shutil
import subprocess

import numpy as np
import pytest
import scipy.io
from helpers import octave

import kersur as ks

STRICT = ["-pedantic", "-Wall", "-Wextra", "-Werror"]
FORTRAN = """
program main
  use m_module
  integer(c_size_t) :: count
  real(c_double), allocatable :: x(:, :), y(:, :), J(:, :, :), H(:, :, :, :)
  open(10, file="x.bin", access="stream")
  read(10) count
  allocate(x(m_D, count), y(m_Q, count), J(m_D, m_Q, count), H(m_D, m_D, m_Q, count))
  read(10) x
  call m_evaluate_batch(count, x, y, J)
  call m_evaluate_batch(count, x, y)
  H = 0
  {hessians}
  open(11, file="y.bin", access="stream")
  write(11) y, J, H
end program
"""


def _run(folder, *command):
    if os.name == "nt" or not shutil.which(command[0]):
        pytest.skip(f"needs {command[0]}")
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr[-3000:]


def python(model, X, folder, has_hessian):
    """After a pickle and a file. One point, a batch and a pointer must give the same bits."""
    ks.save(folder / "m.mat", pickle.loads(pickle.dumps(model)))
    pointer = ks.function_pointer(model := ks.load(folder / "m.mat"))
    Y, J = ks.value_and_jacobian(model, X)
    for x, y, j in zip(X, Y, J, strict=True):
        pointer(x.ctypes, (value := np.empty_like(y)).ctypes, (slope := np.empty_like(j)).ctypes)
        np.testing.assert_array_equal(np.c_[value, slope], np.c_[y, j])
    np.testing.assert_allclose(model(np.tile(X, (20, 1)))[: len(X)], Y, rtol=1e-13, atol=1e-14)
    return [model(X), J] + ([ks.hessian(model, X)] if has_hessian else [])


def c(model, X, folder, has_hessian):
    ks.export_c(model, folder / "m.c", name="m", hessian=has_hessian)
    _run(folder, "cc", "-std=c99", *STRICT, "-shared", "-fPIC", "m.c", "-o", f"m{len(X)}.so")
    library, (m, d), q = ctypes.CDLL(str(folder / f"m{len(X)}.so")), X.shape, model.q
    Y, one, J, H = np.empty((m, q)), np.empty((m, q)), np.empty((m, q, d)), np.empty((m, q, d, d))
    library.m_evaluate_batch(ctypes.c_size_t(m), X.ctypes, Y.ctypes, None)
    library.m_evaluate_batch(ctypes.c_size_t(m), X.ctypes, one.ctypes, J.ctypes)
    np.testing.assert_allclose(one, Y, rtol=1e-13, atol=1e-14)
    for x, h in zip(X, H, strict=True) if has_hessian else ():
        library.m_hessian(x.ctypes, h.ctypes)
    return [Y, J, H][: 2 + has_hessian]


def fortran(model, X, folder, has_hessian):
    ks.export_c(model, folder / "m.c", name="m", hessian=has_hessian, fortran=True)
    loop = "do count = 1, size(x, 2); call m_hessian(x(:, count), H(:, :, :, count)); end do"
    (folder / "main.f90").write_text(FORTRAN.format(hessians=loop * has_hessian))
    (folder / "x.bin").write_bytes(np.uintp(len(X)).tobytes() + X.tobytes())
    (folder / "y.bin").unlink(missing_ok=True)
    _run(folder, "cc", "-O1", "-march=native", "-c", "m.c")
    _run(folder, "gfortran", "-std=f2008", "-pedantic", "m_module.f90", "main.f90", "m.o")
    _run(folder, folder / "a.out")
    shapes = [(len(X), model.q, *[model.d] * order) for order in range(3)]
    pieces = np.split(np.fromfile(folder / "y.bin"), np.cumsum([np.prod(s) for s in shapes[:2]]))
    return list(map(np.reshape, pieces, shapes))[: 2 + has_hessian]


def _from_octave(model, X, folder, code):
    scipy.io.savemat(folder / "x.mat", {"X": X})
    results = octave(folder, f"load x.mat; X = reshape(X, [], {model.d}); {code}")
    return [R.reshape(len(X), model.q, *[model.d] * order) for order, R in enumerate(results)]


def mex(model, X, folder, has_hessian):
    ks.export_c(model, folder / "m.c", hessian=has_hessian, mex=True)
    _run(folder, "mkoctfile", "-O0", "--mex", "m_mex.c")
    code = f"[R{{1:{2 + has_hessian}}}] = m_mex(X); R{{1}} = m_mex(X)"
    return _from_octave(model, X, folder, code)


def m_functions(model, X, folder, has_hessian):
    ks.save(folder / "m.mat", model)
    code = "load m.mat; R = {kersur_evaluate(model, X), kersur_jacobian(model, X)}"
    return _from_octave(model, X, folder, code)


def onnx(model, X, folder, has_hessian):
    module, runtime = map(pytest.importorskip, ("onnx", "onnxruntime"))
    ks.export_onnx(model, path := str(folder / "m.onnx"))
    module.checker.check_model(path, full_check=True)
    return runtime.InferenceSession(path, providers=["CPUExecutionProvider"]).run(None, {"X": X})


def casadi(model, X, folder, has_hessian):
    ca, (m, d), q = pytest.importorskip("casadi"), X.shape, model.q
    y = ks.to_casadi(model)(x := ca.SX.sym("x", d))
    slopes = ca.vec(ca.jacobian(y, x).T)
    function = ca.Function("jets", [x], [y, slopes, ca.vec(ca.jacobian(slopes, x).T)])
    rows = [[each.full() for each in function(point)] for point in X]
    Y, J, H = (np.reshape([row[n] for row in rows], (m, q, *[d] * n)) for n in range(3))
    J[np.isnan(Y)], H[np.isnan(Y)] = np.nan, np.nan  # there CasADi may give 0, as is documented
    return [Y, J, H][: 2 + has_hessian]
