from numpy import ndarray

def fill_hessians(
    program: ndarray, numbers: ndarray, scratch: int, X: ndarray, out: ndarray
) -> None: ...
