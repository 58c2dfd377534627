import numpy as np
import pytest
from designs import grid, rms, rotated, tracks
from helpers import K, assert_close, mostly_exhaustive, samples

import kersur as ks


def wavy(X):
    return np.sin(5 * X[:, 0]) * np.cos(2 * X[:, 1]) + X[:, -1] ** 2


def error(X, T, k, **options):
    model, info = ks.partition(X, wavy(X), k, **options)
    assert info.largest <= min(32 * 2 ** X.shape[1], 1024)
    return rms(model(T) - wavy(T))


LAYOUTS = {
    "plain": lambda X: X,
    "rotated": rotated,
    "rounded": lambda X: rotated(X).round(5),
    "noisy": lambda X: X + 1e-4 * np.random.default_rng(0).standard_normal(X.shape),
}


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("along", mostly_exhaustive([60, 200, 500, 1500], 500))
@pytest.mark.parametrize("k", [K("cubic"), K("thin_plate")], ids=repr)
def test_more_samples_along_lines_do_no_harm(layout, along, k):
    move = LAYOUTS[layout]
    T = move(samples(2000, 2, seed=1)[0])
    assert error(move(grid(along, 20)), T, k) < 3 * error(move(grid(20, 20)), T, k)


@pytest.mark.parametrize(
    "levels", mostly_exhaustive([(70, 70, 6), (600, 7, 7)], (70, 70, 6)), ids=str
)
def test_layers_and_lines_in_space(levels):
    T = samples(2000, seed=1)[0]
    assert error(grid(*levels), T, K("cubic")) < 3 * error(
        grid(*np.minimum(levels, 12)), T, K("cubic")
    )


def test_more_samples_along_tracks_do_no_harm(rng):
    T = 0.3 + 0.4 * rng.random((500, 2))
    few, many = (tracks(25, length, 2, np.random.default_rng(0)) for length in (20, 200))
    assert error(many, T, K("cubic")) < 2 * error(few, T, K("cubic"))


@pytest.mark.parametrize("lines", [2, 3, 20])
@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.exhaustive
def test_a_plane_is_reproduced_between_lines(lines, layout):
    X, T = LAYOUTS[layout](grid(1000, lines)), LAYOUTS[layout](samples(500, 2)[0])
    assert_close(ks.partition(X, X.sum(axis=1), K("cubic"))[0](T), T.sum(axis=1), 1e-6)


def test_beside_a_single_rough_line_the_values_stay_near_the_data(rng):
    X = rotated(np.c_[np.linspace(0, 1, 3000), np.full(3000, 0.5)]).round(6)
    y = np.sin(3 * X[:, 0]) + 1e-3 * rng.standard_normal(3000)
    model, _ = ks.partition(X, y, K("thin_plate"), reg=1e-4)
    assert np.abs(model(X + np.array([0, 0.02])) - y).max() < 0.2


@pytest.mark.parametrize("hole", ["disc", "slot"])
def test_a_hole_in_noisy_data_is_bridged(hole, rng):
    X = grid(110, 110)
    missing = np.hypot(*(X - 0.5).T) < 0.2 if hole == "disc" else np.abs(X[:, 1] - 0.45) < 0.12
    y = wavy(X) + 0.01 * rng.standard_normal(len(X))
    model, _ = ks.partition(X[~missing], y[~missing], K("thin_plate"), reg=1e-4)
    assert np.abs(model(X[missing]) - wavy(X[missing])).max() < 0.15
