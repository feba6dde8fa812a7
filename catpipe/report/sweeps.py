"""Error against a swept key."""

import itertools
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from catpipe.config.experiment import Experiment
from catpipe.report import style
from catpipe.report.style import MARKERS, Drawing
from catpipe.schema.arrays import Array
from catpipe.scoring.tables import expected_overall, of_found, overall
from catpipe.scoring.words import symbol

_MOST = 3  # catalysts, sensors, and settings of the other keys
_LONGEST_NAME, _LONGEST_NAME_BYTES = 100, 200  # file systems allow 255 bytes, suffixes included
_OTHERS = {"duration": "durations", "period": "period of the cycle", "step": "steps of the baseline"}
_COUNTS = {"missed": ("% of the catalysts", "misses"), "false_alarms": ("mean number in a trial", "false alarms")}
_BOUND: dict[str, Any] = {"linestyle": ":", "linewidth": 1, "fillstyle": "none", "mew": 0.5, "markersize": 3.5}
_LINES = ("-", "--", "-.")


class _Panel(NamedTuple):
    """It shows this `part` of the variable `name`."""

    name: str
    part: dict[str, Any]
    ylabel: str
    title: str


def sweeps(summary: xr.Dataset, experiment: Experiment) -> list[Drawing]:
    found = of_found(summary)
    errors, bounds = overall(found, "error"), overall(found, "bound")
    errors["missed"] = 100 * summary["misses"].where(summary["ran"]) / summary["true_time"].count("catalyst")
    errors["false_alarms"] = summary["false_alarms"].where(summary["ran"])
    ideal = expected_overall(summary)
    drawings: dict[str, Drawing] = {}
    for number, (key, values) in enumerate(experiment.sweep.items(), start=1):
        if len(values) > 1:
            name = "sweep-" + "".join(c if c.isalnum() or c in "._" else "-" for c in key)[:_LONGEST_NAME]
            name = name.encode()[:_LONGEST_NAME_BYTES].decode(errors="ignore")
            if name.lower() in drawings:
                name += f"+{number}"
            drawings[name.lower()] = _sweep(errors, bounds, ideal, experiment, key, name)
    return list(drawings.values())


def _rows(errors: xr.Dataset, experiment: Experiment, key: str) -> list[list[_Panel]]:
    """The totals. If `key` is the only swept number, also a panel for each catalyst and each sensor."""
    totals = [
        _Panel("time", {}, "RMS error", "intake times"),
        _Panel("rate", {}, "relative RMS error", "rates"),
        _Panel("coefficient", {}, "relative ℓ² error", "coefficients"),
        *(_Panel(name, {}, *words) for name, words in _COUNTS.items() if errors[name].max() > 0),
        *(_Panel(name, {}, "relative error", words) for name, words in _OTHERS.items() if name in errors),
    ]
    if "place" in errors:
        totals.append(_Panel("place", {}, "RMS distance", "places"))
    for name in errors["parameter"].values[:_MOST] if "parameter" in errors.dims else ():
        totals.append(_Panel("parameter_value", {"parameter": name}, "relative error", style.plain(name, 24)))
    in_detail = experiment.swept_numbers == [key]
    columns = 2 if len(totals) == 4 and not in_detail else 3
    rows = [totals[first : first + columns] for first in range(0, len(totals), columns)]
    if not in_detail:
        return rows
    catalysts, sensors = errors["catalyst"].values[:_MOST], errors["sensor"].values[:_MOST]
    rows.append(
        [_Panel("rate_by_catalyst", {"catalyst": j}, "relative error", f"rate of catalyst {j}") for j in catalysts]
    )
    if not experiment.scenarios[0].located_axes:  # its one kind of coefficient is among the totals
        kind = "shape" if experiment.scenarios[0].source_shapes else "sensor"
        titles = {g: f"coefficients of {kind} {style.plain(g, 16)}" for g in sensors}
        rows.append([_Panel("coefficient_by_sensor", {"sensor": g}, "relative ℓ² error", titles[g]) for g in sensors])
    return rows


