from numpy import ndarray

from .kernels import CompiledKernel

def fill_columns(
    kernel: CompiledKernel, points: ndarray, roots: ndarray, centers: ndarray, out: ndarray
) -> None: ...
def add_gram(columns: ndarray, gram: ndarray) -> None: ...
