"""Fits that are told the baseline or a log: on measurements and on new seeds, beside plain least squares."""

import os
import warnings
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd
import scipy.optimize
import scipy.special

import catpipe
from benchmarks.common import show, timed
from tests import rooms

RECORDS = 200
KINDS = {
    "a room with a window": rooms.room,
    "the same, with a fitted level": lambda seed: rooms.room(seed, baseline="constant"),
    "the same, with no baseline": lambda seed: rooms.room(seed, baseline=None),
    "one decay, noise with a memory of 0.8": lambda seed: rooms.room(seed, window=False, keep=0.8),
    "one decay, a sensor that lags": lambda seed: rooms.room(seed, window=False, lag=0.05),
    "doses, 18 readings": rooms.patient,
}


def quietly(function, *args, **keywords):
    with warnings.catch_warnings(action="ignore", category=catpipe.CatpipeWarning):
        return function(*args, **keywords)


def least_squares(table, states, level):
    """The peer for a room: the factor, the decays and the first value, from SciPy. It is told to find no events."""
    hours, readings, people = (table[name].to_numpy() for name in ("hours", "co2", "people"))
    states = pd.factorize(states, sort=True)[0]

    def residual(unknowns):
        decays, curve = np.exp(unknowns[2:])[states], [unknowns[1]]
        for kept, goal in zip(np.exp(-decays[:-1] * np.diff(hours)), unknowns[0] * people / decays, strict=False):
            curve.append(goal + (curve[-1] - goal) * kept)
        return level + np.array(curve) - readings

    best = scipy.optimize.least_squares(residual, [100, readings[0] - level, *np.ones(states.max() + 1)], x_scale="jac")
    return np.append(best.x[0], np.exp(best.x[2:]))


def measured():
    rows = []

    def add(name, known, peer, estimate, fit):
        value, low, high = estimate
        own = {
            "catpipe": value,
            "from": low,
            "to": high,
            "events": fit.sizes["event"],
            "warned": bool(fit.verdict.item()),
        }
        rows.append({"record": name, "known": float(known), "least squares": peer} | own)

    for name, (radius, diffusivity, metered) in rooms.BOREHOLES.items():
        table = pd.read_csv(rooms.LOGGED / f"borehole_{name}.csv")
        fit = quietly(catpipe.recover, table, model=rooms.borehole(radius, diffusivity), **rooms.HEATED)
        line = scipy.special.exp1(radius**2 / (4 * diffusivity * table["seconds"])) / (4 * np.pi * diffusivity)
        parts = [fit[f"coefficient{part}"].item() for part in ("", "_low", "_high")]
        add(f"borehole, {name}", metered, np.polyfit(line, table["temperature"], 1)[0], parts, fit)
    for number, (start, stop, known) in rooms.CLEANERS.items():
        table = pd.read_csv(rooms.LOGGED / f"cleaner_{number}.csv").query(f"{start} <= time <= {stop}")
        fit, ages = quietly(catpipe.recover, table, baseline=0), table["time"] - start
        peer = scipy.optimize.curve_fit(
            lambda t, size, decay: size * np.exp(-decay * t), ages, table["pm2.5"], [1e3, 0.01]
        )
        add(f"cleaner {number}", known, 3600 * peer[0][1], 3600 * rooms.intervals(fit)["decay"], fit)
    table = pd.read_csv(rooms.LOGGED / "room_office.csv")
    fit, peer = quietly(catpipe.recover, table, **rooms.AIRED), least_squares(table, table["spell"], 440.44)
    for (name, known), own in zip(rooms.OFFICE.items(), peer, strict=True):
        add(f"office, {name}", known, own, rooms.intervals(fit)[name], fit)
    for name, columns in rooms.HEATERS.items():
        fit = quietly(catpipe.recover, rooms.LOGGED / f"heater_{name}.csv", input=columns)
        add(
            f"heater {name}, time constant",
            227 if name == "stairs" else np.nan,
            "",
            1 / rooms.intervals(fit)["decay"][[0, 2, 1]],
            fit,
        )
    show("Measured records", rows)


def covered(kind, seed):
    """The fit sees the first three quarters, and predicts the rest from its log."""
    table, options, truth, curve, _ = KINDS[kind](seed)
    time, sensor, *logged = table.columns
    later = table[time] > table[time].quantile(0.75)
    fit = quietly(catpipe.recover, table[~later], **options)
    found, future = rooms.intervals(fit), table[later]
    ahead = quietly(catpipe.predict, fit, future[time], **{name: future[name] for name in logged}).isel(sensor=0)
    ahead, readings = ahead.isel(time=future[sensor].notna().to_numpy()), future[sensor].dropna().to_numpy()
    inside = {name: found[name][1] <= value <= found[name][2] for name, value in truth.items()}
    return {
        "factors": np.mean([own for name, own in inside.items() if name.startswith("factor")]),
        "decays and rates": np.mean([own for name, own in inside.items() if not name.startswith("factor")]),
        "curve ahead": float(
            ((ahead.value_low <= curve[-len(readings) :]) & (curve[-len(readings) :] <= ahead.value_high)).mean()
        ),
        "readings ahead": float(((ahead.reading_low <= readings) & (readings <= ahead.reading_high)).mean()),
        "false events": fit.sizes["event"] > 0,
        "warned": bool(fit.verdict.item()),
    }


def onsets_covered(noise, seed):
    table, onsets = rooms.pulses(seed, noise)
    fit = quietly(catpipe.recover, table)
    inside = (fit["time_low"].values <= onsets[:, None]) & (onsets[:, None] <= fit["time_high"].values)
    return {
        "times": inside.any(axis=1).mean(),
        "three events": fit.sizes["event"] == 3,
        "warned": bool(fit.verdict.item()),
    }


def visit_found(kind, seed):
    case = rooms.room(
        seed, visit=8, window="window" in kind, baseline=None if "no baseline" in kind else rooms.OUTDOORS
    )
    fit = quietly(catpipe.recover, case.table, **case.options)
    near = np.abs(fit["time"].values - case.visit) < 0.25
    return {"found within 15 readings": near.any(), "other events": (~near).any(), "warned": bool(fit.verdict.item())}


def shares(title, judge, kinds, seeds):
    with ProcessPoolExecutor() as pool:
        tables = {kind: pd.DataFrame(pool.map(judge, [kind] * len(seeds), seeds)) for kind in kinds}
    show(title, [{"records": kind, **table.mean()} for kind, table in tables.items()])


def seconds(seed):
    rows = []
    for count, repeats in ((600, 20), (10_000, 3), (100_000, 1)):
        times = []
        for table, options, *_ in (rooms.room(seed + n, count=count) for n in range(repeats)):
            told = timed(quietly, catpipe.recover, table, **options)[1]
            untold = timed(quietly, catpipe.recover, table, sensors="co2")[1]
            times.append([told, untold, timed(least_squares, table, table["window"], rooms.OUTDOORS)[1]])
        rows.append(
            {"readings": count}
            | dict(zip(("with the log", "without", "least squares"), np.median(times, axis=0), strict=True))
        )
    show("Seconds for a room", rows)


def main():
    first = 1000 * int(os.environ.get("SEED") or 0)
    seeds = range(first, first + RECORDS)
    if rooms.LOGGED.is_dir():
        measured()
    shares("The share of 95% intervals that cover", covered, KINDS, seeds)
    shares("The same for the times of three events", onsets_covered, ("white", "poisson", "proportional"), seeds)
    shares(
        "A visit of 8 times the noise that the log lacks", visit_found, ("one decay", "a window", "no baseline"), seeds
    )
    seconds(first)
