"""A summary as long tables, and its errors in a few numbers."""

import numpy as np
import pandas as pd
import xarray as xr

from catpipe.recovery.events import QUANTITIES
from catpipe.scoring.point import ESTIMATES


def swept(summary: xr.Dataset) -> list[str]:
    return [str(dim) for dim in summary["ran"].dims[:-2]]


def _root(values: xr.DataArray) -> xr.DataArray:
    return values**0.5


def has_bursts(summary: xr.Dataset) -> bool:
    return bool(np.isinf(summary["true_rate"]).any())


def _sizes(summary: xr.Dataset, pattern: str) -> xr.DataArray:
    """A variable of the coefficients, with that of the amounts in its place for bursts."""
    return summary[pattern.format("amount")].where(
        np.isinf(summary["true_rate"]), summary[pattern.format("coefficient")]
    )


def estimates(summary: xr.Dataset) -> pd.DataFrame:
    """One row for each point, algorithm, trial, catalyst or false alarm, and sensor."""
    run = [*swept(summary), "algorithm", "trial"]
    columns = [name for q in QUANTITIES for name in (q, f"true_{q}", f"{q}_bound", f"{q}_low", f"{q}_high")]
    columns += ["note", "amount", "true_amount", "amount_low", "amount_high"]
    exists = _sizes(summary, "true_{}").notnull()
    real = summary[["detected", *columns, "ran"]].assign(exists=exists).to_dataframe([*run, "catalyst", "sensor"])
    real = real[real["ran"] & real["exists"]].reset_index().astype({"catalyst": "Int64"})
    alarms = summary[[f"alarm_{name}" for name in (*ESTIMATES, "note")]]
    alarms["used"] = exists.any("catalyst") | (summary["true_time"].count("catalyst") == 0)
    false = alarms.to_dataframe([*run, "alarm", "sensor"]).rename(columns=lambda name: name.removeprefix("alarm_"))
    false = false[false["time"].notna() & false["used"]].reset_index().assign(detected=True)
    table = pd.concat([real, false]) if len(false) else real
    return table[[*run, "catalyst", "sensor", "detected", *columns]]


def overall(summary: xr.Dataset, kind: str) -> xr.Dataset:
    """For each trial, `kind` being "error" or "bound": of times, RMS; of rates and coefficients, relative.

    `rate_by_catalyst` and `coefficient_by_sensor` are the same before the last sum.
    """
    true = _sizes(summary, "true_{}")
    present = summary["true_time"].notnull()

    def total(values: xr.DataArray, dims: list[str]) -> xr.DataArray:
        """The sum of squares over what exists at the point; NaN if a term is missing."""
        exists = true.notnull() if "sensor" in values.dims else present
        return (values**2).where(exists, 0).sum(dims, skipna=False).where(exists.any(dims) & summary["ran"])

    def relative(dims: list[str]) -> xr.DataArray:
        size = (true**2).sum(dims)
        return _root(
            total(_sizes(summary, "{}_" + kind), dims)
            / size.where(size > 1e-20 * (true**2).sum(["catalyst", "sensor"]))
        )

    rates = summary["relative_rate_error"]
    if kind == "bound":
        rates = _root((summary["rate_bound"] ** 2).mean("sensor")) / summary["true_rate"].where(
            summary["true_rate"] > 0
        )
    return xr.Dataset(
        {
            "time": _root(total(summary[f"time_{kind}"], ["catalyst"]) / present.sum("catalyst")),
            "rate": _root(total(rates, ["catalyst"]) / present.sum("catalyst")),
            "coefficient": relative(["catalyst", "sensor"]),
            "rate_by_catalyst": rates,
            "coefficient_by_sensor": relative(["catalyst"]),
        }
    )


def comparison(summary: xr.Dataset) -> list[dict[str, str]]:
    """For each algorithm, in words: counts over all points and trials, and the median errors."""
    errors, rows = overall(summary, "error"), []
    for name in summary["algorithm"].values:
        own = summary.sel(algorithm=name)
        detected = int(own["detected"].sum())
        row = {"algorithm": name, "detected": f"{detected:,} of {detected + int(own['misses'].sum()):,}"}
        row["false alarms"] = f"{int(own['false_alarms'].sum()):,}"
        for quantity in QUANTITIES:
            values = errors[quantity].sel(algorithm=name).to_numpy()
            median = np.median(values[np.isfinite(values)]) if np.isfinite(values).any() else None
            words = (
                "-" if median is None else f"{round(median, 13):.2g}" if quantity == "time" else f"{100 * median:.3g}%"
            )
            row[f"{quantity} error"] = words
        bounds = sum(int(own[f"{q}_bound"].count()) for q in QUANTITIES)
        held = sum(int((own[f"{q}_error"] <= own[f"{q}_bound"] * (1 + 1e-9)).sum()) for q in QUANTITIES)
        # An amount is scored in place of a burst's coefficient. Otherwise it would count the same error again.
        ends = [[own[f"{q}_low"], own[f"true_{q}"], own[f"{q}_high"]] for q in ("time", "rate")]
        ends.append([_sizes(own, pattern) for pattern in ("{}_low", "true_{}", "{}_high")])
        intervals = sum(int(low.count()) for low, _, _ in ends)
        covered = sum(int(((low <= true) & (true <= high)).sum()) for low, true, high in ends)
        row["bounds held"] = f"{held:,} of {bounds:,}" if bounds else "-"
        row["intervals cover"] = f"{covered / intervals:.0%}" if intervals else "-"
        if (summary["verdict"] != "").any():
            row["trials with a warning"] = f"{int((own['verdict'] != '').sum()):,}"
        rows.append(row)
    return rows
