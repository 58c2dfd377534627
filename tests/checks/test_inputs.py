"""Every public function reads every array form in the same way, and says what is wrong."""

import functools
import warnings

import numpy as np
import pytest
from helpers import K, assert_close, mostly_exhaustive

import kersur as ks

# Whole numbers, so that every dtype holds them exactly.
X = np.random.default_rng(0).permutation(400)[:24, None] // [1, 7] % [20.0, 30.0]
Y = np.c_[X[:, 0] + X[:, 1], np.round(X[:, 0] ** 2 / 9) + 1]
k = K("matern", gamma=0.2)
MODEL, _ = ks.interpolate(X, Y, k)


def read_only(array):
    array = array.copy()
    array.setflags(write=False)
    return array


def unaligned(array):
    moved = np.zeros(array.nbytes + 1, np.uint8)[1:].view(float).reshape(array.shape)
    moved[:] = array
    return moved


FORMS = {
    "list": np.ndarray.tolist,
    "int": lambda a: a.astype(np.int16),
    "float32": np.float32,
    "longdouble": np.longdouble,
    "object": lambda a: a.astype(object),
    "fortran": np.asfortranarray,
    "strided": lambda a: np.repeat(a, 2, axis=1)[:, ::2],
    "reversed": lambda a: a[::-1].copy()[::-1],
    "read-only": read_only,
    "unaligned": unaligned,
    "big-endian": lambda a: a.astype(">f8"),
    "matrix": lambda a: a.copy().view(np.matrix),
    "unmasked": lambda a: np.ma.array(a, mask=False, copy=True),
    "pandas": lambda a: pytest.importorskip("pandas").DataFrame(a),
    "nullable": lambda a: pytest.importorskip("pandas").DataFrame(a).convert_dtypes(),
    "polars": lambda a: pytest.importorskip("polars").DataFrame(a, orient="row"),
}


def validated_on_itself(A, B):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*repeat a training point")
        return ks.validate(ks.vkoga, A, B, A, B, k, {"reg": [0, 1]})[0]


TRAINERS = {
    "expansion": lambda A, B: ks.expansion(k, A, B),
    "interpolate": lambda A, B: ks.interpolate(A, B, k)[0],
    "vkoga": lambda A, B: ks.vkoga(A, B, k, validation=(A, B), refit=True, max_centers=9)[0],
    "svr": lambda A, B: ks.svr(A, B, k)[0],
    "partition": lambda A, B: ks.partition(A, B, k)[0],
    "fit": lambda A, B: ks.fit(A, B)[0],
    "crossval": lambda A, B: ks.crossval(ks.vkoga, A, B, k, {"reg": [0, 1]})[0],
    "validate": validated_on_itself,
}
QUERIES = {
    "kernel_matrix": lambda A, B: ks.kernel_matrix(k, A, A),
    "evaluate": lambda A, B: ks.evaluate(MODEL, A),
    "jacobian": lambda A, B: ks.jacobian(MODEL, A),
    "value_and_jacobian": lambda A, B: ks.value_and_jacobian(MODEL, A)[0],
    "power": lambda A, B: ks.power(MODEL, A),
    "errors": lambda A, B: ks.errors(MODEL, A, B).rmse,
    "design": lambda A, B: ks.design(A, k, 5),
    "invert": lambda A, B: ks.invert(MODEL, B, A)[0],
    "inversion_cost": lambda A, B: ks.inversion_cost(MODEL, A, B)[1],
    "matlab": lambda A, B: ks.matlab.kernels.GaussKernel(9).evaluate(A, B),
}


def result_of(name, A, B):
    return QUERIES[name](A, B) if name in QUERIES else TRAINERS[name](A, B)(X)


@functools.cache
def plain_result(name):
    return result_of(name, X.copy(), Y.copy())


@pytest.mark.parametrize("form", mostly_exhaustive(FORMS, "list", "big-endian", "polars"))
@pytest.mark.parametrize("name", TRAINERS | QUERIES)
def test_same_result_and_no_change(name, form):
    A, B = FORMS[form](X), FORMS[form](Y)
    result = result_of(name, A, B)
    assert type(result) in (np.ndarray, float)
    assert np.array_equal(result, plain_result(name))
    assert np.array_equal(np.asarray(A, float), X)
    assert np.array_equal(np.asarray(B, float), Y)


@pytest.mark.parametrize("name", TRAINERS)
def test_later_edits_do_not_reach_the_model(name):
    A, B = X.copy(), Y.copy()
    model = TRAINERS[name](A, B)
    before = model(X), model.centers.copy()
    A[:], B[:] = 0, 0
    assert np.array_equal(model(X), before[0])
    assert np.array_equal(model.centers, before[1])


