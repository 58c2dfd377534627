import numpy as np
import pytest
from helpers import (
    CONDITIONAL,
    DEFINITE,
    K,
    assert_close,
    differences,
    formula,
    samples,
    shared_letters,
    wrapped_gauss,
)
from scipy.interpolate import RBFInterpolator

import kersur as ks


@pytest.mark.parametrize("k", DEFINITE, ids=repr)
def test_matches_a_dense_solve(k):
    X, Y = samples(40)
    model, info = ks.interpolate(X, Y, k, reg=1e-3)
    assert_close(model.coef, np.linalg.solve(formula(k, X, X) + 1e-3 * np.eye(40), Y), 1e-9)
    assert_close(info.residual, ks.errors(model, X, Y).max)


def test_a_matrix_of_several_blocks():
    X, Y = samples(4300)
    model, _ = ks.interpolate(X, Y, K("matern", gamma=8, k=1))
    assert_close(model(X), Y, 1e-9)


@pytest.mark.parametrize(
    ("ours", "theirs", "degree"),
    [
        ("thin_plate", "thin_plate_spline", None),
        ("cubic", "cubic", 2),
        ("multiquadric", "multiquadric", None),
        ("gauss", "gaussian", 0),
        ("imq", "inverse_multiquadric", 3),
    ],
)
@pytest.mark.parametrize("reg", [0, 0.1])
def test_agrees_with_scipy(ours, theirs, degree, reg):
    (X, Y), Z = samples(120), samples(50, seed=1)[0]
    model, _ = ks.interpolate(X, Y, K(ours, gamma=4), reg=reg, degree=degree)
    assert_close(
        model(Z),
        RBFInterpolator(X, Y, kernel=theirs, epsilon=4, smoothing=reg, degree=degree)(Z),
        1e-9,
    )


@pytest.mark.parametrize(
    "k", [*CONDITIONAL, K("matern"), K(wrapped_gauss), K("cubic") + K("gauss")], ids=repr
)
def test_reproduces_polynomials(k):
    def polynomial(X):
        return 1 + X[:, 0] * X[:, 2] - 3 * X[:, 1] ** 2

    X, Z = samples(40)[0], 3 * samples(20, seed=1)[0]
    assert_close(ks.interpolate(X, polynomial(X), k, degree=2)[0](Z), polynomial(Z), 1e-7)


@pytest.mark.parametrize("degree", [-1, 0])
@pytest.mark.parametrize("rank", [2, 3])
def test_correlated_outputs_match_the_full_system(degree, rank, rng):
    X, Y, Z, k = rng.random((25, 2)), rng.random((25, 3)), rng.random((6, 2)), K("matern", gamma=3)
    root = rng.standard_normal((3, rank))
    B, P = root @ root.T, np.kron(np.ones((25, degree + 1)), np.eye(3))
    system = np.block([[np.kron(formula(k, X, X), B) + 0.05 * np.eye(75), P], [P.T, 0 * P.T @ P]])
    solution = np.linalg.solve(system, np.r_[Y.ravel(), np.zeros(P.shape[1])])
    wanted = (np.kron(formula(k, Z, X), B) @ solution[:75]).reshape(6, 3) + (
        solution[75:] if degree == 0 else 0
    )
    assert_close(
        ks.interpolate(X, Y, k, reg=0.05, output_cov=B, degree=degree)[0](Z), wanted, 1e-10
    )


@pytest.mark.parametrize("trainer", [ks.interpolate, ks.vkoga, ks.svr])
def test_strings_as_samples(trainer):
    words, y = ["ab", "bc", "abcd", "123"], np.array([1.0, 2.0, 3.0, 4.0])
    model, _ = trainer(words, y, K(shared_letters))
    assert_close(model(words), y, 0.011)
    assert_close(model("bc"), model(words)[1])
    assert ks.power(model, ["xyz"])[0] > 1


class TestSparse:
    X, Y = samples(3000, 2)

    @pytest.mark.parametrize("options", [{}, {"reg": 1e-3, "degree": 1}])
    def test_matches_the_dense_solution(self, options, rng):
        k, Z = 2 * K("wendland", k=1, gamma=[15, 20]), rng.uniform(-0.1, 1.1, (500, 2))
        model, info = ks.interpolate(self.X, self.Y, k, **options)
        dense, dense_info = ks.interpolate(self.X, self.Y, k * K("polynomial", p=0), **options)
        assert (info.solver, dense_info.solver) == ("sparse", "dense")
        assert_close(model(Z), dense(Z), 1e-8)
        assert_close(ks.jacobian(model, Z), ks.jacobian(dense, Z), 1e-8)

    @pytest.mark.parametrize("columns", [None, [1]])
    def test_neighbour_search_finds_every_centre(self, columns, rng):
        k, Z = K("wendland", gamma=50, columns=columns), rng.random((200, 2))
        model = ks.expansion(k, self.X, self.Y)
        assert type(model._plan).__name__ == "PatchPlan"
        assert_close(model(Z), formula(k, Z, self.X) @ self.Y)
        assert_close(ks.jacobian(model, Z), differences(model, Z, 1e-7), 1e-6)


