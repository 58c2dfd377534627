"""`dynamics`, and what it reports."""

from __future__ import annotations

import dataclasses
import math
import textwrap
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from .._checks.annotations import Floats, Seed
from .._checks.arrays import Array, frozen
from .._checks.exceptions import ConvergenceWarning, warn
from .._checks.options import fixed_seed, integer, number
from .._checks.pickles import Versioned
from .._gp.scales import Scales
from .._models.dynamic import DynamicModel
from .._models.metrics import column_rms, rms
from .._runtime.blas import serial_blas
from .._runtime.budget import Budget, current_budget
from .._runtime.progress import Progress
from .._runtime.threads import in_threads
from .assembly import step_of
from .reading import Trajectories
from .records import Records
from .search import STEPS, Search, Trial, chosen_form

_EXAMPLES, _MOST_LINES = 32, 12


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class DynamicsInfo(Versioned):
    """What `dynamics` found, and how good the model is likely to be. Print it for a report.

    Attributes
    ----------
    rmse : float
        That of free runs over outputs that were held out, as for `errors`. For an average it is
        that of single members, which is usually more than its own.
    output_rmse : ndarray
        The same for each output, shaped like one row of Y.
    linear_rmse : float
        The same for a linear model with as many states.
    states, members, size : int
        The states of each member, the members of the average, and all their ridges.
    errors_by_states : dict
        For each number of states that was tried, the held-out error of a small model, over the
        outputs' deviation.
    skipped : tuple of str
        What `max_time` left no time for.
    """

    rmse: float
    output_rmse: Floats
    linear_rmse: float
    states: int
    members: int
    size: int
    errors_by_states: dict[int, float]
    skipped: tuple[str, ...]
    _text: str = ""

    def __repr__(self) -> str:
        return self._text


