"""The real workflow on two cores: the default run, a sweep of 1,000 points and a dry run of 10,000."""

import resource
import subprocess
import sys
import tempfile
from pathlib import Path

import yaml

from benchmarks.common import apart, show, timed
from catpipe.io.yaml import read_yaml

DEFAULT = Path(__file__).parents[1] / "config.yaml"


def launch(folder, config, flags):
    command = [sys.executable, "-m", "catpipe", "run", str(config), "--cores", "2", *flags]
    _, seconds = timed(subprocess.run, command, cwd=folder, capture_output=True, check=True)
    return {"seconds": seconds, "largest process, MB": resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1024}


def run(title, folder, config, *flags):
    """From a new process, because a child's peak memory starts at its parent's."""
    return {"run": title} | apart(launch, folder, config, flags)[0]


def sweep(folder, models):
    experiment = read_yaml(DEFAULT)["experiments"][0] | {"algorithms": ["difference", "prony"]}
    experiment["sweep"] = {
        "model.operator.diffusivity": {"log": [0.01, 1], "count": models},
        "sampling.step": {"log": [0.002, 0.02], "count": 10},
        "noise.level": {"log": [1e-5, 1e-1], "count": 10},
    }
    path = Path(folder, "config.yaml")
    path.write_text(yaml.safe_dump({"experiments": [experiment]}))
    return path


def main():
    with tempfile.TemporaryDirectory() as first, tempfile.TemporaryDirectory() as second:
        rows = [
            run("the default config", first, DEFAULT),
            run("dry run of 10,000 points (100 models)", second, sweep(second, 100), "--dry-run"),
            run("1,000 points, 20 trials, 3 sensors, 2 algorithms", second, sweep(second, 10)),
            run("the same again, with nothing to do", second, sweep(second, 10)),
        ]
    show("The workflow on two cores", rows)
