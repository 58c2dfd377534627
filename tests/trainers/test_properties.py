"""Invariants, on seeded random problems."""

import pickle

import numpy as np
from helpers import CONDITIONAL, DEFINITE, RADIAL, SEMIDEFINITE, assert_close, samples
from hypothesis import assume, given
from hypothesis import strategies as st

import kersur as ks

data = st.builds(samples, st.integers(6, 70), st.just(3), st.integers(0, 10**6))
rules = st.sampled_from(["f", "P", "f/P", "f*P", 0.7])
TRAINERS = [ks.interpolate, ks.vkoga, ks.svr, ks.partition]
Z = samples(15, seed=-1 % 2**32)[0]


@given(
    data,
    st.sampled_from(DEFINITE),
    st.sampled_from([ks.interpolate, ks.vkoga]),
    st.sampled_from([1e-6, 0.1]),
)
def test_interpolation_conditions(data, k, trainer, reg):
    X, Y = data
    model, info = trainer(X, Y, k, reg=reg)
    assert_close(
        model(model.centers) + reg * model.coef, Y[getattr(info, "indices", slice(None))], 1e-7
    )


@given(data, st.sampled_from(CONDITIONAL), st.sampled_from([ks.interpolate, ks.partition]))
def test_conditional_kernels_interpolate(data, k, trainer):
    assume(k.name != "quintic" or len(data[0]) >= 10)  # the terms of its polynomial
    assert_close(trainer(*data, k)[0](data[0]), data[1], 1e-8)


@given(data, st.sampled_from(DEFINITE + SEMIDEFINITE), rules)
def test_power_never_rises_and_the_norm_never_falls(data, k, rule):
    model, info = ks.vkoga(*data, k, rule=rule, reg=1e-7)
    assert (np.diff(info.history.power) <= 0).all()
    fewer, _ = ks.vkoga(*data, k, rule=rule, reg=1e-7, max_centers=3)
    # The norm for the kernel K + reg·δ is √(αᵀy).
    values = data[1][info.indices]
    norms = [np.sqrt(np.sum(m.coef * values[: len(m.coef)])) for m in (fewer, model)]
    assert norms[0] <= norms[1] * (1 + 1e-6)
    np.testing.assert_allclose(info.history.native_norm[[2, -1]], norms, rtol=1e-5)
    assert (ks.power(model, Z) <= ks.power(fewer, Z) + 1e-6).all()


@given(
    data,
    st.sampled_from(RADIAL),
    st.sampled_from(TRAINERS),
    st.floats(-1e4, 1e4),
    st.lists(st.floats(1e-6, 1e6), min_size=3, max_size=3),
)
def test_shifting_and_rescaling_the_inputs_with_gamma(data, k, trainer, shift, units):
    (X, Y), units = data, np.array(units)
    moved, _ = trainer((X + shift) * units, Y, k.replace(gamma=np.array(k.gamma) / units), reg=1e-2)
    assert_close(moved((Z + shift) * units), trainer(X, Y, k, reg=1e-2)[0](Z), 1e-6)


@given(
    data,
    st.sampled_from(DEFINITE + SEMIDEFINITE),
    st.booleans(),
    st.floats(0, 0.5),
    st.floats(1e-3, 10),
)
def test_kkt_conditions(data, k, offset, epsilon, reg):
    X, y = data[0], data[1][:, 0]
    model, info = ks.svr(X, y, k, reg=reg, epsilon=epsilon, offset=offset)
    beta, errors, slack = np.zeros(len(X)), y - model(X), 1e-6
    beta[info.indices] = model.coef[:, 0]
    assert (np.abs(errors[np.abs(beta) < 0.5 / reg]) <= epsilon + slack).all()
    assert ((np.sign(beta) * errors)[beta != 0] >= epsilon - slack).all()
    assert not offset or abs(beta.sum()) < 1e-9 / reg


@given(data=data, k=st.sampled_from(DEFINITE), trainer=st.sampled_from(TRAINERS))
def test_round_trips(tmp_path_factory, data, k, trainer):
    model, _ = trainer(*data, k, reg=1e-2)
    path = tmp_path_factory.getbasetemp() / "round_trip.mat"
    ks.save(path, model)
    for copy in (ks.load(path), pickle.loads(pickle.dumps(model))):
        assert copy.kernel == k
        assert np.array_equal(copy(Z), model(Z))
