"""The public measurements that have a truth, beside oasis-deconv and ruptures where these apply."""

import warnings

import numpy as np
import pandas as pd

import catpipe
from benchmarks.common import show, timed
from tests import measured


def quietly(function, *arguments, **keywords):
    with warnings.catch_warnings(action="ignore"):
        return timed(function, *arguments, **keywords)


def calcium(path, spikes):
    """Only the first trace's kinetics are known. Each of the others is told the decay that its own fit has found."""
    from oasis.functions import deconvolve

    trace = pd.read_csv(path)
    fit, seconds = quietly(catpipe.recover, path)
    known = {"decay": 0.85, "rate": 10} if path == measured.CALCIUM else {"decay": fit["decay"].item()}
    told, _ = quietly(catpipe.recover, path, **known)
    ranged, _ = quietly(catpipe.recover, path, decay=(0.2, 10), rate=(2, 200))
    untuned, _ = quietly(deconvolve, trace["dff"].to_numpy(), penalty=0)
    convex, peer_seconds = quietly(deconvolve, trace["dff"].to_numpy(), penalty=1)
    levels = np.linspace(1e-9, convex[1].max(), 100)
    return {
        "trace": path.stem if path != measured.CALCIUM else "the first trace",
        "catpipe": measured.f1(fit["time"].values, spikes),
        "its seconds": seconds,
        "told the kinetics": measured.f1(told["time"].values, spikes),
        "told ranges": measured.f1(ranged["time"].values, spikes),
        "oasis-deconv": measured.f1(trace["time_s"][untuned[1] > 1e-9], spikes),
        "tuned on the truth": max(measured.f1(trace["time_s"][convex[1] > level], spikes) for level in levels),
        "their seconds": peer_seconds,
    }


def change_points(times, values, count):
    """ruptures, told how many changes there are, on the slope over ten readings."""
    import ruptures

    slopes = np.diff(values[::10], axis=0)
    return times[10 * np.array(ruptures.KernelCPD(kernel="linear").fit(slopes).predict(count)[:-1])]


def switches(name, tool, found, true, reach, seconds):
    hits = int((np.abs(np.subtract.outer(true, found)).min(axis=1, initial=np.inf) <= reach).sum())
    return {"record": name, "tool": tool, "found": f"{hits} of {len(true)}", "events": len(found), "seconds": seconds}


def rod():
    name, table = "rod: switches within 75 s", pd.read_csv(measured.ROD, header=None).to_numpy()
    fit, seconds = quietly(catpipe.recover, measured.ROD, model=measured.ROD_MODEL, rate=0)
    found, peer_seconds = timed(change_points, table[:, 0], table[:, 2:11:2], len(measured.ROD_SWITCHES))
    return [
        switches(name, "catpipe", fit["time"].values, measured.ROD_SWITCHES, 75, seconds),
        switches(name, "ruptures, told 6", found, measured.ROD_SWITCHES, 75, peer_seconds),
    ]


def office():
    def minutes(stamps):
        return (pd.to_datetime(stamps) - pd.Timestamp("2015-02-04")).total_seconds().to_numpy() / 60

    name, table = "office: arrivals within 30 min", pd.read_csv(measured.OFFICE)
    fit, seconds = quietly(catpipe.recover, measured.OFFICE, sensors="CO2", rate=0)
    count = max(fit.sizes["event"], 1)
    found, peer_seconds = timed(change_points, minutes(table["date"].to_numpy()), table["CO2"].to_numpy(), count)
    arrivals = minutes(measured.OFFICE_ARRIVALS)
    return [
        switches(name, "catpipe", minutes(fit["time"].values), arrivals, 30, seconds),
        switches(name, "ruptures, told as many", found, arrivals, 30, peer_seconds),
    ]


def river():
    flows = measured.river()
    fit, seconds = quietly(catpipe.recover, measured.RIVER)
    found = f"{sum(measured.floods_found(flows, fit))} of 20"
    return [
        {
            "record": "river: largest floods",
            "tool": "catpipe",
            "found": found,
            "events": fit.sizes["event"],
            "seconds": seconds,
        }
    ]


def main():
    if not measured.FOLDER.exists():
        print(f"\nThe measured records are skipped: {measured.FOLDER} is not there.")
        return
    rows = [calcium(path, spikes) for path, spikes in measured.mixed_calcium()]
    rows.append({"trace": "mean of these"} | pd.DataFrame(rows).mean(numeric_only=True).to_dict())
    rows.append(calcium(measured.CALCIUM, measured.SPIKES))
    show("Calcium traces, with no options: F1 for groups of spikes within 0.25 s", rows)
    show("Other measured records", rod() + office() + river())
