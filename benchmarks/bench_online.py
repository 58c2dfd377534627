"""Evaluating a trained model."""

import timeit

import numpy as np

import kersur as ks
from kersur._checks.samples import Layout

from . import problems


def random_model(k, N, d, q):
    rng = np.random.default_rng(0)
    return ks.expansion(k, rng.random((N, d)), rng.standard_normal((N, q)))


def points(m, d):
    return np.random.default_rng(1).random((m, d))


class Kernels:
    params = ([1, 132, 100_000], ["gauss", "matern", "imq", "wendland", "thin_plate", "product"])
    param_names = ("points", "kernel")

    def setup(self, m, name):
        k = (
            ks.kernel("gauss", columns=0) * ks.kernel("matern")
            if name == "product"
            else ks.kernel(name)
        )
        self.model, self.X = random_model(k, 1000, 3, 3), points(m, 3)

    def time_evaluate(self, m, name):
        ks.evaluate(self.model, self.X)

    def time_jacobian(self, m, name):
        ks.jacobian(self.model, self.X)


class Sizes:
    params = ([1, 132], [10, 1000, 10_000], [1, 20, 500], [1, 20, 4000])
    param_names = ("points", "N", "d", "q")

    def setup(self, m, N, d, q):
        self.model, self.X = random_model(ks.kernel("gauss", gamma=d**-0.5), N, d, q), points(m, d)

    def time_evaluate(self, m, N, d, q):
        ks.evaluate(self.model, self.X)


class Analysis:
    def setup(self):
        self.model = random_model(ks.kernel("matern", gamma=5), 1000, 3, 3)
        self.X = points(10**6, 3)

    def peakmem_evaluate(self):
        ks.evaluate(self.model, self.X)

    def time_power(self):
        ks.power(self.model, self.X[:10_000])

    def time_integrate(self):
        ks.integrate(self.model, [(0, 1)] * 3, samples=2**20)

    def time_invert(self):
        ks.invert(self.model, self.model(self.X[:20]))


class Compressed:
    """The headline: the time per point of the smallest spine model with a test RMSE of 3."""

    timeout = 600
    unit = "ns"

    def track_time_per_point(self):
        if (data := problems.spine()) is None or not hasattr(ks, "compress"):
            return np.nan
        model, X = smallest_within(3, *data), np.tile(data[2], (100, 1))
        return 1e9 * min(timeit.repeat(lambda: model(X), number=5, repeat=20)) / (5 * len(X))


class Surrogates:
    """The time per point of an average, of its student, and of that in single precision."""

    timeout = 600
    unit = "ns"
    params = (["averaged", "distilled", "single precision"],)
    param_names = ("model",)

    def track_time_per_point(self, kind):
        from .compiled import exported_batch

        X, T = points(200, 3), points(2048, 3)
        model, _ = ks.surrogate(
            X, problems.front(X), max_centers=None if kind == "averaged" else 30
        )
        call = exported_batch(model, T, "single") if "single" in kind else lambda: model(T)
        return 1e9 * min(timeit.repeat(call, number=5, repeat=20)) / (5 * len(T))


def smallest_within(rmse, X, Y, Xtest, Ytest):
    large, _ = ks.fit(X, Y)
    for size in range(70, 200, 10):
        model, _ = ks.compress(large, X, Y, max_centers=size)
        if ks.errors(model, Xtest, Ytest).rmse <= rmse:
            return model
    return large


class Matlab:
    params = (1, 132)
    param_names = ("points",)

    def setup(self, m):
        self.kexp = ks.matlab.from_model(random_model(ks.kernel("gauss", gamma=9), 1000, 3, 3))
        self.kexp.Base = np.linalg.cholesky(self.kexp.getKernelMatrix())
        self.x = points(3, m)
        self.kexp.evaluate(self.x)

    def time_evaluate(self, m):
        ks.matlab.evaluate(self.kexp, self.x)


def timeraw_import():
    return "import kersur"


class Layers:
    params = ([1, 100_000], ["ridges", "local shapes"])
    param_names = ("points", "first layer")

    def setup(self, m, first):
        rng, rank = np.random.default_rng(0), 1 if first == "ridges" else 8
        layers = rng.standard_normal((24, rank, 9)) / 3, rng.standard_normal((24, 1, 33)) / 6
        self.X, coef = points(m, 8), rng.standard_normal((57, 1))
        self.model = ks.LayeredExpansion(
            ks.kernel("gauss"), points(48, 8), layers, coef, np.zeros(8), np.ones(8), Layout()
        )

    def time_evaluate(self, m, first):
        ks.evaluate(self.model, self.X)

    def time_jacobian(self, m, first):
        ks.jacobian(self.model, self.X)
