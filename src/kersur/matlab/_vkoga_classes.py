"""The classes of the VKOGA Python package. Rows are samples, and the tolerances bound squares."""

from __future__ import annotations

import inspect
import math
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg

from .._checks.arrays import Array, finite_rows
from .._checks.exceptions import NumericalError, warn
from .._checks.options import choice, integer, number
from .._checks.samples import Samples, check_more_samples
from .._kernels.matrices import diagonal, matrix
from .._kernels.suitability import training_samples
from .._models.expansion import Expansion
from .._solvers.newton_basis import GreedyRun
from ._records import Record, refuse_overrides
from ._vkoga_kernels import Gaussian, check_own_methods, native_kernel
from ._vkoga_package import Predictor, greedy_run

_USUAL_STEPS = 100
_SAME_POINT = 1e-10


class _Estimator(Record):
    """What scikit-learn needs, without needing it."""

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        return {name: getattr(self, name) for name in inspect.signature(type(self)).parameters}

    def set_params(self, **parameters: Any) -> Self:
        for name, value in parameters.items():
            setattr(self, choice("A parameter", name, self.get_params()), value)
        return self

    def __sklearn_tags__(self) -> Any:
        from sklearn.utils import RegressorTags, Tags, TargetTags

        targets = TargetTags(required=True, multi_output=True)
        return Tags("regressor", targets, regressor_tags=RegressorTags())


def _inverse(factor: Array) -> Array:
    return (
        linalg.solve_triangular(factor, np.eye(len(factor)), lower=True) if len(factor) else factor
    )


