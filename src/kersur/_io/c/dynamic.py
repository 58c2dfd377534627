"""The C functions of a dynamic model, around those of its step."""

from ..._models.dynamic import DynamicModel, examples_of, layouts_of, near_box, trained_box
from .interfaces import column_line
from .nodes import tables

_HEADER = """\
/* A dynamic model written by kersur. A step takes the time {dt:g}.
 *
 *     double state[$_STATES], y[$_OUTPUTS];
 *     $_init(state, u);
 *     for (each time step) $_step(state, u, y);
 *
 * $_init sets the steady state for the inputs u[{width}]. $_step fills y with the outputs for this
 * state and these inputs, and then moves the state on. Both are thread-safe, and work on the stack.
 * Compile with -O3 -march=native, and link with -lm.
 *
 * The inputs and then any constant parameters, with the range that it was trained on:
{inputs} *
 * The outputs:
{outputs} */
#ifndef $_STEP_DECLARED
#define $_STEP_DECLARED

enum {{ $_STATES = {n}, $_INPUTS = {width}, $_OUTPUTS = {q} }};
#define $_DT {dt!r}

#ifdef __cplusplus
extern "C" {{
#endif
void $_init(double *state, const double *u);
void $_step(double *state, const double *u, double *y);
#ifdef __cplusplus
}}
#endif

#endif

/* The rest is the step itself, from [state, u] to [next state, y], with its Jacobian. */
"""

_CODE = """
static void $_call_step(void *model, const double *x, double *y, double *jacobian)
{{
    (void)model;
    $_evaluate(x, y, jacobian);
}}

void $_init(double *state, const double *u)
{{
    static const ks_states states = {{{n}, $_D, $_Q, {count}, $_examples, $_box, $_box + $_D}};
    double x[$_D], scratch[$_Q * ($_D + 1) + {n} * ({n} + 2)];
    for (int j = 0; j < $_D; j++) x[j] = j < {n} ? 0 : u[j - {n}];
    ks_steady_state(&states, $_call_step, NULL, x, scratch);
    for (int j = 0; j < {n}; j++) state[j] = x[j];
}}

void $_step(double *state, const double *u, double *y)
{{
    double x[$_D], next[$_Q];
    for (int j = 0; j < $_D; j++) x[j] = j < {n} ? state[j] : u[j - {n}];
    $_evaluate(x, next, NULL);
    for (int j = 0; j < {n}; j++) state[j] = next[j];
    for (int c = {n}; c < $_Q; c++) y[c - {n}] = next[c];
}}
"""
_MOST_LISTED = 24


def declarations(model: DynamicModel) -> str:
    (layout, of_parameters), (low, high) = layouts_of(model), trained_box(model)[:, model.states :]
    owners = [(layout.inputs, j) for j in range(model.d)]
    owners += [(of_parameters.inputs, j) for j in range(model.parameters)]
    inputs = [column_line(f"u[{k}]", *own, low[k], high[k]) for k, own in enumerate(owners)]
    outputs = [column_line(f"y[{c}]", layout.outputs, c) for c in range(min(model.q, _MOST_LISTED))]
    outputs += [f" *     and {model.q - _MOST_LISTED} more"] * (model.q > _MOST_LISTED)
    lists = {
        name: "".join(f"{line}\n" for line in own)
        for name, own in (("inputs", inputs), ("outputs", outputs))
    }
    return _HEADER.format(n=model.states, width=len(owners), q=model.q, dt=model.dt, **lists)


def code(model: DynamicModel) -> str:
    examples = examples_of(model)
    return tables(examples=examples, box=near_box(model)) + _CODE.format(
        n=model.states, count=len(examples)
    )
