"""The settings that a search tries."""

import inspect
from collections.abc import Iterable, Mapping
from typing import Any

from .._checks.options import suggestion
from .._kernels.algebra import Kernel, check_kernel, parameter_names, with_parameters
from .._trainers.abilities import Trainer, unwrapped

Index = tuple[int, ...]


def _option_names(trainer: Trainer) -> list[str] | None:
    """None if the trainer takes any option."""
    try:
        parameters = list(inspect.signature(trainer).parameters.values())
    except ValueError:
        return None
    if any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters):
        return None
    return [parameter.name for parameter in parameters[3:]]


def _axis(name: str, values: Any) -> list[Any]:
    if (
        isinstance(values, str)
        or not isinstance(values, Iterable)
        or getattr(values, "ndim", 1) == 0
    ):
        raise TypeError(f"grid[{name!r}] must be a list of values to try, such as [{values!r}].")
    values = values.tolist() if hasattr(values, "tolist") else list(values)
    if not values:
        raise ValueError(f"grid[{name!r}] is empty. Give at least one value.")
    return list(values)


class Grid:
    """All combinations of the `axes`, each as a kernel and the options for `trainer`."""

    def __init__(
        self, grid: Any, k: Kernel | None, trainer: Trainer, options: dict[str, Any]
    ) -> None:
        if not callable(trainer):
            raise TypeError(f"trainer must be a function such as kersur.vkoga, not {trainer!r}.")
        if not isinstance(grid, Mapping):
            raise TypeError("grid must be a dict from names to lists, such as {'gamma': [1, 2]}.")
        self.axes = {name: _axis(name, values) for name, values in grid.items()}
        self.shape = tuple(map(len, self.axes.values()))
        self.kernels = [check_kernel(entry) for entry in self.axes.get("kernel", [k])]
        self.trainer, preset = unwrapped(trainer)
        self.fixed = preset | options
        self._of_kernel = [name for entry in self.kernels for name in parameter_names(entry)]
        known = _option_names(self.trainer)
        for name in self.fixed:
            if name in self.axes and name in options:
                raise TypeError(f"{name!r} is both in grid and a fixed option. Give it once.")
            if known is not None and name not in known:
                raise TypeError(f"The trainer has no option {name!r}. {suggestion(name, known)}")
        for name, values in self.axes.items():
            if known is not None and name not in (names := ["kernel", *self._of_kernel, *known]):
                raise ValueError(
                    f"grid has the key {name!r}, which is neither a parameter of the kernel nor an "
                    f"option of the trainer. {suggestion(name, names)}"
                )
            for value in values if name in self._of_kernel else []:
                for entry in self.kernels:
                    with_parameters(entry, {name: value})

    def values(self, index: Index) -> dict[str, Any]:
        return {name: axis[i] for (name, axis), i in zip(self.axes.items(), index, strict=True)}

    def settings(self, index: Index) -> tuple[Kernel, dict[str, Any]]:
        values = self.values(index)
        k = values.pop("kernel", self.kernels[0])
        parameters = {name: values.pop(name) for name in list(values) if name in self._of_kernel}
        return with_parameters(k, parameters), {**self.fixed, **values}

    def grouped(self, indices: list[Index], shared: Iterable[str]) -> list[list[Index]]:
        """Groups of points that differ only along the `shared` axes."""
        fixed = [axis for axis, name in enumerate(self.axes) if name not in shared]
        groups: dict[Index, list[Index]] = {}
        for index in indices:
            groups.setdefault(tuple(index[axis] for axis in fixed), []).append(index)
        return list(groups.values())
