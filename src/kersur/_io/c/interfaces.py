"""What C, C++ and Fortran programs see of an exported model. `$` stands for the user's name."""

from collections.abc import Iterator

import numpy as np

from ..._checks.labels import Labels
from ..._checks.samples import MOST_SEPARATE_OUTPUTS
from ..._models.base import Model, layout_of, values_at
from ..._models.domain import known_points, sampled_range
from ..._models.encoding import Encoding
from ..names import identifiers, quoted

HEADER = """\
/* A kernel surrogate written by kersur. Inputs: {d}. Outputs: {q}. Centres: {N}.
 *
 *     void $_evaluate(const double *x, double *y, double *jacobian);
 *
 * fills y[{q}] from x[{d}]. Unless it is NULL, jacobian[c * {d} + j] receives dy[c]/dx[j].
 * $_evaluate_batch does so for m points, which lie one after the other, as their results do.
 * Both are thread-safe, and work on the stack. Compile with -O3 -march=native, and link with -lm.
 * Don't use -ffast-math: it is slower here, and large terms may have to cancel.
 *
{columns} */
#ifndef $_DECLARED
#define $_DECLARED

#include <stddef.h>

enum {{ $_D = {d}, $_Q = {q}, $_N = {N} }};
{levels}
#ifdef __cplusplus
extern "C" {{
#endif
void $_evaluate(const double *x, double *y, double *jacobian);
void $_evaluate_batch(size_t m, const double *x, double *y, double *jacobian);
void $_values(size_t m, const double *x, double *y); /* a batch with no Jacobians, for Fortran */
int $_in_range(const double *x); /* 1 within the box of the samples, with known codes; else 0 */
{extras}#ifdef __cplusplus
}}
#endif

#endif
"""

FORTRAN = """\
! The interface to a kernel surrogate, written by kersur. Inputs: {d}. Outputs: {q}.
! Points are columns, and jacobian(j, c) is dy(c)/dx(j).
module $_module
  use, intrinsic :: iso_c_binding, only: c_double, c_int, c_size_t
  implicit none

  integer, parameter :: $_D = {d}
  integer, parameter :: $_Q = {q}
{levels}
contains

  pure subroutine $_evaluate_batch(m, x, y, jacobian)
    integer(c_size_t), value :: m
    real(c_double), intent(in) :: x({d}, m)
    real(c_double), intent(out) :: y({q}, m)
    real(c_double), intent(out), optional :: jacobian({d}, {q}, m)
    ! Fortran 2008 can't pass an absent argument to C, so there are two functions.
    interface
      pure subroutine $_c_values(m, x, y) &
          bind(c, name="$_values")
        import :: c_double, c_size_t
        integer(c_size_t), value :: m
        real(c_double), intent(in) :: x(*)
        real(c_double), intent(out) :: y(*)
      end subroutine

      pure subroutine $_c_jacobians(m, x, y, jacobian) &
          bind(c, name="$_evaluate_batch")
        import :: c_double, c_size_t
        integer(c_size_t), value :: m
        real(c_double), intent(in) :: x(*)
        real(c_double), intent(out) :: y(*), jacobian(*)
      end subroutine
    end interface
    if (present(jacobian)) then
      call $_c_jacobians(m, x, y, jacobian)
    else
      call $_c_values(m, x, y)
    end if
  end subroutine

  pure subroutine $_evaluate(x, y, jacobian)
    real(c_double), intent(in) :: x({d})
    real(c_double), intent(out) :: y({q})
    real(c_double), intent(out), optional :: jacobian({d}, {q})
    call $_evaluate_batch( &
        1_c_size_t, x, y, jacobian)
  end subroutine

  pure logical function $_in_range(x)
    real(c_double), intent(in) :: x({d})
    interface
      pure integer(c_int) function $_c_in_range(x) &
          bind(c, name="$_in_range")
        import :: c_double, c_int
        real(c_double), intent(in) :: x(*)
      end function
    end interface
    $_in_range = $_c_in_range(x) /= 0
  end function
{extras}end module
"""

