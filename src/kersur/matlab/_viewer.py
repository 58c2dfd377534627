"""KerMor's FunVis2D, as a slice plot."""

from typing import Any

import numpy as np

from .._checks.options import integer
from .._models.base import Model
from ..plot import slice1d, slice2d
from ._convert import to_model
from ._data import ApproxTrainData
from ._records import check_type


def FunVis2D(
    fun: Any,
    atd: ApproxTrainData | None = None,
    *,
    inputs: tuple[int, int] = (0, 1),
    output: int = 0,
    at: Any = None,
    ax: Any = None,
) -> Any:
    """Draw one output of an expansion over two inputs, with its centres and the training samples.

    KerMor's window has controls for the inputs and the output. Here they are arguments.

    Parameters
    ----------
    fun : KernelExpansion or Model
        Any time and parameters count as further inputs, as for `to_model`.
    atd : ApproxTrainData, optional
        Its samples are projected onto the plane, and coloured by their own values.
    inputs, output, at, ax
        As for `kersur.plot.slice2d`. With only one input, the plot is a curve.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> kexp = ks.matlab.from_model(ks.expansion(ks.kernel("gauss"), [[0, 0], [2, 3]], [1.0, -1.0]))
    >>> ks.matlab.FunVis2D(kexp).get_xlabel()
    'input 0'
    """
    model, X, y, bounds = fun if isinstance(fun, Model) else to_model(fun), None, None, None
    output = integer("output", output, 0, model.q - 1)
    if atd is not None:
        check_type("atd", atd, ApproxTrainData, "data.ApproxTrainData(xi, None, None)")
        times, parameters = ([np.atleast_2d(own)] * bool(np.size(own)) for own in (atd.ti, atd.mui))
        # An expansion may ignore the time or the parameters.
        choices = (
            np.vstack([atd.xi, *more]).T for more in (times + parameters, [], parameters, times)
        )
        X = next((own for own in choices if own.shape[1] == model.d), None)
        if X is None or len(atd.fxi) != model.q:
            raise ValueError(
                f"atd must have the {model.d} inputs and the {model.q} outputs of the expansion."
            )
        y, bounds = np.asarray(atd.fxi)[output], np.c_[X.min(axis=0), X.max(axis=0)]
    if model.d == 1:
        ax = slice1d(model, 0, output=output, bounds=bounds, ax=ax)
        if X is not None:
            ax.plot(X[:, 0], y, ".", label="samples")
        return ax
    ax = slice2d(model, inputs, output=output, at=at, bounds=bounds, ax=ax)
    ax.lines[-1].set_label("centres")
    if X is not None:
        colors = {"c": y, "norm": ax.collections[-1].norm, "edgecolors": "0.2", "linewidths": 0.3}
        ax.scatter(*X[:, list(inputs)].T, 22, marker="s", label="samples", **colors)
    ax.legend()
    return ax
