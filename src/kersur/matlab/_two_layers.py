"""The two-layer variant of the VKOGA package, whose first layer is a matrix."""

from __future__ import annotations

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from .._checks.arrays import Array, finite_array, finite_rows
from .._checks.options import flag
from .._checks.samples import Samples, check_samples
from .._gp.axes import MOST_ENTRIES, free_entries
from .._gp.choice import on_representatives
from .._gp.dataset import make_dataset
from .._gp.spec import Spec
from .._gp.tuning import (
    FAMILIES,
    FIRST_TRIALS,
    SEARCH_SITES,
    plain_start,
    tune,
)
from .._kernels.algebra import Kernel, bare_family, kernel, unscaled
from .._kernels.lifting import full_matrix
from .._models.expansion import Expansion, expansion
from .._models.queries import as_rows
from ._vkoga_classes import VKOGA
from ._vkoga_kernels import Matern, native_kernel


def _learned_matrix(k: Kernel, samples: Samples) -> Array:
    """Return the A for which the kernel on X @ A is likeliest."""
    data = make_dataset(samples.X, samples.Y, np.ones(len(samples.X)), 0).bulk.first(SEARCH_SITES)
    d, leaf = data.X.shape[1], unscaled(k)[1]
    is_radial = "gamma" in leaf.parameters
    # The likelihood needs a smooth radial kernel, so the default stands in for any other.
    family = bare_family(leaf) if is_radial else None
    start = Spec.unwarped(data)
    spec, data = on_representatives(start, data)
    spec = plain_start(spec, data, family if family in FAMILIES else kernel("matern", k=2))
    if not spec.terms:
        return np.eye(d)
    (term,) = spec.terms
    if term.gamma is not None and free_entries(d, d) <= 2 * MOST_ENTRIES:
        spec = spec._replace(terms=(term._replace(gamma=np.diag(term.gamma)),))
    gamma = tune(spec, data, FIRST_TRIALS).spec.terms[0].gamma
    assert gamma is not None
    rows = np.diag(gamma) if gamma.ndim == 1 else np.pad(gamma, [(0, d - len(gamma)), (0, 0)])
    return np.asarray(rows.T / (leaf.gamma if is_radial else 1))


class VKOGA_2L(VKOGA):
    """`VKOGA` on the points X @ A, where the first `fit` learns the matrix `A`.

    `A` maximises the kernel's likelihood on up to 800 samples, by Newton steps. So the options
    `reg_para_optim`, `learning_rate`, `n_epochs_optim` and `batch_size` have no effect. With over
    48 inputs, `A` is diagonal. Without `flag_2L_optimization` it is the identity, or what you have
    set. Of a list of kernels, the first counts. `ctrs_` holds the centres after the map.

    Examples
    --------
    >>> X = np.random.default_rng(0).random((100, 3))
    >>> model = ks.matlab.VKOGA_2L(verbose=False).fit(X, np.sin(X @ [1, 2, -2]), maxIter=20)
    >>> direction = np.linalg.svd(model.A)[0][:, 0]
    >>> (direction / direction[0]).round(1)
    array([ 1.,  2., -2.])
    """

    flag_2L_optimization: bool
    reg_para_optim: float
    learning_rate: float
    n_epochs_optim: int
    batch_size: int
    flag_optim_verbose: bool

    A: Any = None

    def __init__(
        self,
        kernel: Any = None,
        flag_2L_optimization: bool = True,
        reg_para_optim: float = 1e-3,
        learning_rate: float = 5e-3,
        n_epochs_optim: int = 10,
        batch_size: int = 64,
        flag_optim_verbose: bool = False,
        verbose: bool = True,
        n_report: int = 10,
        greedy_type: str = "f_greedy",
        reg_par: float = 0,
        restr_par: float = 0,
        tol_f: float = 1e-10,
        tol_p: float = 1e-10,
    ) -> None:
        k = Matern(k=2) if kernel is None else kernel
        super().__init__(k, 1, verbose, n_report, greedy_type, reg_par, restr_par, tol_f, tol_p)
        self.flag_2L_optimization = flag_2L_optimization
        self.reg_para_optim, self.learning_rate = reg_para_optim, learning_rate
        self.n_epochs_optim, self.batch_size = n_epochs_optim, batch_size
        self.flag_optim_verbose = flag_optim_verbose

    def _first_layer(self, X: ArrayLike) -> Any:
        if self.A is None:
            raise ValueError("This VKOGA_2L has no centres yet. Call fit first.")
        A = finite_rows("A", self.A)
        return as_rows("X", finite_array("X", X), len(A))[0] @ A

    def fit(
        self,
        X: ArrayLike,
        y: ArrayLike,
        X_val: ArrayLike | None = None,
        y_val: ArrayLike | None = None,
        maxIter: int | None = None,
    ) -> Self:
        """Learn `A` unless there are centres already, and then add centres as `VKOGA` does."""
        if isinstance(self.kernel, list | tuple) and self.kernel:
            self.kernel = self.kernel[0]
        samples = check_samples(X, y, objects=False)
        if self.ctrs_ is None and flag("flag_2L_optimization", self.flag_2L_optimization):
            self.A = _learned_matrix(native_kernel(self.kernel), samples)
            if self.flag_optim_verbose:
                print(f"The singular values of A: {np.linalg.svd(self.A, compute_uv=False)}")
        elif self.A is None:
            self.A = np.eye(samples.X.shape[1])
        validation = None if X_val is None else self._first_layer(X_val)
        return super().fit(self._first_layer(samples.X), samples.Y, validation, y_val, maxIter)

    def predict(self, X: ArrayLike) -> Array:
        """The m×q values at the rows of X."""
        return super().predict(self._first_layer(X))

    def _for_users_points(self) -> Expansion:
        """The map becomes its matrix gamma."""
        inner, A = self._model(), finite_rows("A", self.A)
        if "gamma" not in (leaf := unscaled(inner.kernel)[1]).parameters:
            raise TypeError("Only a VKOGA_2L with a built-in radial kernel has a native model.")
        k = inner.kernel.replace(gamma=full_matrix(leaf, inner.d) @ A.T)
        return expansion(k, np.linalg.lstsq(A.T, inner.centers.T, rcond=1e-14)[0].T, inner.coef)
