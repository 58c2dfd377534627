"""The headers of the compiled core, as part of an exported file."""

import functools
import re
from importlib import resources

# What exported code may call, and the header that has it.
_PROVIDERS = {
    "radial_sum": "radial.h",
    "radial_sums": "radial.h",
    "radial_row": "radial.h",
    "hermite_sum": "hermite.h",
    "combine_rows": "basis.h",
    "ks_add_outputs": "sums.h",
    "apply_basis": "basis.h",
    "add_dots": "product.h",
    "ks_radial_gradient": "leaves.h",
    "ks_dot_product_leaf": "leaves.h",
    "ks_brownian_bridge_leaf": "leaves.h",
    "ks_spread_nan": "tails.h",
    "warp_inputs": "warps.h",
    "unwarp_outputs": "warps.h",
    "encode_inputs": "encoding.h",
    "clip_outputs": "encoding.h",
    "hessian_at": "curvature.h",
    "layers_at_point": "layers.h",
    "ks_steady_state": "steady.h",
    "ks_sum_patches": "patches.h",
}
_DEFINITION = re.compile(
    r"^#define (\w+)|^(?:INLINE|static)\b[\w ]*? \*?(\w+)[(\[]|^typedef [\w ]*?(\w+)(?:;| __attr)"
    r"|^\} (\w+);|\b((?:ks|KS)_\w+)",
    re.MULTILINE,
)


@functools.cache
def _text(header: str, is_single: bool) -> str:
    core = resources.files("kersur._core")
    folders = [core / "simd" / "single"] * is_single + [core / "simd", core / "formulas"]
    places = (folder / header for folder in folders)
    return next(place for place in places if place.is_file()).read_text(encoding="utf-8")


def _expanded(text: str, seen: set[str], is_single: bool) -> str:
    def once(match: re.Match[str]) -> str:
        if match[1] in seen:
            return ""
        seen.add(match[1])
        return _expanded(_text(match[1], is_single), seen, is_single) + "\n"

    return re.sub(r'^#include "(.+)"\n', once, text, flags=re.MULTILINE)


def with_headers(before: str, code: str, is_single: bool) -> str:
    """The code after the headers that it needs, with `$_` before each name that those define.

    So several exported files, and the user's own code, can stand in one translation unit.
    """
    needed = ["compiler.h", *(header for name, header in _PROVIDERS.items() if f"{name}(" in code)]
    includes = "".join(f'#include "{header}"\n' for header in needed)
    library = before + _expanded(includes, set(), is_single)
    # So the compiler drops those that this model doesn't use.
    library = re.sub(r"^static (?=void|int)", "static inline ", library, flags=re.MULTILINE)
    names = {name for found in _DEFINITION.findall(library) for name in found if name}
    comment_or_name = re.compile(r"/\*.*?\*/|(?<![\w$])[A-Za-z]\w*", re.DOTALL)
    return comment_or_name.sub(lambda found: "$_" * (found[0] in names) + found[0], library + code)
