from numpy import ndarray

class SumOfSquares:
    def __call__(self, unknowns: ndarray) -> tuple[float, ndarray]: ...

def descend(
    objective: SumOfSquares,
    unknowns: ndarray,
    slopes: ndarray,
    squares: float,
    inverse: ndarray,
    penalty: float,
    evaluations: int,
) -> tuple[float, int, float]: ...
