"""Marks of failed runs, rows that belong together, and the held-out predictions."""

import ctypes
import functools
import io
import pickle
import subprocess
import warnings

import numpy as np
import pytest
from scipy.stats import qmc

import kersur as ks
from benchmarks import systems

pandas = pytest.importorskip("pandas")
X = qmc.Sobol(2, seed=0).random(64) * [1e-3, 50]
Y = np.sin(3000 * X[:, 0]) + X[:, 1] / 50
FAILS = X @ [1e3, 0.02] > 1.4
PLAIN = {"input_warps": False, "output_warps": False, "oblique": False, "additive": False}


def sheet(library):
    marks = ["-999", " no convergence", ""]
    lines = [marks[row % 3] if FAILS[row] else repr(y) for row, y in enumerate(Y.tolist())]
    text = "row,dp\n" + "\n".join(f"{row},{line}" for row, line in enumerate(lines))
    return pytest.importorskip(library).read_csv(io.StringIO(text))


@functools.cache
def with_nan():
    return ks.surrogate(X, np.where(FAILS, np.nan, Y), **PLAIN)


TABLES = {
    "pandas": lambda: sheet("pandas")[["dp"]],
    "series": lambda: sheet("pandas")["dp"],
    "polars": lambda: sheet("polars")[["dp"]],
    "polars series": lambda: sheet("polars")["dp"],
    "list": lambda: ["no convergence" if bad else y for bad, y in zip(FAILS, Y, strict=True)],
    "floats": lambda: pandas.DataFrame({"dp": np.where(FAILS, -999, Y)}),
    "quantity": lambda: pytest.importorskip("pint").Quantity(np.where(FAILS, -999, Y), "Pa"),
    "dask": lambda: pytest.importorskip("dask.array").from_array(np.where(FAILS, -999, Y)),
}


@pytest.mark.parametrize("kind", TABLES)
def test_marked_cells_count_as_nan(kind):
    model, info = ks.surrogate(X, table := TABLES[kind](), failed=[-999, "no convergence"], **PLAIN)
    assert (
        np.allclose(model(X).ravel(), with_nan()[0](X), atol=1e-3) and info.missing == FAILS.sum()
    )
    assert model.output_names == (("dp",) if hasattr(table, "to_numpy") else None)
    assert np.array_equal(ks.in_range(model, X), ~FAILS)


@pytest.mark.parametrize("kind", list(TABLES)[:5])
@pytest.mark.parametrize("failed", [None, [-999]])
def test_an_unknown_text_is_quoted_with_its_row(kind, failed):
    rows = np.flatnonzero(FAILS)
    row = rows[0] if kind == "list" else rows[rows % 3 == 1][0]
    with pytest.raises(TypeError, match=f"no convergence' in row {row}.*failed="):
        ks.surrogate(X, TABLES[kind](), failed=failed)


def test_the_failed_region_is_kept_everywhere_and_avoided(tmp_path, rng):
    model, T = with_nan()[0], rng.uniform(X[~FAILS].min(0), X[~FAILS].max(0), (500, 2))
    inside, depth = ks.in_range(model, T), T @ [1e3, 0.02] - 1.4
    assert inside[depth < -0.15].all() and not inside[depth > 0.15].any()
    assert inside[ks.design(T, model, 10)].all()
    ks.save(tmp_path / "m.mat", model)
    small = ks.compress(model, X[~FAILS], Y[~FAILS], max_centers=8)[0]
    for same in ks.load(tmp_path / "m.mat"), pickle.loads(pickle.dumps(model)), small:
        assert np.array_equal(ks.in_range(same, T), inside)
    ks.export_c(model, tmp_path / "m.c")
    subprocess.run(["cc", "-shared", "-fPIC", "m.c", "-o", "m.so", "-lm"], cwd=tmp_path, check=True)
    assert [ctypes.CDLL(tmp_path / "m.so").surrogate_in_range(x.ctypes) for x in T] == list(inside)


