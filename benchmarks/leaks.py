"""Leaks in a measured wind: on simulated sites, and on three sites' controlled releases beside DLQ's stored results."""

import os
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import catpipe
from benchmarks.common import apart, show, spread
from tests import outdoors

_SITES, _HOURS, _MONTH = 15, 24, 30 * 86400
_FAMILIES = {
    "as the model says": {},
    "rough air": {"rough": True},
    "rough air, two at once": {"rough": True, "together": True},
    "rough air, read every 10 s": {"rough": True, "step": 10.0},
    "rough air, located": {"rough": True, "locate": True},
    "rough air, no leak": {"rough": True, "empty": True},
}


def site(seed, rough=False, together=False, step=60.0, empty=False):
    """In rough air the widths and the vane are drawn from their priors, baselines drift, and the scatter is 70%."""
    random, wind = np.random.default_rng([seed, 2]), outdoors.wandering_wind(seed, _HOURS, step)
    releases = [] if empty else outdoors.random_releases(seed, _HOURS, together)
    widths = np.array([0.3, 0.1]) * np.exp(random.normal(0, [0.35, 0.5]))
    faults = {"scatter": 0.7, "drift": 0.1, "vane": random.normal(0, 7), "across": widths[0], "upward": widths[1]}
    return wind, releases, outdoors.readings_of(wind, releases, seed, **(faults if rough else {}))


def fitted(wind, readings, **keys):
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        return catpipe.recover(readings, model=outdoors.model_of(wind, Path(folder), **keys))


def simulated(seed, locate=False, **kind):
    wind, releases, readings = site(seed, **kind)
    keys = {"locate": {"x": [-50, 50], "y": [-40, 40], "z": 2}} if locate else {}
    fit = fitted(wind, readings, **keys)
    leaks, rows = outdoors.leaks_in(fit), []
    for release, row in zip(releases, outdoors.matched(releases, leaks), strict=True):
        if row is None:
            rows.append({"found": False})
            continue
        event, place = fit.isel(event=row, component=0), outdoors.EQUIPMENT[release.candidate]
        distance = float(np.hypot(event["x"] - place[0], event["y"] - place[1]))
        true = {"coefficient": release.rate, "time": release.start, "stop": release.stop}
        held = {name: not (event[f"{name}_low"] > own or own > event[f"{name}_high"]) for name, own in true.items()}
        rows.append({"found": True, "distance": distance, "ratio": float(event["coefficient"]) / release.rate} | held)
    return rows, len(leaks) - sum(row["found"] for row in rows), bool(fit["verdict"].item())


def family(seed, count, **kind):
    rows, false, warned = zip(*(simulated(1000 * seed + number, **kind) for number in range(count)), strict=True)
    leaks = pd.DataFrame(
        [row for own in rows for row in own], columns=["found", "distance", "ratio", "coefficient", "time", "stop"]
    )
    found = leaks[leaks["found"].astype(bool)]
    place = f"{found['distance'].median():.1f} m off" if kind.get("locate") else int((found["distance"] == 0).sum())
    shares = {"rates held": "coefficient", "starts held": "time", "stops held": "stop"}
    return (
        {"leaks": len(leaks), "found": len(found), "false": sum(false), "right place": place}
        | {"median ratio": f"{found['ratio'].median():.2f}" if len(found) else "-"}
        | {words: f"{found[name].mean():.0%}" if len(found) else "-" for words, name in shares.items()}
        | {"sites that warn": sum(warned)}
    )


def failing(seed, kind):
    """In rough air. The leaks are kept if none is false, and none is lost that shows when the fault is a gap."""
    wind, releases, readings = site(seed, rough=True)
    if kind == "none":
        return {"names an instrument": "has failed" in fitted(wind, readings)["verdict"].item()}
    broken_wind, broken, name, span = outdoors.with_a_failure(kind, wind, readings, seed)
    missing = [name.removeprefix("sensor ")] if name.startswith("sensor") else list(outdoors.RING)
    readings.loc[readings["time"].between(*span), missing] = np.nan
    fit, told = fitted(broken_wind, broken), fitted(wind, readings)
    found, possible = (outdoors.matched(releases, outdoors.leaks_in(own)) for own in (fit, told))
    lost = any(own is None and other is not None for own, other in zip(found, possible, strict=True))
    false = [
        own.sizes["event"] - sum(row is not None for row in rows) for own, rows in ((fit, found), (told, possible))
    ]
    named, kept = f"{name} has failed" in fit["verdict"].item(), not lost and false[0] <= false[1]
    return {"names an instrument": named, "keeps the leaks": kept, "both": named and kept}


def failures(seed):
    for number, kind in enumerate(("none", *outdoors.FAILURES)):
        count = 10 * _SITES if kind == "none" else _SITES
        trials = pd.DataFrame(spread(failing, [(10_000 * seed + 1000 * number + own, kind) for own in range(count)]))
        yield (
            {"failure": kind, "sites": count}
            | dict.fromkeys(("names an instrument", "keeps the leaks", "both"), "-")
            | trials.sum().to_dict()
        )


