"""Other surrogate tools, each as a function from samples to a predictor."""

import math
import warnings
from functools import partial

import numpy as np
from scipy.interpolate import RBFInterpolator


def _standardizer(X):
    mean, deviation = X.mean(axis=0), X.std(axis=0)
    return lambda points: (points - mean) / deviation


def gaussian_process(X, y):
    """scikit-learn's, with the most likely of three kernels: Gaussian, Matérn 5/2 and 3/2."""
    from sklearn.gaussian_process import GaussianProcessRegressor
    from sklearn.gaussian_process.kernels import RBF, ConstantKernel, Matern, WhiteKernel

    standard, scales, tried = _standardizer(X), np.ones(X.shape[1]), []
    for family in (RBF(scales), Matern(scales, nu=2.5), Matern(scales, nu=1.5)):
        kernel = ConstantKernel() * family + WhiteKernel(1e-3, (1e-12, 1))
        with warnings.catch_warnings(action="ignore"):
            tried.append(GaussianProcessRegressor(kernel, normalize_y=True).fit(standard(X), y))
    process = max(tried, key=lambda process: process.log_marginal_likelihood_value_)
    return lambda points, **options: process.predict(standard(points), **options)


def libkriging(X, y):
    """With a nugget, five starts, and Matérn 5/2, which suits the real sets best."""
    import pylibkriging

    standard = _standardizer(X)
    model = pylibkriging.Kriging(
        y, standard(X), "matern5_2", normalize=True, optim="BFGS5", noise="nugget"
    )
    return lambda points: model.predict(standard(points), False, False, False)[0].ravel()


def egobox(X, y):
    """With Matérn 5/2. Letting it choose the kernel takes longer than the cap allows."""
    import egobox as egx

    model = egx.Gpx.builder(corr_spec=egx.CorrelationSpec.MATERN52, seed=0).fit(X, y)
    return lambda points: model.predict(points).ravel()


def sparse_egobox(X, y):
    """With up to 200 inducing points. Unlike its full process, this one estimates the noise."""
    import egobox as egx

    standard, mean, deviation = _standardizer(X), y.mean(), y.std()
    model = egx.SparseGpx.builder(
        corr_spec=egx.CorrelationSpec.MATERN52,
        n_inducing=min(len(X) * 3 // 4, 200),
        theta_n_start=2,
        seed=0,
    ).fit(standard(X), (y - mean) / deviation)
    return lambda points: mean + deviation * model.predict(standard(points)).ravel()


def ezyrb(X, Y):
    """POD with all modes, and its default radial basis functions."""
    from ezyrb import POD, RBF, Database, ReducedOrderModel

    standard = _standardizer(X)
    model = ReducedOrderModel(Database(standard(X), Y), POD("svd"), RBF())
    model.fit()
    return lambda points: model.predict(standard(points))


def for_each_output(train):
    def trained(X, Y):
        models = [train(X, np.ascontiguousarray(y)) for y in Y.T]
        return lambda points: np.column_stack([model(points) for model in models])

    return trained


def scipy_rbf(X, y):
    """The best of three kernels and three smoothings, on a fifth of the samples."""
    standard, held_out = _standardizer(X), np.arange(len(X)) % 5 == 0
    U = standard(X)

    def error(options):
        with warnings.catch_warnings(action="ignore"):
            trained = RBFInterpolator(U[~held_out], y[~held_out], **options)
        return np.linalg.norm(trained(U[held_out]) - y[held_out])

    kernels = ["thin_plate_spline", "cubic"]
    if math.comb(X.shape[1] + 2, 2) <= np.sum(~held_out):  # it needs a full quadratic polynomial
        kernels.append("quintic")
    choices = [{"kernel": k, "smoothing": s} for k in kernels for s in (1e-8, 1e-3, 1)]
    interpolator = RBFInterpolator(U, y, **min(choices, key=error))
    return lambda points: interpolator(standard(points))


def lightgbm(X, y, trees):
    """Boosted trees, with the number of leaves that does best on a tenth of the samples."""
    import lightgbm

    def trained(leaves, rows):
        options = {"num_leaves": leaves, "learning_rate": min(0.5, 10 / trees), "verbose": -1}
        options |= {"min_data_in_leaf": 3, "max_bin": 1023, "num_threads": 1}
        return lightgbm.train(options, lightgbm.Dataset(X[rows], y[rows]), trees)

    held, rest = np.split(np.random.default_rng(0).permutation(len(X)), [len(X) // 10])
    errors = {
        leaves: np.linalg.norm(trained(leaves, rest).predict(X[held]) - y[held])
        for leaves in (8, 32, 128)
    }
    return partial(trained(min(errors, key=errors.get), slice(None)).predict, num_threads=1)


def nystroem(X, Y, count):
    """Ridge regression on so many Nystroem features, tuned on a tenth of the samples.

    The features and the ridge's coefficients are multiplied out, and evaluated by kersur's own
    vector code. That is several times quicker than scikit-learn's pipeline.
    """
    from sklearn.kernel_approximation import Nystroem
    from sklearn.linear_model import Ridge

    import kersur as ks

    scales, sizes = X.std(axis=0), Y.std(axis=0)

    def trained(gamma, alpha, rows):
        features = Nystroem(gamma=gamma, n_components=count, random_state=0).fit(X[rows] / scales)
        ridge = Ridge(alpha).fit(features.transform(X[rows] / scales), Y[rows])
        coef = features.normalization_.T @ np.atleast_2d(ridge.coef_).T
        k = ks.kernel("gauss", gamma=np.sqrt(gamma) / scales)
        return ks.expansion(k, features.components_ * scales, coef, offset=ridge.intercept_)

    held, rest = np.split(
        np.random.default_rng(0).permutation(len(X))[:8000], [len(X[:8000]) // 10]
    )
    errors = {
        (gamma, alpha): np.linalg.norm((trained(gamma, alpha, rest)(X[held]) - Y[held]) / sizes)
        for gamma in np.geomspace(0.02, 20, 13) / X.shape[1]
        for alpha in (1e-9, 1e-6, 1e-3)
    }
    return trained(*min(errors, key=errors.get), slice(None))
