"""Plateaus, penalty values, thin feasible bands and noise."""

import numpy as np
import pytest
from helpers import mostly_exhaustive
from scipy import optimize
from scipy.spatial.distance import cdist

import kersur as ks

SQUARE = [(0, 1)] * 2
SEEDS = pytest.mark.parametrize("seed", mostly_exhaustive(range(3), 0))


def bowl(x):
    return (x[0] - 0.2) ** 2 + 2 * (x[1] - 0.4) ** 2


@pytest.mark.filterwarnings("ignore:minimize found no point")
@pytest.mark.parametrize("outputs", [lambda x: 1.0, lambda x: [x[0], 1.0]], ids=["value", "limit"])
def test_on_a_plateau_it_goes_on_filling_the_space(outputs, rng):
    _, info = ks.minimize(outputs, SQUARE, max_runs=32)
    assert cdist(rng.random((500, 2)), info.X).min(axis=1).max() < 0.3


@SEEDS
@pytest.mark.parametrize("penalty", mostly_exhaustive([1e6, 1e300], 1e300))
def test_a_penalty_value_does_not_blind_it(penalty, seed):
    def simulate(x):
        return bowl(x) + penalty * (x[0] + x[1] > 0.95)

    _, info = ks.minimize(simulate, SQUARE, max_runs=25, seed=seed)
    assert info.value < 1e-5 and info.Y.max() >= penalty
    assert info.model([0.25, 0.4]) == pytest.approx(0.0025, abs=5e-3)


@pytest.mark.exhaustive
@SEEDS
@pytest.mark.parametrize("curved", [False, True])
def test_it_moves_along_a_thin_band(curved, seed):
    def simulate(x):
        gap = np.hypot(*x) - 0.8 if curved else x[0] + x[1] - 1.2
        return np.sum((x - [0.15, 0.2]) ** 2), abs(gap) - 2e-3

    least = (0.55 - 2e-3) ** 2 if curved else (0.85 - 2e-3) ** 2 / 2
    assert ks.minimize(simulate, SQUARE, max_runs=35, seed=seed)[1].value < least + 0.01


@pytest.mark.exhaustive
def test_with_noise_it_chooses_by_the_model():
    gains, are_covered = [], []
    for seed in range(5):
        rng = np.random.default_rng(seed)
        x, info = ks.minimize(
            lambda x, rng=rng: bowl(x) + 0.03 * rng.normal(), SQUARE, max_runs=30, seed=seed
        )
        assert info.value == info.Y[info.row] and "noisy" in repr(info)
        gains.append(abs(info.Y.min() - bowl(x)) - abs(info.expected - bowl(x)))
        are_covered.append(info.interval[0] <= bowl(x) <= info.interval[1])
    assert np.median(gains) > 0.015 and sum(are_covered) >= 3


def test_a_rough_function_is_not_taken_for_noise():
    _, info = ks.minimize(lambda x: bowl(x) + 0.03 * np.sin(1e4 * x.sum()), SQUARE, max_runs=25)
    assert np.isnan(info.expected) and info.value == info.Y.min()


@pytest.mark.exhaustive
@SEEDS
def test_it_follows_the_edge_where_several_constraints_meet(seed):
    def simulate(x):
        radius, length, wall, cap = x
        volume = radius**2 * (length + radius)
        cost = wall * radius * length + 3 * cap * radius**2
        return cost, 0.5 * radius - wall, 0.3 * radius - cap, 1 - volume

    # All three constraints are active, which leaves only the radius to choose.
    radius = np.roots([1, 4, 0, -1]).real.max()
    bounds = [(0.2, 2), (0.2, 4), (0.05, 1), (0.05, 1)]
    least = optimize.minimize_scalar(
        lambda r: simulate([r, 1 / r**2 - r, 0.5 * r, 0.3 * r])[0], bounds=(radius, 0.9)
    ).fun
    info = ks.minimize(simulate, bounds, max_runs=45, seed=seed)[1]
    assert info.value == pytest.approx(least, rel=2e-3)


@SEEDS
def test_it_explores_once_the_local_search_has_settled(seed):
    x, info = ks.minimize(
        lambda x: np.arctan(9 * bowl(x)) + np.sin(x[0] - 0.2) ** 4, SQUARE, max_runs=45, seed=seed
    )
    assert info.value < 1e-7
    assert np.sum(cdist([x], info.X[-16:]) > 0.02) >= 10


@pytest.mark.filterwarnings("error")
def test_a_constraint_may_be_the_same_everywhere():
    info = ks.minimize(lambda x: [bowl(x), -1e12], SQUARE, max_runs=15)[1]
    assert info.value < 1e-5
