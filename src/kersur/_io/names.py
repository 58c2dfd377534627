"""The user's names as identifiers, and in comments, of generated code."""

import collections
import json
import re
from collections.abc import Sequence


def identifiers(texts: Sequence[str]) -> list[str | None]:
    """Spell each text in capitals, digits and _, or give None if that could mean another of them.

    Of several texts with one spelling, it goes to the one that needs no symbol, if there is one.
    """
    spellings = [re.sub(r"[^A-Z0-9]+", "_", text.upper()).strip("_") for text in texts]
    is_exact = [bool(re.fullmatch(r"[A-Za-z0-9]+([ _][A-Za-z0-9]+)*", text)) for text in texts]
    counts = collections.Counter(zip(spellings, is_exact, strict=True))
    return [
        name if name and counts[name, True] + (not exact) * counts[name, False] == 1 else None
        for name, exact in zip(spellings, is_exact, strict=True)
    ]


def quoted(text: str) -> str:
    """Nothing in the result can end a comment, or stand for the model's name."""
    return re.sub(r"[*$?]", lambda found: f"\\u{ord(found[0]):04x}", json.dumps(text[:60]))
