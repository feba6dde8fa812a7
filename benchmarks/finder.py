"""The network that finds rises, on its own: on measured records, on simulations, on noise, and its cost."""

import multiprocessing
import os
import tempfile
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import scipy.ndimage
import scipy.signal
from matplotlib.figure import Figure

import catpipe
from benchmarks import families
from benchmarks.common import apart, show, timed
from benchmarks.records import plain_peaks
from catpipe.recovery.finder.starts import find, trained
from tests import records
from training.batches import LENGTHS, signs_of
from training.calibration import real
from training.simulator.draws import one_of
from training.simulator.records import record

SIMULATIONS = 8000
NOISE_RECORDS = {50: 400, 300: 400, 2000: 200, 20_000: 40}  # by their length


def correlated(random, count):
    keep = np.exp(-1 / families.between(random, 1, 30))
    return scipy.signal.lfilter([1], [1, -keep], random.standard_normal(count + 200))[200:]


# These are written apart from the noises that the network was trained and calibrated on.
NOISES = {
    "white": lambda random, count: random.standard_normal(count),
    "correlated": correlated,
    "wandering": lambda random, count: np.cumsum(random.standard_normal(count)),
    "smoothly wandering": lambda random, count: (
        scipy.ndimage.gaussian_filter1d(random.standard_normal(count), families.between(random, 1, count / 20))
        + random.normal(0, 0.003, count)
    ),
    "1/f": families.pink_noise,
    "heavy-tailed": lambda random, count: random.standard_t(random.choice([2, 3, 5]), count),
    "counted": lambda random, count: random.poisson(families.between(random, 0.05, 20), count),
}


def likely(turns):
    return turns[turns["likely"]]


