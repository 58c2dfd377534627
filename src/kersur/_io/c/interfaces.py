"""What C, C++ and Fortran programs see of an exported model. `$` stands for the user's name."""

import json
import re
from collections.abc import Iterator

from ..._checks.categories import codes_of
from ..._models.encoding import Encoding

HEADER = """\
/* A kernel surrogate written by kersur. Inputs: {d}. Outputs: {q}. Centres: {N}.
 *
 *     void $_evaluate(const double *x, double *y, double *jacobian);
 *
 * fills y[{q}] from x[{d}]. Unless it is NULL, jacobian[c * {d} + j] receives dy[c]/dx[j].
 * $_evaluate_batch does so for m points, which lie one after the other, as their results do.
 * Both are thread-safe, and work on the stack. Compile with -O3 -march=native, and link with -lm.
 * Don't use -ffast-math: it is slower here, and large terms may have to cancel. */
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
      pure subroutine c_values(m, x, y) &
          bind(c, name="$_values")
        import :: c_double, c_size_t
        integer(c_size_t), value :: m
        real(c_double), intent(in) :: x(*)
        real(c_double), intent(out) :: y(*)
      end subroutine

      pure subroutine c_values_and_jacobians(m, x, y, jacobian) &
          bind(c, name="$_evaluate_batch")
        import :: c_double, c_size_t
        integer(c_size_t), value :: m
        real(c_double), intent(in) :: x(*)
        real(c_double), intent(out) :: y(*), jacobian(*)
      end subroutine
    end interface
    if (present(jacobian)) then
      call c_values_and_jacobians(m, x, y, jacobian)
    else
      call c_values(m, x, y)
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
      pure integer(c_int) function c_in_range(x) &
          bind(c, name="$_in_range")
        import :: c_double, c_int
        real(c_double), intent(in) :: x(*)
      end function
    end interface
    $_in_range = c_in_range(x) /= 0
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
      pure subroutine c_{name}(x, results) &
          bind(c, name="$_{name}")
        import :: c_double
        real(c_double), intent(in) :: x(*)
        real(c_double), intent(out) :: results(*)
      end subroutine
    end interface
    call c_{name}(x, results)
  end subroutine
"""

LONGEST_FORTRAN_NAME = 63 - len("_evaluate_batch")


def _level_constants(encoding: Encoding, room: int) -> Iterator[tuple[str, int, str]]:
    """Yield a name of up to so many characters for each text level, its code, and a comment."""
    taken: set[str] = set()
    for j, levels in enumerate(encoding.levels):
        column = encoding.names[j] if encoding.names else f"x{j}"
        for level, code in zip(levels or (), codes_of(levels), strict=True):
            if isinstance(level, str):
                name = re.sub(r"[^A-Z0-9]+", "_", f"{column}_is_{level}".upper()).strip("_")
                if name in taken or len(name) > room or name.endswith("_IS"):
                    name = f"X{j}_LEVEL_{code:.0f}"
                taken.add(name)
                # Nothing in a label may end the comment, or stand for the model's name.
                text = re.sub(r"[*/$?]", lambda m: f"\\u{ord(m[0]):04x}", json.dumps(level[:60]))
                yield name, int(code), f"input {j} is {text}"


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
