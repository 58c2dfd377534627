"""The manual's site. Build it with ``sphinx-build -W docs site``."""

import dataclasses
import sys
from pathlib import Path

from numpydoc.xref import DEFAULT_LINKS

import kersur

sys.path.append(str(Path(__file__).with_name("_extensions")))

project, author, release = "kersur", "The kersur developers", kersur.__version__
copyright = author
extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "numpydoc",
    "sphinx_gallery.gen_gallery",
    "mathml",
    "run_examples",
]
html_theme, html_title = "furo", f"kersur {release}"
html_static_path, html_css_files, html_math_renderer = ["_static"], ["custom.css"], "mathml"

templates_path, exclude_patterns = ["_templates"], ["_templates"]
# Their names differ from those of functions only by case, which some file systems ignore.
autosummary_filename_map = {
    f"kersur.{name}": f"kersur.{name}-class"
    for name in (
        "Errors",
        "Expansion",
        "Kernel",
        "Objective",
        "Partition",
        "Probability",
        "Sensitivity",
        "Surrogate",
        "matlab.VKOGA",
    )
}
myst_heading_anchors, myst_enable_extensions = 3, ["dollarmath"]
default_role = "autolink"
autodoc_typehints = "none"
autodoc_member_order = "bysource"
numpydoc_show_class_members = False
numpydoc_attributes_as_param_list = True
numpydoc_xref_param_type, numpydoc_xref_ignore = True, "all"
# The default links lead to other sites' inventories, which an offline build lacks.
numpydoc_xref_aliases = {name: name for name in DEFAULT_LINKS}
numpydoc_xref_aliases |= {name: f"kersur.{name}" for name in kersur.__all__ if name[0].isupper()}
sphinx_gallery_conf = {
    "examples_dirs": "../examples/gallery",
    "gallery_dirs": "gallery",
    "filename_pattern": ".",
    "within_subsection_order": "FileNameSortKey",
    "download_all_examples": False,
    "write_computation_times": False,
}


def _hide_private_constructors(app, what, name, member, options, signature, returned):
    """Users get models, kernels and reports from functions."""
    is_made_for_users = dataclasses.is_dataclass(member) and name.count(".") == 1
    return (
        ("", None) if what == "class" and is_made_for_users and member is not kersur.Warp else None
    )


def _keep_absolute_values(app, what, name, member, options, lines):
    """In a docstring, |x| is not a substitution."""
    lines[:] = [line if ">>>" in line else line.replace("|", r"\|") for line in lines]


def setup(app):
    app.connect("autodoc-process-docstring", _keep_absolute_values, priority=100)
    app.connect("autodoc-process-signature", _hide_private_constructors, priority=100)
