"""A summary as long tables, and its errors in a few numbers."""

import itertools
import math
from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr

from catpipe.recovery.events import INTERVAL, LASTING, QUANTITIES

WITHOUT_LIMITS = ("duration", "period", "step")  # errors for which none to expect are worked out
_SLACK = 1 + 1e-9  # for rounding
_ROWS_AT_ONCE = 20_000  # of the table of estimates, which as text would take many times the summary's memory


def swept(summary: xr.Dataset) -> list[str]:
    return [str(dim) for dim in summary["ran"].dims[:-2]]


def _rms(values: xr.DataArray, dim: str) -> xr.DataArray:
    return (values**2).mean(dim) ** 0.5


def has_bursts(summary: xr.Dataset) -> bool:
    return bool(np.isinf(summary["true_rate"]).any())


def has_durations(summary: xr.Dataset) -> bool:
    """Whether a fit of readings was scored on catalysts that stop."""
    return "duration" in summary and bool(summary["true_duration"].count())


def _sizes(summary: xr.Dataset, pattern: str) -> xr.DataArray:
    """A variable of the coefficients, with that of the amounts in its place for bursts."""
    amounts, coefficients = summary[pattern.format("amount")], summary[pattern.format("coefficient")]
    return amounts.where(np.isinf(summary["true_rate"]), coefficients)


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


def of_found(summary: xr.Dataset) -> xr.Dataset:
    """With no error and no bound for what has no estimate, where the summary itself counts an estimate of 0."""
    detected = summary["detected"]
    rated, sized = summary["rate"].notnull().any("sensor"), detected & _sizes(summary, "{}").notnull()
    masks = {"time": detected, "place": detected, "duration": detected, "rate": rated, "relative_rate": rated}
    masks |= {"coefficient": sized, "amount": sized}
    names = [(f"{quantity}_{kind}", mask) for quantity, mask in masks.items() for kind in ("error", "bound")]
    return summary.assign({name: summary[name].where(mask) for name, mask in names if name in summary})


def overall(summary: xr.Dataset, kind: str) -> xr.Dataset:
    """For each trial, `kind` being "error" or "bound": of times, RMS; of rates and coefficients, relative.

    The sums run over what has an error, so give it what `of_found` returns. A bound is NaN if one of its terms is.
    `rate_by_catalyst` and `coefficient_by_sensor` are the same before the last sum. Where they are fitted, `place` is
    the RMS distance, and `parameter_value` is relative unless the truth is 0. So are `duration`, `period` and the
    size of a `step`.
    """
    true, sizes, sized = _sizes(summary, "true_{}") ** 2, _sizes(summary, "{}_" + kind), _sizes(summary, "{}_error")
    squares, true_squares = (own.where(sized.notnull(), 0).sum("catalyst", skipna=False) for own in (sizes**2, true))

    def relative(dims: list[str]) -> xr.DataArray:
        size = true_squares.sum(dims)
        return (squares.sum(dims, skipna=False) / size.where(size > 1e-20 * true.sum(["catalyst", "sensor"]))) ** 0.5

    def rms(values: xr.DataArray, errors: xr.DataArray) -> xr.DataArray:
        count = errors.count("catalyst")
        return ((values**2).where(errors.notnull(), 0).sum("catalyst", skipna=False) / count.where(count > 0)) ** 0.5

    rates = summary["relative_rate_error"]
    if kind == "bound":
        rates = _rms(summary["rate_bound"], "sensor") / summary["true_rate"].where(summary["true_rate"] > 0)
    more = {}
    if "axis" in summary.dims:
        more["place"] = _rms(summary["place_error"], "catalyst")
    if has_durations(summary):
        more["duration"] = _rms(summary["duration_error"] / summary["true_duration"], "catalyst")
    if "true_period" in summary:
        more["period"] = summary["period_error"] / summary["true_period"]
    if "true_step_time" in summary:
        errors = (summary["step_size"].fillna(0) - summary["true_step_size"]) / summary["true_step_size"]
        more["step"] = _rms(errors, "baseline_step").where(summary["ran"])
    if "parameter" in summary.dims:
        size = abs(summary["true_parameter"])
        more["parameter_value"] = summary["parameter_error"] / size.where(size != 0, 1)
    return xr.Dataset(
        {name: own if kind == "error" else own * np.nan for name, own in more.items()}
        | {
            "time": rms(summary[f"time_{kind}"], summary["time_error"]),
            "rate": rms(rates, summary["relative_rate_error"]),
            "coefficient": relative(["sensor"]),
            "rate_by_catalyst": rates,
            "coefficient_by_sensor": relative([]),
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
    return overall(ideal, "error").drop_vars(WITHOUT_LIMITS, errors="ignore")


def bounds(summary: xr.Dataset) -> xr.Dataset:
    """By point, algorithm and `quantity`: how many `bounds` say more than the priors, and how many of these `held`.

    The others are `vacuous`, unless they broke. `sharpness` is the largest error over its bound, of them all.
    """
    parts = []
    for quantity in QUANTITIES:
        error, bound = summary[f"{quantity}_error"], summary[f"{quantity}_bound"]
        within = [dim for dim in ("trial", "catalyst", "sensor") if dim in bound.dims]
        broken = error > bound * _SLACK
        vacuous = (bound >= summary.get(f"{quantity}_prior_bound", np.inf)) & ~broken
        telling = bound.notnull() & error.notnull() & ~vacuous
        counts = xr.Dataset({"bounds": telling, "held": telling & ~broken, "vacuous": vacuous}).sum(within)
        sharpness = (error / bound.where(bound > 0)).reduce(np.fmax.reduce, within, initial=np.nan)
        parts.append(counts.assign(sharpness=sharpness).expand_dims(quantity=[quantity]))
    return xr.concat(parts, "quantity")


def sharpness(counts: xr.Dataset) -> list[dict[str, str]]:
    """What `bounds` gives, over all points and in words."""
    rows = []
    for name, quantity in itertools.product(counts["algorithm"].values, QUANTITIES):
        own = counts.sel(algorithm=name, quantity=quantity)
        if own["sharpness"].count():
            largest = {"largest error over its bound": f"{own['sharpness'].max().item():.2g}"}
            rows.append({"algorithm": name, "bound on the": quantity} | _held(own) | largest)
    return rows


def _held(counts: xr.Dataset) -> dict[str, str]:
    held, telling, vacuous = (int(counts[name].sum()) for name in ("held", "bounds", "vacuous"))
    if not telling + vacuous:
        return {"bounds held": "-", "vacuous": "-"}
    return {"bounds held": f"{held:,} of {telling:,}", "vacuous": f"{vacuous:,}"}


def comparison(summary: xr.Dataset, counts: xr.Dataset) -> list[dict[str, str]]:
    """For each algorithm, in words: counts over all points and trials, and the median errors of what was found."""
    errors, rows = overall(of_found(summary), "error"), []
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
        row |= _held(counts.sel(algorithm=name))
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