class VKOGA(_Estimator, Predictor):
    """The package's estimator. Each `fit` goes on from the centres of those before it.

    As there, `kernel_par` has no effect, and `restr_par` has none with a `reg_par` or 'p_greedy'.

    Examples
    --------
    >>> X = np.linspace(0, 1, 20)[:, None]
    >>> model = ks.matlab.VKOGA(greedy_type="f_greedy", verbose=False).fit(X, X**2, maxIter=3)
    >>> len(model.fit(X, X**2, maxIter=4).ctrs_), model.predict([[0.5]]).round(3)
    (7, array([[0.25]]))
    """

    kernel: Any
    kernel_par: float
    verbose: bool
    n_report: int
    greedy_type: str
    reg_par: float
    restr_par: float
    tol_f: float
    tol_p: float

    ctrs_: Any = None
    coef_: Any = None
    indI_: Any = None
    c: Any = None
    Cut_: Any = None
    flag_val: bool | None = None
    maxIter: int | None = None  # as the latest `fit` took it
    train_hist: dict[str, list[float]]

    _values: Any = None  # at the centres

    def __init__(
        self,
        kernel: Any = None,
        kernel_par: float = 1,
        verbose: bool = True,
        n_report: int = 10,
        greedy_type: str = "p_greedy",
        reg_par: float = 0,
        restr_par: float = 0,
        tol_f: float = 1e-10,
        tol_p: float = 1e-10,
    ) -> None:
        self.kernel, self.kernel_par = Gaussian() if kernel is None else kernel, kernel_par
        self.verbose, self.n_report, self.greedy_type = verbose, n_report, greedy_type
        self.reg_par, self.restr_par, self.tol_f, self.tol_p = reg_par, restr_par, tol_f, tol_p
        self.train_hist = {name: [] for name in ("n", "f", "p", "p selected", "f val", "p val")}

    def _options(self, maxIter: int | None, n: int) -> tuple[dict[str, Any], int]:
        options = {name: getattr(self, name) for name in inspect.signature(VKOGA).parameters}
        steps = _USUAL_STEPS if maxIter is None else integer("maxIter", maxIter, 1)
        if maxIter is not None and steps > n:
            if n > _USUAL_STEPS:
                warn(
                    f"maxIter={steps} exceeds the {n} samples, so it is {_USUAL_STEPS}, as in the "
                    "VKOGA package."
                )
            steps = _USUAL_STEPS
        if self.restr_par and (self.reg_par or self.greedy_type == "p_greedy"):
            warn("restr_par is dropped with a reg_par or with 'p_greedy', as in the VKOGA package.")
            options["restr_par"] = 0
        if not np.array_equal(self.kernel_par, 1):
            warn("kernel_par has no effect, as in the VKOGA package. Set the kernel's ep.")
        return options, steps

    def _with_centers(self, samples: Samples) -> Samples:
        """The centres so far, then those of the samples that are none of them."""
        from scipy.spatial import cKDTree

        if self.ctrs_ is None or len(self.ctrs_) == 0:
            return samples
        known = check_more_samples(self.ctrs_, self._values, samples, ("ctrs_", "Their values"))
        return known.joined(
            samples.take(np.flatnonzero(cKDTree(known.X).query(samples.X)[0] > _SAME_POINT))
        )

    def _record(self, run: GreedyRun, samples: Samples, first: int, has_last: bool) -> None:
        """The history of the steps from `first` on, and perhaps of the one that was not taken."""
        V, c, chosen, n = run.basis_values(), run.newton_coefficients(), run.indices, run.selectable
        power = (
            diagonal(native_kernel(self.kernel), samples.X)
            + self.reg_par
            - np.sum(V[:, :first] ** 2, axis=1)
        )
        residuals, (largest, powers) = samples.Y - V[:, :first] @ c[:first], run.maxima()
        for step in range(first, run.size + has_last):
            squares = np.sum(residuals**2, axis=1)
            if step < run.size:
                row = chosen[step]
            else:
                scores = {"p_greedy": power, "f_greedy": squares}.get(self.greedy_type)
                scores = (squares / np.maximum(power, 1e-300) if scores is None else scores).copy()
                scores[chosen] = -np.inf
                row = scores[:n].argmax()
            entry = {
                "n": step + 1,
                "f": largest[step] ** 2,
                "p": powers[step] ** 2,
                "p selected": power[row],
            }
            if self.flag_val:
                entry |= {"f val": squares[n:].max(), "p val": power[n:].max()}
            for name, value in entry.items():
                self.train_hist[name].append(value)
            if self.verbose and (step + 1) % integer("n_report", self.n_report, 1) == 0:
                print(
                    f"{step + 1} centres: squared residual {entry['f']:.2e}, power {entry['p']:.2e}"
                )
            if step < run.size:
                residuals = residuals - np.outer(V[:, step], c[step])
                power = power - V[:, step] ** 2

    def fit(
        self,
        X: ArrayLike,
        y: ArrayLike,
        X_val: ArrayLike | None = None,
        y_val: ArrayLike | None = None,
        maxIter: int | None = None,
    ) -> Self:
        """Add up to `maxIter` centres, or 100 if that is None or exceeds the new samples."""
        k = native_kernel(self.kernel)
        given = training_samples(X, y, k, "VKOGA")
        hooks = "selection_rule", "restriction", "print_message"
        refuse_overrides(self, hooks, "fit", "Set greedy_type, restr_par or verbose instead.")
        check_own_methods(self.kernel, given.X)
        samples = self._with_centers(given)
        old, n = 0 if self.ctrs_ is None else len(self.ctrs_), len(samples.X)
        options, steps = self._options(maxIter, n - old)
        if has_validation := X_val is not None and y_val is not None:
            samples = samples.joined(check_more_samples(X_val, y_val, given, ("X_val", "y_val")))
        run = greedy_run(k, samples.X, samples.Y, options, limit=old + steps, selectable=n)
        if run.force(np.arange(old)):
            raise NumericalError(
                "With this kernel and reg_par, the earlier centres depend on each other."
            )
        tol_f, tol_p = (number(name, options[name], at_least=0) for name in ("tol_f", "tol_p"))
        reason, self.flag_val = run.run(math.sqrt(tol_f), tol_p), has_validation
        self._record(run, samples, old, reason in ("tol_f", "tol_p") and run.size < run.limit)
        self.ctrs_, self._values = samples.X[run.indices], samples.Y[run.indices]
        self.coef_, self.c = run.coefficients(run.size), run.newton_coefficients()
        self.maxIter = steps
        self.indI_, self.Cut_ = (run.indices[old:] - old).tolist(), _inverse(run.center_factor())
        return self

    def _model(self) -> Expansion:
        if self.ctrs_ is None:
            raise ValueError("This VKOGA has no centres yet. Call fit first.")
        return self._model_of(self.kernel, self.ctrs_, self.coef_)

    def _first_layer(self, X: ArrayLike) -> Any:
        """Return the points on which the kernel acts."""
        return X

    def predict_P(self, X: ArrayLike, n: int | None = None) -> Array:
        """P² at the rows of X with the first n centres, as `PGreedy.predict` gives it."""
        model, points = self._model(), finite_rows("X", self._first_layer(X))
        if points.shape[1] != model.d:
            raise ValueError(f"The points must have {model.d} columns, not {points.shape[1]}.")
        used = slice(None if n is None else integer("n", n, 0))
        V = self.Cut_[used, used] @ matrix(model.kernel, model.centers[used], points)
        return np.asarray(np.maximum(diagonal(model.kernel, points) - np.sum(V**2, axis=0), 0))

    def score(self, X: ArrayLike, y: ArrayLike) -> float:
        """R², as for scikit-learn's regressors."""
        from sklearn.metrics import r2_score

        return float(r2_score(y, self.predict(X)))


