"""Where to run the simulation next."""

import numpy as np

from .._checks.annotations import Inputs
from .._checks.arrays import Array
from .._checks.exceptions import ConvergenceWarning, warn
from .._checks.labels import as_trained, labels_of
from .._checks.options import integer, number
from .._checks.samples import input_rows
from .._kernels.algebra import Kernel, check_kernel, takes_objects
from .._kernels.suitability import check_trainable
from .._models.base import Model, layout_of
from .._runtime.progress import Progress
from .._solvers.newton_basis import RULES, GreedyRun


def design(
    candidates: Inputs,
    k: Kernel,
    n: int,
    *,
    start: Model | Inputs | None = None,
    reg: float = 0,
    progress: bool | None = None,
) -> Array:
    """Choose n of the candidates, each where the power function of those before it is largest.

    That is P-greedy selection, x_j = argmax P_(j−1)(x), which needs no outputs.

    Parameters
    ----------
    candidates : array_like, shape (m, d)
    k : Kernel
    n : int
        How many to choose.
    start : Model or array_like of shape (N, d), optional
        Points that have been simulated already, or a model with such centres.
    reg : float
        The regularisation, or the noise variance.
    progress : bool, optional
        As for `vkoga`.

    Returns
    -------
    ndarray of int, shape (n,)
        Rows of `candidates`, in order of choice. If the kernel's numerical rank is reached first,
        there are fewer, with a warning.

    Examples
    --------
    >>> grid = np.linspace(0, 1, 101)
    >>> grid[ks.design(grid, ks.kernel("gauss"), 3)]
    array([0. , 1. , 0.5])
    """
    X = input_rows("candidates", candidates, takes_objects(check_kernel(k)))
    if len(X) == 0:
        raise ValueError("candidates is empty. Give at least one point.")
    n, reg = integer("n", n, 1, len(X)), number("reg", reg, at_least=0)
    known, labels = X[:0], labels_of(candidates, X)
    if isinstance(start, Model):
        known = start.centers
        X = as_trained("candidates", candidates, X, layout_of(start).inputs)
    elif start is not None:
        known = as_trained("start", start, input_rows("start", start, X.ndim == 1), labels)
    if known.shape[1:] != X.shape[1:]:
        raise ValueError(
            f"start has shape {known.shape} and candidates {X.shape}: they need the same columns."
        )
    m, X = len(X), np.concatenate([X, known])
    check_trainable(k, X, "design")
    run = GreedyRun(k, X, np.zeros((len(X), 1)), limit=len(known) + n, reg=reg, beta=RULES["P"])
    with Progress(progress, "design", run.limit, " points") as bar:
        run.limit -= len(run.force(np.arange(m, len(X))))
        run.run(None, None, progress=bar)
    chosen = run.indices[run.indices < m]
    if len(chosen) < n:
        warn(
            f"design chose only {len(chosen)} of {n} points: the kernel's numerical rank was "
            "reached. Raise gamma or reg, or choose a less smooth kernel.",
            ConvergenceWarning,
        )
    return chosen
