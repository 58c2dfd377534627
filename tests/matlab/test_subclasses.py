"""A method that a user overrides is used, or else refused by name."""

import pickle

import numpy as np
import pytest
from helpers import assert_close, differences
from scipy.spatial.distance import cdist

from kersur import matlab
from kersur.matlab import approx, data, general, kernels
from kersur.matlab.vkoga_package import VKOGA, PGreedy
from kersur.matlab.vkoga_package import kernels as package

X, T = np.split(np.random.default_rng(0).random((50, 2)), [30])
Y = np.sin(5 * X[:, :1]) * X[:, 1:]


def exponential(A, B, rate=2.0):
    return np.exp(-rate * cdist(A, B))


WANTED = exponential(T, X) @ np.linalg.solve(exponential(X, X), Y)


class ByEval(package.Gaussian):
    def eval(self, A, B):
        return exponential(A, B)


class ByInheritedEval(package.Matern):
    def eval(self, A, B):
        return super().eval(2 * A, 2 * B)


class ByAssignedRbf(package.RBF):
    def __init__(self, ep=2):
        self.ep, self.name, self.rbf = ep, "exponential", lambda ep, r: np.exp(-ep * r)


class ByRbfMethod(package.Wendland):
    def rbf(self, ep, r):
        return np.exp(-2 * r)


class FromNothing(package.Kernel):
    def eval(self, A, B):
        return exponential(A, B)

    def diagonal(self, A):
        return np.ones(len(A))


@pytest.mark.parametrize("kind", [ByEval, ByInheritedEval, ByAssignedRbf, ByRbfMethod, FromNothing])
def test_the_package_trains_with_a_users_kernel(kind):
    assert_close(VKOGA(kind(), verbose=False).fit(X, Y).predict(T), WANTED, 1e-9)
    assert_close(matlab.vkoga(X, Y, kind()).predict(T), WANTED, 1e-9)
    assert_close(kind().eval_prod(T, X, Y), exponential(T, X) @ Y)


def test_methods_that_the_package_would_call_are_refused():
    class Disagreeing(package.Gaussian):
        def diagonal(self, A):
            return np.full(len(A), 2.0)

    class OwnRule(VKOGA):
        def selection_rule(self, f, p):
            return 0

    class OwnPower(PGreedy):
        def predict(self, X, n=None):
            return 0

    for call, name in [
        (lambda: VKOGA(Disagreeing()).fit(X, Y), "overrides diagonal"),
        (lambda: OwnRule().fit(X, Y), "overrides selection_rule"),
        (lambda: OwnPower().fit(None), "overrides predict"),
        (lambda: VKOGA(package.Kernel()).fit(X, Y), "must define eval"),
    ]:
        with pytest.raises(TypeError, match=name):
            call()


class ByEvaluate(kernels.BaseKernel):
    def __init__(self):
        self.rate = np.array([2.0])

    def evaluate(self, x, y):
        return exponential(x.T, y.T, self.rate)


class ByScalar(kernels.ARBFKernel):
    def evaluateScalar(self, r):
        return np.exp(-2 * r)


class ByDistance(kernels.GaussKernel):
    def getSqDiffNorm(self, x, y=None):
        return 2 * np.sqrt(super().getSqDiffNorm(x, y))


class ByInheritedEvaluate(kernels.GaussKernel):
    def evaluate(self, x, y=None):
        return np.exp(-2 * np.sqrt(-np.log(super().evaluate(x, y))))


@pytest.mark.parametrize("algorithm", [approx.algorithms.VKOGA, approx.algorithms.Componentwise])
@pytest.mark.parametrize("kind", [ByEvaluate, ByScalar, ByDistance, ByInheritedEvaluate])
def test_kermor_trains_with_a_users_kernel(kind, algorithm):
    config = kernels.config.ExpansionConfig(Prototype=kernels.KernelExpansion(Kernel=kind()))
    kexp = algorithm(ExpConfig=config).computeApproximation(data.ApproxTrainData(X.T, fxi=Y.T))
    assert_close(kexp.evaluate(T.T), WANTED.T, 1e-4)
    assert_close(pickle.loads(pickle.dumps(matlab.to_model(kexp)))(T), WANTED, 1e-4)
    with pytest.raises(TypeError, match="needs its own getNabla"):
        kexp.getStateJacobian(T[:1].T)


def test_a_users_fields_and_gradient_count():
    class Doubled(kernels.GaussKernel):
        def evaluate(self, x, y=None):
            return 2 * super().evaluate(x, y)

        def getNabla(self, x, y):
            return 2 * super().getNabla(x, y)

    kexp = kernels.KernelExpansion(Kernel=Doubled(), Centers={"xi": X.T}, Ma=Y.T)
    wanted = differences(lambda Z: kexp.evaluate(Z.T).T, T[:1])[0]
    assert_close(kexp.getStateJacobian(T[:1].T), wanted, 1e-7)
    kexp.Kernel = ByEvaluate()
    assert_close(kexp.evaluate(T.T).T, exponential(T, X) @ Y)
    kexp.Kernel.rate = np.array([5.0])
    assert_close(kexp.evaluate(T.T).T, exponential(T, X, 5.0) @ Y)


@pytest.mark.parametrize(
    ("name", "use"),
    [
        ("getKernelVector", lambda kexp: kexp.evaluate(T.T)),
        ("getKernelMatrix", lambda kexp: general.interpolation.KernelInterpol().init(kexp)),
        ("evaluate", matlab.to_model),
        ("evaluate", lambda kexp: kexp.getStateJacobian(T[:1].T)),
    ],
)
def test_methods_of_an_expansion_that_would_be_ignored_are_refused(name, use):
    kind = type("Own", (kernels.KernelExpansion,), {name: lambda *_: 0, "__module__": __name__})
    with pytest.raises(TypeError, match=f"Own overrides {name}"):
        use(kind(Centers={"xi": X.T}, Ma=Y.T))


def test_hooks_of_an_algorithm_are_refused():
    class Own(approx.algorithms.VKOGA):
        def startAdaptiveExtension(self, kexp, atd):
            return kexp

    with pytest.raises(TypeError, match="overrides startAdaptiveExtension"):
        Own().computeApproximation(data.ApproxTrainData(X.T, fxi=Y.T))
