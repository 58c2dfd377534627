"""Small, fast kernel surrogate models, with derivatives and error estimates.

Data and a kernel go in, and ``model, info`` comes out. Rows are samples.

>>> x = np.linspace(0, 1, 100)
>>> model, info = ks.vkoga(x, np.sin(6 * x), ks.kernel("gauss", gamma=2))
>>> print(round(ks.evaluate(model, 0.5), 5), round(ks.jacobian(model, 0.5)[0], 3))
0.14112 -5.94
"""

import importlib as _importlib
import typing as _typing

from ._analysis.covariance import covariance, sample_paths
from ._analysis.integrate import IntegrationInfo, integrate
from ._analysis.invert import InversionInfo, inversion_cost, invert
from ._analysis.power import native_norm, power
from ._analysis.propagate import OutputStatistics, propagate
from ._analysis.sensitivity import Sensitivity, sensitivity
from ._analysis.solvers import Objective, hessian, in_range, objective
from ._analysis.uncertainty import calibrate, interval, std
from ._automatic.compress import CompressionInfo, compress
from ._automatic.fit import FitInfo, fit
from ._automatic.report import SurrogateInfo
from ._automatic.structure import Structure
from ._automatic.surrogate import surrogate
from ._checks.exceptions import ConvergenceWarning, NumericalError
from ._checks.pickles import publish as _publish
from ._core.entry import evaluate, jacobian, value_and_jacobian
from ._driving.learn import learn
from ._driving.minimize import minimize
from ._driving.pareto import pareto
from ._driving.results import LearningInfo, MinimumInfo, ParetoInfo
from ._driving.suggest import suggest
from ._dynamics.dynamics import DynamicsInfo, dynamics
from ._dynamics.simulate import simulate
from ._inference.infer import infer
from ._inference.probability import probability
from ._inference.results import Inference, Probability
from ._io.c.export import export_c
from ._io.fmu.export import export_fmu
from ._io.graphs.export_onnx import export_onnx
from ._io.graphs.to_casadi import to_casadi
from ._io.model_file import load, save
from ._io.released import keep_released_paths as _keep_released_paths
from ._kernels.algebra import Kernel, kernel
from ._kernels.matrices import kernel_matrix
from ._models.base import Model
from ._models.dynamic import DynamicModel
from ._models.expansion import Expansion, expansion
from ._models.flat import FlatInterpolant
from ._models.hermite import HermiteExpansion
from ._models.layered import LayeredExpansion
from ._models.metrics import Errors, errors
from ._models.partition import Partition
from ._models.pointers import function_pointer
from ._models.surrogate import Surrogate
from ._models.warps import Warp
from ._report.page import report
from ._runtime.config import show_config
from ._runtime.threads import set_threads
from ._selection.folds import split
from ._selection.search import SelectionInfo, crossval, validate
from ._trainers.design import design
from ._trainers.flat import interpolate_flat
from ._trainers.greedy.report import GreedyInfo, History
from ._trainers.greedy.trainer import vkoga
from ._trainers.interpolate import InterpolationInfo, interpolate
from ._trainers.lasso.trainer import LassoInfo, lasso
from ._trainers.partition.trainer import PartitionInfo, partition
from ._trainers.svr.trainer import SVRInfo, svr

__all__ = [
    "CompressionInfo",
    "ConvergenceWarning",
    "DynamicModel",
    "DynamicsInfo",
    "Errors",
    "Expansion",
    "FitInfo",
    "FlatInterpolant",
    "GreedyInfo",
    "HermiteExpansion",
    "History",
    "Inference",
    "IntegrationInfo",
    "InterpolationInfo",
    "InversionInfo",
    "Kernel",
    "LassoInfo",
    "LayeredExpansion",
    "LearningInfo",
    "MinimumInfo",
    "Model",
    "NumericalError",
    "Objective",
    "OutputStatistics",
    "ParetoInfo",
    "Partition",
    "PartitionInfo",
    "Probability",
    "SVRInfo",
    "SelectionInfo",
    "Sensitivity",
    "Structure",
    "Surrogate",
    "SurrogateInfo",
    "Warp",
    "calibrate",
    "compress",
    "covariance",
    "crossval",
    "design",
    "dynamics",
    "errors",
    "evaluate",
    "expansion",
    "export_c",
    "export_fmu",
    "export_onnx",
    "fit",
    "function_pointer",
    "hessian",
    "in_range",
    "infer",
    "integrate",
    "interpolate",
    "interpolate_flat",
    "interval",
    "inversion_cost",
    "invert",
    "jacobian",
    "kernel",
    "kernel_matrix",
    "lasso",
    "learn",
    "load",
    "minimize",
    "native_norm",
    "objective",
    "pareto",
    "partition",
    "power",
    "probability",
    "propagate",
    "report",
    "sample_paths",
    "save",
    "sensitivity",
    "set_threads",
    "show_config",
    "simulate",
    "split",
    "std",
    "suggest",
    "surrogate",
    "svr",
    "to_casadi",
    "validate",
    "value_and_jacobian",
    "vkoga",
]
_publish(globals(), __all__)
_keep_released_paths()

if _typing.TYPE_CHECKING:
    from . import matlab as matlab
    from . import plot as plot
    from . import sklearn as sklearn


def __getattr__(name: str) -> _typing.Any:
    """Optional and slow parts are loaded when they are first used."""
    if name in ("matlab", "plot", "sklearn"):
        return _importlib.import_module(f"{__name__}.{name}")
    if name == "__version__":
        return _importlib.import_module("importlib.metadata").version(__name__)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
