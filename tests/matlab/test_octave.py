"""The .m functions, and files that Octave has saved again."""

import re
import shutil
import subprocess

import numpy as np
import pytest
import scipy.io
from helpers import ROOT, K, assert_close, model_zoo, samples

import kersur as ks
from kersur._checks.samples import Layout

OCTAVE = shutil.which("octave-cli") or shutil.which("octave")
pytestmark = pytest.mark.skipif(not OCTAVE, reason="needs Octave")

NAMED = ks.Expansion(K("gauss"), *samples(3), Layout(False, ("größe", "", "# name: x"), ("x", "0")))
MODELS = [*model_zoo().values(), NAMED]


def octave(folder, code):
    script = f"addpath('{ROOT / 'matlab_compat'}'); {code}"
    result = subprocess.run(
        [OCTAVE, "--norc", "--eval", script],
        cwd=folder,
        capture_output=True,
        text=True,
        check=False,
    )
    assert result.returncode == 0, result.stderr
    return result


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    path = tmp_path_factory.mktemp("octave")
    X = np.r_[samples(20, seed=2)[0] * 1.2 - 0.1, samples(60)[0][:2], [[0, np.nan, 0]]]
    scipy.io.savemat(path / "points.mat", {"X": X})
    for index, model in enumerate(MODELS):
        ks.save(path / f"{index}.mat", model)
    octave(
        path,
        f"""load points.mat;
        for i = 0:{len(MODELS) - 1}
          load(sprintf('%d.mat', i));
          S = kersur_evaluate(model, X); J = kersur_jacobian(model, X);
          one = kersur_evaluate(model, X(1, :)');
          save('-v7', sprintf('%d.values', i), 'S', 'J', 'one');
          for format = {{'-v7', '-v6', '-text'}}
            save(format{{1}}, sprintf('%d%s.mat', i, format{{1}}), 'model');
          end
        end""",
    )
    return path, X


@pytest.mark.parametrize("index", range(len(MODELS)))
def test_values_and_jacobians(index, folder):
    (path, X), model = folder, MODELS[index]
    theirs = scipy.io.loadmat(path / f"{index}.values", appendmat=False)
    value, slope = ks.value_and_jacobian(model, X[:-1])
    assert_close(theirs["S"][:-1].reshape(value.shape), value, 1e-9)
    assert_close(theirs["J"][:-1].reshape(slope.shape), slope, 1e-9)
    assert_close(theirs["one"], theirs["S"][:1], 1e-9)
    assert np.isnan(theirs["S"][-1]).all()


@pytest.mark.parametrize("version", ["-v7", "-v6", "-text"])
def test_files_that_octave_saved_again(version, folder):
    path, X = folder
    for index, model in enumerate(MODELS):
        loaded = ks.load(path / f"{index}{version}.mat")
        assert getattr(loaded, "kernel", None) == getattr(model, "kernel", None)
        assert loaded._layout == model._layout
        assert np.array_equal(loaded(X), model(X), equal_nan=True)


def test_the_functions_use_no_syntax_of_octaves_own(folder):
    code = (
        "load 0.mat; warning('on', 'Octave:language-extension'); kersur_jacobian(model, [1 2 3]);"
    )
    assert "matlab_compat" not in octave(folder[0], code).stderr


def test_the_guides_example_and_the_scripts_parse(tmp_path):
    ks.save(tmp_path / "surrogate.mat", MODELS[0])
    guide = (ROOT / "docs" / "porting.md").read_text(encoding="utf-8")
    (block,) = re.findall(r"^```matlab\n(.*?)^```", guide, re.DOTALL | re.MULTILINE)
    scripts = (ROOT / "matlab_compat" / "examples").glob("*.m")
    parse = "".join(f"__parse_file__('{script}');" for script in scripts)
    assert octave(tmp_path, f"{block}{parse} disp(size(J))").stdout.split() == ["1", "2", "3"]
