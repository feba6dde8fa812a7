"""Large grids, and how cost grows with cells and with steps."""

import tempfile
from pathlib import Path

import catpipe
from benchmarks.common import apart, plate, show, timed
from catpipe.io import store

SENSORS = {"g1": 1, "g2": "x", "g3": "x^2"}
PRIORS = {"rate": (0.5, 4), "separation": 2, "lipschitz": 0.01, "mass": 3}


def simulate_and_sample(cells, diffusivity, axes):
    catpipe.simulate(plate(8, diffusivity, axes))  # imports

    def work(path):
        solution = catpipe.simulate(plate(cells, diffusivity, axes))
        store.write(path, solution.to_table(""))
        catpipe.sample(solution, SENSORS, {"step": 0.01})
        return path.stat().st_size / 1e6

    with tempfile.TemporaryDirectory() as folder:
        return timed(work, Path(folder, "solution.nc"))


def main():
    rows = []
    for diffusivity in ("constant", "variable"):
        for cells, axes in ((162, "xy"), (512, "xy"), (64, "xyz")):
            (size, seconds), memory = apart(simulate_and_sample, cells, diffusivity, axes)
            grid = " × ".join([str(cells)] * len(axes))
            rows.append(
                {"cells": grid, "diffusivity": diffusivity, "seconds": seconds, "peak MB": memory, "file MB": size}
            )
    show("Simulate, store and sample (512² is ten times 162²)", rows)

    solution, rows = catpipe.simulate(plate(32, "constant")), []
    for steps in (5_000, 50_000, 500_000):
        row = {"steps": steps}
        samples, _ = timed(catpipe.sample, solution, SENSORS, {"step": 5 / steps})
        row["sampling"] = min(timed(catpipe.sample, solution, SENSORS, {"step": 5 / steps})[1] for _ in range(3))
        for algorithm in ("difference", "prony"):
            row[algorithm] = min(timed(catpipe.recover, samples, PRIORS, algorithm)[1] for _ in range(5))
        rows.append(row)
    show("Seconds against the number of steps, three sensors", rows)
