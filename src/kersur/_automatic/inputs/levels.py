"""Reading `coarse`, and checking that it fits the fine runs."""

from typing import Any

import numpy as np

from ..._checks.arrays import float_array
from ..._checks.categories import with_codes
from ..._checks.frames import as_frame, frame_names
from ..._checks.labels import described
from ..._checks.samples import MOST_SEPARATE_OUTPUTS, Layout
from ..._gp.warp_family import spans_decades
from ..._models.base import Model, layout_of
from ..._models.domain import known_points
from ..._models.encoding import Encoding
from ..._models.surrogate import PartModel, Surrogate, encoding_of
from ..._models.warps import Warp, Warps
from .failed import with_failed_as_nan

Runs = tuple[Any, Any]
Coarse = Runs | Model | list[Runs | Model] | None

_FORMS = (
    "coarse must be a pair (X, Y), a trained model, or a list of those from coarsest to finest."
)


def _like(table: Any, fine: Any) -> Any:
    """Return a frame with its columns in the order of the fine runs' frame."""
    own, wanted = frame_names(table), frame_names(fine)
    if own and wanted and own != wanted and sorted(own) == sorted(wanted):
        return as_frame(table)[:, [own.index(name) for name in wanted]].to_native()
    return table


def _knows_levels(model: Model, X: Any) -> bool:
    if not any((encoding := encoding_of(model)).levels):
        return True
    points = float_array("X", with_codes("X", X, encoding.names, encoding.levels, is_strict=False))
    return points.shape[-1:] != (model.d,) or bool(
        encoding.has_known_codes(np.atleast_2d(points)).all()
    )


def _runs_of(model: Model, fine: Any) -> Runs:
    """Return its values at its own samples, from which a model with more levels can learn."""
    points, layout = np.unique(known_points(model), axis=0), layout_of(model)
    table = points.astype(object)
    for j, levels in enumerate(encoding_of(model).levels):
        if levels and isinstance(levels[0], str):
            table[:, j] = np.array(levels)[points[:, j].astype(int)]
    own, wanted = layout.input_names, frame_names(fine)
    order = (
        [own.index(name) for name in wanted]
        if own and wanted and set(own) == set(wanted)
        else slice(None)
    )
    return table[:, order], model(points)


def checked_levels(coarse: Any, X: Any, Y: Any, failed: Any) -> tuple[Model | None, list[Runs]]:
    """Return the coarsest level if that is a model, and the runs of the others."""
    if coarse is None:
        return None, []
    if not isinstance(coarse, list | tuple | Model):
        raise TypeError(_FORMS)
    is_list = not isinstance(coarse, Model) and all(isinstance(c, tuple | Model) for c in coarse)
    levels: list[Any] = list(coarse) if is_list else [coarse]  # type: ignore[arg-type]
    model = levels.pop(0) if levels and isinstance(levels[0], Model) else None
    if any(isinstance(level, Model) for level in levels):
        raise ValueError(
            "Only the coarsest level of coarse may be a model. Give runs for the others."
        )
    if any(len(level) != 2 for level in levels):
        raise TypeError(_FORMS)
    if model is not None and not isinstance(model, Surrogate | PartModel):
        raise TypeError(f"coarse can't be a {type(model).__name__}. Give its runs instead.")
    runs = [
        (_like(level[0], X), _like(with_failed_as_nan(level[1], failed)[0], Y)) for level in levels
    ]
    if model is not None and not all(
        _knows_levels(model, each) for each in (X, *(r[0] for r in runs))
    ):
        return None, [_runs_of(model, X), *runs]
    return model, runs


def shared_output_warps(all_outputs: list[Any]) -> Warps:
    """Return logarithms for what is positive over decades on every level, and else no warp.

    A warp that was tuned to the coarse runs would bend their relation to the fine ones.
    """
    tables = [float_array("Y", Y) for Y in all_outputs]
    tables = [Y.reshape(len(Y), -1) for Y in map(np.atleast_1d, tables)]
    if len({Y.shape[1] for Y in tables}) > 1:
        counts = [Y.shape[1] for Y in tables]
        raise ValueError(f"Coarse and fine runs must have the same outputs, but have {counts}.")
    # Few runs may miss the ends of the range, so one decade of theirs is enough.
    ends = [(np.fmin.reduce(Y, axis=0), np.fmax.reduce(Y, axis=0)) for Y in tables]
    is_wide = np.all([(low > 0) & (high > 10 * low) for low, high in ends], axis=0)
    is_wide &= spans_decades(np.concatenate(tables))
    if len(is_wide) > MOST_SEPARATE_OUTPUTS:
        is_wide[:] = is_wide.any() and min(map(np.nanmin, tables)) > 0
    return tuple(Warp() if wide else None for wide in is_wide)


def check_fit(coarse: Model, layout: Layout, encoding: Encoding, q: int) -> None:
    """`encoding` has what the options say of the fine runs' columns."""
    d, known = len(encoding.levels), encoding_of(coarse)
    if (coarse.d, coarse.q) != (d, q):
        raise ValueError(
            f"coarse has {coarse.d} inputs and {coarse.q} outputs, but X and Y have {d} and {q}."
        )
    for j, (levels, period) in enumerate(zip(encoding.levels, encoding.periods, strict=True)):
        if (levels and not known.levels[j]) or period not in (None, known.periods[j]):
            raise ValueError(
                f"The coarse model doesn't have the {described([j], encoding.names, 'input')} as "
                "that category or with that period. Train it so, or give its runs instead."
            )
    own = layout_of(coarse)
    for theirs, ours in zip(
        [*own.inputs, *own.outputs], [*layout.inputs, *layout.outputs], strict=True
    ):
        is_lone_name = ours is layout.output_names and q == 1
        if theirs and ours and theirs != ours and not is_lone_name:
            raise ValueError(
                f"coarse has {list(theirs)}, but the fine runs have {list(ours)}. Put their "
                "columns in the same order and units."
            )
