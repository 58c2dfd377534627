import ctypes
import gc
import weakref
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from helpers import K, assert_close, differences, formula, model_zoo, samples, wrapped_gauss

import kersur as ks
from kersur._core.pointers import MOST_POINTERS


def called(function, X, q):
    Y, J = np.empty((2, len(X), q)), np.empty((len(X), q, X.shape[1]))
    for x, y, alone, j in zip(X, *Y, J, strict=True):
        assert function(x.ctypes, y.ctypes, j.ctypes) == function(x.ctypes, alone.ctypes, None) == 0
    return Y, J


def address(function):
    return ctypes.cast(function, ctypes.c_void_p).value


def test_every_kind_of_model():
    X = np.r_[samples(5, seed=3)[0], [[0, np.inf, 0]]]
    for model in model_zoo().values():
        Y, J = called(ks.function_pointer(model), X, model.q)
        value, slope = ks.value_and_jacobian(model, X)
        np.testing.assert_allclose(Y, [value.reshape(Y[0].shape)] * 2, 1e-12, 1e-12)
        np.testing.assert_array_equal(J.reshape(slope.shape), slope)


def test_many_threads_and_a_work_space_beyond_the_stack(rng):
    k, Z, coef, X = K("imq"), rng.random((90, 6)), rng.random((90, 200)), rng.random((300, 6))
    function = ks.function_pointer(ks.expansion(k, Z, coef))
    gc.collect()
    with ThreadPoolExecutor(4) as pool:
        results = list(pool.map(lambda _: called(function, X, 200), range(4)))
    slopes = differences(lambda X: formula(k, X, Z) @ coef, X)
    for Y, J in results:
        assert_close(Y[1], formula(k, X, Z) @ coef)
        assert_close(J, slopes, 1e-7)


def test_the_address_lasts_as_long_as_the_model_or_the_function():
    model, x, y = ks.expansion(K("linear"), [2.0], [3.0]), np.ones(1), np.empty(1)
    function, alive = ks.function_pointer(model), weakref.ref(model)
    bare = type(function)(address(function))
    del function
    assert (bare(x.ctypes, y.ctypes, None), y[0]) == (0, 6)
    function = ks.function_pointer(model)
    del model
    assert alive() and address(function) == address(bare)
    del function
    gc.collect()
    assert not alive()
    assert bare(x.ctypes, y.ctypes, None) == 1 and np.isnan(y[0])


def test_each_model_has_its_own_function_until_they_run_out():
    functions, x, y = [], np.ones(1), np.empty(1)
    with pytest.raises(RuntimeError, match="Delete some"):
        for value in range(MOST_POINTERS + 1):
            functions.append(ks.function_pointer(ks.expansion(K("linear"), [1.0], [value])))
    assert len(functions) > MOST_POINTERS - 100
    for value, function in enumerate(functions):
        assert (function(x.ctypes, y.ctypes, None), y[0]) == (0, value)
    del functions[3]
    assert ks.function_pointer(ks.expansion(K("linear"), [1.0], [1.0]))
    functions.clear()


def test_wrapped_kernels_are_refused():
    with pytest.raises(TypeError, match="built-in"):
        ks.function_pointer(ks.expansion(K(wrapped_gauss), [0], [1]))


@pytest.mark.exhaustive
def test_numba_calls_it_from_several_threads():
    numba = pytest.importorskip("numba")

    @numba.njit(nogil=True)
    def loop(function, X, Y, J):
        for i in range(len(X)):
            function(X[i].ctypes, Y[i].ctypes, J[i].ctypes)
            function(X[i].ctypes, Y[i].ctypes, 0)

    model, X = model_zoo()["surrogate"], samples(2000)[0].reshape(4, 500, 3)
    Y, J, function = np.empty((4, 500, 3)), np.empty((4, 500, 3, 3)), ks.function_pointer(model)
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(loop, [function] * 4, X, Y, J))
    value, slope = ks.value_and_jacobian(model, X.reshape(-1, 3))
    assert_close(Y.reshape(value.shape), value)
    assert_close(J.reshape(slope.shape), slope)
