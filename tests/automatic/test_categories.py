"""Inputs that are labels, from training to every way of using the model."""

import functools
import pickle
import shutil
import subprocess

import numpy as np
import pytest
from designs import rms
from helpers import assert_close
from scipy import stats

import kersur as ks
from benchmarks import real_data

pd = pytest.importorskip("pandas")

STIFFNESS = {"aluminium": 0.7, "brass": 1.0, "glass */ $": 0.65, "steel": 2.1, "titanium": 1.1}


def runs(n, seed):
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(
        {
            "load": rng.random(n),
            "material": rng.choice(list(STIFFNESS), n),
            "holes": rng.choice([2, 5, 40], n),
        }
    )
    return X, np.sin(3 * X["load"]) / X["material"].map(STIFFNESS) + np.cos(X["holes"])


@functools.cache
def trained():
    return ks.surrogate(*runs(120, 0), categories=["holes"])


TEST, TRUE = runs(200, 1)
CODES = np.c_[TEST["load"], TEST["material"].map(list(STIFFNESS).index), TEST["holes"]]


def test_it_learns_from_labels():
    model, info = trained()
    assert model.categories == (None, tuple(STIFFNESS), (2, 5, 40)) and model.d == 3
    assert rms(model(TEST) - TRUE) < 0.01 * TRUE.std()
    assert info.representative and "material: a category with 5 levels" in repr(info)
    assert set(model.centers[:, 2]) <= {2, 5, 40}
    assert not ks.jacobian(model, TEST)[:, 1:].any()


def test_every_form_of_a_query_gives_the_same(simd):
    model, _ = trained()
    wanted, rows = model(CODES), TEST.to_numpy().tolist()
    forms = [TEST, TEST[["holes", "material", "load"]], TEST.astype({"material": "category"})]
    forms += [rows, TEST.to_numpy(), TEST.to_dict("records"), list(TEST.itertuples(index=False))]
    forms += [pytest.importorskip("polars").DataFrame(TEST.to_dict("list"))]
    forms += [pytest.importorskip("pyarrow").table(TEST.to_dict("list"))]
    for form in forms:
        np.testing.assert_array_equal(model(form), wanted)
    for point in (rows[0], tuple(rows[0]), TEST.iloc[0], TEST.iloc[0].to_dict(), CODES[0]):
        assert model(point) == wanted[0]


def test_an_empty_frame_gives_no_values():
    polars, pyarrow = map(pytest.importorskip, ("polars", "pyarrow"))
    columns, model = TEST.to_dict("list"), trained()[0]
    frames = [TEST, TEST.astype({"material": "category"}), TEST.astype({"material": object})]
    for frame in [*frames, polars.DataFrame(columns), pyarrow.table(columns)]:
        assert model(frame[:0]).shape == ks.std(model, frame[:0]).shape == (0,)
        assert ks.in_range(model, frame[:0]).shape == (0,)


@pytest.mark.parametrize(
    "levels", [("1", "2", "3"), ("304", "316", "430"), ("02", "1.0", "x"), ("0", "10", "2")]
)
def test_numbers_beside_names_mean_the_levels_that_spell_them(levels, rng):
    """As when a CSV reader has turned the texts into numbers."""
    polars, pyarrow = map(pytest.importorskip, ("polars", "pyarrow"))
    X = pd.DataFrame({"grade": rng.choice(levels, 30), "load": rng.random(30)})
    model, _ = ks.surrogate(X, X["grade"].map(levels.index) + X["load"], categories=["grade"])
    numbers = pd.DataFrame({"load": 0.5, "grade": [int(float(text)) for text in levels[:2]]})
    forms = [numbers, numbers.astype(float), numbers.astype({"grade": "category"})]
    forms += [polars.from_pandas(numbers), pyarrow.table(numbers), numbers.to_dict("records")]
    for form in [*forms, list(numbers.itertuples(index=False))]:
        np.testing.assert_allclose(model(form), [0.5, 1.5], atol=1e-3)
    assert model(numbers.iloc[1]) == model(numbers.iloc[1].to_dict()) == model(numbers)[1]
    assert model([1, 0.5]) == model(np.array([1, 0.5])) == model(numbers)[1]  # these are codes
    with pytest.raises(ValueError, match="unknown level 7"):
        model(numbers.assign(grade=7))


@pytest.mark.parametrize("library", ["polars", "pyarrow", "categorical", "rows"])
def test_other_containers_train_the_same_model(library):
    X, y = runs(40, 0)
    if library in ("polars", "pyarrow"):
        module = pytest.importorskip(library)
        other = (module.DataFrame if library == "polars" else module.table)(X.to_dict("list"))
    else:
        other = X.to_numpy().tolist() if library == "rows" else X.astype({"material": "category"})
    first, second = (ks.surrogate(each, y.to_numpy())[0] for each in (X, other))
    assert_close(second(CODES), first(CODES), 1e-6)


@pytest.mark.parametrize(
    ("point", "message"),
    [
        ([0.5, "lead", 2], "input 'material' has the unknown level 'lead'. Known are 'alum"),
        ([0.5, " Steel", 2], "differs from 'steel' only in letter case or spaces"),
        ([0.5, 1.5, 2.0], "unknown level 1.5.*codes are 0 to 4"),
        (np.tile([0.5, 1, 3], (100, 1)), "input 'holes' has the unknown level 3"),
    ],
)
@pytest.mark.parametrize("function", [ks.evaluate, ks.jacobian, ks.std])
def test_an_unknown_level_is_an_error(function, point, message):
    with pytest.raises(ValueError, match=message):
        function(trained()[0], point)


