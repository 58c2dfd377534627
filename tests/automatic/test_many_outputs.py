"""Many outputs may be a field, unlike scalars, or both."""

import numpy as np
import pytest
from designs import rms

import kersur as ks

PLAIN = {"input_warps": False, "output_warps": False, "oblique": False, "additive": False}
NODES = np.linspace(0, 1, 30)


@pytest.mark.exhaustive
def test_unlike_scalars_are_as_accurate_as_each_alone(rng):
    pairs, speeds = rng.integers(8, size=(2, 26)), rng.uniform(1, 5, 26)
    X, T = np.split(rng.random((580, 8)), [80])
    Y, true = (np.sin(speeds * Z[:, pairs[0]]) * (1 + Z[:, pairs[1]]) for Z in (X, T))
    together = rms(ks.surrogate(X, Y, **PLAIN)[0](T) - true, axis=0)
    alone = np.array([rms(ks.fit(X, y)[0](T) - t) for y, t in zip(Y.T, true.T, strict=True)])
    assert (together < np.maximum(3 * alone, 1e-3)).all()


def test_a_scalar_beside_a_field_gets_its_own_kernel(rng):
    X, T = np.split(rng.random((560, 4)), [60])
    Y, true = (
        np.c_[np.sin(3 * NODES * Z[:, :1] + 2 * Z[:, 1:2]) * Z[:, 2:3], np.sin(14 * Z[:, 3])]
        for Z in (X, T)
    )
    model, info = ks.surrogate(X, Y, **PLAIN)
    assert 30 in info.structure.separate_outputs
    assert len(info.structure.separate_outputs) < 6
    assert rms(model(T) - true, axis=0)[30] < 1e-3
    worst = np.argmax(info.output_rmse / Y.std(axis=0))
    assert f"Least accurate output: y{worst}," in str(info)


def test_a_sorted_sweep_with_replicates_gives_the_whole_field(rng):
    def pulse(x):
        return np.exp(-60 * (NODES - x[:, None]) ** 2)

    x, t = np.linspace(0, 1, 80).repeat(50), rng.random(300)
    assert rms(ks.surrogate(x, pulse(x), **PLAIN)[0](t) - pulse(t)) < 1e-5


@pytest.mark.exhaustive
@pytest.mark.parametrize(
    ("name", "limit"),
    [("graetz", 0.004), ("navier_stokes", 3e-6), ("cardiac3", 0.047), ("cardiac1", 0.014)],
)
def test_the_real_sets_with_many_outputs(name, limit, data_folder):
    from benchmarks.targets import accuracy

    assert accuracy(name)[0] <= limit