def measured(path, row, marks):
    table = pd.read_csv(path).to_numpy()
    found, seconds = timed(find, table[:, 0], table[:, 1:])
    with warnings.catch_warnings(action="ignore", category=catpipe.CatpipeWarning):
        fit = catpipe.recover(path)
    times = likely(found.starts)["time"]
    starts = {
        "network": times,
        "only if beyond noise": times if found.beyond_noise else [],
        "fit": fit["episode_start"].dropna("episode").values,
        "find_peaks": plain_peaks(path),
    }
    scores = {key: records.score(own, marks, row["spare"], row["merge"]) for key, own in starts.items()}
    later = table[len(table) // 50 :]
    count, again = np.sum(times > later[0, 0]), len(likely(find(later[:, 0], later[:, 1:]).starts))
    return {"kind": row["kind"], "seconds": seconds, "steady": abs(again - count) <= max(count / 10, 1)} | scores, found


def draw_marks(marked, findings):
    """Wide spans can flatter, so the starts are for looking at."""
    shown = [(*own, found) for own, found in zip(marked, findings, strict=True) if own[1]["kind"] != "neuron"]
    figure = Figure(figsize=(16, 0.9 * len(shown)), layout="constrained")
    grid = figure.subplots(-(-len(shown) // 2), 2).flat
    for axes, (path, _, marks, found) in zip(grid, shown, strict=False):
        table = pd.read_csv(path).to_numpy()
        axes.plot(table[:, 0], table[:, 1:], linewidth=0.6)
        for span in marks.itertuples():
            axes.axvspan(span.earliest, span.latest, color="green" if span.required else "gold", alpha=0.2, linewidth=0)
        starts, stops, chances = likely(found.starts), likely(found.stops), axes.twinx()
        chances.vlines(starts["time"], 0, starts["chance"], np.where(starts["sign"] > 0, "red", "purple"), linewidth=1)
        chances.plot(stops["time"], stops["chance"], "kx")
        chances.set(title=path.stem, ylim=(0, 1.05), ylabel="chance")
    figure.savefig(path := Path(tempfile.mkdtemp()) / "marks.png", dpi=90)
    print(f"{path} shows upward starts in red, downward ones in purple, and stops as crosses.")


def on_measured_records(pool):
    marked = list(records.everything())
    rows, findings = zip(*pool.map(measured, *zip(*marked, strict=True)), strict=True)
    trials = pd.DataFrame(rows)
    kinds = trials.drop(columns=["seconds", "steady"]).groupby("kind").mean()
    kinds.loc["mean, without the quiet"] = kinds.drop("quiet").mean()
    show("Marked records: F1 of the starts", kinds.round(2).reset_index().to_dict("records"))
    print(f"The median record takes {trials['seconds'].median():.2f} s.", end=" ")
    print(f"Without their first 2%, {trials['steady'].sum()} of {len(trials)} keep their count, to a tenth or to one.")
    draw_marks(marked, findings)


def simulated(seed, number):
    random = np.random.default_rng([seed, number, 1])  # No batch of the training has such a seed.
    own = record(random, one_of(random, LENGTHS))
    found, tables = find(own.times, own.readings), []
    for kind, turns in (("start", found.starts), ("stop", found.stops)):
        truth, hits = own.turns[own.turns["stop"] == (kind == "stop")], np.zeros(len(turns), bool)
        for sign in (1, -1):
            order = [row for row in np.argsort(-turns["chance"]) if turns["sign"][row] == sign]
            hits |= real(turns["time"], order, truth[truth["sign"] == sign])
        tables.append(pd.DataFrame(turns).assign(kind=kind, real=hits, record=number))
    starts, truth = likely(found.starts), own.turns[~own.turns["stop"]]
    summary = {"signs": len(signs_of(own.turns)), "right signs": set(starts["sign"]) == set(truth["sign"])}
    summary["beyond noise"] = found.beyond_noise
    if len(truth):
        summary["F1"] = 2 * tables[0].query("likely")["real"].sum() / (len(starts) + len(truth))
    if len(truth) and len(starts):
        summary["scale within 2"] = abs(np.log2(np.median(starts["scale"]) / np.median(truth["scale"]))) < 1
    return pd.concat(tables), summary


def on_simulations(pool, seed):
    tables, summaries = zip(*pool.map(simulated, [seed] * SIMULATIONS, range(SIMULATIONS), chunksize=50), strict=True)
    turns = pd.concat(tables, ignore_index=True)
    starts = turns[turns["kind"] == "start"]
    few = starts.groupby("record")["chance"].transform("sum") < 5
    parts = {"starts": starts, "in records with few": starts[few], "stops": turns[turns["kind"] == "stop"]}
    rows = []
    for low in np.arange(10) / 10:
        rows.append({"chance": f"{low:.1f} to {low + 0.1:.1f}"})
        for name, own in parts.items():
            own = own[(own["chance"] >= low) & (own["chance"] < low + 0.1)]
            rows[-1][name] = f"{own['chance'].mean():.2f}: {own['real'].mean():.2f} of {len(own)}"
    show(f"{SIMULATIONS} fresh simulations: the mean chance, and the share of turns that are real", rows)
    by_signs = pd.DataFrame(summaries).astype(float).groupby("signs").mean().round(2).reset_index()
    show("The same, by the number of signs among a record's sources", by_signs.to_dict("records"))


def surety(name, length, seed, number):
    values = NOISES[name](np.random.default_rng([seed, length, number, 2]), length)
    found = find(np.arange(length), values)
    return found.beyond_noise, found.starts["likely"].any()


def on_noise(pool, seed):
    rows = []
    for name in NOISES:
        rows.append({"noise": name})
        for length, count in NOISE_RECORDS.items():
            jobs = [(name, length, seed, number) for number in range(count)]
            passed, marked = np.mean(list(pool.map(surety, *zip(*jobs, strict=True), chunksize=20)), axis=0)
            rows[-1][f"{count} of {length} readings"] = f"{passed:.1%} ({marked:.0%})"
    level = trained()["noise_level"]
    show(f"Noise alone: the records that pass the level of {level}, and those with any likely start", rows)


def cost(count, signs):
    random = np.random.default_rng(0)
    sources = (random.random(count) < 0.004) * random.choice(signs, count)
    values = scipy.signal.lfilter([1], [1, -0.95], sources) + random.normal(0, 0.05, count)
    find(np.arange(100), values[:100])
    began = time.process_time()
    found = find(np.arange(count), values)
    seconds = time.process_time() - began
    peer = timed(scipy.signal.find_peaks, values, prominence=0.5)[1]
    return {"true": np.count_nonzero(sources), "found": len(likely(found.starts)), "s": seconds, "find_peaks, s": peer}


def on_long_records():
    rows = []
    for count in (10_000, 1_000_000, 4_000_000):
        for signs in ([1], [1, -1]):
            row, memory = apart(cost, count, signs)
            rows.append({"readings": count, "signs": len(signs)} | row | {"MB": memory})
    show("The network's cost, on one core", rows)


def main():
    seed = int(os.environ.get("SEED") or 0)
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        if records.MORE.exists():
            on_measured_records(pool)
        else:
            print(f"\nThe marked records are skipped: {records.MORE} is not there.")
        on_simulations(pool, seed)
        on_noise(pool, seed)
    on_long_records()
