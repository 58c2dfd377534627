"""Kernels: the built-in `families`, their `algebra`, their `matrices`, and the `polynomial` that
some of them need. `suitability` says which a trainer can take."""

# Pickles of release 0.1 look for these here.
from .algebra import Kernel, kernel

__all__ = ["Kernel", "kernel"]
