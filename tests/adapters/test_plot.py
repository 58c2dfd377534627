import numpy as np
import pytest
from helpers import K, assert_close, samples

import kersur as ks

Figure = pytest.importorskip("matplotlib.figure").Figure

X, Y = samples(80)
TEST = samples(30, seed=1)
MODEL, INFO = ks.vkoga(X, Y, K("gauss", gamma=2), max_centers=30, validation=TEST)
GRID = {"gamma": [1e-4, 2, 4], "reg": [0, 1e-3], "degree": [-1, 0]}
SEARCH = ks.crossval(ks.interpolate, X, Y, K("gauss"), GRID)[1]


def drawn(function, *arguments, **options):
    ax = Figure().subplots()
    assert function(*arguments, ax=ax, **options) is ax
    ax.figure.draw_without_rendering()
    return ax


def test_history():
    lines = drawn(ks.plot.history, INFO).lines
    assert_close(lines[0].get_ydata(), INFO.history.residual)
    assert_close(lines[2].get_ydata(), INFO.history.validation)


def test_grid_errors():
    assert_close(
        drawn(ks.plot.grid_errors, SEARCH, x="reg").lines[0].get_ydata(),
        SEARCH.errors.min(axis=(0, 2)),
    )
    image = drawn(ks.plot.grid_errors, SEARCH).images[0].get_array()
    assert np.array_equal(image.filled(np.inf), SEARCH.errors.min(axis=2).T)


def test_error_magnitude():
    points, *levels = drawn(ks.plot.error_magnitude, MODEL, *TEST).lines
    assert_close(points.get_ydata().max(), ks.errors(MODEL, *TEST).max)
    ratios = np.log10([line.get_ydata() / line.get_xdata() for line in levels])
    assert_close(ratios, ratios.round())


def test_predicted():
    assert_close(
        drawn(ks.plot.predicted, MODEL, *TEST, output=1).lines[0].get_ydata(), MODEL(TEST[0])[:, 1]
    )


def test_slices():
    curve, ticks = drawn(ks.plot.slice1d, MODEL, 1, output=0, at=[0.2, 0, 0.7]).lines
    along = np.c_[np.full(400, 0.2), curve.get_xdata(), np.full(400, 0.7)]
    assert_close(curve.get_ydata(), MODEL(along)[:, 0])
    assert_close(ticks.get_xdata(), MODEL.centers[:, 1])
    assert_close(
        drawn(ks.plot.slice2d, MODEL, (2, 0)).lines[0].get_xydata(), MODEL.centers[:, [2, 0]]
    )


def test_mistakes():
    with pytest.raises(TypeError, match="vkoga"):
        ks.plot.history(SEARCH)
    with pytest.raises(ValueError, match="from 0 to 2"):
        ks.plot.slice2d(MODEL, (0, 3))