def test_errors_and_plots_skip_nan():
    model = ks.expansion(ks.kernel("linear"), [1.0], [[1.0, 10.0]])
    x, true = [1, 2, 3], [[2, 10], [np.nan, 23], [np.nan, np.nan]]
    assert ks.errors(model, x, true).max == 3
    assert ks.errors(model, x, true).rmse == pytest.approx(np.sqrt(1 + 9 / 2))
    pytest.importorskip("matplotlib")
    assert len(ks.plot.error_magnitude(model, x, true).lines[0].get_xdata()) == 2
    assert (
        ks.plot.calibration(with_nan()[0], X, np.where(FAILS, np.nan, Y)).lines[0].get_ydata()[-1]
        == 1
    )


def test_held_out_predictions_are_in_the_users_order_and_units(rng):
    U = rng.random((60, 2))[np.r_[:60, 3]]
    true = np.c_[np.exp(9 * U[:, 0] + np.sin(9 * U[:, 1])), np.abs(U[:, 0] - U[:, 1])]
    model, info = ks.surrogate(U, true, layers=False)
    errors = info.held_out - true
    assert np.allclose(np.sqrt(np.mean(errors**2, axis=0)), info.output_rmse, rtol=0.01)
    assert np.abs(errors[:, 1]).mean() > 2 * np.abs(model(U) - true)[:, 1].mean()
    assert f"relative error {100 * np.sqrt(np.mean((errors / true)[:, 0] ** 2)):.2g}%" in repr(info)
    order = rng.permutation(61)
    assert np.allclose(
        ks.surrogate(U[order], true[order], layers=False)[1].held_out, info.held_out[order]
    )
    assert np.array_equal(pickle.loads(pickle.dumps(info)).held_out, info.held_out)


def single_steps(seeds):
    runs = [systems.heater(seed, 61) for seed in seeds]
    X = np.vstack([np.c_[states, U][:-1] for U, states in runs])
    return (
        X,
        np.concatenate([np.diff(states[:, 1]) ** 2 for _, states in runs]),
        np.repeat(seeds, 60),
    )


def test_trajectories_are_held_out_whole_or_get_a_warning():
    (U, y, labels), (T, true, _) = single_steps(range(6)), single_steps(range(10, 30))
    with pytest.warns(UserWarning, match="lie on tracks.*hold_out_by"):
        _, mixed = ks.surrogate(U[::-1], y[::-1], layers=False, **PLAIN)
    with warnings.catch_warnings():
        warnings.filterwarnings("error", ".*on tracks")
        model, info = ks.surrogate(
            U, y, hold_out_by=[f"run {k}" for k in labels], layers=False, **PLAIN
        )
    low, high = ks.interval(model, T)
    assert np.mean((low <= true) & (true <= high)) > 0.8 and info.rmse > 2 * mixed.rmse
    assert 1 / 4 < info.rmse / ks.errors(model, T, true).rmse < 4


@pytest.mark.parametrize("design", ["random", "decades", "grid"])
def test_other_designs_are_no_tracks(design, rng):
    U = np.indices((20, 4)).reshape(2, -1).T / 20 if design == "grid" else rng.random((80, 2))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        ks.surrogate(1e6**U if design == "decades" else U, U.sum(axis=1), **PLAIN)
    assert not [each for each in caught if "on tracks" in str(each.message)]


@pytest.mark.parametrize(
    ("labels", "message"), [([1, 2], "each of the 64"), ([0] * 64, "two different")]
)
def test_bad_labels(labels, message):
    with pytest.raises(ValueError, match=message):
        ks.surrogate(X, Y, hold_out_by=labels)


@pytest.mark.parametrize("kind", ["category", "period"])
def test_categories_and_periods_are_no_tracks(kind):
    x = np.random.default_rng(0).random(60)
    X, options = {
        "category": (np.c_[np.arange(60) % 6, x], {"categories": [0]}),
        "period": (x, {"periods": {0: 1}}),
    }[kind]
    with warnings.catch_warnings():
        warnings.filterwarnings("error", ".*on tracks")
        _, info = ks.surrogate(X, np.sin(2 * np.pi * x), layers=False, **PLAIN, **options)
    assert info.rmse < 0.01