@pytest.mark.parametrize("library", ["pandas", "polars"])
@pytest.mark.parametrize("name", TRAINERS)
def test_frames_are_matched_by_name(name, library):
    Frame = pytest.importorskip(library).DataFrame
    inputs, outputs = Frame({"a": X[:, 0], "b": X[:, 1]}), Frame({"u": Y[:, 0], "v": Y[:, 1]})
    model, swapped = TRAINERS[name](inputs, outputs), inputs[["b", "a"]]
    assert (model.input_names, model.output_names) == (("a", "b"), ("u", "v"))
    assert np.array_equal(model(swapped), model(X))
    assert np.array_equal(ks.jacobian(model, swapped), ks.jacobian(model, X))
    assert ks.errors(model, swapped, outputs[["v", "u"]]) == ks.errors(model, X, Y)
    with pytest.raises(ValueError, match=r"trained on \['a', 'b'\]"):
        model(outputs)


def test_frames_everywhere_else():
    pd = pytest.importorskip("pandas")
    inputs, outputs = pd.DataFrame(X, columns=["a", "b"]), pd.DataFrame(Y, columns=["u", "v"])
    swapped = inputs[["b", "a"]], outputs[["v", "u"]]
    model, info = ks.vkoga(inputs, outputs, k, validation=swapped)
    assert info.history.validation[-1] < 1e-9
    assert np.array_equal(model(swapped[0].iloc[3]), model(X[3]))
    assert np.array_equal(ks.power(model, swapped[0]), ks.power(model, X))
    assert np.array_equal(ks.kernel_matrix(k, inputs, swapped[0]), ks.kernel_matrix(k, X))
    assert_close(ks.invert(model, swapped[1], swapped[0])[0], X, 1e-6)
    assert_close(ks.propagate(model, {"b": 2, "a": 1}, samples=16).mean, model([1, 2]))
    with pytest.raises(ValueError, match="same order"):
        ks.vkoga(*swapped, k, start=model)


def spoilt(array, value):
    array = array.astype(type(value) if isinstance(value, complex) else float if value else object)
    array[17, 1] = value
    return array


@pytest.mark.parametrize("name", TRAINERS)
@pytest.mark.parametrize(
    ("A", "B", "message"),
    [
        (spoilt(X, np.nan), Y, "(X|centers) has NaN or infinity in row 17"),
        (X, spoilt(Y, -np.inf), "(Y|coef) has NaN or infinity in row 17"),
        (spoilt(X, None), Y, "row 17 has None"),
        (spoilt(X, 1j), Y, "complex"),
        (X, np.ma.masked_greater(Y, 30), "masked"),
        (X.T, Y, r"pass (X|centers)\.T"),
        (X, Y.T, r"pass (Y|coef)\.T"),
        (X, Y[:-1], "24 rows.*23"),
        (X[:, :0], Y, "empty"),
        (X[None], Y, "1 or 2 axes"),
        ([[1, 2], [3]], [1, 2], "differ in length"),
        (X.astype(str), Y, "real numbers"),
        (None, Y, "NoneType"),
    ],
)
def test_bad_data(name, A, B, message):
    with pytest.raises((ValueError, TypeError), match=message):
        TRAINERS[name](A, B)


@pytest.mark.parametrize("name", list(TRAINERS)[1:])
def test_no_samples(name):
    with pytest.raises(ValueError, match="empty"):
        TRAINERS[name](X[:0], Y[:0])


@pytest.mark.parametrize(
    "options",
    [
        {"rule": "p"},
        {"rule": -1},
        {"reg": -1},
        {"reg": np.nan},
        {"tol_f": "small"},
        {"max_centers": 0},
        {"max_centers": 2.5},
        {"stabilize": 2},
        {"scale": "yes"},
        {"first": 99},
        {"patience": 3},
        {"validation": X},
        {"start": "model"},
        {"progress": "on"},
        {"maxcenters": 3},
    ],
    ids=str,
)
def test_bad_options_are_named(options):
    with pytest.raises((ValueError, TypeError), match=next(iter(options))):
        ks.vkoga(X, Y, k, **options)


def test_both_arrays_transposed():
    wide = np.tile(X.T, 2)
    with pytest.raises(ValueError, match="Both look transposed"):
        ks.vkoga(wide, wide[:1], k)
    with pytest.warns(UserWarning, match=r"pass X\.T and Y\.T"):
        ks.vkoga(wide, wide, k)


@pytest.mark.parametrize("dtype", [float, np.float32])
@pytest.mark.parametrize("function", [ks.evaluate, ks.jacobian, ks.value_and_jacobian])
def test_a_result_that_would_not_fit_is_refused(function, dtype, monkeypatch):
    field = ks.expansion(ks.kernel("gauss"), [0.0], np.ones((1, 2000)))
    points = np.ones(2000, dtype)
    monkeypatch.setattr("kersur._core.memory.available_memory", lambda: 1e7)
    with pytest.raises(MemoryError, match="fewer points"):
        function(field, points)
    assert ks.evaluate(field, points, out=np.empty((2000, 2000))).shape == (2000, 2000)
    monkeypatch.setattr("kersur._core.memory.available_memory", None)
    assert len(function(field, points[:1])) in (1, 2)  # one point never asks
