import ctypes
import os
import shutil
import subprocess

import numpy as np
import pytest
from helpers import SHEAR, K, assert_close, model_zoo, samples, wrapped_gauss

import kersur as ks
from kersur._core import runtime

pytestmark = pytest.mark.skipif(os.name == "nt" or not shutil.which("cc"), reason="needs cc")
STRICT = ["-pedantic", "-Wall", "-Wextra", "-Werror"]


def wide_models():
    rng, (X, Y) = np.random.default_rng(2), samples(1600)
    return {
        "many outputs": ks.expansion(K("matern", gamma=SHEAR), X[:70], rng.random((70, 13))),
        "a field": ks.expansion(K("gauss") * K("linear"), X[:130], rng.random((130, 70)), offset=1),
        "small support": ks.expansion(K("wendland", gamma=7), X, Y, offset=[1, 2]),
    }


def check_compiled(models, command, folder, tol=1e-10):
    """All in one translation unit, which shows that their names don't clash."""
    if not shutil.which(command[0]):
        pytest.skip(f"needs {command[0]}")
    for index, model in enumerate(models):
        ks.export_c(model, folder / f"m{index}.c", name=f"m{index}")
    includes = "".join(f'#include "m{index}.c"\n' for index in range(len(models)))
    (folder / "all.c").write_text(includes + "int vec, LANES, product, TINY, ks_terms;\n")
    subprocess.run([*command, "-shared", "-fPIC", "all.c", "-o", "all.so"], cwd=folder, check=True)
    library = ctypes.CDLL(str(folder / "all.so"))
    for index, model in enumerate(models):
        X = np.r_[np.random.default_rng(index).random((69, 3)), model.centers[:2], [[np.nan, 0, 0]]]
        value, slope = ks.value_and_jacobian(model, X[:-1])
        S, J = np.empty((3, len(X), model.q)), np.empty((2, len(X), model.q, 3))
        for x, s, j in zip(X, S[0], J[0], strict=True):
            library[f"m{index}_evaluate"](x.ctypes, s.ctypes, j.ctypes)
        for s, j in ((S[1], J[1].ctypes), (S[2], None)):
            library[f"m{index}_evaluate_batch"](ctypes.c_size_t(len(X)), X.ctypes, s.ctypes, j)
        for s in S:
            assert_close(s[:-1].reshape(value.shape), value, tol)
        for j in J:
            assert_close(j[:-1].reshape(slope.shape), slope, tol)
        assert "-ffast-math" in command or np.isnan(S[:, -1]).all()


def one_of_each():
    kinds = "surrogate with a basis", "hermite with a tail", "flat", "oblique partition"
    kinds += ("surrogate with layers",)
    return [*map(model_zoo().get, kinds), *wide_models().values()]


@pytest.mark.exhaustive
def test_several_models_in_one_translation_unit(tmp_path):
    check_compiled(one_of_each(), ["cc", "-std=c99", *STRICT], tmp_path)


@pytest.mark.exhaustive
@pytest.mark.parametrize(
    "command",
    [
        "cc -std=c99 -O3 -march=native",
        "clang -O3 -march=native",
        "c++ -x c++ -std=c++17 -O1 -Wno-pedantic",
        "cc -O2 -mavx2 -mfma -ffast-math -fno-finite-math-only -nostartfiles",
    ],
)
def test_compilers_and_their_options(command, tmp_path):
    if "-mavx2" in command and "avx2" not in runtime.supported_simd():
        pytest.skip("needs AVX2")
    compiler, *options = command.split()
    check_compiled(one_of_each()[3:6], [compiler, *STRICT, *options], tmp_path, 1e-9)


CALLERS = {
    "main.c": r"""
        #include <stdio.h>
        #include "disc.h"
        int main(void) {
            double x[2][Disc_D] = {{0.1, 0.2, 0.3}, {0.4, 0.5, 0.6}};
            double y[2][Disc_Q], J[Disc_Q][Disc_D];
            Disc_evaluate_batch(2, x[0], y[0], NULL);
            Disc_evaluate(x[0], y[0], J[0]);
            printf("%.17g %.17g %.17g\n", y[0][1], y[1][0], J[0][2]);
        }""",
    "main.f90": """
        program main
          use Disc_module
          implicit none
          real(c_double) :: x(Disc_D, 2), y(Disc_Q, 2), J(Disc_D, Disc_Q)
          x = reshape([0.1d0, 0.2d0, 0.3d0, 0.4d0, 0.5d0, 0.6d0], shape(x))
          call Disc_evaluate_batch(2_c_size_t, x, y)
          call Disc_evaluate(x(:, 1), y(:, 1), J)
          print *, y(2, 1), y(1, 2), J(3, 1)
        end program""",
}


