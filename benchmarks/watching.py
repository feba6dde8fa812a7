"""`catpipe watch`: its false alarms, its delay beside two other tests, the measured records, its speed and its memory.

make bench ONLY=watching SEED=7        records that no earlier seed has shown
"""

import contextlib
import json
import os
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import scipy.signal

import catpipe
from benchmarks.common import apart, show, spread
from catpipe import cli
from tests import records, streams

# For each time between false alarms: the records, and their length.
QUIET = {1_000: (4, 10_000), 10_000: (4, 50_000), 100_000: (4, 250_000)}
EVERY, EVENTS, APART, RECORDS = 10_000, 5, 1200, 20  # for the delays
SHAPES = [("white", 8, 5), ("correlated", 8, 5), ("white", 3, 5), ("white", 8, 20), ("white", 8, 0.5)]  # peak and rise
FALL = 50  # readings
SIMULATED, OLDEST = 2_000_000, 100  # readings of noise that set a peer's threshold, and the oldest onset that it tries


def false_alarms(seed, kind, every, number):
    random, dated = np.random.default_rng([seed, streams.NOISES.index(kind), every, number]), kind == "daily cycle"
    readings = streams.frame(streams.noise(random, kind, QUIET[every][1]), dated)
    said = streams.watched(readings, f"{10 * every}min" if dated else every)
    return len(streams.of_kind(said, "alarm")), len({own["id"] for own in streams.of_kind(said, "event")})


def quiet_rows(seed):
    for kind in streams.NOISES:
        for every, (count, length) in QUIET.items():
            alarms, kept = np.sum(spread(false_alarms, [(seed, kind, every, n) for n in range(count)]), axis=0)
            allowed = count * length / every
            row = {"noise": kind, "one in": every, "asked for": allowed, "raised": alarms, "ratio": alarms / allowed}
            yield row | {"not withdrawn": kept}


def whitened(kind, values):
    keep = np.exp(-1 / 5) * (kind == "correlated")
    return scipy.signal.lfilter([1, -keep], [np.sqrt(1 - keep**2)], values)


def told_scores(white, shape):
    """The likelihood ratio of a rise of this whitened shape, at its best onset and size. The level is known to be 0."""
    best = np.zeros(len(white))
    for age in range(1, OLDEST + 1):
        best = np.maximum(
            best, scipy.signal.oaconvolve(white, shape[:age][::-1])[: len(white)] / np.linalg.norm(shape[:age])
        )
    return best


def cusum_scores(white, allowance):
    sums = np.cumsum(white - allowance)
    return sums - np.minimum(np.minimum.accumulate(sums), 0)


