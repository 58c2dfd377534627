"""Every method as a plain function that takes its object first, as MATLAB allows."""

from collections.abc import Callable
from typing import Any

from ._records import Record


def _plain(name: str) -> Callable[..., Any]:
    def function(target: Any, *arguments: Any, **keywords: Any) -> Any:
        method = getattr(type(target), name, None)
        if method is None or not isinstance(target, Record):
            raise TypeError(
                f"{name} is not defined for a first argument of type {type(target).__name__}."
            )
        return method(target, *arguments, **keywords)

    function.__name__ = function.__qualname__ = name
    function.__module__ = "kersur.matlab"
    function.__doc__ = f"``{name}(target, ...)`` is ``target.{name}(...)``."
    return function


addKernel = _plain("addKernel")
clear = _plain("clear")
clone = _plain("clone")
computeApproximation = _plain("computeApproximation")
computeKernelCoefficients = _plain("computeKernelCoefficients")
configureInstance = _plain("configureInstance")
directCompute = _plain("directCompute")
eval_prod = _plain("eval_prod")
evaluate = _plain("evaluate")
evaluateD1 = _plain("evaluateD1")
evaluateD2 = _plain("evaluateD2")
evaluateScalar = _plain("evaluateScalar")
exportToDirectory = _plain("exportToDirectory")
fit = _plain("fit")
getApproximationSummary = _plain("getApproximationSummary")
getAxisLabels = _plain("getAxisLabels")
getClassName = _plain("getClassName")
getClosestToCenter = _plain("getClosestToCenter")
getConfigurationString = _plain("getConfigurationString")
getConfiguredPropertiesString = _plain("getConfiguredPropertiesString")
getErrorsFor = _plain("getErrorsFor")
getGlobalLipschitz = _plain("getGlobalLipschitz")
getKernelMatrix = _plain("getKernelMatrix")
getKernelMatrixColumn = _plain("getKernelMatrixColumn")
getKernelVector = _plain("getKernelVector")
getNabla = _plain("getNabla")
getNumConfigurations = _plain("getNumConfigurations")
getSqDiffNorm = _plain("getSqDiffNorm")
getStateJacobian = _plain("getStateJacobian")
getSubExpansion = _plain("getSubExpansion")
getSubPart = _plain("getSubPart")
getTotalNumConfigurations = _plain("getTotalNumConfigurations")
getValueRanges = _plain("getValueRanges")
getXiDists = _plain("getXiDists")
init = _plain("init")
interpolate = _plain("interpolate")
makeUniqueXi = _plain("makeUniqueXi")
ModifiedNewton = _plain("ModifiedNewton")
nextPlot = _plain("nextPlot")
normalize = _plain("normalize")
plotSummary = _plain("plotSummary")
predict = _plain("predict")
predict_max = _plain("predict_max")
predict_P = _plain("predict_P")
regress = _plain("regress")
savePlots = _plain("savePlots")
scalarProductWith = _plain("scalarProductWith")
setCentersFromATD = _plain("setCentersFromATD")
setGammaForDistance = _plain("setGammaForDistance")
splitToTrainValidationSets = _plain("splitToTrainValidationSets")
subset = _plain("subset")
toTranslateBase = _plain("toTranslateBase")
