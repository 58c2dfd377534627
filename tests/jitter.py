"""Change the last bits of the training outputs, as another processor's rounding would.

Training magnifies such a change as it does another seed. A test that then fails either shows a
fault, or asserts one lucky outcome and should judge several seeds.
"""

import functools
import sys

import numpy as np

from kersur._checks.samples import check_samples
from kersur._gp.dataset import exact_dataset, make_dataset


@np.errstate(over="ignore")
def jittered(values, seed):
    """Equal values stay equal, and short ones such as 0.1 stay exact, as on any processor."""
    bits = np.array(values, dtype=float).view(np.uint64)
    mantissas = bits & np.uint64(2**52 - 1)
    hashes = (mantissas + np.uint64(seed)) * np.uint64(0x9E3779B97F4A7C15) >> np.uint64(62)
    is_short = (mantissas & np.uint64(2**24 - 1) == 0) | (np.round(values, 6) == values)
    return (bits ^ hashes * ~is_short).view(float)


def _replace(function, replacement, packages):
    for name, module in list(sys.modules.items()):
        if name.startswith(packages) and vars(module).get(function.__name__) is function:
            setattr(module, function.__name__, replacement)


def install(seed):
    def dataset(make, X, Y, *arguments, **options):
        return make(X, jittered(Y, seed), *arguments, **options)

    def samples(*arguments, **options):
        checked = check_samples(*arguments, **options)
        return checked._replace(Y=jittered(checked.Y, seed))

    for make in (make_dataset, exact_dataset):
        _replace(make, functools.partial(dataset, make), "kersur")
    _replace(check_samples, samples, "kersur._trainers")
