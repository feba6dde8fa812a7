"""The scoreboard: how often a fit of readings is right, and whether it says so when it is not.

make bench ONLY=detection SEED=7        records that no earlier seed has shown
"""

import multiprocessing
import os
import warnings
import zlib
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd
import xarray as xr

import catpipe
from benchmarks import families, imperfect, recordings, records
from benchmarks.common import show, timed
from catpipe.scoring.matching import match, reaches_in_readings

RECORDS, QUIET_RECORDS = 40, 100  # in a family
SIGNIFICANT = 8  # standard errors; a weaker event may be found or missed


def case_of(family, seed, number):
    return families.FAMILIES[family](np.random.default_rng([seed, zlib.crc32(family.encode()), number]))


def fitted(case, record, options):
    with warnings.catch_warnings(action="ignore", category=catpipe.CatpipeWarning):
        return timed(catpipe.recover, record, **case.told, **options)


def covered(fit, event, catalyst):
    """Whether the intervals of the time, the rate, the sizes and any duration hold the truth.

    A burst's size is its amount.
    """
    size = "amount" if catalyst["rate"] == families.BURST else "coefficient"
    sizes = np.atleast_1d(catalyst["content"])[: fit.sizes["component"]]
    truths = {"time": catalyst["time"], "rate": catalyst["rate"], size: sizes}
    if duration := catalyst.get("duration"):
        truths |= {"duration": duration, "stop": catalyst["time"] + duration, "amount": sizes * duration}
    return [holds(fit.isel(event=event), key, value) for key, value in truths.items()]


def holds(fit, key, value):
    return np.mean((fit[f"{key}_low"].values <= value) & (value <= fit[f"{key}_high"].values))


def as_switches(fit):
    """With a switch for off at each stop, and none for on where a source was on at the first reading."""
    events = fit[[name for name in fit if "event" in fit[name].dims]]
    stopping = events.isel(event=events["stop"].notnull())
    opposite = {"": "", "_low": "_high", "_high": "_low"}
    offs = stopping.assign({f"time{part}": stopping[f"stop{part}"] for part in (*opposite, "_se")})
    offs = offs.assign({f"coefficient{part}": -stopping[f"coefficient{other}"] for part, other in opposite.items()})
    return xr.concat([events.isel(event=np.isfinite(events["time_low"])), offs], "event")


def judge(case, fit, significant):
    """A step of the baseline that is missed or false makes a fit wrong, and so does a cycle."""
    catalysts, steps, cycle = case.model["catalysts"], case.noise.get("steps", ()), case.noise.get("cycle")
    step, lag = case.readings["step"], case.readings.get("lag", 0)
    switches = bool(catalysts) and all(own["rate"] == 0 and "duration" not in own for own in catalysts)
    events = as_switches(fit) if switches else fit
    reach = reaches_in_readings(events["time_se"].values, step, lag, case.model["horizon"])
    true_times = np.array([catalyst["time"] for catalyst in catalysts])
    matches = match(events["time"].values, np.zeros(len(reach), int), true_times, reach)
    hits = [(event, j) for event, j in enumerate(matches) if j >= 0 and significant[j]]
    cover = [share for event, j in hits for share in covered(events, event, catalysts[j])]
    background = fit.sizes["step"] == len(steps) and bool(cycle) == bool(fit["period"].count())
    if background and steps:
        cover += [holds(fit, f"step_{key}", steps[0][key]) for key in ("time", "size")]
    if background and cycle:
        cover.append(holds(fit, "period", cycle["period"]))
    false = int((matches < 0).sum())
    return {
        "events": len(matches),
        "false": false,
        "significant": int(significant.sum()),
        "hits": len(hits),
        "intervals": len(cover),
        "covered": sum(cover),
        "wrong": bool(false) or len(hits) < significant.sum() or not background,
        "warned": bool(fit["verdict"].item()),
    }


def count_of(family):
    return QUIET_RECORDS if family.startswith("none") else RECORDS


def trial(family, seed, number, tellings=("nothing", "ranges")):
    case = case_of(family, seed, number)
    record = case.record()
    significant = families.significance(case, record["time"].values) >= SIGNIFICANT
    rows = []
    for told in tellings:
        fit, seconds = fitted(case, record, case.ranges if told == "ranges" else {})
        rows.append(
            {"family": family, "told": told, "number": number, "seconds": seconds} | judge(case, fit, significant)
        )
    return rows


def share(part, whole):
    return f"{part / whole:.3f}" if whole else "-"


def summed(trials):
    total, wrong = trials.sum(numeric_only=True), trials["wrong"]
    return {
        "precision": share(total["events"] - total["false"], total["events"] if total["significant"] else 0),
        "recall": share(total["hits"], total["significant"]),
        "coverage": share(total["covered"], total["intervals"]),
        "with a false event": int((trials["false"] > 0).sum()),
        "wrong fits": f"{wrong.sum()} of {len(trials)}",
        "of which warn": trials["warned"][wrong].sum(),
        "right ones that warn": trials["warned"][~wrong].sum(),
        "median s": trials["seconds"].median(),
        "longest s": trials["seconds"].max(),
    }


def by_family(trials):
    rows = [{"family": name} | summed(group) for name, group in trials.groupby("family", sort=False)]
    return [*rows, {"family": "all"} | summed(trials)]


def run(seed, counts):
    """A row for each fit of so many records of each family."""
    jobs = [(family, seed, number) for family, count in counts.items() for number in range(count)]
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        return pd.DataFrame([row for rows in pool.map(trial, *zip(*jobs, strict=True)) for row in rows])


def main():
    seed = int(os.environ.get("SEED") or 0)
    trials = run(seed, {name: count_of(name) for name in families.FAMILIES})
    for told, own in trials.groupby("told", sort=False):
        show(f"Simulated records with seed {seed}; the fit is told {told}", by_family(own))
    show("Records that break the model's assumptions: their episodes", by_family(imperfect.run(seed)))
    records.main()
    recordings.main()
