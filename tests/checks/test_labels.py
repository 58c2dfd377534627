"""Names and units are matched, or else the call is refused or warns."""

import collections
import io
import pickle

import numpy as np
import pytest
from helpers import K, assert_close
from scipy import stats

import kersur as ks

pd = pytest.importorskip("pandas")
pytestmark = pytest.mark.filterwarnings("error::UserWarning")

X = np.random.default_rng(0).random((40, 2))
y, k, FRAME = X @ [1, 10], K("cubic"), pd.DataFrame(X, columns=["a", "b"])
MODEL, _ = ks.interpolate(FRAME, y, k)
SWAPPED = pd.DataFrame({"b": [0.7], "a": [0.2]})
Row = collections.namedtuple("Row", "b a")


def labelled(values, *names):
    dims = ("sample", "input")[-np.ndim(values) :]
    return pytest.importorskip("xarray").DataArray(values, dims=dims, coords={"input": list(names)})


QUERIES = {
    "named tuple": lambda: Row(0.7, 0.2),
    "named tuples": lambda: [Row(0.7, 0.2)],
    "a field without a name": lambda: collections.namedtuple("R", "b 0", rename=True)(0.7, 0.2),
    "Series": lambda: [SWAPPED.iloc[0], SWAPPED.iloc[0][::-1]],
    "xarray": lambda: labelled([[0.7, 0.2]], "b", "a"),
    "xarray row": lambda: labelled([0.7, 0.2], "b", "a"),
    "pyarrow": lambda: pytest.importorskip("pyarrow").table({"b": [0.7], "a": [0.2]}),
}


@pytest.mark.parametrize("form", QUERIES)
def test_queries_are_matched(form):
    np.testing.assert_allclose(MODEL(QUERIES[form]()), 7.2)


def test_other_names_are_refused_or_doubted():
    with pytest.raises(ValueError, match="trained on"):
        MODEL(labelled([0.7, 0.2], "b", "c"))
    with pytest.raises(ValueError, match="transposed"):
        MODEL(labelled(np.eye(2), "a", "b").T)
    with pytest.warns(UserWarning, match="by position"):
        assert_close(MODEL(collections.namedtuple("Point", "x y")(0.2, 0.7)), 7.2)
    with pytest.warns(UserWarning, match="by position"):
        ks.interpolate(FRAME[["a"]], y, k)[0](FRAME["b"])


@pytest.mark.parametrize(
    "table",
    [
        lambda: pytest.importorskip("pyarrow").table(FRAME),
        lambda: labelled(X, "a", "b"),
        lambda: list(FRAME.itertuples(index=False)),
        lambda: [FRAME.iloc[0], *(row[::-1] for _, row in FRAME[1:].iterrows())],
    ],
)
def test_training_takes_the_names(table):
    model, _ = ks.interpolate(table(), y, k)
    assert model.input_names == ("a", "b")
    assert_close(model(SWAPPED), [7.2])


BOX = {"b": (0.6, 0.8), "a": (0.1, 0.3)}


@pytest.mark.parametrize(
    "bounds",
    [
        BOX,
        pd.Series(BOX),
        Row(**BOX),
        pd.DataFrame(BOX),
        pd.DataFrame(BOX).T,
        [pd.DataFrame(BOX).min(), pd.DataFrame(BOX).max()],
    ],
)
def test_bounds_are_matched(bounds):
    assert_close(ks.integrate(MODEL, bounds, samples=1024)[0], 0.288, 1e-3)


@pytest.mark.parametrize("make", [dict, pd.Series, lambda entries: Row(**entries)])
def test_distributions_are_matched(make):
    laws = make({"b": stats.uniform(0.6, 0.2), "a": 0.2})
    assert_close(ks.propagate(MODEL, laws, samples=1024).mean, 7.2, 1e-3)


def test_derived_models_keep_the_names():
    pytest.importorskip("sklearn")
    from kersur.sklearn import SVRRegressor

    named, _ = ks.vkoga(FRAME, y, K("gauss"), max_centers=9)
    for model in (
        ks.vkoga(X, y, K("gauss"), start=named)[0],
        ks.svr(X, y, K("gauss"), start=named)[0],
        ks.crossval(ks.vkoga, X, y, K("gauss"), {}, start=named)[0],
        ks.matlab.to_model(ks.matlab.from_model(named).getSubExpansion(5)),
        SVRRegressor().fit(FRAME, y).model_,
    ):
        assert np.array_equal(model(SWAPPED), model([[0.2, 0.7]]))


