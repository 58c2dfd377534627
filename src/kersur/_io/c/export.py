"""`export_c`."""

import contextlib
import re
from typing import Literal

from ..._checks.annotations import PathLike
from ..._checks.options import choice, flag
from ..._models.base import Model, check_model, is_compiled, required_error_model, tree_of
from ..._models.domain import sampled_range
from ..._models.dynamic import DynamicModel
from ..._models.posterior import error_maps_of
from ..._models.surrogate import encoding_of, failures_of
from ..graphs.precision import is_single
from ..paths import check_path, replacing
from . import dynamic, single
from .deviation import std_code
from .extras import hessian_code, range_code
from .gateway import GATEWAY
from .headers import with_headers
from .interfaces import (
    DECLARATIONS,
    FORTRAN,
    FORTRAN_EXTRA,
    HEADER,
    LONGEST_FORTRAN_NAME,
    c_levels,
    column_list,
    fortran_levels,
)
from .nodes import Source, finished, prelude

_KEYWORDS = """auto break case char const continue default do double else enum extern float for goto
if inline int long register restrict return short signed sizeof static struct switch typedef union
unsigned void volatile while"""


def _check_name(name: object, fortran: bool) -> None:
    if (
        not isinstance(name, str)
        or not re.fullmatch(r"[A-Za-z]\w*", name, re.ASCII)
        or name in _KEYWORDS.split()
    ):
        raise ValueError(
            f"name must be a C identifier (a letter, then letters, digits or _; no keyword), "
            f"not {name!r}."
        )
    if fortran and len(name) > LONGEST_FORTRAN_NAME:
        raise ValueError(f"For Fortran, name may have at most {LONGEST_FORTRAN_NAME} characters.")


