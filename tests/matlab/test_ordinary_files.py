"""`matlab.load` reads ordinary files by itself, in any of the usual formats."""

import gzip
import shutil
import subprocess
import warnings

import numpy as np
import pytest
from scipy import io, sparse

import kersur as ks
from kersur._io import foreign

VALUES = {
    "matrix": ("[1 2 3; 4 NaN Inf]", np.array([[1, 2, 3], [4, np.nan, np.inf]])),
    "number": ("-2.5", np.array([[-2.5]])),
    "cube": ("reshape(1:12, 2, 3, 2) + 0", np.arange(1.0, 13).reshape(2, 3, 2, order="F")),
    "empty": ("zeros(0, 3)", np.zeros((0, 3))),
    "steps": ("0:0.25:1", np.linspace(0, 1, 5)[None]),
    "found": ("find([0 1 1])", np.array([[2.0, 3]])),
    "order": ("nthargout(2, @sort, [3 1 2])", np.array([[2.0, 3, 1]])),
    "pivots": ("eye(3)(:, [2 3 1])", np.eye(3)[:, [1, 2, 0]]),
    "exchanges": ("eye(3)([2 3 1], :)", np.eye(3)[[1, 2, 0]]),
    "phases": ("1i * eye(2)", 1j * np.eye(2)),
    "large": ("intmax('int64')", np.int64([[2**63 - 1]])),
    "whole_steps": ("int8(1):int8(3)", np.int8([[1, 2, 3]])),
    "no_steps": ("1:0", np.zeros((1, 0))),
    "missing": ("NA", np.array([[np.nan]])),
    "lines": ("sprintf('a\\n\\nb')", "a\n\nb"),
    "no_cells": ("{}", []),
    "identity": ("eye(2, 3)", np.eye(2, 3)),
    "waves": ("[1+2i, 3]", np.array([[1 + 2j, 3]])),
    "small": ("single([0.5 2])", np.float32([[0.5, 2]])),
    "counts": ("int16([1 2; 3 -4])", np.int16([[1, 2], [3, -4]])),
    "count": ("uint8(7)", np.uint8([[7]])),
    "flags": ("[true false]", np.array([[True, False]])),
    "flag": ("true", np.array([[True]])),
    "label": ("'# name: x'", "# name: x"),
    "nothing": ("''", ""),
    "table": ("{'a', 'b'; 'c', {'d'}}", [["a", "b"], ["c", ["d"]]]),
    "settings": ("struct('a', 'x', 'b', struct('c', 'y'))", {"a": "x", "b": {"c": "y"}}),
    "runs": ("struct('name', {'p', 'q'})", [{"name": "p"}, {"name": "q"}]),
}


def assert_same(found, wanted):
    if isinstance(wanted, np.ndarray):
        np.testing.assert_array_equal(found, wanted, strict=True)
    else:
        assert found == wanted


def saved_by_octave(folder, script, option=""):
    if not shutil.which("octave-cli"):
        pytest.skip("needs Octave")
    command = ["octave-cli", "-q", "--eval", f"{script}; save {option} data.mat"]
    subprocess.run(command, cwd=folder, check=True, capture_output=True)
    return folder / "data.mat"


@pytest.fixture
def no_other_process(monkeypatch):
    monkeypatch.setattr(foreign, "_run_reader", None)


@pytest.mark.parametrize("option", ["", "-v6", "-v7"])
def test_what_octave_saves(option, tmp_path, no_other_process):
    script = "; ".join(f"{name} = {code}" for name, (code, _) in VALUES.items())
    found = ks.matlab.load(saved_by_octave(tmp_path, script, option))
    assert set(found) == set(VALUES)
    for name, (_, wanted) in VALUES.items():
        assert_same(found[name], wanted)


def test_sparse_matrices_rows_of_text_and_handles_in_octaves_text(tmp_path):
    script = "a = 2; f = @(x) a * x; g = @sin; rows = ['ab'; 'cd']; s = sparse([0 2; 3 0])"
    with pytest.warns(UserWarning, match="function handle"):
        found = ks.matlab.load(saved_by_octave(tmp_path, script))
    assert (list(found), found["rows"]) == (["a", "rows", "s"], ["ab", "cd"])
    assert found["s"].toarray().tolist() == [[0, 2], [3, 0]]


