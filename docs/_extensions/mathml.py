"""Write equations as MathML, which browsers typeset with no script and no network."""

from functools import partial

from docutils import nodes
from latex2mathml.converter import convert


def _visit(translator, node, display):
    translator.body.append(convert(node.astext(), display=display))
    raise nodes.SkipNode


def setup(app):
    inline, block = ((partial(_visit, display=each), None) for each in ("inline", "block"))
    app.add_html_math_renderer("mathml", inline, block)
