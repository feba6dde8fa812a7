"""The fit of readings: many sensors, coverage, and a long record."""

import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import catpipe
from benchmarks.common import apart, show, timed
from tests import traces

LONG = {"decay": traces.DECAY, "rate": (1, 8)}  # what the fit of the long record is told


def write_a_million(path, keep):
    """Readings with a thousand events, whose times are returned."""
    generator = np.random.default_rng(1)
    times = 50 * (np.arange(1000) + generator.uniform(0.1, 0.9, 1000))
    events = np.column_stack([times, generator.uniform(1.5, 6, 1000), generator.uniform(1, 3, 1000)])
    traces.trace(generator, events, 1_000_000, keep).to_csv(path, index=False)
    return times


def long_record(path):
    warnings.simplefilter("ignore", catpipe.CatpipeWarning)
    fit, seconds = timed(catpipe.recover, path, **LONG)
    return fit["time"].values, seconds


def sensors_seconds(count):
    """Of a record of 4,000 times with eight events, which every sensor sees at another size."""
    generator = np.random.default_rng(2)
    events = [(25 * (j + generator.uniform(0.2, 0.6)), 3, 2) for j in range(8)]
    frame = traces.trace(generator, events, 4000, noise=0)
    values = np.outer(frame["level"], generator.uniform(0.2, 1, count)) + generator.normal(0, 0.05, (4000, count))
    fit, seconds = timed(catpipe.recover, pd.DataFrame(values).add_prefix("s").assign(time=frame["time"]))
    return {"sensors": count, "events, of 8": fit.sizes["event"], "seconds": seconds}


def main():
    warnings.simplefilter("ignore", catpipe.CatpipeWarning)
    sensors_seconds(1)  # the imports
    show("Many sensors, with no options", [sensors_seconds(count) for count in (3, 26, 256)])

    rows = []
    for name, keep in (("white", 0.0), ("AR(1), 0.8", 0.8)):
        generator = np.random.default_rng(0)
        fits, quiet = (
            [
                catpipe.recover(traces.trace(generator, events, keep=keep), decay=traces.DECAY, rate=(1, 8))
                for _ in range(500)
            ]
            for events in (traces.EVENTS, ())
        )
        right = [fit for fit in fits if fit.sizes["event"] == len(traces.EVENTS)]
        row = {"noise": name, "right count": len(right)} | {q: f"{c:.1%}" for q, c in traces.coverage(right).items()}
        rows.append(row | {"event-free records with an alarm": sum(fit.sizes["event"] > 0 for fit in quiet)})
    show("500 simulated records of 600 readings: coverage of the 95% intervals", rows)

    rows = []
    for name, keep in (("white", 0.0), ("AR(1), 0.8", 0.8)):
        with tempfile.TemporaryDirectory() as folder:
            times = write_a_million(path := Path(folder, "long.csv"), keep)
            (found, seconds), memory = apart(long_record, path)
        hits = int((np.abs(found - times[:, None]).min(axis=1) < 0.25).sum())
        rows.append({"noise": name, "found": hits, "false": len(found) - hits, "seconds": seconds, "peak MB": memory})
    show("A CSV file of a million readings with a thousand events", rows)
