"""The real workflow on two cores: the first release's config beside that release, the default config, and sweeps."""

import os
import resource
import subprocess
import sys
import tempfile
from pathlib import Path

import pandas as pd
import yaml

from benchmarks.common import apart, show, timed
from catpipe.io.yaml import read_yaml
from catpipe.schema.written import plain

ROOT = Path(__file__).parents[1]
DEFAULT = ROOT / "config.yaml"
FIRST_RELEASE = "0a4fc6c"


def launch(folder, config, flags, code):
    command = [sys.executable, "-m", "catpipe", "run", str(config), "--cores", "2", *flags]
    environment = os.environ | {"PYTHONPATH": str(code)}
    _, seconds = timed(subprocess.run, command, cwd=folder, env=environment, capture_output=True, check=True)
    return {"seconds": seconds, "largest process, MB": resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1024}


def run(title, folder, config, *flags, code=ROOT):
    """From a new process, because a child's peak memory starts at its parent's."""
    return {"run": title} | apart(launch, folder, config, flags, code)[0]


def alike(new, old):
    """A table may have gained columns."""
    if old.suffix == ".csv":
        before = pd.read_csv(old)
        return pd.read_csv(new)[before.columns].equals(before)
    return new.read_bytes() == old.read_bytes()


def beside_the_first_release(folder):
    """Both in this environment, each with compiled bytecode, on that release's config."""
    old, ours, theirs = (Path(folder, name) for name in ("code", "ours", "theirs"))
    for path in (old, ours, theirs):
        path.mkdir()
    archive = subprocess.run(["git", "archive", FIRST_RELEASE], cwd=ROOT, capture_output=True, check=True).stdout
    subprocess.run(["tar", "--extract"], input=archive, cwd=old, check=True)
    subprocess.run([sys.executable, "-m", "compileall", "-q", old / "catpipe", ROOT / "catpipe"], check=True)
    config, rows = old / "config.yaml", []
    for title in ("from nothing", "after a change of the noise level"):
        then, now = run(title, theirs, config, code=old)["seconds"], run(title, ours, config)["seconds"]
        files = [
            path.relative_to(theirs)
            for kind in ("*/*.csv", "*/figures/*.png")
            for path in theirs.glob(f"results/{kind}")
        ]
        same = sum(alike(ours / path, theirs / path) for path in files)
        rows.append(
            {"run": title, f"{FIRST_RELEASE}, s": then, "now, s": now, "ratio": now / then}
            | {"tables and pictures that are the same": f"{same} of {len(files)}"}
        )
        config.write_text(config.read_text().replace("level: 1e-3", "level: 2e-3"))
    show("The first release's config", rows)


def sweep(folder, models):
    experiment = plain(read_yaml(DEFAULT))["experiments"][0] | {"algorithms": ["difference", "prony"]}
    experiment["sweep"] = {
        "model.operator.diffusivity": {"log": [0.01, 1], "count": models},
        "sampling.step": {"log": [0.002, 0.02], "count": 10},
        "noise.level": {"log": [1e-5, 1e-1], "count": 10},
    }
    path = Path(folder, "config.yaml")
    path.write_text(yaml.safe_dump({"experiments": [experiment]}))
    return path


def main():
    with tempfile.TemporaryDirectory() as folder:
        beside_the_first_release(folder)
    with tempfile.TemporaryDirectory() as first, tempfile.TemporaryDirectory() as second:
        rows = [
            run("the default config", first, DEFAULT),
            run("dry run of 10,000 points (100 models)", second, sweep(second, 100), "--dry-run"),
            run("1,000 points, 20 trials, 3 sensors, 2 algorithms", second, sweep(second, 10)),
            run("the same again, with nothing to do", second, sweep(second, 10)),
        ]
    show("The workflow on two cores", rows)
