"""Everything that the docstrings, the manual and the examples show is run."""

import doctest
import importlib
import inspect
import re
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from helpers import ROOT, mostly_exhaustive, samples
from released.record import MODULES

import kersur as ks

EXTRAS = {
    "plot": "matplotlib",
    "sklearn": "sklearn",
    "matlab.load": "matio",
    "dask": "distributed",
    "numba": "numba",
    "casadi": "casadi",
    "onnx": "onnxruntime",
    "pandas": "pandas",
}


def require_extras(text):
    for hint, package in EXTRAS.items():
        if hint in text:
            pytest.importorskip(package)


@pytest.fixture(autouse=True)
def _in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("name", MODULES)
def test_docstring_examples(name):
    require_extras(name)
    module, runner = importlib.import_module(name), doctest.DocTestRunner()
    owners = [module, *(getattr(module, member) for member in module.__all__)]
    finder, globs = doctest.DocTestFinder(), {"ks": ks, "np": np}
    tests = {test.docstring: test for owner in owners for test in finder.find(owner, globs=globs)}
    needs = {"matlab.load": "matio", "ks.to_casadi": "casadi", "ks.export_onnx": "onnx"}
    needs |= dict.fromkeys(["nextPlot(", "FunVis2D(", "ks.report("], "matplotlib")
    for text, test in tests.items():
        if all(importlib.util.find_spec(needs[hint]) for hint in needs if hint in text):
            runner.run(test)
    assert runner.failures == 0
    assert runner.tries or not any(">>>" in (owner.__doc__ or "") for owner in owners)


def test_every_public_function_has_an_example_and_is_in_the_reference():
    reference = (ROOT / "docs" / "reference.md").read_text(encoding="utf-8")
    for module in (ks, ks.plot):
        for name in module.__all__:
            assert f"   {name}\n" in reference, name
            assert inspect.isclass(member := getattr(module, name)) or ">>>" in member.__doc__, name
    assert {name for name in vars(ks) if not name.startswith("_")} <= {
        *ks.__all__,
        "matlab",
        "plot",
        "sklearn",
    }


PAGES = [
    ROOT / "README.md",
    *sorted((ROOT / "docs").glob("*.md")),
    *sorted((ROOT / "docs" / "performance").glob("*.md")),
    ROOT / "matlab_compat" / "README.md",
]


def blocks(page, language):
    return re.findall(
        rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE
    )


@pytest.mark.parametrize(
    "page", mostly_exhaustive(PAGES, PAGES[0]), ids=lambda page: str(page.relative_to(ROOT))
)
def test_pages(page):
    code = "\n".join(blocks(page, "python"))
    require_extras(code)
    result = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, timeout=300, check=False
    )
    assert result.returncode == 0, result.stderr
    for shown in blocks(page, "text") if page == PAGES[0] else ():
        # Rounding may change the kernel that is found, but not the values.
        assert result.stdout.splitlines()[-2] == shown.splitlines()[-2]
    for program in blocks(page, "c"):
        command = ["cc", "-I.", "-x", "c", "-", "surrogate.c", "-lm", "-o", "program"]
        subprocess.run(command, input=program, text=True, check=True)
        subprocess.run(["./program"], check=True)
    for program in blocks(page, "fortran") if shutil.which("gfortran") else ():
        Path("main.f90").write_text(program)
        subprocess.run(["gfortran", "surrogate_module.f90", "main.f90", "surrogate.c"], check=True)
        subprocess.run(["./a.out"], check=True)
    for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text(encoding="utf-8")):
        assert (page.parent / target).exists(), target


@pytest.mark.exhaustive
def test_quickstart(capsys):
    runpy.run_path(str(ROOT / "examples" / "quickstart.py"), run_name="__main__")
    output = capsys.readouterr().out
    assert float(re.search(r"largest (\S+),", output)[1]) < 1e-3
    assert "speed-up" in output


def run_spine(monkeypatch, capsys, *arguments):
    pytest.importorskip("matplotlib")
    monkeypatch.setattr(sys, "argv", ["spine.py", *map(str, arguments)])
    runpy.run_path(str(ROOT / "examples" / "spine.py"), run_name="__main__")
    rows = re.findall(r"^(\S+) +\d+ +[\d.]+ +([\d.]+) ", capsys.readouterr().out, re.MULTILINE)
    return {name: float(rmse) for name, rmse in rows}


@pytest.mark.exhaustive
def test_spine_example_on_made_up_data(monkeypatch, capsys, tmp_path):
    X, Y = samples(60)
    np.savez("made_up.npz", X=10 * X, Y=100 * Y)
    table = run_spine(monkeypatch, capsys, "made_up.npz")
    assert list(table) == ["P-greedy", "f-greedy", "f/P-greedy", "SVR", "fit"]
    assert len(list((tmp_path / "spine_plots").glob("*.png"))) == 3


@pytest.mark.exhaustive
def test_spine_example_on_kermors_file(monkeypatch, capsys, data_folder):
    pytest.importorskip("matio")
    table = run_spine(
        monkeypatch, capsys, data_folder / "kermor_files" / "spine_training_data_set.mat", "--paper"
    )
    assert table["fit"] < table["f-greedy"] / 5 < table["SVR"] / 5 < 20