@pytest.mark.parametrize(
    "command",
    ["cc main.c", "gfortran -std=f2008 -Wall -Werror disc_module.f90 main.f90"],
    ids=["C", "Fortran"],
)
def test_programs_call_it_through_its_interfaces(command, tmp_path):
    if not shutil.which(compiler := command.split()[0]):
        pytest.skip(f"needs {compiler}")
    model, main = model_zoo()["0-gauss"], command.split()[-1]
    ks.export_c(model, tmp_path / "disc.c", name="Disc", header=True, fortran=True)
    (tmp_path / main).write_text(CALLERS[main] + "\n")
    subprocess.run(["cc", "-c", "disc.c"], cwd=tmp_path, check=True)
    subprocess.run([*command.split(), *STRICT, "disc.o", "-lm"], cwd=tmp_path, check=True)
    printed = subprocess.run(tmp_path / "a.out", capture_output=True, check=True).stdout
    Y, J = ks.value_and_jacobian(model, [[0.1, 0.2, 0.3], [0.4, 0.5, 0.6]])
    assert_close(np.array(printed.split(), float), np.array([Y[0, 1], Y[1, 0], J[0, 0, 2]]))


@pytest.mark.parametrize("name", ["", "1a", "a b", "a(){}", "double", "a\n", "é", None])
def test_names_must_be_identifiers(name, tmp_path):
    with pytest.raises(ValueError, match="C identifier"):
        ks.export_c(model_zoo()["0-gauss"], tmp_path / "m.c", name=name)
    assert not list(tmp_path.iterdir())


def test_what_cannot_be_exported_is_refused_and_leaves_no_file(tmp_path):
    model = model_zoo()["0-gauss"]
    with pytest.raises(TypeError, match="built-in"):
        ks.export_c(ks.expansion(K(wrapped_gauss), [0], [1]), tmp_path / "m.c")
    with pytest.raises(ValueError, match="Fortran"):
        ks.export_c(model, tmp_path / "m.c", name="a" * 49, fortran=True)
    with pytest.raises(ValueError, match="replace it"):
        ks.export_c(model, tmp_path / "m.h", header=True)
    (tmp_path / "m.h").mkdir()
    with pytest.raises(IsADirectoryError):
        ks.export_c(model, tmp_path / "m.c", header=True)
    assert [path.name for path in tmp_path.iterdir()] == ["m.h"]


def models_of_many_outputs(q):
    rng = np.random.default_rng(0)
    X, Y, k = rng.random((6, 3)), rng.random((6, q)), K("gauss", gamma=3)
    many = rng.random((60, 3))
    oblique = ks.expansion(K("matern", gamma=SHEAR), X, Y, offset=Y[0])
    groups = tuple(tuple(range(first, q, 2)) for first in (0, 1))
    warps = (ks.Warp(), None) * (q // 2)
    kernels, spread = (k, oblique.kernel), samples(1600)[0]
    structure = ks.Structure((None,) * 3, warps, None, groups, kernels, (1e-6,) * 2, False)
    return {
        "plain": ks.expansion(k, X, Y),
        "hermite": ks.interpolate(X, Y, k, gradients=rng.random((6, q, 3)), degree=0)[0],
        "oblique": oblique,
        "partition": ks.partition(many, rng.random((60, q)), K("matern", gamma=3))[0],
        "small support": ks.expansion(K("wendland", gamma=7), spread, np.ones((1600, 300))),
        "surrogate": ks.surrogate(X, Y, structure=structure, outliers=False)[0],
    }


@pytest.mark.exhaustive
@pytest.mark.filterwarnings("ignore:The structure", "ignore:The gradients")
def test_outputs_in_blocks_agree(tmp_path):
    check_compiled(list(models_of_many_outputs(300).values()), ["cc", "-O1", *STRICT], tmp_path)


@pytest.mark.exhaustive
@pytest.mark.parametrize("optimization", ["-O0", "-O2"])
@pytest.mark.filterwarnings("ignore:The structure", "ignore:The gradients")
def test_the_stack_does_not_grow_with_the_outputs(optimization, tmp_path):
    (tmp_path / "main.c").write_text("""#include "f.c"
        static double x[70 * f_D], y[70 * f_Q], J[f_Q * f_D];
        int main(void) { f_evaluate(x, y, J); f_evaluate_batch(70, x, y, NULL); return 0; }\n""")
    for name, model in models_of_many_outputs(6000).items():
        ks.export_c(model, tmp_path / "f.c", name="f")
        subprocess.run(["cc", optimization, *STRICT, "main.c", "-lm"], cwd=tmp_path, check=True)
        command = "ulimit -c 0; ulimit -s 200; ./a.out"
        assert subprocess.run(command, shell=True, cwd=tmp_path).returncode == 0, name


def test_an_optimising_compiler_finds_nothing_uninitialised(tmp_path):
    x = np.linspace(1, 2, 8)
    ks.export_c(ks.surrogate(x, x**2, input_warps="log")[0], tmp_path / "m.c")
    subprocess.run(["cc", "-O2", "-c", *STRICT, "m.c"], cwd=tmp_path, check=True)
    assert (tmp_path / "m.o").exists()
