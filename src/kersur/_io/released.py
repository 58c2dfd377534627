"""The private module paths that pickles of release 0.1 name, which must resolve for good."""

import importlib
import sys
import types
from importlib.machinery import ModuleSpec
from typing import Any

# Each with the names that were not public, and where those are now.
_MOVED: dict[str, dict[str, str]] = {
    "_config": {},
    "_design": {},
    "_errors": {},
    "_exceptions": {},
    "_expansion": {},
    "_export_c": {},
    "_files": {},
    "_files.model_file": {},
    "_fit": {},
    "_fit.trainer": {},
    "_integrate": {},
    "_interpolate": {},
    "_invert": {},
    "_kernel_values": {},
    "_model": {},
    "_partition": {},
    "_partition.model": {},
    "_partition.trainer": {},
    "_power": {},
    "_propagate": {},
    "_samples": {"Layout": "_checks.samples"},
    "_svr": {},
    "_svr.trainer": {},
    "_tail": {"Tail": "_kernels.polynomial"},
    "_threads": {},
    "_vkoga": {},
    "matlab._binary": {},
}


class _Finder:
    """Makes a module for an old path when something imports it."""

    def find_spec(self, name: str, *_: object) -> ModuleSpec | None:
        package, _dot, path = name.partition(".")
        if package != "kersur" or path not in _MOVED:
            return None
        return ModuleSpec(name, self, is_package=True)  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: types.ModuleType) -> None:
        path = module.__name__.removeprefix("kersur.")
        public = "kersur.matlab" if path.startswith("matlab.") else "kersur"

        def member(name: str) -> Any:
            if name.startswith("_"):
                raise AttributeError(name)
            home = f"kersur.{_MOVED[path][name]}" if name in _MOVED[path] else public
            return getattr(importlib.import_module(home), name)

        vars(module)["__getattr__"] = member


def keep_released_paths() -> None:
    sys.meta_path.append(_Finder())
