"""Run the Python blocks of each page, and put what they print and plot below them.

The pages stay plain Markdown, which the tests run and which reads well without Sphinx.
"""

import contextlib
import io
import re
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt

_BLOCK = re.compile(r"^```python\n(.*?)^```\n", re.DOTALL | re.MULTILINE)


def _saved_figures(folder, stem):
    for count, number in enumerate(plt.get_fignums()):
        folder.mkdir(exist_ok=True)
        plt.figure(number).savefig(folder / f"{stem}-{count}.png", bbox_inches="tight")
        yield f"\n![The plot that the code above draws](/{folder.name}/{stem}-{count}.png)\n"
    plt.close("all")


def _add_results(app, page, source):
    names, figures = {"__name__": page}, Path(app.srcdir, "generated").resolve()

    def with_results(block):
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            exec(compile(block[1], f"{page}.md", "exec"), names)
        output = printed.getvalue().strip("\n")
        text = f"\n```{{code-block}} text\n:class: output\n\n{output}\n```\n" if output else ""
        return block[0] + text + "".join(_saved_figures(figures, f"{page}-{block.start()}"))

    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        source[0] = _BLOCK.sub(with_results, source[0])


def setup(app):
    plt.switch_backend("agg")
    app.connect("source-read", _add_results)
