"""A trainer doesn't call a wrong model converged."""

import warnings

import numpy as np
import pytest
from helpers import K, assert_close, samples

import kersur as ks

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
X, Y = samples(150, 5)


def tent(A, B):
    return np.maximum(1 - 1.5 * np.linalg.norm(A[:, None] - B, axis=2), 0) - 0.1 * (A @ B.T > 1.3)


@pytest.mark.parametrize("k", [K("wendland", k=0, d=1, gamma=0.8), K(tent)], ids=repr)
def test_svr_does_not_certify_an_indefinite_kernel(k):
    assert np.linalg.eigvalsh(ks.kernel_matrix(k, X))[0] < -1e-3
    with pytest.warns(ks.ConvergenceWarning, match="not symmetric and positive"):
        warnings.filterwarnings("ignore", ".*so many inputs")
        _, info = ks.svr(X, Y[:, 0], k)
    assert (info.converged, info.reason) == (False, "indefinite")


def test_a_wendland_kernel_for_fewer_inputs_warns():
    with pytest.warns(UserWarning, match="not positive definite for so many inputs"):
        ks.vkoga(X, Y, K("wendland", d=3))
    assert ks.vkoga(X, Y, K("wendland", d=4))[1].converged


def test_what_a_singular_output_cov_cannot_reach_stays_in_the_residual():
    options = {"reg": 1e-10, "output_cov": [[1, 1], [1, 1]], "validation": (X[:20], Y[:20])}
    model, info = ks.vkoga(X, Y, K("matern", gamma=3), max_centers=40, **options)
    others = np.delete(np.arange(150), info.indices)
    assert_close(info.history.validation[-1], ks.errors(model, X[:20], Y[:20]).rmse, 1e-8)
    assert_close(info.history.residual[-1], ks.errors(model, X[others], Y[others]).max, 1e-8)
    _, info = ks.vkoga(X, Y, K("matern", gamma=3), **options)
    assert not info.converged
    assert "outside the range" in info.stop


@pytest.mark.parametrize("outputs", [1e-7 * Y, 3e-6 * Y, np.full(150, 1e-9)])
def test_a_default_tolerance_above_the_outputs_warns(outputs):
    with pytest.warns(UserWarning, match="default tol_f"):
        ks.vkoga(X, outputs, K("gauss"))
    assert len(ks.vkoga(X, outputs, K("gauss"), scale=True)[0].centers) > 50


@pytest.mark.parametrize(
    ("outputs", "options"),
    [(1e-3 * Y, {}), (Y + np.array([0, 1e3]), {"scale": True, "offset": True})],
)
def test_a_tube_that_holds_all_samples_by_their_units_warns(outputs, options):
    with pytest.warns(UserWarning, match="constant for output.* 1"):
        ks.svr(X, outputs, K("gauss"), **options)


def test_power_is_not_zero_outside_the_brownian_bridges_domain():
    model, _ = ks.interpolate([0.2, 0.5], [1, 2], K("brownian_bridge"))
    np.testing.assert_allclose(ks.power(model, [-3, 0.1, 1.5]), [np.nan, 0.05**0.5, np.nan])
