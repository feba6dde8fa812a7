"""A summary as long tables, and its errors in a few numbers."""

import math
from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr

from catpipe.recovery.events import LASTING, QUANTITIES
from catpipe.scoring.point import INTERVAL

WITHOUT_LIMITS = ("duration", "period", "step")  # errors for which none to expect are worked out
_ROWS_AT_ONCE = 20_000  # of the table of estimates, which as text would take many times the summary's memory


def swept(summary: xr.Dataset) -> list[str]:
    return [str(dim) for dim in summary["ran"].dims[:-2]]


def _root(values: xr.DataArray) -> xr.DataArray:
    return values**0.5


def has_bursts(summary: xr.Dataset) -> bool:
    return bool(np.isinf(summary["true_rate"]).any())


def has_durations(summary: xr.Dataset) -> bool:
    """Whether a fit of readings was scored on catalysts that stop."""
    return "duration" in summary and bool(summary["true_duration"].count())


def _sizes(summary: xr.Dataset, pattern: str) -> xr.DataArray:
    """A variable of the coefficients, with that of the amounts in its place for bursts."""
    return summary[pattern.format("amount")].where(
        np.isinf(summary["true_rate"]), summary[pattern.format("coefficient")]
    )


def estimates(summary: xr.Dataset) -> Iterator[pd.DataFrame]:
    """The parts of a table with one row for each point, algorithm, trial, catalyst or false alarm, and sensor."""
    run = [*swept(summary), "algorithm", "trial"]
    columns = [name for q in QUANTITIES for name in (q, f"true_{q}", f"{q}_bound", f"{q}_low", f"{q}_high")]
    columns += ["note", "amount", "true_amount", "amount_low", "amount_high"]
    exists = _sizes(summary, "true_{}").notnull()
    summary, places = _by_coordinate(summary)
    if has_durations(summary):
        places += [pattern.format(name) for name in LASTING for pattern in ("{}", "true_{}", "{}_low", "{}_high")]
    columns += places
    titles = [*run, "catalyst", "sensor", "detected", *columns]
    real = summary[["detected", *columns]].assign(wanted=summary["ran"] & exists)
    yield from _rows(real, [*run, "catalyst", "sensor"], titles)
    false = xr.Dataset({name: summary[f"alarm_{name}"] for name in columns if f"alarm_{name}" in summary})
    used = exists.any("catalyst") | (summary["true_time"].count("catalyst") == 0)
    false = false.assign(wanted=false["time"].notnull() & used, detected=True)
    yield from _rows(false, [*run, "alarm", "sensor"], titles)


