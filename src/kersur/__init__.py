from ._core.entry import evaluate, jacobian, value_and_jacobian
from ._design import design
from ._errors import errors
from ._expansion import expansion
from ._interpolate import interpolate
from ._kernel_values import kernel_matrix
from ._kernels import kernel
from ._power import power, native_norm
from ._threads import set_threads
from ._vkoga import vkoga
from ._exceptions import *
from ._svr.trainer import svr
from ._fit.trainer import fit
from ._partition.trainer import partition
from ._selection.search import *
