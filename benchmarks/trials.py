"""What many trials cost in the workflow, and the paper's study, each beside an earlier commit.

make bench ONLY=trials EARLIER=0f64bd7
"""

import compileall
import os
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import yaml

from benchmarks.common import ROOT, checked_out, show
from tests import paper

REPEATS = 3  # of which the median is shown


def phase_study(trials):
    """A rod under 20 levels of noise and at 5 steps."""
    model = paper.model(paper.OFF_GRID) | {"horizon": 5.5, "operator": {"kind": "heat", "diffusivity": 0.1}}
    model["grid"]["x"]["cells"] = 100
    experiment = {
        "name": "phase",
        "model": model,
        "sensors": paper.SENSORS,
        "sampling": {"step": 0.01},
        "noise": {"trials": trials},
        "priors": {"rate": [0.5, 4], "separation": 2, "lipschitz": 0.01},
        "algorithms": ["difference", "prony"],
        "figures": ["sweep"],
        "sweep": {"noise.level": {"log": [0.01, 10], "count": 20}, "sampling.step": [0.005, 0.01, 0.02, 0.04, 0.05]},
    }
    return yaml.safe_dump({"experiments": [experiment]}, sort_keys=False)


def run(code, config, folder):
    """Processor time and memory are summed over all the run's processes, which are looked at 20 times a second."""
    folder.mkdir()
    (folder / "config.yaml").write_text(config)
    command = [sys.executable, "-m", "snakemake", "--snakefile", code / "Snakefile", "--cores", "2"]
    start, seconds, peak = time.perf_counter(), {}, 0
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    with subprocess.Popen(command, cwd=folder, env=os.environ | {"PYTHONPATH": str(code)}, **quiet) as main:
        while main.poll() is None:
            with suppress(psutil.Error):
                processes = [psutil.Process(main.pid), *psutil.Process(main.pid).children(recursive=True)]
                seconds |= {own.pid: sum(own.cpu_times()[:2]) for own in processes}
                peak = max(peak, sum(own.memory_info().rss for own in processes))
            time.sleep(0.05)
    if main.returncode:
        sys.exit(f"the run in {folder} failed")
    return {"seconds": time.perf_counter() - start, "processor seconds": sum(seconds.values()), "MB": peak / 2**20}


def same_estimates(one, other):
    files = sorted(path.relative_to(one) for path in one.glob("results/*/estimates.csv"))
    pairs = [[pd.read_csv(folder / file).select_dtypes("number") for folder in (one, other)] for file in files]
    return bool(pairs) and all(a.shape == b.shape and np.allclose(a, b, 1e-9, 0, equal_nan=True) for a, b in pairs)


def main():
    earlier, rows = os.environ.get("EARLIER") or "0f64bd7", []
    with checked_out(earlier) as old, tempfile.TemporaryDirectory() as name:
        for code in (ROOT, old):
            compileall.compile_dir(code / "catpipe", quiet=1)
        both = {"now": ROOT, earlier: old}
        for title, config, codes in (
            ("200 trials", phase_study(200), both),
            ("2,000 trials", phase_study(2000), {"now": ROOT}),
            ("the paper's study", (ROOT / "config.yaml").read_text(), both),
        ):
            folders = {label: [Path(name, f"{len(rows)}-{label}-{n}") for n in range(REPEATS)] for label in codes}
            taken = [{label: run(codes[label], config, folders[label][n]) for label in codes} for n in range(REPEATS)]
            same = same_estimates(folders["now"][0], folders[earlier][0]) if earlier in codes else "-"
            for label in codes:
                medians = pd.DataFrame([own[label] for own in taken]).median().to_dict()
                rows.append({"run": title, "code": label} | medians | {"the same estimates": same})
    show("The workflow on two cores", rows)
