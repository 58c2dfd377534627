from numpy import ndarray

from .greedy import NewtonBasis

class LookAheadBasis(NewtonBasis):
    def announce(self, samples: ndarray) -> None: ...