def test_ranges_have_the_elements_that_octave_reads(tmp_path, rng):
    firsts = rng.choice([0, 1, -0.7, 300, 1e6, -273.15], 600)
    steps, counts = rng.choice([0.1, 0.01, -0.3, 1e-3, 2.5, -1 / 3], 600), rng.integers(0, 60, 600)
    lasts = firsts + steps * (counts + rng.choice([0, 0, 0, 0.5, -1e-9, -1e-13], 600))
    ranges = (f"{a}:{b}:{c:.15g}" for a, b, c in zip(firsts, steps, lasts, strict=True))
    script = f"r = {{{', '.join(ranges)}}}; save text.txt r; load text.txt"
    theirs = ks.matlab.load(saved_by_octave(tmp_path, script, "-v6"))["r"]
    assert (tmp_path / "text.txt").read_text().count("range") > 500
    for found, wanted in zip(ks.matlab.load(tmp_path / "text.txt")["r"], theirs, strict=True):
        assert np.shape(found) == np.shape(wanted)
        assert np.result_type(found) == np.result_type(wanted)
        np.testing.assert_allclose(found, wanted, rtol=1e-15, atol=1e-15)


@pytest.mark.parametrize(
    "code",
    [
        "inline('x + 1')",
        "onCleanup(@() 1)",
        "@(x) x + a + find([0 1])",
        "0:1e15",
        "containers.Map('a', 1)",
    ],
)
def test_a_value_that_cant_be_read_does_not_block_the_others(code, tmp_path):
    script = f"a = 2; b = {code}; c = 3; try, save data.mat a b c; end, quit"
    with pytest.warns(UserWarning, match="variable b"):
        found = ks.matlab.load(saved_by_octave(tmp_path, script))
    # Octave itself stops saving at an object.
    assert found == ({"a": 2} if "Map" in code else {"a": 2, "c": 3})


def test_version_4(tmp_path, no_other_process):
    variables = {"x": np.array([[1.0, 2j]]), "label": "two", "s": sparse.eye(2).tocsc()}
    io.savemat(path := tmp_path / "old.mat", variables, format="4")
    found = ks.matlab.load(path)
    assert (found["x"].tolist(), found["label"], found["s"].sum()) == ([[1, 2j]], "two", 2)
    path.write_bytes(path.read_bytes()[:30])
    with pytest.raises(ValueError, match="damaged MAT-file of version 4"):
        ks.matlab.load(path)


def test_a_deprecation_in_scipy_is_no_damage(tmp_path, monkeypatch):
    def announcing(file, load=io.loadmat):
        warnings.warn("A default is changing.", DeprecationWarning, stacklevel=2)
        return load(file)

    io.savemat(path := tmp_path / "old.mat", {"x": 2.0}, format="4")
    monkeypatch.setattr(io, "loadmat", announcing)
    assert ks.matlab.load(path)["x"] == 2


@pytest.mark.parametrize(
    ("contents", "name"),
    [
        (b"Octave-1-L" + bytes(200), "Octave's binary format"),
        (b"\x89HDF\r\n\x1a\n" + bytes(200), "HDF5"),
        (gzip.compress(b"# Created by Octave", mtime=0), "gzip"),
        (b" 1.0e+00 2.0e+00\n", "save -ascii"),
    ],
)
def test_other_formats_are_named(contents, name, tmp_path):
    (tmp_path / "data.mat").write_bytes(contents)
    with pytest.raises(ValueError, match=f"{name}.*save it again with save\\('-v7'"):
        ks.matlab.load(tmp_path / "data.mat")


@pytest.mark.parametrize("option", ["", "-v4", "-v6"])
def test_damaged_files_are_refused_or_harmless(option, tmp_path, rng, monkeypatch):
    monkeypatch.setattr(foreign, "_run_reader", lambda *_: None)
    used = ["matrix", "waves", "label"] if option == "-v4" else VALUES
    path = saved_by_octave(tmp_path, "; ".join(f"{n} = {VALUES[n][0]}" for n in used), option)
    whole, refused = path.read_bytes(), 0
    for _ in range(300):
        changed = np.frombuffer(whole, np.uint8).copy()
        changed[rng.integers(len(whole), size=3)] = rng.integers(256, size=3)
        path.write_bytes(changed.tobytes())
        try:
            assert set(ks.matlab.load(path, *used)) == set(used)
        except (ValueError, MemoryError):
            refused += 1
    assert refused > 30