def test_labelled_outputs_in_options():
    Y, B = pd.DataFrame({"u": y, "v": -y}), np.diag([1.0, 9.0])
    swapped = pd.DataFrame(B[::-1, ::-1], index=["v", "u"], columns=["v", "u"])
    plain, named = (ks.interpolate(X, Y, K("imq"), reg=1, output_cov=c)[0] for c in (B, swapped))
    assert_close(named.coef, plain.coef)
    assert ks.expansion(k, X, Y, offset=pd.Series({"v": 2, "u": 1})).offset.tolist() == [1, 2]


@pytest.mark.parametrize(
    "call", [lambda Y: ks.vkoga(FRAME, Y, K("imq")), lambda Y: ks.errors(MODEL, FRAME, Y)]
)
def test_the_same_index_in_another_order_warns(call):
    with pytest.warns(UserWarning, match=r"Y\.loc\[X\.index\]") as caught:
        call(pd.Series(y).sort_values())
    assert caught[0].filename == __file__
    call(pd.Series(y, index=range(100, 140)))


def stored(model, path):
    ks.save(path / "model.mat", model)
    return [model, ks.load(path / "model.mat"), pickle.loads(pickle.dumps(model))]


@pytest.mark.parametrize("kind", ["datetime64", "timedelta64"])
def test_the_same_time_in_another_unit(kind, tmp_path):
    pl, days = pytest.importorskip("polars"), np.arange(40).astype(f"{kind}[D]")

    def frame(unit):
        return pl.DataFrame({"a": X[:, 0], "t": days.astype(f"{kind}[{unit}]")})

    with pytest.warns(UserWarning, match="read as counts.*'t': 'ms"):
        model, _ = ks.interpolate(frame("ms"), y, K("matern", gamma=[1, 1e-8]))
    for same in stored(model, tmp_path):
        assert_close(same(frame("ns")[["t", "a"]]), y, 1e-9)
    other = frame("us").with_columns(pl.col("t").cast(pl.Int64).cast(pl.Time))
    if kind == "datetime64":
        with pytest.raises(ValueError, match="can't be converted"):
            model(other)


@pytest.mark.parametrize("library", ["pint", "astropy.units"])
def test_quantities_are_converted(library, tmp_path):
    module = pytest.importorskip(library)
    u = module.UnitRegistry() if library == "pint" else module
    model, _ = ks.interpolate(X * u.m, y * u.kg, k)
    for same in stored(model, tmp_path):
        assert_close(same(np.array([20, 70]) * u.cm), 7.2, 1e-9)
    assert ks.errors(model, X * u.m, 1000 * y * u.g).max < 1e-9
    for bounds in (np.array([[10, 30], [60, 80]]) * u.cm, [(10 * u.cm, 0.3 * u.m), (0.6, 0.8)]):
        assert_close(ks.integrate(model, bounds, samples=1024)[0], 0.288, 1e-3)
    with pytest.raises(ValueError, match="can't be converted"):
        model(X * u.s)
    with pytest.warns(UserWarning, match="without units"):
        MODEL(X * u.cm)


def test_a_missing_value_spoils_its_own_row():
    frame = pd.DataFrame({"a": [0.2, None], "b": [0.7, 0.1]}).astype("Float64")
    for query in (
        frame,
        frame.to_numpy(),
        frame.astype(object),
        list(frame.itertuples(index=False)),
    ):
        np.testing.assert_allclose(MODEL(query), [7.2, np.nan])
    with pytest.raises(ValueError, match="row 1"):
        ks.vkoga(frame, [1, 2], K("gauss"))


@pytest.mark.parametrize("library", ["pandas", "polars"])
def test_a_text_column_is_named(library):
    frame = pytest.importorskip(library).DataFrame({"a": [1, 2], "alloy": ["steel", "brass"]})
    with pytest.raises(TypeError, match=r"column 'alloy' has text.*Drop"):
        ks.fit(frame, [1, 2])


def test_names_are_plain_text_in_plots():
    figure = pytest.importorskip("matplotlib.figure").Figure()
    names = ["cost_$_per_$", "_hidden"]
    model, _ = ks.interpolate(*[pd.DataFrame(X, columns=names)] * 2, k)
    first, second, third = figure.subplots(3)
    ks.plot.slice1d(model, ax=first), ks.plot.slice2d(model, ax=second)
    ks.plot.predicted(model, X, X, ax=third)
    figure.savefig(io.BytesIO())
    assert [text.get_text() for text in third.get_legend().get_texts()] == names
