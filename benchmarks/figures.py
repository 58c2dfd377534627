"""Draw the manual's figures from the results that `compare.py` has recorded.

Run ``python -m benchmarks.figures``. It also prints the table that goes with the headline.
"""

import contextlib
import re
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.ticker import LogLocator, NullFormatter

import kersur as ks
from benchmarks import simulators
from benchmarks.headline import SIZES, against_network
from benchmarks.measuring import recorded
from benchmarks.optimization import recorded_regrets

DOCS = Path(__file__).parents[1] / "docs"
_MARKERS = {"kersur": "o", "network": "s", "Nystroem": "^", "LightGBM": "v"}


def _error_against_time(names, file):
    results, rows = recorded("headline"), -(-len(names) // 4)
    figure, axes = plt.subplots(rows, 4, figsize=(11, 2.7 * rows + 0.6), layout="constrained")
    for ax in axes.flat[len(names) :]:
        ax.remove()
    for ax, name in zip(axes.flat, names, strict=False):
        for tool, marker in _MARKERS.items():
            curve = sorted(results[name][tool], key=lambda row: row["nanoseconds"])
            times, errors, least, most = (
                np.array([row[figure] for row in curve])
                for figure in ("nanoseconds", "error", "least", "most")
            )
            ax.errorbar(times, errors, [errors - least, most - errors], marker=marker, label=tool)
        ax.set(xscale="log", yscale="log", title=name)
        if np.divide(*ax.get_ylim()) > 1 / 50:
            ax.yaxis.set_major_locator(LogLocator(subs=(1, 2, 3, 5)))
        ax.yaxis.set_major_formatter("{x:g}")
        ax.yaxis.set_minor_formatter(NullFormatter())
    figure.legend(*ax.get_legend_handles_labels(), loc="outside upper center", ncols=4)
    figure.supxlabel("time per point in ns")
    figure.supylabel("test RMSE")
    figure.savefig(DOCS / file, dpi=100)


def _regrets():
    ours = np.median(recorded_regrets("kersur")[0], axis=1)
    figure, axes = plt.subplots(1, 2, figsize=(8, 3.8), layout="constrained")
    for ax, peer in zip(axes, ("egobox", "COBYQA"), strict=True):
        theirs = np.median(recorded_regrets(peer)[0], axis=1)
        # Exact hits and runs that found nothing feasible would stretch the axes.
        ax.loglog(*np.clip([theirs, ours], 1e-8, 1e8), "o", markersize=4)
        ax.axline((1, 1), (10, 10), color="0.6")
        ax.set(xlabel=f"median regret of {peer}", ylabel="median regret of kersur")
    figure.savefig(DOCS / "regrets.png", dpi=100)


def _readme_example():
    readme, names = (DOCS.parent / "README.md").read_text(encoding="utf-8"), {}
    with contextlib.redirect_stdout(None):
        exec(re.search(r"```python\n(.*?)```", readme, re.DOTALL)[1], names)
    figure, ax = plt.subplots(figsize=(4.6, 3.4), layout="constrained")
    ks.plot.slice2d(names["model"], (0, 1), ax=ax)
    figure.savefig(DOCS / "example.png", dpi=100)


def main():
    _readme_example()
    tuned = [name for name in SIZES if name not in simulators.UNTUNED]
    _error_against_time(simulators.UNTUNED, "headline.png")
    _error_against_time(tuned, "tuned_sets.png")
    _regrets()
    for names in simulators.UNTUNED, tuned:
        every = []
        for name in names:
            ratios, plain = against_network(curves := recorded("headline")[name])
            spread = max(row["most"] / row["least"] for row in curves["kersur"][:-1])
            cells = ("" if np.isnan(ratio) else f"{ratio:.2f}" for ratio in (*ratios, plain))
            print(f"| {name} | {' | '.join(cells)} | {spread:.1f} |")
            every += ratios
        print(f"The geometric mean is {np.exp(np.nanmean(np.log(every))):.2f}.")


if __name__ == "__main__":
    main()
