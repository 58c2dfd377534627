"""The names of KerMor that are not mirrored on purpose, and what to use in their place."""

import dis
import inspect
from collections.abc import Callable
from typing import NoReturn

_DYNAMICS = "Simulate the system with scipy.integrate.solve_ivp, or learn it with kersur.dynamics"
_BASIS = "Use kersur.surrogate with basis=True, or scipy.linalg.svd"
_TRAINING = "Use approx.algorithms.VKOGA or approx.algorithms.Componentwise, or kersur.surrogate"
_ARRAYS = "Use NumPy arrays, or memory-mapped ones; matlab.load reads the blocks of a FileMatrix"

# The porting guide lists these.
LEFT_OUT = {
    name: advice
    for advice, names in {
        _DYNAMICS: "models solvers dscomponents ModelAnalyzer ModelData",
        _BASIS: "spacereduction POD Orthonormalizer DEIM MatrixDEIM",
        _TRAINING: "KernelApprox TPWLApprox BaseApprox ABase AAdaptiveBase",
        _ARRAYS: "FileMatrix FileData MemoryTrajectoryData FileTrajectoryData",
        "Use kersur.std, kersur.interval or kersur.power": "error EstimatorAnalyzer",
        "Use kersur.suggest, or scipy.stats.qmc": "sampling",
        "Use ApproxTrainData.subset, or kersur.design": "selection",
        "Use kernels.GaussKernel, which has its r0 and rm": "BellFunction",
        "Use print with an f-string, or a pandas DataFrame": "PrintTable",
        "Use tqdm": "ProcessIndicator",
        "Use the methods of Matplotlib's axes": "LogPlot LineSpecIterator",
        "Nothing needs to be set up. kersur.set_threads chooses the threads": "KerMor",
        "Use pytest": "MUnit Devel",
    }.items()
    for name in names.split()
}


def refusing(module: str) -> Callable[[str], NoReturn]:
    """Return the `__getattr__` of a module."""

    def refuse(name: str) -> NoReturn:
        if name not in LEFT_OUT:
            raise AttributeError(f"module {module!r} has no attribute {name!r}")
        caller = inspect.stack(0)[1].frame
        # A from-import would put a message of its own in place of that of an AttributeError.
        is_import = dis.opname[caller.f_code.co_code[caller.f_lasti]] == "IMPORT_FROM"
        message = f"KerMor's {name} is left out of kersur on purpose. {LEFT_OUT[name]}."
        raise (ImportError if is_import else AttributeError)(message)

    return refuse
