"""Run the real workflow in a folder of its own."""

import copy
import os
import re
import shutil
import subprocess
import sys
from collections import Counter
from pathlib import Path

import xarray as xr
import yaml

ROOT = Path(__file__).parents[1]
SMALL = {
    "name": "rod",
    "model": {
        "grid": {"x": {"range": [0, 1], "cells": 20}},
        "operator": {"kind": "heat", "diffusivity": 0.1},
        "horizon": 3,
        "catalysts": [{"time": 0.503, "rate": 1, "content": "3*sin(x)"}, {"time": 2, "rate": 2, "content": 1}],
    },
    "sensors": {"one": 1, "x": "x"},
    "sampling": {"step": 0.01},
    "noise": {"level": 1e-3, "trials": 2},
    "priors": {"rate": [0.5, 4], "separation": 1, "lipschitz": 0},
    "algorithms": {"difference": {}, "prony": {}},
    "figures": [],
}


def small(**changes):
    return copy.deepcopy(SMALL) | changes


def tiny(value=-1, **changes):
    """One state, one sensor and one algorithm. From a `value` of about 200 the solution overflows."""
    catalysts = [{"time": 1.02, "rate": 2, "content": 3}]
    model = {"operator": {"kind": "scalar", "value": value}, "horizon": 3, "catalysts": catalysts}
    return small(model=model, sensors={"g": 1}, algorithms={"difference": {}}) | changes


class Project:
    """With `own_code`, it runs a copy of catpipe that a test may edit."""

    def __init__(self, folder, own_code=False):
        self.folder, self.results, self.code = (folder, folder / "results", folder / "code" if own_code else ROOT)
        folder.mkdir(parents=True, exist_ok=True)
        if own_code:
            for name in ("catpipe", "workflow", "profiles"):
                shutil.copytree(ROOT / name, self.code / name)
            shutil.copy(ROOT / "Snakefile", self.code)
        self.environment = os.environ | {"PYTHONPATH": str(self.code)}

    def configure(self, *experiments, comment="", file="config.yaml"):
        text = yaml.safe_dump({"experiments": list(experiments)}, sort_keys=False)
        (self.folder / file).write_text(text + comment)
        return self

    def stand_in(self, program, lines):
        """Put a shell script in a program's place. The result counts its calls."""
        script = self.folder / "bin" / program
        script.parent.mkdir(exist_ok=True)
        script.write_text(f'#!/bin/sh\necho >>"$0.calls"\n{lines}\n')
        script.chmod(0o755)
        (calls := script.with_suffix(".calls")).write_text("")
        self.environment["PATH"] = f"{script.parent}{os.pathsep}{self.environment['PATH']}"
        return lambda: len(calls.read_text())

    def command(self, *words):
        return {
            "args": [sys.executable, "-m", "catpipe", *words],
            "cwd": self.folder,
            "env": self.environment,
            "text": True,
        }

    def catpipe(self, *words, fails=False):
        return finished(subprocess.run(**self.command(*words), capture_output=True, timeout=900), fails)

    def attempt(self, *words):
        """The exit code and the output of a command that may or may not fail."""
        process = subprocess.run(**self.command(*words), capture_output=True, timeout=900)
        return process.returncode, finished(process, bool(process.returncode))

    def run(self, *flags, fails=False):
        """On one core, because tests run side by side and a second worker would import everything again."""
        return self.catpipe("run", "--cores", "1", *flags, fails=fails)

    def snakemake(self, *flags, fails=False):
        return self._python("-m", "snakemake", "--cores", "1", *flags, fails=fails)

    def python(self, code):
        return self._python("-c", code)

    def _python(self, *words, fails=False):
        command = [sys.executable, *words]
        return finished(subprocess.run(**self.command() | {"args": command}, capture_output=True, timeout=900), fails)

    def stored(self):
        return {path: path.stat().st_mtime_ns for path in self.results.glob("store/*/*.nc")}

    def rerun(self, *flags, fails=False):
        """The number of stored files that a run writes, by stage, and whether it ran anything at all."""
        before, output = self.stored(), self.run(*flags, fails=fails)
        written = Counter(path.parent.name for path, time in self.stored().items() if before.get(path) != time)
        return dict(written), "Nothing to be done" not in output

    def summary(self, name="rod"):
        return xr.load_dataset(self.results / name / "summary.nc")

    def same_results_as(self, other, name="rod"):
        tables = [(project.results / name / "estimates.csv").read_bytes() for project in (self, other)]
        return self.summary(name).identical(other.summary(name)) and tables[0] == tables[1]


def finished(process, fails=False):
    output = process.stdout + process.stderr
    assert bool(process.returncode) == fails and not re.search("^Traceback", output, re.MULTILINE), output
    return output


def uv(*words):
    finished(subprocess.run([sys.executable, "-m", "uv", *words], capture_output=True, text=True))


def installed(package, folder):
    """The command `catpipe`, from a new environment in this folder that has only the package and what it needs."""
    uv("venv", "--python", sys.executable, folder / "env")
    pins = ("--constraint", ROOT / "constraints.txt")
    uv("pip", "install", "--python", folder / "env", "--compile-bytecode", *pins, package)
    return folder / "env" / "bin" / "catpipe"
