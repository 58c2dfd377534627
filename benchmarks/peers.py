"""Other surrogate tools, each as a function from samples to a predictor."""

import warnings

import numpy as np
from scipy.interpolate import RBFInterpolator


def _standardizer(X):
    mean, deviation = X.mean(axis=0), X.std(axis=0)
    return lambda points: (points - mean) / deviation


def gaussian_process(X, y, noisy):
    from sklearn.gaussian_process import GaussianProcessRegressor
    from sklearn.gaussian_process.kernels import RBF, ConstantKernel, WhiteKernel

    standard = _standardizer(X)
    kernel = ConstantKernel() * RBF(np.ones(X.shape[1])) + WhiteKernel(1e-3, (1e-12, 1))
    with warnings.catch_warnings(action="ignore"):
        process = GaussianProcessRegressor(kernel, normalize_y=True).fit(standard(X), y)
    return lambda points: process.predict(standard(points))


def kriging(X, y, noisy):
    """SMT's KRG. It is told whether there is noise, which the others have to find out.

    Its default search takes hours on 2000 samples. So there it runs on the first 200, and a single
    local search on all samples goes on from its result.
    """
    from smt.surrogate_models import KRG

    def trained(count, **options):
        model = KRG(print_global=False, eval_noise=noisy, **options)
        model.set_training_values(X[:count], y[:count])
        with warnings.catch_warnings(action="ignore"):
            model.train()
        return model

    model = trained(200)
    if len(X) > 200:
        model = trained(len(X), theta0=model.optimal_theta, n_start=1, hyper_opt="Cobyla")
    return lambda points: np.concatenate(
        [model.predict_values(part)[:, 0] for part in np.array_split(points, 10)]
    )


def scipy_rbf(X, y, noisy):
    standard = _standardizer(X)
    interpolator = RBFInterpolator(standard(X), y)
    return lambda points: interpolator(standard(points))


PEERS = {"GP": gaussian_process, "KRG": kriging, "RBF": scipy_rbf}
