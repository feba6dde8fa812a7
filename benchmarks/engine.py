"""The speed of the fit of readings: beside an earlier commit, and through a model file beside a flag.

make bench ONLY=engine EARLIER=0f64bd7
"""

import itertools
import os
import pickle
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import catpipe
from benchmarks import readings
from benchmarks.common import ROOT, apart, checked_out, show, timed
from tests import measured, records, tanks

# The fits' processor time and peak memory. The first, of a few readings, only loads the modules.
TIMER = """
import pickle, resource, sys, time, warnings
import pandas as pd, catpipe
warnings.simplefilter("ignore")
catpipe.recover(pd.DataFrame({"t": range(20), "y": [n % 3 for n in range(20)]}))
start, events = time.process_time(), 0
while fit := print(flush=True) or pickle.load(sys.stdin.buffer):
    events += catpipe.recover(fit[0], **fit[1]).sizes["event"]
print(events, time.process_time() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024)
"""


def cases(scratch):
    found = {"the chimneys": [(ROOT / "examples/chimneys.csv", {"model": ROOT / "examples/chimneys.model.yaml"})]}
    apart(readings.write_a_million, scratch / "long.csv", 0.0)
    found["a million readings"] = [(scratch / "long.csv", readings.LONG)]
    if measured.FOLDER.exists():
        found["the marked records"] = [(path, {}) for path, _, _ in records.everything()]
        found["seven calcium traces"] = [(path, {}) for path in (measured.CALCIUM, *dict(measured.mixed_calcium()))]
        found["the rod, with its medium and place"] = [(measured.ROD, {"model": measured.ROD_ANYWHERE, "rate": 0})]
    return found


def in_turn(fits, folders):
    """The events, seconds and MB of the package in each folder. They take turns, so that neither slows the other."""
    runs = [
        subprocess.Popen([sys.executable, "-c", TIMER], cwd=folder, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        for folder in folders
    ]
    for run in runs:
        run.stdout.readline()  # an empty line asks for the next fit
    for fit, run in itertools.product(fits, runs):
        pickle.dump(fit, run.stdin)
        run.stdin.flush()
        run.stdout.readline()
    return [[float(word) for word in run.communicate(pickle.dumps(None))[0].split()] for run in runs]


def tank(count, options):
    warnings.simplefilter("ignore", catpipe.CatpipeWarning)
    catpipe.recover(tanks.record(1, 1)[0], **options)  # the imports
    fit, seconds = timed(catpipe.recover, tanks.record(0, count)[0], **options)
    return fit.sizes["event"], seconds


def main():
    earlier, rows = os.environ.get("EARLIER") or "0f64bd7", []
    with checked_out(earlier) as folder, tempfile.TemporaryDirectory() as scratch:
        for name, fits in cases(Path(scratch)).items():
            now, then = in_turn(fits, (ROOT, folder))
            row = {"record": name} | dict(zip(("events", "seconds", "MB"), now, strict=True))
            row |= dict(zip(("its events", "its seconds", "its MB"), then, strict=True))
            rows.append(row | {"ratio": row["seconds"] / row["its seconds"]})
    show(f"Beside commit {earlier}", rows)

    rows = []
    for count in (3, 20, 80):
        for name, options in (("a flag", tanks.FLAG), ("one state", tanks.FILE), ("two states", tanks.DRAINED)):
            (events, seconds), memory = apart(tank, count, options)
            rows.append(
                {"true events": count, "through": name, "events": events, "seconds": seconds, "peak MB": memory}
            )
    show("One tank, with its decay as a flag and as a parameter of a model file", rows)
