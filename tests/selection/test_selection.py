import functools
import itertools

import numpy as np
import pytest
from helpers import K, assert_close, mostly_exhaustive, samples

import kersur as ks

X, Y = samples(45)
MATERN = K("matern")


def naive(trainer, grid, tests, error, k=MATERN, Y=Y, **options):
    table = []
    for values in itertools.product(*grid.values()):
        point = dict(zip(grid, values, strict=True))
        kernel = point.pop("kernel", k).replace(gamma=point.pop("gamma", 1))
        scores = []
        for test in tests:
            kept = np.delete(X, test, axis=0), np.delete(Y, test, axis=0)
            try:
                model, _ = trainer(*kept, kernel, **point, **options)
                scores.append(getattr(ks.errors(model, X[test], Y[test]), error))
            except ks.NumericalError:
                scores.append(np.inf)
        table.append(np.mean(scores))
    return np.reshape(table, [len(values) for values in grid.values()])


@pytest.mark.parametrize("error", mostly_exhaustive(["max", "rmse", "max_rel"], "rmse"))
@pytest.mark.parametrize(
    ("trainer", "folds", "grid", "options"),
    [
        (ks.interpolate, 5, {"gamma": [2, 5], "reg": [0, 1e-3]}, {}),
        (ks.interpolate, "loo", {"gamma": [2, [1, 5, 3]], "reg": [0, 1e-3]}, {}),
        (ks.interpolate, "loo", {"reg": np.logspace(-7, 1, 8)}, {}),
        (ks.interpolate, 4, {"reg": np.logspace(-7, 1, 14)}, {}),
        (ks.interpolate, 9, {"kernel": [K("cubic"), K("imq")], "degree": [1, 2]}, {"reg": 1e-4}),
        (ks.interpolate, 5, {"reg": [0.1]}, {"output_cov": [[2, 1], [1, 1]], "scale": True}),
        (ks.interpolate, 5, {"kernel": [K("gauss")], "gamma": [1e-3, 0.2, 3]}, {}),
        (ks.vkoga, 3, {"rule": ["f", "P"], "gamma": [1, 4]}, {"scale": True, "max_centers": 15}),
        (
            ks.svr,
            3,
            {"reg": [0.01, 1], "epsilon": [0.01, 0.1], "gamma": [1, 3]},
            {"scale": True, "offset": True},
        ),
        (ks.partition, 3, {"gamma": [2, 5]}, {"patch_size": 20, "degree": 1}),
    ],
)
def test_equals_the_naive_loop(trainer, folds, grid, options, error):
    model, info = ks.crossval(trainer, X, Y, MATERN, grid, folds=folds, error=error, **options)
    wanted = naive(trainer, grid, info.folds, error, **options)
    np.testing.assert_allclose(info.errors, wanted, rtol=1e-6)
    assert sorted(np.concatenate(info.folds)) == list(range(45))
    assert info.error == info.errors.min()
    best = dict(info.best)
    k = best.pop("kernel", MATERN).replace(gamma=best.pop("gamma", 1))
    assert_close(model(X), trainer(X, Y, k, **best, **options)[0](X))


@pytest.mark.parametrize("trainer", [ks.interpolate, functools.partial(ks.interpolate, degree=1)])
def test_closed_form_does_not_refit(trainer, monkeypatch):
    from kersur._selection.tasks import Search

    monkeypatch.setattr(Search, "_refit", None)
    _, info = ks.crossval(trainer, X, Y, MATERN, {"gamma": [2]}, folds="loo")
    assert_close(info.errors, naive(trainer, {"gamma": [2]}, info.folds, "max"), 1e-7)


def test_a_partial_keeps_warm_starts_and_the_grid_overrides_it(monkeypatch):
    from kersur._trainers.svr import trainer

    starts, read = [], trainer.start_coefficients
    monkeypatch.setattr(
        trainer,
        "start_coefficients",
        lambda start, *rest: starts.append(start) or read(start, *rest),
    )
    svr, grid = functools.partial(ks.svr, offset=True, reg=99), {"reg": [0.01, 0.1, 1]}
    _, info = ks.crossval(svr, X, Y, MATERN, grid, folds=2)
    assert sum(start is not None for start in starts) == 4
    assert_close(info.errors, naive(ks.svr, grid, info.folds, "max", offset=True), 1e-6)


def test_a_wrapper_does_not_inherit_shortcuts():
    @functools.wraps(ks.interpolate)
    def doubled(X, Y, k):
        return ks.interpolate(X, 2 * Y, k)

    _, info = ks.crossval(doubled, X, Y, MATERN, {})
    assert_close(info.errors, naive(doubled, {}, info.folds, "max"))


def test_validate_refits_on_both_sets():
    grid = {"gamma": [0.5, 2, 50]}
    model, info = ks.validate(ks.interpolate, X[:30], Y[:30], X[30:], Y[30:], MATERN, grid)
    assert_close(info.errors, naive(ks.interpolate, grid, [np.arange(30, 45)], "max"))
    assert np.array_equal(model.centers, X)


def test_error_functions_and_own_trainers():
    def trainer(X, Y, k, *, ridge):
        assert Y.ndim == 1
        return ks.interpolate(X, Y, k, reg=ridge)

    wanted = ks.crossval(ks.interpolate, X, Y[:, 0], MATERN, {"reg": [0, 1]})[1].errors
    for error in (lambda true, s: np.abs(true - s).max(), lambda m, X, Y: ks.errors(m, X, Y).max):
        _, info = ks.crossval(trainer, X, Y[:, 0], MATERN, {"ridge": [0, 1]}, error=error)
        assert_close(info.errors, wanted, 1e-8)


