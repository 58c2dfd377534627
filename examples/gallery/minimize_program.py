"""
Minimising a command-line program
=================================

Each run gets a folder of its own, with an input file. A run that exits with an error or exceeds its
time counts as failed, and its region is avoided. With the log, the same call would resume after an
interruption.

The program here is a short script, which computes the mass and the stress of a two-bar truss.
"""

import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import matplotlib.pyplot as plt

import kersur as ks

PROGRAM = """
import math, sys
area, height = map(float, open("input.txt").read().split())
if height / area > 3.5:
    sys.exit("the solver has diverged")
length = math.hypot(1, height)
print(2 * area * length, length / (2 * area * height))
"""
ALLOWED_STRESS = 1.0


def simulate(x):
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "input.txt").write_text(f"{x[0]} {x[1]}")
        command = [sys.executable, "-c", PROGRAM]
        run = subprocess.run(
            command, cwd=folder, capture_output=True, text=True, timeout=60, check=True
        )
    mass, stress = map(float, run.stdout.split())
    return mass, stress - ALLOWED_STRESS


bounds = {"area": (0.2, 2), "height": (0.2, 3)}
with tempfile.TemporaryDirectory() as folder, ThreadPoolExecutor(2) as pool:
    log = Path(folder, "runs.jsonl")
    x, info = ks.minimize(simulate, bounds, max_runs=36, batch=2, executor=pool, log=log)
print(info)

ks.plot.history(info)
plt.show()
