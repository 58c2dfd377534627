"""The warning about a few inputs far from all others."""

import numpy as np

from ..._checks.arrays import Array
from ..._checks.exceptions import warn
from ..._checks.labels import described
from ..._gp.dataset import Dataset
from ..._gp.scales import far_entries


def warn_of_far_inputs(data: Dataset, user_rows: Array | None = None) -> None:
    """`user_rows` has the user's number of each row, if the data were drawn from more."""
    if not data.far.any() or not (entries := far_entries(data.X)).any():
        return
    (runs, sites), names = data.own_runs(), data.encoding.column_names
    first = np.where(entries[sites].any(axis=1), runs.rows, np.inf).argmin()
    row, value = runs.rows[first], data.X[sites[first]][entries[sites[first]]][0]
    warn(
        "X has values far from all others in "
        f"{described(np.flatnonzero(entries.any(axis=0)), names, 'input')}, such as {value:g} in "
        f"row {row if user_rows is None else user_rows[row]}. The kernel and the error estimate "
        "are for the other rows. If such a value marks a missing one, drop its row."
    )