def _held_out_rmse(trials: Sequence[Trial], search: Search, Y: Array) -> Array:
    """Return that of each output, in the user's units."""
    rows, errors = search.records.output_map, []
    for trial in trials:
        steps = np.flatnonzero(search.held_out[trial.fold])
        steps = steps[:: 1 + len(steps) * Y.shape[1] // 2**22]
        errors.append(trial.fit.outputs[steps] @ rows[:-1] + rows[-1] - Y[steps])
    return np.nan_to_num(column_rms(np.vstack(errors)))


def _text(
    model: DynamicModel, info: DynamicsInfo, errors: Array, linear: Array, Y: Array, count: int
) -> str:
    form = f"{info.states} state{'s' * (info.states > 1)}"
    form = f"the mean of {info.members} members with {form} each" if info.members > 1 else form
    source = f"{len(Y)} steps" + f" in {count} trajectories" * (count > 1)
    lines = [f"Dynamic model of {form}, with {info.size or 'no'} ridges, from {source}"]
    names, table = (
        model.output_names or [f"y{c}" for c in range(model.q)],
        np.array([errors, linear, Scales(Y).deviation]),
    )
    if model.q > _MOST_LINES:
        names, table = [f"all {model.q} outputs"], np.hypot.reduce(table, axis=1, keepdims=True)
    lines += [
        f"  {name}: RMSE {own:.3g} ({own / size:.2g} of its standard deviation); a linear model "
        f"has {other:.3g}"
        for name, (own, other, size) in zip(names, table.T, strict=True)
    ]
    lines += [textwrap.fill(f"Skipped for lack of time: {', '.join(info.skipped)}", 100)] * bool(
        info.skipped
    )
    return "\n".join([*lines, "Errors are those of free runs over outputs that were held out."])


def _time_step(dt: float, of_index: float | None) -> float:
    if of_index is not None and dt != 1 and not math.isclose(dt, of_index, rel_tol=0.02):
        warn(f"dt is {dt:g}, but the time index has the step {of_index:g}. The model gets dt.")
    return of_index if of_index is not None and dt == 1 else dt


def dynamics(
    U: ArrayLike | None,
    Y: ArrayLike,
    *,
    dt: float = 1.0,
    states: int | None = None,
    parameters: ArrayLike | None = None,
    max_time: float | None = None,
    seed: Seed = 0,
    progress: bool | None = None,
) -> tuple[DynamicModel, DynamicsInfo]:
    """Learn a dynamic system from trajectories of its inputs and outputs.

    The model is [xₜ₊₁, yₜ] = M z + W φ(L z), with z = [1, xₜ, uₜ, p] and the multiquadric
    φ(r) = −√(1 + r²). The state x is hidden. Training starts from a linear model, and minimises the
    error of free runs, in which the model sees no measured output. Held-out trajectories, or
    stretches of one, choose the number of states and of ridges. Of several starts, those that
    agree on new inputs are averaged.

    Parameters
    ----------
    U : array_like of shape (n,) or (n, d), a list of those, or None
        The inputs, with a row for each time step. A list has several trajectories, of any lengths.
        The names of a frame's columns are kept, and its time index must be even.
    Y : array_like of shape (n,), (n, q) or (n, ...), or a list of those
        The outputs at the same steps. NaN marks a gap. Over 24 outputs go through a basis.
    dt : float
        The time between two rows, which `export_fmu` and the plots use. If it is left at 1, a time
        index gives it, in seconds.
    states : int, optional
        The size of the state. By default up to 12 are tried.
    parameters : array_like, shape (trajectories, k), optional
        Constants that differ between the trajectories.
    max_time : float, optional
        About the seconds that training may take. The result then depends on the machine's speed.
    seed : int
        It fixes the starts.
    progress : bool, optional
        Show a bar. By default only long runs in a terminal or notebook do.

    Returns
    -------
    model : DynamicModel
    info : DynamicsInfo
        Print it for a report.

    See Also
    --------
    simulate : Runs the model.
    export_fmu, export_c, to_casadi : Take it to other tools.
    kersur.plot.trajectory : Draws a run beside the measured one.

    References
    ----------
    J. Schoukens and L. Ljung, "Nonlinear system identification: a user-oriented road map", IEEE
    Control Systems Magazine 39 (2019).

    Examples
    --------
    >>> from scipy.signal import lfilter
    >>> u = np.random.default_rng(0).standard_normal(200)
    >>> model, info = ks.dynamics(u, lfilter([0, 0.3], [1, -0.7], np.tanh(u)), states=1)
    >>> info.rmse < info.linear_rmse / 10
    True
    """
    dt, seed = number("dt", dt, above=0), fixed_seed(seed)
    states = None if states is None else integer("states", states, 1, 40)
    budget = Budget.of(None if max_time is None else number("max_time", max_time, above=0))
    records = Records.of(given := Trajectories.of(U, Y, parameters))
    with budget, serial_blas, Progress(progress, "dynamics", STEPS, " steps") as bar:
        search = Search(records, seed, bar)
        with current_budget().share(0.35):
            pilots = search.best_pilots(states)
        bar.update(1, "members")
        with current_budget().share(0.7):
            trials = search.members(pilots[form := chosen_form(pilots)])
        bar.update(2, "validation")
        kept, outputs = search.trusted(trials), np.vstack(given.outputs)
        linear = [search.linear(form._replace(is_affine=False), trial.fold)[1] for trial in kept]
        errors, linear_errors = (_held_out_rmse(own, search, outputs) for own in (kept, linear))
        sizes = Scales(outputs).deviation
        if rms(linear_errors[None] / sizes) <= min(1.02 * rms(errors[None] / sizes) + 1e-5, 0.7):
            kept, errors = linear[:1], linear_errors
        bar.update(3, "all data")
        systems = in_threads(search.on_all_data, kept, bar.redraw)
        bar.update(STEPS)
    step, X = step_of(systems, records, np.vstack(given.inputs))
    examples = X[np.linspace(0, len(X) - 1, _EXAMPLES).astype(int)]
    layouts = given.layout, given.parameter_layout
    model = DynamicModel(
        step,
        _time_step(dt, given.dt),
        given.d,
        *layouts,
        examples,
        np.maximum(errors, 1e-6 * sizes),
    )
    info = DynamicsInfo(
        rmse=rms(errors[None]),
        output_rmse=given.layout.shaped(frozen(errors)),
        linear_rmse=rms(linear_errors[None]),
        states=form.states,
        members=len(systems),
        size=sum(system.size for system in systems),
        errors_by_states={
            own.states: trial.error
            for own, trial in sorted(pilots.items(), key=lambda pair: -pair[1].error)
        },
        skipped=tuple(budget.skipped),
    )
    if rms(errors[None]) > 0.7 * rms(sizes[None]):
        warn(
            "The free runs of the model explain less than half of the held-out outputs' variance. "
            "An input may be missing, the rows may be out of order, or the system may be chaotic.",
            ConvergenceWarning,
        )
    text = _text(model, info, errors, linear_errors, outputs, len(records.spans))
    return model, dataclasses.replace(info, _text=text)