def test_a_missing_level_gives_nan():
    values = trained()[0]([[0.5, None, 2], [0.5, "steel", 2]])
    np.testing.assert_array_equal(np.isnan(values), [True, False])


@pytest.mark.parametrize(
    ("column", "error", "message"),
    [
        ([f"run {i}" for i in range(30)], ValueError, "'extra'.*identifier"),
        (["1,5", "2,5", "3"] * 10, TypeError, "'extra' has numbers that are stored as text"),
        (["1.5", "2e3", "n/a"] * 10, TypeError, "stored as text"),
        (["a", "b", None] * 10, ValueError, "'extra' has no value in row 2"),
    ],
)
def test_columns_that_only_look_like_categories(column, error, message):
    X, y = runs(30, 0)
    with pytest.raises(error, match=message):
        ks.surrogate(X.assign(extra=column), y)


def test_declared_grades_stay_text_and_near_duplicates_get_a_hint(tmp_path):
    X, y = runs(30, 0)
    model, _ = ks.surrogate(X.assign(grade=["304", "316", "0316"] * 10), y, categories=["grade"])
    ks.save(tmp_path / "m.mat", model)
    assert ks.load(tmp_path / "m.mat").categories[3] == ("0316", "304", "316")
    with pytest.warns(UserWarning, match="'Steel ' and 'steel'.*letter case or spaces"):
        ks.surrogate(X.assign(material=["steel", "Steel ", "brass"] * 10), y)


@pytest.mark.exhaustive
def test_files_pickles_and_compress_keep_the_levels(tmp_path):
    model, info = trained()
    ks.save(tmp_path / "m.mat", model)
    for copy in (ks.load(tmp_path / "m.mat"), pickle.loads(pickle.dumps(model))):
        assert copy.categories == model.categories
        np.testing.assert_array_equal(ks.interval(copy, TEST), ks.interval(model, TEST))
    small, _ = ks.compress(model, *runs(120, 0), max_centers=30)
    again, _ = ks.surrogate(*runs(100, 2), categories=["holes"], structure=info.structure)
    assert max(rms(each(TEST) - TRUE) for each in (small, again)) < 0.1 * TRUE.std()


@pytest.mark.skipif(not shutil.which("cc"), reason="needs cc")
def test_exported_code_has_named_constants(tmp_path):
    model, _ = trained()
    ks.export_c(model, tmp_path / "m.c", name="beam", fortran=True)
    (tmp_path / "main.c").write_text(
        '#include <stdio.h>\n#include "m.c"\nint main(void) {\n'
        "double x[] = {0.3, beam_MATERIAL_IS_STEEL, 40, 0.3, beam_MATERIAL_IS_GLASS, 41}, y[2];\n"
        'beam_evaluate_batch(2, x, y, NULL); printf("%.17g %g", y[0], y[1]); }\n'
    )
    subprocess.run(["cc", "-Wall", "-Werror", "main.c", "-lm"], cwd=tmp_path, check=True)
    known, unknown = map(float, subprocess.check_output([tmp_path / "a.out"]).split())
    assert known == pytest.approx(model([0.3, "steel", 40])) and np.isnan(unknown)
    if shutil.which("gfortran"):
        subprocess.run(["gfortran", "-std=f2008", "-c", "m_module.f90"], cwd=tmp_path, check=True)


def test_analyses():
    model, _ = trained()
    given = {"load": 0.5, "material": {"steel": 3, "brass": 1}, "holes": 2}
    wanted = np.sin(1.5) * (0.75 / 2.1 + 0.25) + np.cos(2)
    assert ks.propagate(model, given).mean == pytest.approx(wanted, abs=0.01)
    indices = ks.sensitivity(model, [stats.uniform(), list(STIFFNESS), 5], samples=2**12)
    assert indices["material"][1] > 0.2 and indices["holes"][1] == 0
    x, info = ks.invert(model, 0.3 + np.cos(5), bounds=[(0, 0.5), "steel", None])
    assert info.converged and list(x[1:]) == [3, 5]
    assert np.sin(3 * x[0]) / 2.1 == pytest.approx(0.3, abs=0.01)
    assert len(ks.design(TEST, model, 3)) == 3
    with pytest.raises(ValueError, match="integral has no meaning for the inputs 'material' and"):
        ks.integrate(model, [(0, 1), (0, 4), (2, 40)])
    with pytest.raises(TypeError, match="'material' is a category, so it needs a level"):
        ks.propagate(model, [0.5, stats.uniform(), 2])


def test_plots_name_the_levels():
    pytest.importorskip("matplotlib")
    model, _ = trained()
    for ax in (ks.plot.slice1d(model, 1, level=0.9), ks.plot.slice2d(model, (1, 0))):
        assert [label.get_text() for label in ax.get_xticklabels()] == list(STIFFNESS)
        ax.figure.canvas.draw()


def test_the_regressor_takes_text():
    pytest.importorskip("sklearn")
    from kersur.sklearn import SurrogateRegressor

    regressor = SurrogateRegressor(categories=["holes"]).fit(*runs(120, 0))
    np.testing.assert_allclose(regressor.predict(TEST), trained()[0](TEST))


@pytest.mark.exhaustive
@pytest.mark.parametrize(
    ("name", "asked"), [("composite", [0.127, 0.295]), ("redoxmers", 0.25), ("buchwald_a", 0.51)]
)
def test_real_tables(name, asked, data_folder):
    assert (real_data.table_errors(data_folder, name) < asked).all()