def threshold(scores):
    """The level that is passed in one stretch of `EVERY` readings, on average. Stretches are too long to depend."""
    highest = scores[: len(scores) // 500 * 500].reshape(-1, 500).max(axis=1)
    return np.quantile(highest, 1 - 500 / EVERY)


def delays(raised, onsets):
    """Of the first alarm after each onset. One that is missed counts with half of the time to the next."""
    return [
        min((time - onset for time in raised if 0 <= time - onset < APART / 2), default=APART / 2) for onset in onsets
    ]


def peers_delay(scores, setting, quiet, cases):
    """The peer starts afresh shortly before each event, so that the one before has left nothing in it."""
    level, found = threshold(scores(quiet, setting)), []
    for onsets, white in cases:
        for onset in onsets:
            first = int(onset) - OLDEST
            found += delays(first + np.flatnonzero(scores(white[first : first + APART], setting) > level), [onset])
    return np.mean(found)


def with_events(seed, shape, number):
    kind, peak, rise = SHAPES[shape]
    random = np.random.default_rng([seed, 100 + shape, number])
    onsets, count = APART * (1 + np.arange(EVENTS)) + random.uniform(0, 100, EVENTS), APART * (EVENTS + 1)
    return onsets, streams.noise(random, kind, count) + streams.pulses(count, onsets, peak, rise, FALL)


def own_delays(seed, shape, number):
    onsets, values = with_events(seed, shape, number)
    alarms = streams.of_kind(streams.watched(streams.frame(values), EVERY), "alarm")
    return delays([own["raised"] for own in alarms], onsets)


def delay_rows(seed):
    for index, (kind, peak, rise) in enumerate(SHAPES):
        jobs = [(seed, index, number) for number in range(RECORDS)]
        shape = whitened(kind, streams.pulses(OLDEST, [-0.5], peak, rise, FALL))
        quiet = np.random.default_rng(seed).normal(size=SIMULATED)

        cases = [(onsets, whitened(kind, values)) for onsets, values in (with_events(*job) for job in jobs)]
        own, told = np.array(spread(own_delays, jobs)), peers_delay(told_scores, shape, quiet, cases)
        row = {"noise": kind, "peak": peak, "rise": rise, "catpipe": own.mean(), "its first event": own[:, 0].mean()}
        cusum = min(peers_delay(cusum_scores, allowance, quiet, cases) for allowance in np.geomspace(0.25, 4, 9))
        yield row | {"told": told, "tuned CUSUM": cusum, "ratio": own.mean() / told}


def replayed(name):
    """With one false alarm allowed in the record's length. An alarm must begin or be raised near an episode's rise."""
    path = records.RECORDS / f"{name}.csv"
    with warnings.catch_warnings(action="ignore"):
        fit, times = catpipe.recover(path), pd.read_csv(path).dropna().iloc[:, 0].to_numpy()
    monitor = catpipe.Monitor(np.ptp(times))
    said = monitor.update(path) + monitor.finish()
    learnt = min((own["at"] for own in streams.of_kind(said, "watching")), default=np.inf)
    starts, peaks = fit["episode_start"].values, fit["episode_peak_time"].values[:, 0]
    slack = np.maximum(peaks - starts, max(3 * np.median(np.diff(times)), fit["scale"].item()))
    rises = np.column_stack([starts - slack, np.maximum(peaks, starts + slack)])
    alarms, kept = streams.of_kind(said, "alarm"), {own["id"] for own in streams.of_kind(said, "event")}

    def found(alarms):
        """Each alarm counts for one episode."""
        left, hits = sorted((own["time"], own["time" if own["late"] else "raised"]) for own in alarms), 0
        for first, last in rises[starts > learnt]:
            near = [span for span in left if first <= span[1] and span[0] <= last]
            hits, left = hits + bool(near), [span for span in left if span not in near[:1]]
        return hits

    alarms = [own for own in alarms if own["time"] > learnt]
    row = {
        "kind": records.index().loc[name, "kind"],
        "holds": not fit["scale"].item(),
        "records": 1,
        "episodes": (starts > learnt).sum(),
        "with an alarm": found(alarms),
    }
    row |= {"not late": found([own for own in alarms if not own["late"]]), "alarms": len(alarms)}
    return row | {"not withdrawn": sum(own["id"] in kept for own in alarms)}


def measured_rows():
    trials = pd.DataFrame(spread(replayed, [(name,) for name in records.index().index]))
    shape = trials.pop("holds").map({True: "the shape holds", False: "it does not"})
    table = pd.concat([trials.groupby(by).sum(numeric_only=True) for by in ("kind", shape, lambda _: "all")])
    table["share"] = table["with an alarm"] / table["episodes"]
    return table.reset_index(names="kind").to_dict("records")


def watched_file(path):
    with open(path.with_suffix(".jsonl"), "w") as output, contextlib.redirect_stdout(output):
        cli.main(["watch", str(path), "--false-alarm-every", "1e6", "--once", "--out", str(path.with_suffix(""))])
    return time.process_time()


def speed_rows(seed):
    for count, apart_by in ((100_000, 20_000), (1_000_000, 20_000), (100_000, 1000)):
        random, onsets = np.random.default_rng(seed), np.arange(apart_by / 2, count, apart_by)
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "long.csv")
            streams.frame(random.normal(size=count) + streams.pulses(count, onsets)).to_csv(path, index=False)
            seconds, memory = apart(watched_file, path)
            said = list(map(json.loads, path.with_suffix(".jsonl").read_text().splitlines()))
        row = {"readings": count, "events": len(onsets), "alarms": len(streams.of_kind(said, "alarm"))}
        yield row | {"processor seconds": seconds, "readings a second": count / seconds, "peak MB": memory}


def main():
    seed = int(os.environ.get("SEED") or 0)
    show(f"False alarms, with seed {seed}", list(quiet_rows(seed)))
    show(f"Mean delay in readings, with a false alarm in {EVERY:,}", list(delay_rows(seed)))
    show("One sensor in a CSV file, with --once --out; the imports are included", list(speed_rows(seed)))
    if records.RECORDS.exists():
        show("The measured records: episodes that recover finds after the time of learning", measured_rows())
    else:
        print(f"\nThe measured records are skipped: {records.RECORDS} is not there.")
