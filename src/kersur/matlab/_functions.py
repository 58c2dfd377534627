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


clone = _plain("clone")
computeApproximation = _plain("computeApproximation")
computeKernelCoefficients = _plain("computeKernelCoefficients")
configureInstance = _plain("configureInstance")
directCompute = _plain("directCompute")
evaluate = _plain("evaluate")
evaluateD1 = _plain("evaluateD1")
evaluateD2 = _plain("evaluateD2")
evaluateScalar = _plain("evaluateScalar")
exportToDirectory = _plain("exportToDirectory")
getApproximationSummary = _plain("getApproximationSummary")
getGlobalLipschitz = _plain("getGlobalLipschitz")
getKernelMatrix = _plain("getKernelMatrix")
getKernelVector = _plain("getKernelVector")
getNabla = _plain("getNabla")
getNumConfigurations = _plain("getNumConfigurations")
getStateJacobian = _plain("getStateJacobian")
getSubExpansion = _plain("getSubExpansion")
init = _plain("init")
interpolate = _plain("interpolate")
normalize = _plain("normalize")
plotSummary = _plain("plotSummary")
predict = _plain("predict")
regress = _plain("regress")
scalarProductWith = _plain("scalarProductWith")
setGammaForDistance = _plain("setGammaForDistance")
toTranslateBase = _plain("toTranslateBase")
