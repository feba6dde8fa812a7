"""Error against a swept key."""

import itertools
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from catpipe.config.experiment import Experiment, setting
from catpipe.report import style
from catpipe.report.style import MARKERS, Drawing
from catpipe.scoring.tables import expected_overall, overall

_MOST = 3  # catalysts, sensors, and settings of the other keys
_LONGEST_NAME, _LONGEST_NAME_BYTES = 100, 200  # file systems allow 255 bytes, suffixes included
_OTHERS = {"duration": "durations", "period": "period of the cycle", "step": "steps of the baseline"}
_LINES = ("-", "--", "-.")


def sweeps(summary: xr.Dataset, experiment: Experiment) -> list[Drawing]:
    errors, bounds = overall(summary, "error"), overall(summary, "bound")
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


def _sweep(
    errors: xr.Dataset, bounds: xr.Dataset, ideal: xr.Dataset | None, experiment: Experiment, key: str, file: str
) -> Drawing:
    """Numbers get a panel for each catalyst and sensor as well; other values get the totals alone."""
    values = experiment.sweep[key]
    numeric = isinstance(values[0], float)
    kind = "shape" if experiment.scenarios[0].source_shapes else "sensor"
    rest = {name: labels for name, labels in experiment.sweep.items() if name != key}
    settings = list(itertools.product(*rest.values()))
    picked = np.unique(np.linspace(0, len(settings) - 1, _MOST).round().astype(int))
    others = [dict(zip(rest, settings[i], strict=True)) for i in picked]
    rows: list[list[tuple[str, dict[str, Any], str, str]]] = [
        [
            ("time", {}, "RMS error", "intake times"),
            ("rate", {}, "relative RMS error", "rates"),
            ("coefficient", {}, "relative ℓ² error", "coefficients"),
        ],
        [
            ("rate_by_catalyst", {"catalyst": j}, "relative error", f"rate of catalyst {j}")
            for j in errors["catalyst"].values[:_MOST]
        ],
        [
            (
                "coefficient_by_sensor",
                {"sensor": g},
                "relative ℓ² error",
                f"coefficients of {kind} {style.plain(g, 16)}",
            )
            for g in errors["sensor"].values[:_MOST]
        ],
    ]
    rows = rows[: 3 if numeric else 1]
    fitted: list[tuple[str, dict[str, Any], str, str]] = (
        [("place", {}, "RMS distance", "places")] if "place" in errors else []
    )
    fitted += [(name, {}, "relative error", words) for name, words in _OTHERS.items() if name in errors]
    for name in errors["parameter"].values if "parameter" in errors.dims else ():
        fitted.append(("parameter_value", {"parameter": name}, "relative error", style.plain(name, 24)))
    if experiment.scenarios[0].located_axes:  # its one kind of coefficient is in the first row
        rows = rows[:2]
    rows[1:1] = [fitted[first : first + 3] for first in range(0, min(len(fitted), 6), 3)]
    figure, grid = style.panels(len(rows), 3, height=2.2)
    places = np.array(values) if numeric else np.arange(len(values))
    for panels, row in zip(grid, rows, strict=True):
        for axes, (name, part, ylabel, title) in zip(panels, row, strict=False):
            _panel(axes, places, errors[name].sel(part), bounds[name].sel(part), others, key)
            if ideal is not None and name in ideal and axes.lines:
                _expected(axes, places, ideal[name].sel(part), others)
            axes.set(xlabel=style.plain(key), ylabel=ylabel)
            axes.set_title(title, y=1)  # left to itself, Matplotlib would measure the axes anew at each drawing
            if not numeric:
                axes.set_xticks(places, style.distinct(values, 20), rotation=30 if len(values) > 2 else 0)
                axes.margins(x=0.3)
            elif places.min() > 0 and places.max() >= 10 * places.min():
                style.logarithmic(axes, "x")
        for axes in panels[len(row) :]:
            axes.remove()
    keys = [style.key(style.title(name), color=style.colour(name)) for name in errors["algorithm"].values]
    if any(scenario.sampling for scenario in experiment.scenarios):
        keys.append(style.key("theorem's bound", linestyle=":"))
    if ideal is not None:
        keys.append(style.key(**style.EXPECTED))
    described = [", ".join(itertools.starmap(setting, other.items())) for other in others if rest]
    for i, words in enumerate(style.distinct(described, 70)):
        keys.append(style.key(words, linestyle=_LINES[i], marker=MARKERS[i]))
    style.legend(figure, keys)
    caption = f"Error against {key}: the median over trials, with the 10th to 90th percentile shaded. Misses count."
    if ideal is not None:
        caption += " The expected error is an RMS value, which a median falls short of by up to a third."
    if len(settings) > len(others):
        caption += f" {len(others)} of the {len(settings)} settings of the other keys are shown."
    return Drawing(file, figure, caption)


def _panel(
    axes: Axes, places: np.ndarray, errors: xr.DataArray, bounds: xr.DataArray, others: list[dict[str, Any]], key: str
) -> None:
    names = list(errors["algorithm"].values)
    floor, order = style.floor(errors.values), np.argsort(places)
    chosen = [[a.sel(other).transpose("algorithm", key, "trial").values for a in (errors, bounds)] for other in others]
    for (rank, name), (i, arrays) in itertools.product(enumerate(names), enumerate(chosen)):
        error, bound = (array[rank, order] for array in arrays)
        if np.isfinite(error).any():
            low, middle, high = np.maximum(np.nanquantile(error, [0.1, 0.5, 0.9], axis=1), floor)
            look = {"color": style.colour(name), "linestyle": _LINES[i], "marker": MARKERS[i], "markeredgewidth": 0}
            weight = len(names) - rank  # later lines are thinner, so that none hides another
            look |= {"linewidth": 0.4 + 0.6 * weight, "markersize": 2.2 + 1.3 * weight}
            known = np.isfinite(middle)
            axes.plot(places[order][known], middle[known], **look)
            axes.fill_between(places[order], low, high, color=style.colour(name), alpha=0.15, linewidth=0)
            axes.plot(places[order], np.nanmedian(bound, axis=1), ":", color=style.colour(name))
    if axes.lines:
        style.mark_zero(axes, errors.median("trial").values, floor)
        style.logarithmic(axes)


def _expected(axes: Axes, places: np.ndarray, errors: xr.DataArray, others: list[dict[str, Any]]) -> None:
    order = np.argsort(places)
    for other in others:
        values = errors.sel(other).values[order]
        axes.plot(places[order], np.where(values > 0, values, np.nan), **style.EXPECTED)
    style.logarithmic(axes)
