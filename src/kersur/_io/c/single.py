"""Turning C code on doubles into the same code on floats."""

import re

import numpy as np

# A vector of floats has twice the lanes, and the tables are padded for those.
LANES = 16
_FUNCTIONS = "exp", "log", "sqrt", "rint", "tanh", "pow", "fmod", "fmin", "fmax"
_NAMES = {"double": "float", "c_double": "c_float"} | {name: f"{name}f" for name in _FUNCTIONS}
_NUMBER = r"0x[\da-f.]+p[-+]?\d+|\d+\.\d*(?:e[-+]?\d+)?|\d+e[-+]?\d+"
_TOKEN = re.compile(
    rf"(/\*.*?\*/)|(?<![\w.$])(?:({_NUMBER})|({'|'.join(_NAMES)}))(?![\w.])", re.DOTALL
)
_LIMITS = np.finfo(np.float32)


def _literal(text: str) -> str:
    """A number that is out of range, such as a guard against overflow, becomes the nearest one."""
    size = float.fromhex(text) if text.startswith("0x") else float(text)
    size = size and min(max(size, float(_LIMITS.tiny)), float(_LIMITS.max))
    return f"{np.float32(size)!s}f"


def _converted(token: re.Match[str]) -> str:
    comment, number, name = token.groups()
    if comment:
        return comment.replace("double", "float")
    return _literal(number) if number else _NAMES[name]


def in_single_precision(code: str) -> str:
    code = re.sub(r"(#define \S*KS_MAX_LANES) \d+", rf"\1 {LANES}", code)
    return _TOKEN.sub(_converted, code)
