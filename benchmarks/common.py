"""Measuring and printing."""

import multiprocessing
import os
import re
import subprocess
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from pathlib import Path

from catpipe.io.terminal import aligned

ROOT = Path(__file__).parents[1]


@contextmanager
def checked_out(commit):
    """A folder with the project as it was then."""
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.run(["git", "archive", commit], cwd=ROOT, check=True, capture_output=True).stdout
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        yield Path(folder)


def timed(function, *args, **keywords):
    start = time.perf_counter()
    return function(*args, **keywords), time.perf_counter() - start


def _with_peak(function, args):
    result = function(*args)
    return result, int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]) / 1024


def apart(function, *args):
    """The result from a new process, and that process's peak memory in MB, imports included. Linux only."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_with_peak, function, args).result()


def show(title, rows):
    cells = [
        {
            key: f"{v:.3g}" if isinstance(v, float) and abs(v) < 1e3 else f"{v:.0f}" if isinstance(v, float) else str(v)
            for key, v in row.items()
        }
        for row in rows
    ]
    print(f"\n{title}\n{aligned(cells)}", flush=True)


DIFFUSIVITY = {"constant": "0.1", "variable": "0.1*(1 + 0.5*sin(3*x)*cos(2*y))"}


def plate(cells, diffusivity, axes="xy"):
    """The heat equation on the unit square or cube, with cold walls and three catalysts."""
    depth = "*(1 + z)" * ("z" in axes)
    contents = [f"3*sin(x)*y{depth}", "2.5*cos(x + y)", f"exp(-20*((x - 0.3)^2 + (y - 0.6)^2)){depth}"]
    return {
        "grid": {axis: {"range": [0, 1], "cells": cells} for axis in axes},
        "operator": {"kind": "heat", "diffusivity": DIFFUSIVITY[diffusivity], "boundary": "dirichlet"},
        "horizon": 5,
        "background": "x*sin(0.01*t)",
        "catalysts": [
            {"time": t, "rate": r, "content": h}
            for t, r, h in zip((0.25, 2.54, 4.78), (1, 2, 3), contents, strict=True)
        ],
    }


def spread(function, jobs):
    """Its results for these arguments, from all cores."""
    with ProcessPoolExecutor(len(os.sched_getaffinity(0)), multiprocessing.get_context("spawn")) as pool:
        return list(pool.map(function, *zip(*jobs, strict=True)))