def export_c(
    model: Model | DynamicModel,
    path: PathLike,
    *,
    name: str = "surrogate",
    header: bool = False,
    fortran: bool = False,
    hessian: bool = False,
    std: bool | Literal["exact"] = False,
    mex: bool = False,
    precision: Literal["double", "single"] = "double",
) -> None:
    """Write a model and its Jacobian as one C99 file that needs only the C maths library.

    The file defines::

        void NAME_evaluate(const double *x, double *y, double *jacobian);
        void NAME_evaluate_batch(size_t m, const double *x, double *y, double *jacobian);
        int NAME_in_range(const double *x);

    The first fills ``y[q]`` from ``x[d]`` and, unless `jacobian` is NULL, ``jacobian[c * d + j]``
    with ∂y_c/∂x_j. The second does so for m points, one after the other. The third is
    `in_range`.

    The constants ``NAME_D`` and ``NAME_Q`` give the sizes, and a comment lists the inputs and
    outputs with their names, units and ranges. Each text level of a category has a constant for its
    code, such as ``NAME_MATERIAL_IS_STEEL``. Where that could mean another level too, it is
    numbered instead, as in ``NAME_X2_LEVEL_0``. An unknown code gives NaN, where `evaluate` raises
    an error.

    For a dynamic model, those functions are for its `step`, and the file also defines::

        void NAME_init(double *state, const double *u);
        void NAME_step(double *state, const double *u, double *y);

    The first sets the steady state. The second fills the outputs, and moves the state on. Any
    parameters follow the inputs in `u`. ``NAME_STATES``, ``NAME_INPUTS`` and ``NAME_OUTPUTS`` give
    the sizes.

    Parameters
    ----------
    model : Model or DynamicModel
        With built-in kernels.
    path : str or path
        The file to write.
    name : str
        A C identifier, which starts every name in the file.
    header : bool
        For ``model.c``, also write ``model.h``, for C and C++.
    fortran : bool
        For ``model.c``, also write ``model_module.f90``, with the module ``NAME_module``.
    hessian : bool
        Add ``NAME_hessian(x, hessian)``, which fills ``hessian[(c * d + j) * d + k]`` as `hessian`
        does. It may take up to 400 kB of stack.
    std : bool or "exact"
        Add ``NAME_std(x, deviations)``, which fills ``deviations[q]`` as `std` does. With more than
        400 samples, True approximates that from the 64 nearest, and scales it so that intervals
        keep their coverage. It then has small jumps, and for a very smooth kernel single points can
        be off by a factor of five. "exact" uses all n ≤ 2000 samples. For each expansion, the file
        then holds n²/2 numbers, which is up to 50 MB of text and a millisecond a point.
    mex : bool
        For ``model.c``, also write ``model_mex.c``, a gateway for MATLAB and Octave. Its first
        lines say how to build and call it.
    precision : {"double", "single"}
        With "single", the code has float throughout, also for its arguments. It takes the models
        that `export_onnx` takes, and can't go with `hessian`, `std` or `mex`.

    Raises
    ------
    ValueError
        If rounding in single precision would exceed a tenth of the model's error, as the RMS over
        the trained range. The message names a call that trains a more suitable model.

    See Also
    --------
    function_pointer : The same function, for compiled code within Python.
    save : A file that kersur, MATLAB and Octave can read.

    Notes
    -----
    The file holds the vector code of `evaluate`, and uses whichever of AVX-512, AVX2 and NEON the
    compiler is allowed: pass ``-O3 -march=native``. It allocates nothing. Whatever the number of
    outputs and centres, its stack is under 200 kB, plus up to a few more for each input.

    A kernel with a matrix gamma may have a kink at its centres, as Matérn with k = 0 does. Exactly
    on a centre, the Jacobian is then that of a point one rounding error away. The same holds in
    CasADi and in the MATLAB functions.

    Examples
    --------
    >>> ks.export_c(ks.expansion(ks.kernel("gauss"), [0.0], [1.0]), "bell.c", name="bell")
    >>> from pathlib import Path
    >>> "void bell_evaluate(" in Path("bell.c").read_text()
    True
    """
    target, preface, more_code = check_path(path), "", ""
    if isinstance(model, DynamicModel):
        if fortran or std or mex or precision != "double":
            raise ValueError("A dynamic model takes no fortran, std, mex or single precision.")
        preface, more_code, model = dynamic.declarations(model), dynamic.code(model), model.step
    if not is_compiled(check_model(model)):
        raise TypeError("export_c needs built-in kernels, not one that wraps a Python function.")
    _check_name(name, flag("fortran", fortran))
    if precision == "single" and (hessian or std or mex):
        raise ValueError("hessian, std and mex need precision='double'.")
    has_floats = is_single(precision, model, "export_c")
    typed = single.in_single_precision if has_floats else str
    d, q, encoding = model.d, model.q, encoding_of(model)
    sizes, shapes = {"d": d, "q": q, "N": len(model.centers)}, {}
    source, root = Source(single.LANES) if has_floats else Source(), tree_of(model)
    function, extras = (
        source.function(root),
        range_code(sampled_range(model), source, failures_of(model)) + more_code,
    )
    if flag("hessian", hessian):
        extras, shapes["hessian"] = extras + hessian_code(root), f"{d}, {d}, {q}"
    is_exact = isinstance(std, str) and choice("std", std, ["exact"]) == "exact"
    if is_exact or flag("std", std):
        errors = required_error_model(model, "export_c with std=True")
        extras += std_code(source, root, error_maps_of(model), errors, is_exact)
        shapes["std"] = f"{q}"
    more = "".join(DECLARATIONS[extra] for extra in shapes)
    declarations = preface + typed(HEADER).format(
        columns=column_list(model), levels=c_levels(encoding), extras=more, **sizes
    )
    code = with_headers(prelude(q), finished(source, function, extras), has_floats)
    texts = {target: declarations + typed(code)}
    if flag("header", header):
        if target.suffix == ".h":
            raise ValueError("path ends in .h, so the header would replace it. End it in .c.")
        texts[target.with_suffix(".h")] = declarations
    if fortran:
        more = "".join(FORTRAN_EXTRA.format(name=n, shape=s, d=d) for n, s in shapes.items())
        module = typed(FORTRAN).format(levels=fortran_levels(encoding, name), extras=more, **sizes)
        texts[target.with_name(f"{target.stem}_module.f90")] = module
    if flag("mex", mex):
        if not re.fullmatch(r"[A-Za-z]\w{0,58}(\.\w+)?", target.name, re.ASCII):
            raise ValueError(
                f"For MEX, the file needs a name that MATLAB can call, not {target.name!r}."
            )
        stem = f"{target.stem}_mex"
        names = {"source": target.name, "hessian": hessian, "std": bool(std)}
        texts[target.with_name(f"{stem}.c")] = GATEWAY.format(stem=stem, d=d, **names)
    with contextlib.ExitStack() as files:
        for place, text in texts.items():
            files.enter_context(replacing(place)).write(text.replace("$", name).encode())
