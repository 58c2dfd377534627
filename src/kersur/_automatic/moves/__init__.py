"""The kinds of structure that `surrogate` looks for. Each is one file, and one line of `MOVES`."""

from .base import Move
from .directions import Directions
from .latent import LatentCoordinates
from .logarithms import SampledLogarithms
from .sums import Sum
from .warps import InputWarps, OutputWarp

# In the order in which they are tried. Warps come first, since they change which shape is best.
MOVES: tuple[Move, ...] = (
    SampledLogarithms(),
    InputWarps(is_second_pass=False),
    OutputWarp(),
    Sum(),
    Directions(),
    LatentCoordinates(),
    InputWarps(is_second_pass=True),
)
