"""Lists of settings for KerMor's algorithms to try."""

from __future__ import annotations

from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from .._checks.arrays import Array
from .._checks.options import integer
from ._data import ApproxTrainData
from ._expansions import KernelExpansion, ParamTimeKernelExpansion
from ._kernels import ARBFKernel, GaussKernel, PolyKernel, Wendland, scalar
from ._records import Record, check_type, name_value_pairs, row


class TextTable(str):
    """A string with the methods of KerMor's PrintTable that show it. It pickles as plain text."""

    def print(self) -> None:
        print(self)

    display = print

    def toString(self) -> str:
        return str(self)

    def __reduce__(self) -> tuple[type[str], tuple[str]]:
        return str, (str(self),)


class Config(Record):
    """Configuration i is a clone of `Prototype` with the i-th value of each list."""

    Prototype: Any = None

    # From each field of an instance to the field that lists its values here.
    _listed: ClassVar[dict[str, str]] = {}

    def _lists(self) -> dict[str, Array]:
        return {name: row(field, getattr(self, field)) for name, field in self._listed.items()}

    def _varied(self) -> dict[str, Array]:
        """With those of any configurations within."""
        return self._lists()

    def _index(self, index: int) -> int:
        return integer(
            "The configuration, which counts from 0,",
            scalar(index),
            0,
            self.getNumConfigurations() - 1,
        )

    def getConfigurationString(self, index: int) -> str:
        """The values of this configuration."""
        index = self._index(index)
        return ", ".join(f"{name}: {values[index]:g}" for name, values in self._varied().items())

    def getConfiguredPropertiesString(self) -> str:
        """The names of the fields that are varied."""
        return ", ".join(self._varied())

    def getValueRanges(self) -> TextTable:
        """A table with the least and the largest value of each field that is varied."""
        count = self.getNumConfigurations()
        used = {name: values[:count] for name, values in self._varied().items() if count}
        return TextTable(
            "\n".join(f"{name}: {v.min():g} to {v.max():g}" for name, v in used.items())
        )

    def getClassName(self) -> str:
        """The name of its class, without the package."""
        return type(self).__name__

    def getAxisLabels(self) -> list[str]:
        """A short label for each configuration."""
        lists, count = self._varied().values(), self.getNumConfigurations()
        return ["/".join(f"{values[i]:.3g}" for values in lists) for i in range(count)]

    def _keep(self, used: Array) -> None:
        for name, values in self._lists().items():
            setattr(self, self._listed[name], values[used])

    def getSubPart(self, part: int, parts: int) -> Self:
        """A clone with one of so many slices of the configurations, counted from 0."""
        slices = np.array_split(np.arange(self.getNumConfigurations()), integer("parts", parts, 1))
        clone = self.clone()
        clone._keep(slices[integer("part, which counts from 0,", part, 0, len(slices) - 1)])
        return clone

    def getNumConfigurations(self) -> int:
        """How many configurations there are."""
        lengths = {name: len(values) for name, values in self._lists().items()}
        if len(set(lengths.values())) > 1:
            raise ValueError(
                f"The lists of a {type(self).__name__} are paired, not crossed, but their lengths "
                f"are {lengths}. Cross them with Utils.createCombinations."
            )
        return max(lengths.values(), default=1)

    def _clone_for(self, index: int) -> Any:
        self._index(index)
        return check_type(f"{type(self).__name__}.Prototype", self.Prototype, Record, "set").clone()

    def configureInstance(self, index: int) -> Any:
        """A new object with the configuration of this index, from 0."""
        instance = self._clone_for(index)
        for name, values in self._lists().items():
            setattr(instance, name, values[self._index(index)].item())
        return instance


class RBFConfig(Config):
    """``RBFConfig('G', gammas)``: widths for the radial kernel in `Prototype`."""

    Gammas: Any = None
    _listed: ClassVar[dict[str, str]] = {"Gamma": "Gammas"}

    def __init__(self, *pairs: Any, **keywords: Any) -> None:
        options = name_value_pairs(pairs, keywords, ["G", "Prototype"])
        super().__init__(
            Gammas=row("G", 1 if options.get("G") is None else options["G"]),
            Prototype=options.get("Prototype"),
        )

    @staticmethod
    def getDists(atd: ApproxTrainData, num: int = 15) -> Array:
        """Log-spaced distances from half to twice the data's diameter: rows for x, t and mu."""
        diameters = [size for size in (atd.xiDia, atd.tiDia, atd.muiDia) if np.size(size)]
        return np.outer(np.array(diameters), np.geomspace(0.5, 2, integer("num", num, 1)))

    def _clone_for(self, index: int) -> Any:
        check_type("Prototype", self.Prototype, ARBFKernel, "a radial kernel such as GaussKernel()")
        return super()._clone_for(index)


