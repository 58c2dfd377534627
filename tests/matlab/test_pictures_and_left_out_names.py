"""Ported scripts end in their pictures, or are told what to use."""

import pickle

import numpy as np
import pytest
from helpers import ROOT

import kersur as ks
from kersur import matlab
from kersur.matlab._left_out import LEFT_OUT


def test_a_surface_beside_a_curve():
    pytest.importorskip("matplotlib")
    plots, (u, v) = matlab.PlotManager(False, 1, 2), np.indices((4, 4))
    ax = matlab.nextPlot(plots, "saddle", "A saddle", "u", "v", projection="3d")
    ax.plot_surface(u, v, u * v)
    assert plots.nextPlot().figure is ax.figure and ax.get_ylabel() == "v"


@pytest.mark.parametrize("d", [1, 3])
def test_funvis2d_shows_the_centres_and_the_samples(d, rng):
    pytest.importorskip("matplotlib")
    X, Y = rng.random((30, d)), rng.random((30, 2))
    kexp = matlab.from_model(ks.expansion(ks.kernel("gauss"), X[:7], Y[:7]))
    atd = matlab.data.ApproxTrainData(X.T, None, None)
    atd.fxi = Y.T
    ax = matlab.FunVis2D(kexp, atd, inputs=(2, 0), output=1)
    if d == 1:
        assert np.array_equal(ax.lines[-1].get_xydata(), np.c_[X, Y[:, 1]])
        return
    assert np.array_equal(ax.lines[-1].get_xydata(), X[:7, [2, 0]])
    assert np.array_equal(ax.collections[-1].get_offsets(), X[:, [2, 0]])
    assert np.array_equal(ax.collections[-1].get_array(), Y[:, 1])


def test_value_ranges_are_a_string_that_prints_itself(capsys):
    table = matlab.kernels.config.GaussConfig("G", [0.25, 3.0]).getValueRanges()
    table.print()
    assert capsys.readouterr().out == "Gamma: 0.25 to 3\n" == table.toString() + "\n"
    assert isinstance(table, str) and pickle.loads(pickle.dumps(table)) == table


def test_a_name_that_is_left_out_says_what_to_use():
    with pytest.raises(AttributeError, match=r"on purpose.*basis=True"):
        _ = matlab.general.POD
    with pytest.raises(ImportError, match=r"on purpose.*kersur.dynamics"):
        from kersur.matlab import models  # noqa: F401
    with pytest.raises(ImportError, match="on purpose"):
        from kersur.matlab.data import FileMatrix  # noqa: F401
    assert not hasattr(matlab, "models") and not hasattr(matlab.kernels, "nonsense")
    guide = (ROOT / "docs" / "porting.md").read_text(encoding="utf-8")
    assert [name for name in LEFT_OUT if f"`{name}`" not in guide] == []