def _sweep(
    errors: xr.Dataset, bounds: xr.Dataset, ideal: xr.Dataset | None, experiment: Experiment, key: str, file: str
) -> Drawing:
    values = experiment.sweep[key]
    numeric = isinstance(values[0], float)
    rest = {name: labels for name, labels in experiment.sweep.items() if name != key}
    settings = list(itertools.product(*rest.values()))
    picked = np.unique(np.linspace(0, len(settings) - 1, _MOST).round().astype(int))
    others = [dict(zip(rest, settings[i], strict=True)) for i in picked]
    rows = _rows(errors, experiment, key)
    figure, grid = style.panels(len(rows), len(rows[0]), height=2.2)
    places = np.sort(values) if numeric else np.arange(len(values))
    if numeric:
        errors, bounds, ideal = errors.sortby(key), bounds.sortby(key), ideal and ideal.sortby(key)
    for panels, row in zip(grid, rows, strict=True):
        for axes, (name, part, ylabel, title) in zip(panels, row, strict=False):
            if name in _COUNTS:
                for means, look in _curves(errors[name].mean("trial"), others, key):
                    axes.plot(places, means, **look)
            else:
                _panel(axes, places, errors[name].sel(part), bounds[name].sel(part), others, key)
            if ideal is not None and name in ideal and axes.lines:
                for expected in (ideal[name].sel(part | other) for other in others):
                    axes.plot(places, expected.where(expected > 0), **style.EXPECTED)
                style.logarithmic(axes)
            axes.set(xlabel=style.plain(symbol(key)), ylabel=ylabel)
            axes.set_title(title, y=1)  # left to itself, Matplotlib would measure the axes anew at each drawing
            if not numeric:
                axes.set_xticks(places, style.distinct(values, 20), rotation=30 if len(values) > 2 else 0)
                axes.margins(x=0.3)
            elif places.min() > 0 and places.max() >= 10 * places.min():
                style.logarithmic(axes, "x")
        for axes in panels[len(row) :]:
            axes.remove()
    keys = style.algorithm_keys(errors["algorithm"].values)
    caption = (
        f"The error of what was found, against {key}: the median over trials, with the 10th to 90th percentile shaded."
    )
    if bounds["time"].count() or bounds["coefficient"].count():
        keys.append(style.key("theorem's bound", linestyle=":", marker="o", fillstyle="none"))
        caption += " Each line's own bound has the same mark, but hollow, and is drawn at its 90th percentile."
    if ideal is not None:
        keys.append(style.key(**style.EXPECTED))
        caption += " The expected error is an RMS value, which a median falls short of by up to a third."
    described = [", ".join(map(_briefly, other, other.values())) for other in others if rest]
    for i, words in enumerate(style.distinct(described, 70)):
        keys.append(style.key(words, linestyle=_LINES[i], marker=MARKERS[i]))
    style.legend(figure, keys)
    if len(settings) > len(others):
        caption += f" {len(others)} of the {len(settings)} settings of the other keys are shown."
    return Drawing(file, figure, caption)


def _briefly(key: str, value: object) -> str:
    return f"{symbol(key)} = {value:.4g}" if isinstance(value, float) else f"{symbol(key)} = {value}"


def _curves(values: xr.DataArray, others: list[dict[str, Any]], key: str) -> Iterator[tuple[Array, dict[str, Any]]]:
    """For each algorithm and each setting of the other keys: the values along `key`, and the look of their line."""
    names = list(values["algorithm"].values)
    chosen = [values.sel(other).transpose("algorithm", key, ...).values for other in others]
    for (rank, name), (i, array) in itertools.product(enumerate(names), enumerate(chosen)):
        weight = len(names) - rank  # later lines are thinner, so that none hides another
        look = {"color": style.colour(name, names), "linestyle": _LINES[i], "marker": MARKERS[i], "mew": 0}
        yield array[rank], look | {"linewidth": 0.4 + 0.6 * weight, "markersize": 2.2 + 1.3 * weight}


def _panel(
    axes: Axes, places: Array, errors: xr.DataArray, bounds: xr.DataArray, others: list[dict[str, Any]], key: str
) -> None:
    floor, least = style.floor(errors.values), np.inf
    for (error, look), (bound, _) in zip(_curves(errors, others, key), _curves(bounds, others, key), strict=True):
        if np.isfinite(error).any():
            low, middle, high = _quantiles(error, [0.1, 0.5, 0.9])
            known, least = np.isfinite(middle), min(least, np.nanmin(middle))
            axes.plot(places[known], np.maximum(middle[known], floor), **look)
            axes.fill_between(places, *np.maximum([low, high], floor), color=look["color"], alpha=0.15, lw=0)
            (limit,) = _quantiles(bound, [0.9])
            axes.plot(places, limit, **look | _BOUND)
    if axes.lines:
        style.mark_zero(axes, np.array(least), floor)
        style.logarithmic(axes)


def _quantiles(values: Array, shares: list[float]) -> Array:
    """As `nanquantile` along each row, which takes the rows one by one."""
    ordered, rows = np.sort(values, axis=1), np.arange(len(values))
    places = np.multiply.outer(shares, np.maximum((~np.isnan(values)).sum(axis=1) - 1, 0))
    below, above = ordered[rows, np.floor(places).astype(int)], ordered[rows, np.ceil(places).astype(int)]
    return below + (above - below) * (places % 1)