def _rows(arrays: xr.Dataset, dims: list[str], titles: list[str], depth: int = 0) -> Iterator[pd.DataFrame]:
    """Those that are `wanted`, in blocks. A title that no array has gets an empty column."""
    sizes = {dim: arrays.sizes[dim] for dim in dims}
    if (count := math.prod(sizes.values())) > _ROWS_AT_ONCE:
        dim = dims[depth]
        step = max(sizes[dim] * _ROWS_AT_ONCE // count, 1)
        for first in range(0, sizes[dim], step):
            yield from _rows(arrays.isel({dim: slice(first, first + step)}), dims, titles, depth + 1)
        return
    wanted, blank = arrays.variables["wanted"].set_dims(sizes).values, xr.Variable((), np.nan)
    columns = {name: arrays.variables.get(name, blank).set_dims(sizes).values[wanted] for name in titles}
    yield pd.DataFrame(columns, copy=False)


def _by_coordinate(summary: xr.Dataset) -> tuple[xr.Dataset, list[str]]:
    """With places and fitted parameters as one variable for each column, and the columns' names."""
    columns: dict[str, xr.DataArray] = {}
    alarms = {}
    for axis in summary["axis"].values if "axis" in summary.dims else ():
        for pattern in ("{}", "true_{}", "{}_low", "{}_high"):
            columns[pattern.format(axis)] = summary[pattern.format("place")].sel(axis=axis, drop=True)
        for part in INTERVAL:
            alarms[f"alarm_{axis}{part}"] = summary[f"alarm_place{part}"].sel(axis=axis, drop=True)
    if columns:
        columns |= {name: summary[name] for name in ("place_error", "place_covered")}
    for name in summary["parameter"].values if "parameter" in summary.dims else ():
        own = summary.sel(parameter=name, drop=True)
        columns |= {f"parameter_{name}{part}": own[f"parameter_value{part}"] for part in INTERVAL}
        columns[f"true_parameter_{name}"] = own["true_parameter"]
    cells = [axis for axis in "xyz" if axis in summary.dims]
    return summary.drop_dims(cells).assign(columns | alarms), list(columns)


def overall(summary: xr.Dataset, kind: str) -> xr.Dataset:
    """For each trial, `kind` being "error" or "bound": of times, RMS; of rates and coefficients, relative.

    `rate_by_catalyst` and `coefficient_by_sensor` are the same before the last sum. Where they are fitted, `place` is
    the RMS distance, and `parameter_value` is relative unless the truth is 0. So are `duration`, `period` and the
    size of a `step`.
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
    more = {}
    if "axis" in summary.dims:
        more["place"] = _root(total(summary["place_error"], ["catalyst"]) / present.sum("catalyst"))
    if has_durations(summary):
        more["duration"] = _root(((summary["duration_error"] / summary["true_duration"]) ** 2).mean("catalyst"))
    if "true_period" in summary:
        more["period"] = summary["period_error"] / summary["true_period"]
    if "true_step_time" in summary:
        errors = (summary["step_size"].fillna(0) - summary["true_step_size"]) / summary["true_step_size"]
        more["step"] = _root((errors**2).mean("baseline_step")).where(summary["ran"])
    if "parameter" in summary.dims:
        size = abs(summary["true_parameter"])
        more["parameter_value"] = summary["parameter_error"] / size.where(size != 0, 1)
    return xr.Dataset(
        {name: own if kind == "error" else own * np.nan for name, own in more.items()}
        | {
            "time": _root(total(summary[f"time_{kind}"], ["catalyst"]) / present.sum("catalyst")),
            "rate": _root(total(rates, ["catalyst"]) / present.sum("catalyst")),
            "coefficient": relative(["catalyst", "sensor"]),
            "rate_by_catalyst": rates,
            "coefficient_by_sensor": relative(["catalyst"]),
        }
    )


def expected_overall(summary: xr.Dataset) -> xr.Dataset | None:
    """The errors that the noise allows a fit of readings, in the form of `overall`, if they have been worked out."""
    if "weakest_detected" not in summary:
        return None
    names = [name for name in ("time", "coefficient", "amount", "place", "parameter") if f"{name}_error" in summary]
    ideal = summary.assign({f"{name}_error": summary[f"expected_{name}_error"] for name in names})
    rates = summary["expected_rate_error"] / summary["true_rate"].where(summary["true_rate"] > 0)
    ideal["relative_rate_error"] = rates.fillna(0).where(summary["expected_time_error"].notnull())
    return overall(ideal.assign(ran=True), "error").drop_vars(WITHOUT_LIMITS, errors="ignore")


def comparison(summary: xr.Dataset) -> list[dict[str, str]]:
    """For each algorithm, in words: counts over all points and trials, and the median errors."""
    errors, rows = overall(summary, "error"), []
    for name in summary["algorithm"].values:
        own = summary.sel(algorithm=name)
        detected = int(own["detected"].sum())
        row = {"algorithm": name, "detected": f"{detected:,} of {detected + int(own['misses'].sum()):,}"}
        row["false alarms"] = f"{int(own['false_alarms'].sum()):,}"
        mine = errors.sel(algorithm=name)
        for quantity in (*QUANTITIES, *(own for own in ("place", *WITHOUT_LIMITS) if own in mine)):
            row[f"{quantity} error"] = _median(mine[quantity], relative=quantity not in ("time", "place"))
        for parameter in summary["parameter"].values if "parameter" in summary.dims else ():
            relative = bool((summary["true_parameter"].sel(parameter=parameter) != 0).all())
            row[f"error of {parameter}"] = _median(mine["parameter_value"].sel(parameter=parameter), relative)
        bounds = sum(int(own[f"{q}_bound"].count()) for q in QUANTITIES)
        held = sum(int((own[f"{q}_error"] <= own[f"{q}_bound"] * (1 + 1e-9)).sum()) for q in QUANTITIES)
        # An amount is scored in place of a burst's coefficient. Otherwise it would count the same error again.
        ends = [[own[f"{q}_low"], own[f"true_{q}"], own[f"{q}_high"]] for q in ("time", "rate")]
        if has_durations(summary):
            true = own["true_duration"]
            ends.append([own["duration_low"].where(true.notnull()), true, own["duration_high"]])
        ends.append([_sizes(own, pattern) for pattern in ("{}_low", "true_{}", "{}_high")])
        if "parameter" in summary.dims:
            true = own["true_parameter"]
            ends.append([own["parameter_value_low"].where(true.notnull()), true, own["parameter_value_high"]])
        intervals = sum(int(low.count()) for low, _, _ in ends)
        covered = sum(int(((low <= true) & (true <= high)).sum()) for low, true, high in ends)
        row["bounds held"] = f"{held:,} of {bounds:,}" if bounds else "-"
        row["intervals cover"] = f"{covered / intervals:.0%}" if intervals else "-"
        if "axis" in summary.dims:
            placed = int(own["place"].notnull().any("axis").sum())
            row["regions cover"] = f"{int(own['place_covered'].sum()) / placed:.0%}" if placed else "-"
        if "false_steps" in summary and ("true_step_time" in summary or summary["false_steps"].any()):
            row["false steps"] = f"{int(own['false_steps'].sum()):,}"
        if (summary["verdict"] != "").any():
            row["trials with a warning"] = f"{int((own['verdict'] != '').sum()):,}"
        rows.append(row)
    return rows


def _median(errors: xr.DataArray, relative: bool) -> str:
    values = errors.values[np.isfinite(errors.values)]
    if not len(values):
        return "-"
    return f"{100 * np.median(values):.3g}%" if relative else f"{round(np.median(values), 13):.2g}"
