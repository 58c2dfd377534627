"""Kernel surrogate models that answer in under a microsecond.

Data and a kernel go in, and ``model, info`` comes out. Rows are samples.

>>> x = np.linspace(0, 1, 100)
>>> model, info = ks.vkoga(x, np.sin(6 * x), ks.kernel("gauss", gamma=2))
>>> print(round(ks.evaluate(model, 0.5), 5), round(ks.jacobian(model, 0.5)[0], 3))
0.14112 -5.94
"""

import importlib as _importlib
import typing as _typing

from ._config import show_config
from ._core.entry import evaluate, jacobian, value_and_jacobian
from ._design import design
from ._errors import Errors, errors
from ._exceptions import ConvergenceWarning, NumericalError
from ._expansion import Expansion, expansion
from ._export_c import export_c
from ._files.model_file import load, save
from ._fit.trainer import FitInfo, fit
from ._integrate import IntegrationInfo, integrate
from ._interpolate import InterpolationInfo, interpolate
from ._invert import InversionInfo, inversion_cost, invert
from ._kernel_values import kernel_matrix
from ._kernels import Kernel, kernel
from ._model import Model
from ._partition.model import Partition
from ._partition.trainer import PartitionInfo, partition
from ._power import native_norm, power
from ._propagate import OutputStatistics, propagate
from ._selection.folds import split
from ._selection.search import SelectionInfo, crossval, validate
from ._svr.trainer import SVRInfo, svr
from ._threads import set_threads
from ._vkoga import GreedyInfo, History, vkoga

__all__ = [
    "ConvergenceWarning",
    "Errors",
    "Expansion",
    "FitInfo",
    "GreedyInfo",
    "History",
    "IntegrationInfo",
    "InterpolationInfo",
    "InversionInfo",
    "Kernel",
    "Model",
    "NumericalError",
    "OutputStatistics",
    "Partition",
    "PartitionInfo",
    "SVRInfo",
    "SelectionInfo",
    "crossval",
    "design",
    "errors",
    "evaluate",
    "expansion",
    "export_c",
    "fit",
    "integrate",
    "interpolate",
    "inversion_cost",
    "invert",
    "jacobian",
    "kernel",
    "kernel_matrix",
    "load",
    "native_norm",
    "partition",
    "power",
    "propagate",
    "save",
    "set_threads",
    "show_config",
    "split",
    "svr",
    "validate",
    "value_and_jacobian",
    "vkoga",
]


def __getattr__(name: str) -> _typing.Any:
    """Optional and slow parts are loaded when they are first used."""
    if name in ("matlab", "plot", "sklearn"):
        return _importlib.import_module(f"{__name__}.{name}")
    if name == "__version__":
        return _importlib.import_module("importlib.metadata").version(__name__)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