def watched(seed, count):
    """In rough air with the usual widths. Without leaks, an alarm is asked for once in as long as a site is watched."""
    false, delays, alarms = 0, [], 0
    for own in range(1000 * seed, 1000 * seed + count):
        wind, releases = outdoors.wandering_wind(own, _HOURS), outdoors.random_releases(own, _HOURS)[1:]
        with tempfile.TemporaryDirectory() as folder:
            model, raised = outdoors.model_of(wind, Path(folder)), []
            for sources, every in (([], _HOURS * 3600), (releases, _MONTH)):
                readings = outdoors.readings_of(wind, sources, own, scatter=0.7, drift=0.1)
                said = catpipe.Monitor(false_alarm_every=every, model=model).update(readings)
                raised.append(np.array([one["raised"] for one in said if one["kind"] == "alarm"]))
        false, alarms = false + len(raised[0]), alarms + len(raised[1])
        for release in releases:
            during = raised[1][(raised[1] > release.start) & (raised[1] < release.stop)]
            delays.append((during.min(initial=np.inf) - release.start) / 60)
    row = {"false alarms": false, "asked": count, "leaks": len(delays), "alarms": alarms}
    return row | {"while still on": int(np.isfinite(delays).sum()), "median delay, min": float(np.median(delays))}


def measured(site, locate):
    start = time.process_time()
    fit = outdoors.measured_fit(site, locate)
    return outdoors.leaks_in(fit), time.process_time() - start, fit["verdict"].item()


def of_dlq(name):
    """Its intervals are of 90%."""
    table = pd.read_csv(outdoors.RELEASES / "metec" / name)
    columns = {
        "source": "candidate",
        "rate_kg_h": "coefficient",
        "lower90": "coefficient_low",
        "upper90": "coefficient_high",
    }
    leaks = table.rename(columns=columns).assign(
        **{new: outdoors.seconds_in("metec", table[old]).clip(0) for new, old in (("start", "start"), ("stop", "end"))}
    )
    return leaks.assign(amount=leaks["coefficient"] * (leaks["stop"] - leaks["start"]) / 3600)


def at_ginninderra(leaks):
    """Its source went on and off many times, often in a gap, so it is scored by the readings."""
    folder = outdoors.RELEASES / "ginninderra"
    true, source = pd.read_csv(folder / "true_rate.csv"), pd.read_csv(folder / "sources.csv").iloc[0]
    times, rates = outdoors.seconds_in("ginninderra", true["time"])[:, None], true["rate_kg_h"].to_numpy()
    within = (leaks["start"].to_numpy() <= times) & (times <= leaks["stop"].to_numpy())
    on, rate = rates > rates.max() / 10, np.median(rates[rates > rates.max() / 10])
    return {
        "leaks": len(leaks),
        "readings on, found so": f"{within.any(axis=1)[on].mean():.0%}",
        "readings off, found so": f"{1 - within.any(axis=1)[~on].mean():.0%}",
        "rates": f"{leaks['coefficient'].min():.2f} to {leaks['coefficient'].max():.2f}",
        "in their intervals": int(((leaks["coefficient_low"] <= rate) & (rate <= leaks["coefficient_high"])).sum()),
        "error of the mass": f"{(within @ leaks['coefficient'].to_numpy()).sum() / rates.sum() - 1:+.0%}",
        "median error, m": float(np.hypot(leaks["x"] - source["x_m"], leaks["y"] - source["y_m"]).median()),
    }


def repeated(times):
    """The processor's seconds for METEC's record so many times over."""
    tables = {name: pd.read_csv(outdoors.RELEASES / "metec" / f"{name}.csv") for name in ("readings", "wind")}
    tables = {name: pd.concat([own] * times, ignore_index=True) for name, own in tables.items()}
    model = outdoors.measured_model("metec")
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        for name, table in tables.items():
            table.assign(time=60 * table.index).to_csv(f"{folder}/{name}.csv", index=False)
        model["model"]["operator"]["wind"]["file"] = f"{folder}/wind.csv"
        start = time.process_time()
        fit = catpipe.recover(f"{folder}/readings.csv", model=model)
    return fit.sizes["event"], time.process_time() - start


def _row(site, leaks):
    score = outdoors.score_at(site, leaks)
    place = score.pop("right candidate", None) or f"{score.pop('median error, m'):.1f} m off"
    return score | {"error of the mass": f"{score['error of the mass']:+.0%}", "right place": place}


def on_releases():
    rows, steady = [], []
    for site, locate in ((site, locate) for site in outdoors.AREAS for locate in (False, True)):
        (leaks, seconds, verdict), megabytes = apart(measured, site, locate)
        label, cost = (
            {"fit": site + ", located" * locate},
            {"seconds": seconds, "MB": megabytes, "warns": bool(verdict)},
        )
        if site == "ginninderra":
            steady.append(label | at_ginninderra(leaks) | cost)
        else:
            rows.append(label | _row(site, leaks) | cost)
    for label, name in (("metec, DLQ's sample", "peer_dlq.csv"), ("metec, DLQ's paper", "peer_dlq_paper.csv")):
        rows.append({"fit": label} | _row("metec", of_dlq(name)) | dict.fromkeys(("seconds", "MB", "warns"), "-"))
    show("Controlled releases, with no options", rows)
    show("Ginninderra's source of 0.348 kg/h", steady)
    show(
        "The releases, watched", [{"site": site} | outdoors.watch_at(site, _MONTH) for site in ("metec", "chilbolton")]
    )
    runs = {times: apart(repeated, times) for times in (1, 10)}
    show(
        "METEC's record, repeated",
        [{"times": n, "leaks": own[0], "seconds": own[1], "MB": size} for n, (own, size) in runs.items()],
    )


def main():
    seed = int(os.environ.get("SEED") or 1224)
    rows = [{"family": name} | family(seed, _SITES, **kind) for name, kind in _FAMILIES.items()]
    show(f"{_SITES} simulated sites of {_HOURS} hours in each family", rows)
    show("Such sites in rough air, with one instrument that fails", list(failures(seed)))
    show("Such sites, watched", [watched(seed, _SITES)])
    if outdoors.RELEASES.exists():
        on_releases()
    else:
        print(f"\nThe controlled releases are skipped: {outdoors.RELEASES} is not there.")
