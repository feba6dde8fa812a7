"""The real workflow on two cores: beside the library in a plain loop, on the default config, and on sweeps."""

import resource
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import xarray as xr
import yaml
from threadpoolctl import threadpool_limits

import catpipe
from benchmarks.common import apart, show, timed
from catpipe.io.yaml import read_yaml
from catpipe.schema.written import plain

DEFAULT = Path(__file__).parents[1] / "config.yaml"


def launch(folder, config, flags):
    command = [sys.executable, "-m", "catpipe", "run", str(config), "--cores", "2", *flags]
    _, seconds = timed(subprocess.run, command, cwd=folder, capture_output=True, check=True)
    return {"seconds": seconds, "largest process, MB": resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1024}


def run(title, folder, config, *flags):
    """From a new process, because a child's peak memory starts at its parent's."""
    return {"run": title} | apart(launch, folder, config, flags)[0]


def sweep(folder, models, steps=10, levels=10, **changes):
    experiment = plain(read_yaml(DEFAULT))["experiments"][0] | {"algorithms": ["difference", "prony"]} | changes
    experiment["sweep"] = {
        "model.operator.diffusivity": {"log": [0.01, 1], "count": models},
        "sampling.step": {"log": [0.002, 0.02], "count": steps},
        "noise.level": {"log": [1e-5, 1e-3], "count": levels},
    }
    path = Path(folder, "config.yaml")
    path.write_text(yaml.safe_dump({"experiments": [experiment]}))
    return path


def loop(config):
    """As a user would write it: each model is solved once, and sampled once for each step. It keeps the rates."""
    (experiment,) = catpipe.load(config).values()
    rates, model, sampling = [], None, None
    with threadpool_limits(1, "blas"), warnings.catch_warnings(action="ignore"):
        for point in experiment.points:
            if point.model != model:
                model, sampling, solution = point.model, None, catpipe.simulate(point.model)
            if point.sampling != sampling:
                sampling, samples = point.sampling, catpipe.sample(solution, point.sensors, point.sampling)
            for trial in range(point.noise.trials):
                noisy = catpipe.add_noise(samples, point.noise, trial=trial)
                rates += [catpipe.recover(noisy, point.priors, name)["rate"].values for name in point.algorithms]
    return np.concatenate(rates, axis=None)


def beside_a_loop(folder):
    """Neither draws. The workflow also stores, scores and tabulates; the loop has one core, as loops do."""
    rows = []
    for title, seed in (("from nothing", 0), ("with other noise", 1), ("with nothing changed", 1)):
        config = sweep(folder, 10, 4, 4, figures=[], noise={"level": 1e-3, "trials": 20, "seed": seed})
        ours = run(title, folder, config)["seconds"]
        (rates, _), theirs = timed(apart, loop, config)
        stored = xr.load_dataset(Path(folder, "results/heat/summary.nc"))["rate"].values
        found = [np.sort(own[np.isfinite(own)]) for own in (rates, stored)]
        same = len(found[0]) == len(found[1]) and np.allclose(*found, rtol=1e-6)
        row = {"run": title, "loop, s": theirs, "workflow, s": ours, "ratio": ours / theirs}
        rows.append(row | {"rates": len(found[0]), "the same": same})
    show("160 points, 20 trials, 3 sensors, 2 algorithms", rows)


def main():
    with tempfile.TemporaryDirectory() as folder:
        beside_a_loop(folder)
    with tempfile.TemporaryDirectory() as first, tempfile.TemporaryDirectory() as second:
        rows = [
            run("the default config", first, DEFAULT),
            run("dry run of 10,000 points (100 models)", second, sweep(second, 100), "--dry-run"),
            run("1,000 points, 20 trials, 3 sensors, 2 algorithms", second, sweep(second, 10)),
            run("the same again, with nothing to do", second, sweep(second, 10)),
        ]
    show("The workflow on two cores", rows)
