from numpy import ndarray

def amplifications(
    X: ndarray,
    members: ndarray,
    starts: ndarray,
    boxes: ndarray,
    powers: ndarray,
    probes: ndarray,
    limits: ndarray,
) -> ndarray: ...