class GaussConfig(RBFConfig):
    """``GaussConfig('G', gammas)``, or ``('D', distances, 'Eps', ep)`` as in setGammaForDistance.

    Examples
    --------
    >>> ks.matlab.kernels.config.GaussConfig("G", [0.5, 2]).configureInstance(1).Gamma
    2.0
    """

    Distances: Any = None
    DistEps: float = np.finfo(float).eps.item()

    def __init__(self, *pairs: Any, **keywords: Any) -> None:
        options = name_value_pairs(pairs, keywords, ["G", "D", "Eps"])
        if "G" in options and "D" in options:
            raise ValueError("Give either 'G' or 'D', not both.")
        super().__init__(G=options.get("G"), Prototype=GaussKernel())
        self.DistEps = options.get("Eps", self.DistEps)
        if "D" in options:
            self.Distances = row("D", options["D"])

    def _keep(self, used: Array) -> None:
        gammas = row("Gammas", self.Gammas)
        if np.size(distances := row("Distances", self.Distances)) == len(gammas):
            self.Distances = distances[used]
        self.Gammas = gammas[used]

    def __setattr__(self, name: str, value: Any) -> None:
        super().__setattr__(name, value)
        if name in ("Distances", "DistEps") and np.size(
            distances := row("Distances", self.Distances)
        ):
            self.Gammas = np.array(
                [GaussKernel().setGammaForDistance(d, self.DistEps) for d in distances]
            )


class WendlandConfig(RBFConfig):
    """``WendlandConfig('G', gammas, 'S', ks, 'Dim', d)``, where G and S are paired, not crossed."""

    Smoothnesses: Any = None
    Dimension: int = 1
    _listed: ClassVar[dict[str, str]] = {"Gamma": "Gammas", "k": "Smoothnesses"}

    def __init__(self, *pairs: Any, **keywords: Any) -> None:
        options = name_value_pairs(pairs, keywords, ["G", "S", "Dim"])
        super().__init__(G=options.get("G"), Prototype=Wendland())
        self.Smoothnesses, self.Dimension = row("S", options.get("S", 1)), options.get("Dim", 1)

    def _lists(self) -> dict[str, Array]:
        lists = super()._lists()
        smoothness = lists.pop("k")
        if len(smoothness) == 1:
            smoothness = smoothness.repeat(len(lists["Gamma"]))
        ks = [integer("Smoothnesses", k, 0, 4) for k in smoothness]
        return lists | ({"k": np.array(ks)} if ks else {})

    def configureInstance(self, index: int) -> Any:
        instance = super().configureInstance(index)
        instance.d = self.Dimension
        return instance


class PolyConfig(Config):
    """``PolyConfig(degrees)``."""

    Degrees: Any = None
    _listed: ClassVar[dict[str, str]] = {"Degree": "Degrees"}

    def __init__(self, degrees: ArrayLike | None = None, **fields: Any) -> None:
        super().__init__(
            **{"Prototype": PolyKernel(), "Degrees": row("degrees", degrees), **fields}
        )


class ExpansionConfig(Config):
    """Clones of the expansion in `Prototype`, with each kernel of `StateConfig`."""

    StateConfig: Config | None = None
    _kernel_fields: ClassVar[dict[str, str]] = {"StateConfig": "Kernel"}

    def __init__(self, **fields: Any) -> None:
        super().__init__(**{"Prototype": KernelExpansion(), **fields})

    def _configs(self) -> dict[str, Config]:
        """Those that are set, by the kernel that each is for."""
        given = {field: getattr(self, field) for field in self._kernel_fields}
        return {
            self._kernel_fields[field]: check_type(
                field, config, Config, "a GaussConfig or the like"
            )
            for field, config in given.items()
            if np.size(config) and config is not None
        }

    def _varied(self) -> dict[str, Array]:
        configs = self._configs().items()
        return {f"{k}.{name}": v for k, config in configs for name, v in config._varied().items()}

    def _keep(self, used: Array) -> None:
        for field, name in self._kernel_fields.items():
            if config := self._configs().get(name):
                setattr(self, field, own := config.clone())  # one may serve two kernels
                own._keep(used)

    def getNumConfigurations(self) -> int:
        return min(
            (config.getNumConfigurations() for config in self._configs().values()), default=1
        )

    def configureInstance(self, index: int) -> Any:
        instance = check_type(
            "Prototype", self._clone_for(index), KernelExpansion, "a KernelExpansion"
        )
        for name, config in self._configs().items():
            setattr(instance, name, config.configureInstance(index))
        return instance


class ParamTimeExpansionConfig(ExpansionConfig):
    """Also sets the kernels of time and parameters. The shortest of its lists gives the count."""

    TimeConfig: Config | None = None
    ParamConfig: Config | None = None
    _kernel_fields: ClassVar[dict[str, str]] = {
        "StateConfig": "Kernel",
        "TimeConfig": "TimeKernel",
        "ParamConfig": "ParamKernel",
    }

    def __init__(self, **fields: Any) -> None:
        super().__init__(**{"Prototype": ParamTimeKernelExpansion(), **fields})

    def getNumConfigurations(self) -> int:
        return super().getNumConfigurations() if "Kernel" in self._configs() else 0
