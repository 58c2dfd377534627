"""The interfaces of KerMor and of the VKOGA package, so that MATLAB scripts port line for line.

Every operation is a plain function that takes its object first, and a method too. Indices start at
0. For KerMor, columns are samples; for `vkoga` and `predict`, rows are.
"""

from . import approx, data, general, kernels
from ._binary import importFromDirectory
from ._constants import Norm, StopFlag, Utils
from ._convert import from_model, to_model
from ._functions import (
    clone,
    computeApproximation,
    computeKernelCoefficients,
    configureInstance,
    directCompute,
    evaluate,
    evaluateD1,
    evaluateD2,
    evaluateScalar,
    exportToDirectory,
    getApproximationSummary,
    getGlobalLipschitz,
    getKernelMatrix,
    getKernelVector,
    getNabla,
    getNumConfigurations,
    getStateJacobian,
    getSubExpansion,
    init,
    interpolate,
    normalize,
    plotSummary,
    predict,
    regress,
    scalarProductWith,
    setGammaForDistance,
    toTranslateBase,
)
from ._load import load
from ._vkoga_package import IMQ, Gaussian, Matern, Polynomial, Wendland, vkoga

__all__ = [
    "IMQ",
    "Gaussian",
    "Matern",
    "Norm",
    "Polynomial",
    "StopFlag",
    "Utils",
    "Wendland",
    "approx",
    "clone",
    "computeApproximation",
    "computeKernelCoefficients",
    "configureInstance",
    "data",
    "directCompute",
    "evaluate",
    "evaluateD1",
    "evaluateD2",
    "evaluateScalar",
    "exportToDirectory",
    "from_model",
    "general",
    "getApproximationSummary",
    "getGlobalLipschitz",
    "getKernelMatrix",
    "getKernelVector",
    "getNabla",
    "getNumConfigurations",
    "getStateJacobian",
    "getSubExpansion",
    "importFromDirectory",
    "init",
    "interpolate",
    "kernels",
    "load",
    "normalize",
    "plotSummary",
    "predict",
    "regress",
    "scalarProductWith",
    "setGammaForDistance",
    "toTranslateBase",
    "to_model",
    "vkoga",
]