DECLARATIONS = {
    "hessian": "void $_hessian(const double *x, double *hessian); /* [(c * D + j) * D + k] */\n",
    "std": "void $_std(const double *x, double *deviations); /* of each output's error */\n",
}

FORTRAN_EXTRA = """
  pure subroutine $_{name}(x, results)
    real(c_double), intent(in) :: x({d})
    real(c_double), intent(out) :: results({shape})
    interface
      pure subroutine $_c_{name}(x, results) &
          bind(c, name="$_{name}")
        import :: c_double
        real(c_double), intent(in) :: x(*)
        real(c_double), intent(out) :: results(*)
      end subroutine
    end interface
    call $_c_{name}(x, results)
  end subroutine
"""

LONGEST_FORTRAN_NAME = 63 - len("_evaluate_batch")


def _level_constants(encoding: Encoding, room: int) -> Iterator[tuple[str, int, str]]:
    """Yield a name of up to so many characters for each text level, its code, and a comment."""
    found = [
        (j, code, level, f"{encoding.names[j] if encoding.names else f'x{j}'}_is_{level}")
        for j, levels in enumerate(encoding.levels)
        for code, level in enumerate(levels or ())
        if isinstance(level, str)
    ]
    for (j, code, level, _), name in zip(found, identifiers([f[3] for f in found]), strict=True):
        if not name or len(name) > room or name.split("_")[-1] == "IS":
            name = f"X{j}_LEVEL_{code}"
        yield name, code, f"input {j} is {quoted(level)}"


def column_line(variable: str, labels: Labels, j: int, low: float = 1, high: float = 0) -> str:
    """Return the comment on one column, with its range if that is not empty."""
    name, unit = (
        f" {quoted(labels.names[j])}" if labels.names else "",
        labels.units[j] if labels.units else "",
    )
    span = f": {low:.6g} to {high:.6g}" if low <= high else ""
    return f" *     {variable}{name}{span}" + f", in {quoted(unit)}" * bool(unit)


def column_list(model: Model) -> str:
    """Return the comment lines that list the inputs and outputs in order."""
    layout, (low, high, encoding) = layout_of(model), sampled_range(model)
    lines = [" * The inputs, with the range that it was trained on:"]
    for j, (levels, period) in enumerate(zip(encoding.levels, encoding.periods, strict=True)):
        line = column_line(
            f"x[{j}]", layout.inputs, j, low[j], min(high[j], low[j] + (period or np.inf))
        )
        kind = f", the codes of {len(levels)} levels" if levels else f", period {period}"
        lines.append(line + kind * bool(levels or period))
    values = values_at(model, known_points(model))
    low, high = np.fmin.reduce(values, initial=np.inf), np.fmax.reduce(values, initial=-np.inf)
    lines.append(" * The outputs, with the range of their values at the samples:")
    if model.q <= MOST_SEPARATE_OUTPUTS or layout.output_names:
        lines += [
            column_line(f"y[{c}]", layout.outputs, c, low[c], high[c]) for c in range(model.q)
        ]
    else:
        line = column_line(f"y[0] to y[{model.q - 1}]", layout.outputs, 0, low.min(), high.max())
        lines.append(f"{line}, of the shape {layout.output_axes(model.q)}")
    return "\n".join(lines)


def c_levels(encoding: Encoding) -> str:
    constants = _level_constants(encoding, 100)
    return "".join(
        f"enum {{ $_{name} = {code} }}; /* {text} */\n" for name, code, text in constants
    )


def fortran_levels(encoding: Encoding, model_name: str) -> str:
    return "".join(
        f"  ! {text[:100]}\n  integer, parameter :: $_{name} = {code}\n"
        for name, code, text in _level_constants(encoding, 62 - len(model_name))
    )
