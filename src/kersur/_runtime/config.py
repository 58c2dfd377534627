"""What this build and this machine offer."""

from typing import Any

from .._core import runtime
from .blas import blas_pools


def show_config() -> dict[str, Any]:
    """Print the vector version, the threads and the BLAS in use.

    Returns
    -------
    dict
        The same facts.

    See Also
    --------
    set_threads : Changes the number of threads.

    Examples
    --------
    >>> config = ks.show_config()  # doctest: +ELLIPSIS
    kersur: ...
    """
    from importlib.metadata import version

    config = {
        "kersur": version("kersur"),
        "vector version": runtime.current_simd(),
        "supported": ", ".join(runtime.supported_simd()),
        "OpenMP": runtime.HAVE_OPENMP,
        "threads": runtime.threads(),
        "BLAS": "; ".join(
            f"{blas['internal_api']} {blas['version']} ({blas['num_threads']} threads)"
            for blas in blas_pools().info()
        )
        or "unknown",
        "NumPy": version("numpy"),
        "SciPy": version("scipy"),
    }
    print("\n".join(f"{name}: {value}" for name, value in config.items()))
    return config