class PGreedy(_Estimator):
    """Picks points without values: of fresh candidates in each step, that with the largest P².

    Examples
    --------
    >>> from types import SimpleNamespace
    >>> line = SimpleNamespace(d=1, sample=lambda: np.linspace(0, 1, 11)[:, None])
    >>> ks.matlab.PGreedy(verbose=False, max_iter=3).fit(line).ctrs_.ravel()
    array([0. , 1. , 0.5])
    """

    kernel: Any
    kernel_par: float
    verbose: bool
    n_report: int
    tol_p: float
    max_iter: int

    ctrs_: Any = None
    Cut_: Any = None
    train_hist: dict[str, list[float]]

    def __init__(
        self,
        kernel: Any = None,
        kernel_par: float = 1,
        verbose: bool = True,
        n_report: int = 100,
        tol_p: float = 1e-10,
        max_iter: int = 100,
    ) -> None:
        self.kernel, self.kernel_par = Gaussian() if kernel is None else kernel, kernel_par
        self.verbose, self.n_report, self.tol_p, self.max_iter = verbose, n_report, tol_p, max_iter
        self.train_hist = {"n": [], "p": []}

    def _squares(self, X: Any, n: int | None) -> tuple[Array, Array]:
        """P² with 0 to n centres in rows, and the Newton basis likewise."""
        if self.ctrs_ is None:
            raise ValueError("This PGreedy has no centres yet. Call fit first.")
        k, points = native_kernel(self.kernel), finite_rows("X", X)
        if points.shape[1] != self.ctrs_.shape[1]:
            raise ValueError(
                f"The points must have {self.ctrs_.shape[1]} columns, not {points.shape[1]}."
            )
        used = slice(None if n is None else integer("n", n, 0))
        V = matrix(k, self.ctrs_[used], points)
        V = linalg.solve_triangular(self._factor[used, used], V, lower=True) if len(V) else V
        return diagonal(k, points) - np.cumsum(np.vstack([np.zeros(len(points)), V**2]), axis=0), V

    def fit(self, dictionary: Any, reorth: bool = False) -> Self:
        """`dictionary.sample()` gives rows of `dictionary.d` numbers. `reorth` has no effect."""
        refuse_overrides(self, ("predict", "print_message"), "fit", "Subclass the kernel instead.")
        self.kernel.set_params(self.kernel_par)
        self.ctrs_ = np.zeros((0, integer("dictionary.d", dictionary.d, 1)))
        self._factor = np.zeros((0, 0))
        self.train_hist = {"n": [], "p": []}
        for step in range(1, integer("max_iter", self.max_iter, 1) + 1):
            squares, V = self._squares(candidates := dictionary.sample(), None)
            if step == 1:
                check_own_methods(self.kernel, finite_rows("X", candidates))
            largest = squares[-1, best := squares[-1].argmax()]
            self.train_hist["n"].append(step)
            self.train_hist["p"].append(largest)
            if largest <= max(number("tol_p", self.tol_p, at_least=0), 4e-15 * squares[0, best]):
                break
            self._factor = np.pad(self._factor, (0, 1))
            self._factor[-1] = [*V[:, best], math.sqrt(largest)]
            self.ctrs_ = np.vstack([self.ctrs_, finite_rows("X", candidates)[best]])
            if self.verbose and step % integer("n_report", self.n_report, 1) == 0:
                print(f"{step} centres: squared power {largest:.2e}")
        self.Cut_ = _inverse(self._factor)
        return self

    def predict(self, X: ArrayLike, n: int | None = None) -> Array:
        """P² at the rows of X, with the first n centres."""
        return np.asarray(self._squares(X, n)[0][-1])

    def predict_max(self, X: ArrayLike, n: int | None = None) -> list[float]:
        """The largest P² on X, with 0 to n centres."""
        return list(self._squares(X, n)[0].max(axis=1))


class log_uniform(Record):
    """The distribution of base^u with u uniform on [a, b], for a random search.

    Examples
    --------
    >>> bool(0.1 <= ks.matlab.log_uniform().rvs(random_state=0) <= 1)
    True
    """

    a: float
    b: float
    base: float

    def __init__(self, a: float = -1, b: float = 0, base: float = 10) -> None:
        super().__init__(a=a, b=b, base=base)

    def rvs(self, size: Any = None, random_state: Any = None) -> Any:
        from scipy.stats import uniform

        return float(self.base) ** uniform(self.a, self.b - self.a).rvs(size, random_state)