@pytest.mark.parametrize(("folds", "count"), [(4, 4), ("loo", 9)])
def test_groups_stay_together(folds, count):
    groups = np.array(list("abcdefghi") * 5)
    _, info = ks.crossval(ks.interpolate, X, Y, MATERN, {}, folds=folds, groups=groups)
    assert len(info.folds) == count
    assert sum(len(set(groups[fold])) for fold in info.folds) == 9


def test_explicit_pairs_and_splitters():
    selection = pytest.importorskip("sklearn.model_selection")
    splitter = selection.TimeSeriesSplit(4)
    pairs = list(splitter.split(X))
    wanted = np.mean(
        [ks.errors(ks.interpolate(X[a], Y[a], MATERN)[0], X[b], Y[b]).max for a, b in pairs]
    )
    for folds in (splitter, pairs):
        assert_close(ks.crossval(ks.interpolate, X, Y, MATERN, {}, folds=folds)[1].error, wanted)
    _, info = ks.crossval(
        ks.vkoga, X, Y, MATERN, {}, folds=selection.GroupKFold(3), groups=np.arange(45) % 3
    )
    assert [len(set(fold % 3)) for fold in info.folds] == [1, 1, 1]


def test_failures_score_infinity_and_keep_their_reason():
    _, info = ks.crossval(ks.interpolate, X, Y, K("gauss"), {"gamma": [1e-4, 3]})
    assert (info.errors[0], info.best) == (np.inf, {"gamma": 3})
    assert "singular" in info.failures[(0,)]
    with pytest.raises(ks.NumericalError, match=r"Every point.*singular"):
        ks.crossval(ks.interpolate, X, Y, K("gauss"), {"gamma": [1e-4]})


@pytest.mark.parametrize(
    ("grid", "options", "message"),
    [
        ({"gama": [1]}, {}, "Did you mean 'gamma'"),
        ({"gamma": 1}, {}, "list of values"),
        ({"gamma": []}, {}, "empty"),
        ({"gamma": [1, -1]}, {}, "gamma must"),
        ({"reg": [1, -1]}, {}, "reg must"),
        ({"reg": [1]}, {"reg": 1}, "once"),
        ({}, {"rul": "f"}, "Did you mean 'rule'"),
        ({}, {"error": "mse"}, "rmse"),
        ({}, {"folds": 46}, "folds"),
        ({}, {"folds": [([0, 1], [1])]}, "same sample"),
        ({}, {"groups": [1, 2]}, "one label per sample"),
        ({}, {"executor": 4}, "executor"),
    ],
)
def test_mistakes_raise(grid, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        ks.crossval(ks.vkoga, X, Y, MATERN, grid, **options)


def test_a_bad_last_value_raises_early():
    calls = []

    def trainer(X, Y, k, reg):
        calls.append(reg)
        return ks.vkoga(X, Y, k, reg=reg)

    ks.set_threads(1)
    with pytest.raises(ValueError, match="reg"):
        ks.crossval(trainer, X, Y, MATERN, {"reg": [1, 2, 3, -1], "gamma": range(1, 11)})
    assert len(calls) < 15  # of 200


def test_split():
    parts = ks.split(X, validation=0.2, test=5, pin=[0, 44], seed=3)
    assert [len(part) for part in parts] == [31, 9, 5]
    assert sorted(np.concatenate(parts)) == list(range(45))
    assert {0, 44} <= set(parts[0])
    assert np.array_equal(parts[2], ks.split(45, validation=0.2, test=5, pin=[0, 44], seed=3)[2])
    assert not np.array_equal(parts[2], ks.split(45, test=5, seed=4)[2])
    groups = np.arange(45) // 5
    assert sum(len(set(groups[part])) for part in ks.split(45, groups=groups)) == 9
    with pytest.raises(ValueError, match="too large"):
        ks.split(10, validation=5, test=5)


@pytest.mark.parametrize("jitter", [0, 1e-7])
@pytest.mark.parametrize("folds", [5, "loo"])
def test_copies_of_a_point_share_a_fold(jitter, folds, rng):
    points = np.tile(X, (3, 1)) + jitter * rng.standard_normal((135, 3))
    noise = np.tile(rng.standard_normal(45), 3)
    _, info = ks.crossval(ks.interpolate, points, noise, MATERN, {"reg": [1e-6]}, folds=folds)
    assert sum(len(set(fold % 45)) for fold in info.folds) == 45
    assert info.error > 0.5
    with pytest.warns(UserWarning, match="45 validation samples repeat"):
        ks.crossval(ks.vkoga, points, noise, MATERN, {}, folds=[(range(90), range(90, 135))])


def test_neither_start_nor_first_brings_back_held_out_samples(rng):
    noise, k = rng.standard_normal(45), K("matern", gamma=20)
    start, _ = ks.vkoga(X, noise, k)
    plain = ks.crossval(ks.vkoga, X, noise, k, {})[1].error
    for options in ({"start": start}, {"first": [0, 44]}):
        assert_close(ks.crossval(ks.vkoga, X, noise, k, {}, **options)[1].error, plain, 1e-6)
    with pytest.warns(UserWarning, match="start goes to every fold"):
        ks.crossval(
            lambda X, Y, k, start: ks.vkoga(X, Y, k, start=start), X, noise, k, {}, start=start
        )
