"""Whatever the user's names are, generated code compiles, and means what it says."""

import os
import re
import shutil
import subprocess

import numpy as np
import pytest
from helpers import K
from hypothesis import example, given, settings
from hypothesis import strategies as st

import kersur as ks
from kersur._checks.samples import Layout
from kersur._models import leaves, tree
from kersur._models.surrogate import surrogate_of

pytestmark = pytest.mark.skipif(os.name == "nt" or not shutil.which("cc"), reason="needs cc")
PIECES = [*"xX1_-+ .$@\\\n\"'ö温", "is", "_is_", "*/", "/*", "??/", "{d}", "level", "a" * 70]
texts = st.lists(st.sampled_from(PIECES), max_size=3).map("".join)
categories = st.tuples(texts, st.sets(texts, min_size=1, max_size=5).map(sorted).map(tuple))


def with_levels(columns):
    names, levels = zip(*columns, strict=True)
    leaf = leaves.KernelSum(np.ones((1, 1)), K("gauss"), np.zeros((1, sum(map(len, levels)))))
    root = tree.InputEncoding(leaf, levels, (None,) * len(names))
    return surrogate_of(root, Layout(False, names, names[:1], names), np.zeros((2, len(names))))


def compile_all(folder, *flags):
    checks = ["-fsyntax-only", "-Wall", "-Werror", "-pedantic"]
    subprocess.run(["cc", "-std=c99", *checks, *flags], cwd=folder, check=True)
    if shutil.which("gfortran"):
        subprocess.run(["gfortran", "-std=f2008", *checks, "m_module.f90"], cwd=folder, check=True)


@settings(max_examples=25)
@given(st.lists(categories, min_size=1, max_size=3), st.sampled_from(["m", "a" * 48]))
@example([("axis", ("-x", "x")), ("Axis", ("+X", "y"))], "m")
@example([("a", ("is b", "is_b")), ("a is", ("B", "b"))], "m")
def test_each_level_has_a_constant_that_can_mean_no_other(tmp_path_factory, columns, name):
    folder = tmp_path_factory.mktemp("names")
    ks.export_c(with_levels(columns), folder / "m.c", name=name, header=True, fortran=True)
    compile_all(folder, "-x", "c", "m.h")
    found = re.findall(rf"^enum {{ {name}_(\w+) = (\d+) }}", (folder / "m.h").read_text(), re.M)
    wanted = [
        (j, code, re.sub("[ _]", "_", f"{column}_is_{level}").upper())
        for j, (column, levels) in enumerate(columns)
        for code, level in enumerate(levels)
    ]
    for (constant, value), (j, code, text) in zip(found, wanted, strict=True):
        assert int(value) == code
        readings = [each for each in wanted if each[2] == constant]
        assert constant == f"X{j}_LEVEL_{code}" or readings in ([], [(j, code, text)])


@pytest.mark.exhaustive
def test_no_name_of_a_model_clashes_with_the_generated_code(tmp_path):
    """A clash needs a name that starts one of the identifiers there."""
    x, options = np.linspace(1, 2, 9), {"fortran": True, "hessian": True, "std": True}
    model, _ = ks.surrogate(x, np.exp(x), input_warps="log", output_warps="log")
    ks.export_c(model, tmp_path / "m.c", name="zz", **options)
    code = "".join(re.sub(r"(?s)/\*.*?\*/", "", file.read_text()) for file in tmp_path.iterdir())
    for name in sorted({"C", "M", *re.findall(r"\b([A-Za-z][A-Za-z0-9]*)_\w", code)}):
        ks.export_c(model, tmp_path / "m.c", name=name, **options)
        compile_all(tmp_path, "m.c")


def test_the_header_lists_the_columns(tmp_path):
    pd, pint = map(pytest.importorskip, ("pandas", "pint"))
    X = pd.DataFrame({"load": np.linspace(2, 5, 12), "grade": ["a", "b"] * 6})
    ks.export_c(ks.surrogate(X, (X["load"] * 10).rename("stress"))[0], tmp_path / "m.c")
    lines = (tmp_path / "m.c").read_text()
    assert 'x[0] "load": 2 to 5\n *     x[1] "grade": 0 to 1, the codes of 2 levels' in lines
    assert np.array(re.search(r'y\[0\] "stress": (.+) to (\S+)', lines).groups(), float) == (
        pytest.approx([20, 50], rel=1e-3)
    )
    field = ks.expansion(K("gauss"), pint.Quantity([1.0, 9.0], "m"), np.ones((2, 30)))
    ks.export_c(field, tmp_path / "m.c")
    assert 'x[0]: 1 to 9, in "meter"' in (lines := (tmp_path / "m.c").read_text())
    assert "y[0] to y[29]: 1 to 1, of the shape (30,)" in lines


def test_no_table_holds_infinity(tmp_path):
    """MSVC doesn't take INFINITY as a constant."""
    x = np.linspace(0, 1, 9)
    ks.export_c(ks.surrogate(x, x, output_bounds=(0, None))[0], tmp_path / "m.c", hessian=True)
    tables = re.findall(
        r"static const double \w+\[\] = {(.*?)}", (tmp_path / "m.c").read_text(), re.S
    )
    assert "e+308" in "".join(tables) and not re.search("(?i)inf|nan", "".join(tables))
