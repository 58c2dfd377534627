"""Training time and peak memory."""

import numpy as np

import kersur as ks

from . import problems


class Greedy:
    params = ([1238, 100_000], ["f", "P", "f/P"])
    param_names = ("n", "rule")

    def setup(self, n, rule):
        self.data = problems.smooth_5d(n)

    def time_vkoga(self, n, rule):
        ks.vkoga(*self.data, ks.kernel("gauss", gamma=2), rule=rule, reg=1e-10, max_centers=500)

    def peakmem_vkoga(self, n, rule):
        self.time_vkoga(n, rule)


class WorkingSet:
    def setup(self):
        self.data = problems.smooth_5d(300_000)

    def time_vkoga(self):
        ks.vkoga(
            *self.data, ks.kernel("gauss", gamma=2), reg=1e-10, max_centers=500, working_set=True
        )

    def peakmem_vkoga(self):
        self.time_vkoga()


class SupportVectors:
    params = ([500, 5000], ["auto", "smo"])
    param_names = ("n", "solver")

    def setup(self, n, solver):
        self.data = problems.noisy_8d(n)

    def time_svr(self, n, solver):
        ks.svr(*self.data, ks.kernel("gauss"), reg=0.5, epsilon=0.05, offset=True, solver=solver)

    def peakmem_svr(self, n, solver):
        self.time_svr(n, solver)


class Selection:
    def setup(self):
        self.data, self.k = problems.smooth_5d(1000), ks.kernel("matern")
        self.grid = {"gamma": [1, 2, 4], "reg": np.logspace(-6, 0, 7)}

    def time_interpolate(self):
        ks.interpolate(*self.data, self.k)

    def time_leave_one_out(self):
        ks.crossval(ks.interpolate, *self.data, self.k, self.grid, folds="loo")

    def time_greedy_search(self):
        ks.crossval(ks.vkoga, *self.data, self.k, self.grid)

    def time_fit(self):
        ks.fit(*self.data)


class ManySamples:
    def setup(self):
        self.X = np.random.default_rng(0).random((100_000, 2))
        self.y = problems.franke(self.X)

    def time_partition(self):
        ks.partition(self.X, self.y, ks.kernel("cubic"))[0](self.X)

    def time_sparse_wendland(self):
        ks.interpolate(self.X, self.y, ks.kernel("wendland", k=1, gamma=100))

    def peakmem_partition(self):
        self.time_partition()

    def peakmem_sparse_wendland(self):
        self.time_sparse_wendland()


class Layers:
    def setup(self):
        self.X = np.random.default_rng(0).random((1024, 3))
        self.y = problems.front(self.X)

    def time_surrogate(self):
        ks.surrogate(self.X, self.y)

    def time_surrogate_without_layers(self):
        ks.surrogate(self.X, self.y, layers=False)
