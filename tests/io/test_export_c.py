import ctypes
import os
import shutil
import subprocess

import numpy as np
import pytest
from helpers import K, assert_close, model_zoo, wrapped_gauss

import kersur as ks

MODELS = [model for model in model_zoo().values() if not isinstance(model, ks.Partition)]


@pytest.mark.skipif(not shutil.which("cc") or os.name == "nt", reason="needs a C compiler")
def test_compiled_models_agree(tmp_path, rng):
    for index, model in enumerate(MODELS):
        ks.export_c(model, tmp_path / f"m{index}.c", name=f"m{index}")
    strict = ["-std=c99", "-pedantic", "-Wall", "-Wextra", "-Werror", "-O1", "-shared", "-fPIC"]
    subprocess.run(
        ["cc", *strict, *tmp_path.glob("*.c"), "-o", tmp_path / "all.so", "-lm"], check=True
    )
    library = ctypes.CDLL(str(tmp_path / "all.so"))
    for index, model in enumerate(MODELS):
        function = getattr(library, f"m{index}_evaluate")
        X = np.r_[rng.random((8, 3)), model.centers[:2], [[np.nan, 0, 0]]]
        S, alone, J = (
            np.empty((len(X), model.q)),
            np.empty((len(X), model.q)),
            np.empty((len(X), model.q, 3)),
        )
        for x, s, s_alone, j in zip(X, S, alone, J, strict=True):
            function(x.ctypes, s.ctypes, j.ctypes)
            function(x.ctypes, s_alone.ctypes, None)
        value, slope = ks.value_and_jacobian(model, X[:-1])
        assert_close(S[:-1].reshape(value.shape), value, 1e-10)
        assert_close(J[:-1].reshape(slope.shape), slope, 1e-10)
        assert np.array_equal(S, alone, equal_nan=True)
        assert np.isnan(S[-1]).all()


@pytest.mark.parametrize("name", ["", "1a", "a b", "a(){}", "double", "a\n", "é", None])
def test_names_must_be_identifiers(name, tmp_path):
    with pytest.raises(ValueError, match="C identifier"):
        ks.export_c(MODELS[0], tmp_path / "m.c", name=name)
    assert not list(tmp_path.iterdir())


def test_wrapped_kernels_are_refused(tmp_path):
    with pytest.raises(TypeError, match="built-in"):
        ks.export_c(ks.expansion(K(wrapped_gauss), [0], [1]), tmp_path / "m.c")
