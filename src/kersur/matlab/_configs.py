"""Lists of settings for KerMor's algorithms to try."""

from typing import Any

import numpy as np

from .._checks.arrays import Array
from .._checks.options import integer
from ._expansions import KernelExpansion
from ._kernels import ARBFKernel, GaussKernel, Wendland
from ._records import Record, check_type, name_value_pairs, row


class Config(Record):
    """Configuration i is a clone of `Prototype` with the i-th value of each list."""

    Prototype: Any = None

    def _lists(self) -> dict[str, Array]:
        return {}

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
        integer(
            "The configuration, which counts from 0,", index, 0, self.getNumConfigurations() - 1
        )
        return check_type(f"{type(self).__name__}.Prototype", self.Prototype, Record, "set").clone()

    def configureInstance(self, index: int) -> Any:
        """A new object with the configuration of this index, from 0."""
        instance = self._clone_for(index)
        for name, values in self._lists().items():
            setattr(instance, name, values[int(index)].item())
        return instance


class RBFConfig(Config):
    """``RBFConfig('G', gammas)``: widths for the radial kernel in `Prototype`."""

    Gammas: Any = None

    def __init__(self, *pairs: Any, **keywords: Any) -> None:
        options = name_value_pairs(pairs, keywords, ["G", "Prototype"])
        super().__init__(Gammas=row("G", options.get("G")), Prototype=options.get("Prototype"))

    def _lists(self) -> dict[str, Array]:
        return {"Gamma": row("Gammas", self.Gammas)}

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

    def __init__(self, *pairs: Any, **keywords: Any) -> None:
        options = name_value_pairs(pairs, keywords, ["G", "S", "Dim"])
        super().__init__(G=options.get("G"), Prototype=Wendland())
        self.Smoothnesses, self.Dimension = row("S", options.get("S")), options.get("Dim", 1)

    def _lists(self) -> dict[str, Array]:
        lists, smoothness = super()._lists(), row("Smoothnesses", self.Smoothnesses)
        if len(smoothness) == 1:
            smoothness = smoothness.repeat(len(lists["Gamma"]))
        ks = [integer("Smoothnesses", k, 0, 4) for k in smoothness]
        return lists | ({"k": np.array(ks)} if ks else {})

    def configureInstance(self, index: int) -> Any:
        instance = super().configureInstance(index)
        instance.d = self.Dimension
        return instance


class ExpansionConfig(Config):
    """Clones of the expansion in `Prototype`, with each kernel of `StateConfig`."""

    StateConfig: Config | None = None

    def __init__(self, **fields: Any) -> None:
        super().__init__(**{"Prototype": KernelExpansion(), **fields})

    def getNumConfigurations(self) -> int:
        if self.StateConfig is None:
            return 1
        return int(
            check_type(
                "StateConfig", self.StateConfig, Config, "a GaussConfig or the like"
            ).getNumConfigurations()
        )

    def configureInstance(self, index: int) -> Any:
        instance = check_type(
            "Prototype", self._clone_for(index), KernelExpansion, "a KernelExpansion"
        )
        if self.StateConfig is not None:
            instance.Kernel = self.StateConfig.configureInstance(index)
        return instance
