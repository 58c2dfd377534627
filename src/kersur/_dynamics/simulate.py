"""`simulate`: free runs of a dynamic model, and the states that they start from."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._checks.arrays import Array, finite_array
from .._checks.exceptions import warn
from .._checks.labels import described
from .._checks.options import flag
from .._models.dynamic import (
    DynamicModel,
    check_dynamic,
    examples_of,
    free_runs,
    layouts_of,
    near_box,
    output_errors_of,
    steady_states,
    trained_box,
)
from .reading import input_tables, is_batch, parameter_rows, table, time_step

_STARTS, _MOST_WARMUP = 3, 1000


def _estimated(model: DynamicModel, inputs: Array, measured: Array) -> Array:
    """Return the likeliest first state, for a normal prior that is like the states of training."""
    from scipy.optimize import least_squares

    examples, count = examples_of(model), len(measured := measured[:_MOST_WARMUP])
    mean, is_known = examples.mean(axis=0), ~np.isnan(measured)
    _, sizes, axes = np.linalg.svd(examples - mean)
    # Twice their scatter, since a first state may lie where no run has stayed for long.
    root = (
        2
        * np.maximum(np.resize(sizes, len(axes)), 1e-3 * sizes[0] + 1e-9)[:, None]
        * axes
        / len(examples) ** 0.5
    )

    def residuals(V: Array) -> Array:
        tiled = np.tile(inputs[:count], (len(V), 1))
        outputs = free_runs(model, tiled, [count] * len(V), mean + V @ root)[0]
        errors = (outputs.reshape(len(V), count, -1) - measured) / output_errors_of(model)
        return np.hstack([errors[:, is_known], V])

    def residual(v: Array) -> Array:
        return np.asarray(residuals(v[None])[0])

    def slopes(v: Array) -> Array:
        steps = 1e-5 * np.eye(len(v))
        return np.asarray((residuals(v + steps) - residuals(v - steps)).T / 2e-5)

    starts = np.linalg.solve(root.T, (np.r_[examples, steady_states(model, inputs[:1])] - mean).T).T
    starts = starts[np.argsort(np.hypot.reduce(residuals(starts), axis=1))[:_STARTS]]
    found = (least_squares(residual, v, slopes, max_nfev=50) for v in starts)
    return np.asarray(mean + min(found, key=lambda each: each.cost).x @ root)


def _first_states(
    model: DynamicModel, inputs: list[Array], warmups: list[Any] | None, state: Any
) -> Array:
    if state is not None:
        if warmups is not None:
            raise ValueError("warmup and state both set the first state. Give only one of them.")
        given = finite_array("state", state)
        if np.atleast_1d(given).shape not in [(model.states,), (len(inputs), model.states)]:
            raise ValueError(
                f"state has the shape {given.shape}, but the model has {model.states} states. They "
                "are hidden, so take them from return_state=True, or give measured outputs as "
                "warmup."
            )
        return np.broadcast_to(given, (len(inputs), model.states)).copy()
    middle = trained_box(model).mean(axis=0)[model.states :]
    first = steady_states(model, np.array([own[0] if len(own) else middle for own in inputs]))
    if warmups is not None and len(warmups) != len(inputs):
        raise ValueError(f"warmup has {len(warmups)} trajectories, but U has {len(inputs)}.")
    for k, given in enumerate(warmups or ()):
        measured = table("warmup", given, layouts_of(model)[0].outputs, model.q, has_gaps=True)
        if len(measured) > len(inputs[k]):
            raise ValueError(
                f"warmup has {len(measured)} rows, which is more than the {len(inputs[k])} of U."
            )
        first[k] = first[k] if np.isnan(measured).all() else _estimated(model, inputs[k], measured)
    return first


def _warn_if_outside(model: DynamicModel, states: Array, inputs: Array) -> None:
    (low, high), n, d = near_box(model), model.states, model.d
    ends = [np.r_[own.reduce(states), own.reduce(inputs)] for own in (np.minimum, np.maximum)]
    beyond = (ends[0] < low) | (ends[1] > high)
    kinds = (
        (beyond[n : n + d], model.input_names, "input"),
        (beyond[n + d :], model.parameter_names, "parameter"),
    )
    parts = [described(np.flatnonzero(own), names, kind) for own, names, kind in kinds if own.any()]
    if beyond.any():
        warn(
            f"The run leaves the range that the model was trained on, in the "
            f"{' and the '.join(parts or ['state'])}. Its outputs stay finite, but may be far off."
        )


def simulate(
    model: DynamicModel,
    U: ArrayLike,
    *,
    warmup: ArrayLike | None = None,
    state: ArrayLike | None = None,
    parameters: ArrayLike | None = None,
    return_state: bool = False,
) -> Array | list[Array] | tuple[Array | list[Array], Array]:
    """Run a dynamic model: [xₜ₊₁, yₜ] = step([xₜ, uₜ, p]) for each row uₜ of the inputs.

    By default it starts from the steady state for the first input. If there is none, as for a
    system that integrates, it starts from the trained state that drifts least. There is a warning
    if the run goes over a fifth of the trained range beyond it. The state is clipped further out,
    so the outputs stay finite.

    Parameters
    ----------
    model : DynamicModel
        From `dynamics`.
    U : array_like of shape (n,), (n, d) or (runs, n, d), or a list of trajectories
        The inputs, with a row for each time step. For a model without inputs, the number of steps.
    warmup : array_like, optional
        The measured outputs of the first rows of U, with NaN for gaps; for a batch, those of each
        run. The first state is then estimated from up to 1000 of them.
    state : array_like of shape (states,) or (runs, states), optional
        The first state.
    parameters : array_like of shape (k,) or (runs, k), optional
        A model that was trained with parameters needs them.
    return_state : bool
        Whether to give the state after the last row too, from which a further call can go on.

    Returns
    -------
    Y : ndarray, or a list for a list
        A row of outputs for each row of U, shaped as in training.
    state : ndarray
        Only with `return_state`.

    See Also
    --------
    kersur.plot.trajectory : Draws a run beside the measured one.

    Examples
    --------
    >>> from scipy.signal import lfilter
    >>> u = np.random.default_rng(0).standard_normal(100)
    >>> model, info = ks.dynamics(u, lfilter([0, 0.5], [1, -0.5], u), states=1)
    >>> ks.simulate(model, [0.4, 1, 1, 1]).round(2)
    array([0.4 , 0.4 , 0.7 , 0.85])
    """
    (layout, of_parameters), given = layouts_of(check_dynamic(model)), U
    inputs, are_several = input_tables(U, layout.inputs, model.d), is_batch(U)
    for own in list(given) if are_several else [given]:  # type: ignore[arg-type]
        if (dt := time_step("U", own)) and model.dt != 1 and abs(dt / model.dt - 1) > 0.02:
            warn(
                f"The time index of U has the step {dt:g}, but each row is one step of "
                f"dt={model.dt:g}."
            )
    if (parameters is None) != (model.parameters == 0):
        cure = "so give them" if model.parameters else "so give none"
        raise ValueError(f"This model was trained with {model.parameters} parameters, {cure}.")
    if parameters is not None:
        rows = parameter_rows(parameters, of_parameters.inputs, len(inputs), model.parameters)
        inputs = [
            np.hstack([u, np.tile(p, (len(u), 1))]) for u, p in zip(inputs, rows, strict=True)
        ]
    if not inputs:
        raise ValueError("U has no trajectory.")
    warmups: Any = warmup if warmup is None or are_several else [warmup]
    first, lengths = _first_states(model, inputs, warmups, state), list(map(len, inputs))
    whole = inputs[0] if len(inputs) == 1 else np.vstack(inputs)
    outputs, states = free_runs(model, whole, lengths, first)
    last = states[:, 0].copy()
    if len(whole):
        _warn_if_outside(model, states.reshape(-1, model.states), whole)
    outputs = outputs.reshape(len(whole), *layout.output_axes(model.q))
    if are_several:
        parts = np.split(outputs, np.cumsum(lengths)[:-1])
        outputs = parts if isinstance(U, list | tuple) else np.array(parts)  # type: ignore[assignment]
    return (
        (outputs, last if are_several else last[0])
        if flag("return_state", return_state)
        else outputs
    )
