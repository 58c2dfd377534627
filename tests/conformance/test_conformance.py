"""Every back end computes the function that a tree stands for."""

import functools

import numpy as np
import pytest
from conformance import back_ends, reference
from conformance.trees import as_model, hard_points, random_tree
from helpers import K, model_zoo

import kersur as ks
from kersur._models.base import tree_of
from kersur._models.tree import KINDS

SEEDS = range(56)
GRAPHS = back_ends.onnx, back_ends.casadi
# For each back end, how many of the trees the usual run takes.
QUICK = {
    back_ends.python: 12,
    back_ends.casadi: 12,
    back_ends.onnx: 12,
    back_ends.c: 7,
    back_ends.m_functions: 7,
    back_ends.fortran: 1,
    back_ends.mex: 0,
}
CASES = [
    pytest.param(seed, run, id=f"{seed}-{run.__name__}", marks=[pytest.mark.exhaustive] * is_slow)
    for seed in SEEDS
    for run, count in QUICK.items()
    for is_slow in [seed >= count or seed % 11 == 10]
    if (run not in GRAPHS or seed % 4 < 2) and (count > 1 or seed < 14)
]


@functools.cache
def case(seed):
    root, family = random_tree(seed)
    X = hard_points(model := as_model(root), np.random.default_rng(seed))
    return model, X, reference.jets(root, X), family in ("smooth", "unbounded")


def assert_conforms(found, wanted):
    for order, (ours, theirs) in enumerate(zip(found, wanted, strict=False)):
        size = np.abs(theirs[np.isfinite(theirs)]).max(initial=1)
        ours = np.reshape(ours, theirs.shape)
        np.testing.assert_allclose(ours, theirs, 0, 1e-10 * size, err_msg=f"derivative {order}")


@pytest.mark.parametrize(("seed", "run"), CASES)
def test_random_trees(seed, run, tmp_path):
    model, X, wanted, has_hessian = case(seed)
    assert np.isfinite(wanted[0][0]).all() and np.isnan(wanted[0][-4]).all()
    assert_conforms(run(model, X, tmp_path, has_hessian), wanted)


@pytest.mark.parametrize("seed", range(8))
def test_every_vector_version(seed, simd, tmp_path):
    model, X, wanted, has_hessian = case(seed)
    assert_conforms(back_ends.python(model, X, tmp_path, has_hessian), wanted)


def test_the_trees_have_every_kind_of_node():
    for seeds in (SEEDS, range(QUICK[back_ends.python])):
        assert {node.kind for seed in seeds for node in random_tree(seed)[0].walk()} == set(KINDS)


def every_back_end(*quick):
    marks = {run: [pytest.mark.exhaustive] * (run not in (*GRAPHS, *quick)) for run in QUICK}
    return pytest.mark.parametrize("run", [pytest.param(run, marks=marks[run]) for run in QUICK])


@every_back_end(back_ends.python)
def test_no_points(run, tmp_path):
    model, X, wanted, _ = case(0)
    for found, some in zip(run(model, X[:0], tmp_path, True), wanted, strict=False):
        assert found.shape == some[:0].shape


@every_back_end(back_ends.python)
def test_an_unknown_level_is_an_error_or_else_nan(run, tmp_path):
    model, X = case(20)[0], case(20)[1][:2].copy()
    X[1, 0] = 0.5
    if run in (back_ends.python, back_ends.m_functions):
        with pytest.raises((ValueError, AssertionError), match=r"unknown (level|code) 0\.5"):
            run(model, X, tmp_path, True)
    else:
        wanted = reference.jets(tree_of(model), X)[0]
        assert np.isnan(wanted[1]).all()
        assert_conforms(run(model, X, tmp_path, True), [wanted])


@pytest.mark.parametrize("k", [K("matern", k=3, gamma=0.3), K("wendland", k=2, gamma=0.05)])
@every_back_end(back_ends.python)
def test_large_coefficients_cancel_near_their_centres(k, run, tmp_path, rng):
    """Their sum loses some seven digits, and no derivative may lose many more."""
    X = rng.random((40, 2))
    model, _ = ks.interpolate(X, np.c_[np.sin(3 * X[:, 0]) + X[:, 1] ** 2], k)
    X = X[:5] + np.outer([0, 1e-12, 4e-8, 1e-6, 1e-4], [0.6, 0.8])
    wanted, rounding = reference.jets(tree_of(model), X), 1e-15 * np.abs(model.coef).sum()
    for ours, theirs in zip(run(model, X, tmp_path, True), wanted, strict=False):
        np.testing.assert_allclose(ours, theirs, rtol=0, atol=rounding)


@pytest.mark.parametrize("run", [back_ends.python, back_ends.m_functions])
@pytest.mark.parametrize(
    "name",
    ["surrogate with a basis", "surrogate with layers", "surrogate with a period and bounds"],
)
def test_files_of_earlier_versions_are_migrated(name, run, tmp_path, rng):
    model, X = model_zoo()[name], rng.random((3, 3))
    assert_conforms(run(model, X, tmp_path, True), reference.jets(tree_of(model), X))
