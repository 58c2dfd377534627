from .._checks.arrays import Array
from .plans import Plan

class Stepper:
    def __init__(
        self, ridges: Array, coef: Array, bounds: Array, shift: Array, gamma: Array
    ) -> None: ...
    def run(
        self, spans: Array, inputs: Array, first: Array, outputs: Array, states: Array | None
    ) -> Array: ...

def settle(plan: Plan, examples: Array, box: Array, X: Array) -> None: ...

class Sensitivities:
    def __init__(self, ridges: Array, coef: Array, n: int) -> None: ...
    def products(
        self, spans: Array, states: Array, inputs: Array, errors: Array, roots: Array
    ) -> tuple[Array, Array]: ...