@pytest.mark.parametrize(
    ("X", "k", "options", "message"),
    [
        ([0, 1, 2, 1], K("gauss"), {}, r"repeated points \(rows 1 and 3\).*reg > 0"),
        (np.linspace(0, 1, 50), K("gauss"), {}, "numerically singular.*Raise reg"),
        ([0, 1e-8, 1], K("matern"), {}, "numerically singular"),
        (np.arange(9), K("polynomial"), {}, "numerically singular"),
        (np.outer(np.arange(9), [1, 2]), K("thin_plate"), {}, "collinear"),
        (np.eye(3), K("cubic"), {}, "Too few points.*at least 4"),
        (np.arange(9), K("cubic"), {"degree": 0}, "at least 1"),
        (np.arange(9), K("sigmoid"), {}, "not positive definite"),
        (np.arange(9), K("brownian_bridge"), {}, r"\[0, 1\].*row 2"),
        (np.arange(9), K("gauss"), {"output_cov": [[-1]]}, "semidefinite"),
        (np.arange(9), K(lambda X, Z: X + 0 * Z.T), {}, "not symmetric"),
        (100 + np.arange(9), K("polynomial", p=200), {}, "overflows"),
    ],
)
def test_explains_what_it_cannot_do(X, k, options, message):
    with pytest.raises(ValueError, match=message):
        ks.interpolate(X, np.sin(5.0 * np.arange(len(X))), k, **options)


@pytest.mark.parametrize("trainer", [ks.vkoga, ks.svr])
def test_other_trainers_refuse_conditional_kernels(trainer):
    with pytest.raises(ValueError, match=r"conditionally.*interpolate"):
        trainer(*samples(9), K("thin_plate"))


def test_a_matrix_too_large_for_memory_is_refused():
    with pytest.raises(MemoryError, match="vkoga"):
        ks.interpolate(*samples(1_000_000, 1), K("gauss"))


class TestPower:
    @pytest.mark.parametrize("reg", [1e-8, 0.1])
    def test_is_the_posterior_deviation(self, reg):
        gp = pytest.importorskip("sklearn.gaussian_process")
        (X, Y), Z = samples(40), samples(30, seed=1)[0]
        process = gp.GaussianProcessRegressor(
            3 * gp.kernels.RBF(0.5**0.5 / 2), alpha=reg, optimizer=None
        )
        model, _ = ks.interpolate(X, Y, 3 * K("gauss", gamma=2), reg=reg)
        assert_close(
            ks.power(model, Z), process.fit(X, Y[:, 0]).predict(Z, return_std=True)[1], 1e-8
        )

    @pytest.mark.parametrize("k", CONDITIONAL, ids=repr)
    def test_with_a_polynomial(self, k):
        (X, Y), Z = samples(30), samples(9, seed=1)[0]
        degree = 2 if k.name == "quintic" else 1
        powers = np.array([p for p in np.ndindex(3, 3, 3) if sum(p) <= degree])
        P, at_Z = (np.prod(points[:, None] ** powers, axis=2) for points in (X, Z))
        right = np.vstack([formula(k, X, Z), at_Z.T])
        weights = np.linalg.solve(np.block([[formula(k, X, X), P], [P.T, 0 * P.T @ P]]), right)
        wanted = np.sqrt(formula(k, Z, Z).diagonal() - (weights * right).sum(axis=0))
        assert_close(ks.power(ks.interpolate(X, Y, k, degree=degree)[0], Z), wanted, 1e-8)

    def test_bounds_the_error(self, rng):
        k, X, Z = K("matern", gamma=3), rng.random((50, 2)), rng.random((500, 2))
        f = ks.expansion(k, rng.random((20, 2)), rng.standard_normal(20))
        model, _ = ks.interpolate(X, f(X), k)
        assert_close(
            ks.native_norm(f) ** 2, (f.coef.T @ formula(k, f.centers, f.centers) @ f.coef).item()
        )
        assert ks.native_norm(model) < ks.native_norm(f)
        assert (np.abs(f(Z) - model(Z)) <= ks.power(model, Z) * ks.native_norm(f)).all()
        assert ks.power(model, X).max() < 1e-6

    def test_repeated_centres_no_centres_and_nan(self):
        repeated = ks.expansion(K("gauss"), [0, 0], [1, 1])
        assert_close(ks.power(repeated, [1.0]), [np.sqrt(1 - np.exp(-2))], 1e-6)
        assert np.isnan(ks.power(repeated, [np.nan, 0])).tolist() == [True, False]
        assert ks.power(ks.expansion(4 * K("gauss"), np.zeros((0, 2)), np.zeros(0)), [1, 2]) == 2
