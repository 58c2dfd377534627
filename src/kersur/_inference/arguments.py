"""The first argument of `infer` and `probability`, which is a model or a simulator."""

from typing import Any

from .._analysis.bounds import require_numeric_inputs
from .._checks.exceptions import warn
from .._driving.driver import Options
from .._models.base import Model, check_model, error_model_of


def is_simulator(given: Any, options: Options) -> bool:
    if callable(given) and not isinstance(given, Model):
        if options.max_runs is None:
            raise TypeError("A simulator needs max_runs, the most runs that it may be given.")
        return True
    check_model(given, "The first argument, unless it is a simulator,")
    for name in ("max_runs", "log", "executor", "runs", "constraints"):
        if getattr(options, name) is not None:
            raise TypeError(
                f"{name} is for a simulator, but the first argument is a trained model."
            )
    return False


def check_trusted(model: Model, function: str) -> None:
    require_numeric_inputs(model, function)
    if not error_model_of(model):
        warn(
            f"This model doesn't know its errors, so {function} takes it for exact. Get them from "
            "calibrate(model, X, Y), with samples that it hasn't seen."
        )
