"""Figures of single points: the samples, the estimates against the truth, and their errors beside the bounds."""

from typing import Any

import numpy as np
import xarray as xr

from catpipe.config.experiment import Experiment, Scenario
from catpipe.measurement.samples import Samples
from catpipe.recovery import registry
from catpipe.recovery.events import QUANTITIES, TABULATED
from catpipe.report import style
from catpipe.report.style import TRUTH, Drawing
from catpipe.scoring.tables import has_bursts, has_durations, of_found
from catpipe.scoring.words import symbol

_HOLLOW = "osD^"
_MISSED: dict[str, Any] = {"rotation": 90, "size": "x-small", "ha": "center", "va": "bottom"}
_BOUND: dict[str, Any] = {"marker": "_", "markersize": 11, "markeredgewidth": 2, "linestyle": ""}
_MOST_SENSORS, _MOST_POINTS, _MOST_CATALYSTS = 4, 4, 12


def point(summary: xr.Dataset, experiment: Experiment, index: int) -> xr.Dataset:
    places = np.unravel_index(index, experiment.shape) if experiment.sweep else ()
    scenario = experiment.scenarios[index]
    here = summary.isel(dict(zip(experiment.sweep, places, strict=True)))
    here = here.isel(catalyst=slice(len(scenario.model.catalysts)), trial=slice(scenario.noise.trials))
    return here.sel(algorithm=list(scenario.algorithms), sensor=list(scenario.components))


def _points(experiment: Experiment, first: int) -> dict[int, str]:
    """All the points of a small sweep, or else the `first` that has a result, each with a heading."""
    points = range(len(experiment.points)) if len(experiment.points) <= _MOST_POINTS else [first]
    return {i: "\n".join(style.plain(part, 40) for part in experiment.settings(i, symbol)[:3]) for i in points}


def samples(noisy: Samples, scenario: Scenario, here: xr.Dataset) -> Drawing:
    tests = {
        name: detection(noisy, scenario.priors, options)
        for name, options in scenario.algorithms.items()
        if (detection := registry.part(name, "detection")) and scenario.priors
    }
    first = here.isel(trial=0)
    found = {name: np.append(first["time"].loc[name], first["alarm_time"].loc[name]) for name in scenario.algorithms}
    figure, grid = style.panels(1 + len(tests), min(len(scenario.sensors), _MOST_SENSORS), height=1.8, sharex=True)
    for sensor, (column, label) in enumerate(zip(grid.T, scenario.sensors, strict=False)):
        column[0].plot(noisy.times, noisy.m[:, sensor], color=TRUTH, linewidth=0.8)
        column[0].set(title=f"sensor {style.plain(label, 30)}", ylabel="$m_n$")
        column[0].margins(y=0.3)
        for i, (name, times) in enumerate(found.items()):
            style.marks(column[0], times, 0.97 - 0.06 * i, color=style.colour(name, found))
        for axes, (name, test) in zip(column[1:], tests.items(), strict=True):
            top = max(np.nanmax(test.statistic[:, sensor]), test.threshold[:, sensor].max(), 1e-30)
            jumps = np.maximum(test.statistic[:, sensor], 1e-7 * top)
            axes.plot(noisy.times, jumps, color=style.colour(name, found), linewidth=0.7)
            axes.plot(noisy.times, test.threshold[:, sensor], color=TRUTH, linestyle="--", linewidth=0.9)
            axes.set_ylabel(test.label)
            style.logarithmic(axes)
        column[-1].set_xlabel("time")
    keys = style.algorithm_keys(found, marker="v")
    caption = "The first trial's samples, with a triangle at each detection."
    if tests:
        keys.append(style.key("threshold", linestyle="--"))
        caption += " Below them, the jumps that each algorithm compares with its threshold."
    style.legend(figure, keys)
    return Drawing("samples", figure, caption)


def estimates(summary: xr.Dataset, experiment: Experiment, first: int) -> Drawing:
    points, names = _points(experiment, first), list(summary["algorithm"].values)
    quantities: tuple[str, ...] = ("coefficient", "rate", "amount") if has_bursts(summary) else ("coefficient", "rate")
    quantities += ("duration",) * has_durations(summary)
    figure, grid = style.panels(len(quantities), len(points), sharex=True, sharey="row")
    for column, (index, heading) in zip(grid.T, points.items(), strict=True):
        here = point(summary, experiment, index).isel(trial=0)
        for axes, quantity in zip(column, quantities, strict=True):
            true = here[f"true_{quantity}"].transpose("catalyst", ...).values
            axes.plot(here["true_time"].values, true, "+", color=TRUTH, markersize=17, markeredgewidth=0.7, zorder=1)
            for name in here["algorithm"].values:
                own, rank = here.sel(algorithm=name), names.index(name)
                times, values = (
                    np.concatenate([own[f"{k}{q}"].values for k in ("", "alarm_")]) for q in ("time", quantity)
                )
                look: Any = {"edgecolor": style.colour(name, names), "marker": _HOLLOW[rank % 4], "s": 110 / 2.6**rank}
                times = np.repeat(times, values.size // max(len(times), 1))
                axes.scatter(times, values.ravel(), facecolor="none", linewidth=1.2, **look)
            axes.set(xlabel="intake time", ylabel=TABULATED.get(quantity, quantity))
            axes.margins(0.08)
            axes.label_outer()
        column[0].set_title(heading, fontsize="small")
    keys = [
        style.key(style.title(n), color=style.colour(n, names), marker=_HOLLOW[i % 4], fillstyle="none", linestyle="")
        for i, n in enumerate(names)
    ]
    style.legend(figure, [style.key("truth", marker="+", markersize=10, linestyle=""), *keys])
    caption = "The first trial's estimates against the truth, with one mark for each sensor. A cross alone is a miss."
    return Drawing("estimates", figure, caption)


def errors(summary: xr.Dataset, experiment: Experiment, first: int) -> Drawing:
    summary, points, names = of_found(summary), _points(experiment, first), list(summary["algorithm"].values)
    quantities = (TABULATED if has_bursts(summary) else QUANTITIES) | ({"place": "place"} if "place" in summary else {})
    quantities |= {"duration": "duration"} if has_durations(summary) else {}
    if not summary["true_rate"].any() and not summary["rate_error"].max() > 0:
        del quantities["rate"]
    if "place" in quantities and not summary["place_error"].max() > 0:  # every event is at the right candidate
        del quantities["place"]
    unbounded = [name for name in quantities if name not in TABULATED]
    summary = summary.assign({f"{name}_bound": summary[f"{name}_error"] * np.nan for name in unbounded})
    figure, grid = style.panels(len(points), len(quantities), height=2.1, sharex=True, sharey="col")
    for row, (index, heading) in zip(grid, points.items(), strict=True):
        here = point(summary, experiment, index).isel(catalyst=slice(_MOST_CATALYSTS))
        for axes, (quantity, words) in zip(row, quantities.items(), strict=True):
            floor = style.floor(summary[f"{quantity}_error"].values)
            for name in here["algorithm"].values if here.sizes["catalyst"] else ():
                own, colour = here.sel(algorithm=name).transpose("catalyst", ...), style.colour(name, names)
                error, bound = (
                    own[f"{quantity}_{kind}"].values.reshape(here.sizes["catalyst"], -1) for kind in ("error", "bound")
                )
                places = here["catalyst"].values + 0.6 * ((names.index(name) + 0.5) / len(names) - 0.5)
                low, middle, high = np.maximum(np.nanquantile(error, [0, 0.5, 1], axis=1), floor)
                axes.errorbar(places, middle, [middle - low, high - middle], fmt="o", color=colour, markersize=4)
                axes.plot(places, np.fmax.reduce(bound, axis=1), color=colour, **_BOUND)
                for place, missed in zip(places, (own["ran"] & ~own["detected"]).sum("trial").values, strict=True):
                    if missed and quantity == "time":
                        across = axes.get_xaxis_transform()
                        axes.text(place, 1.02, f"{missed:,} missed", color=colour, transform=across, **_MISSED)
            if (name := f"expected_{quantity}_error") in here and here.sizes["catalyst"]:
                ideal = np.sqrt(np.mean(here[name].values.reshape(here.sizes["catalyst"], -1) ** 2, axis=1))
                look = style.EXPECTED | {"linestyle": "", "markersize": 22}
                axes.plot(here["catalyst"], np.where(ideal > 0, ideal, np.nan), **look)
            style.mark_zero(axes, here[f"{quantity}_error"].values, floor)
            axes.set_xlim(0.5, here.sizes["catalyst"] + (1.1 if quantity == "time" else 0.5))
            axes.set(ylabel=f"error of {words}", xticks=here["catalyst"].values)
            if np.isfinite(here[f"{quantity}_error"]).any():
                style.logarithmic(axes)
        row[1].set_title(heading.replace("\n", ", "), fontsize="small")
    for axes in grid[-1]:
        axes.set_xlabel("catalyst")
    keys = style.algorithm_keys(names, marker="o")
    caption = "The absolute errors of what was found, over trials and sensors: the median and the whole range."
    if any(summary[f"{quantity}_bound"].count() for quantity in QUANTITIES):
        keys.append(style.key("theorem's bound", **_BOUND))
        caption += " The coloured dashes are the largest bounds."
    if "weakest_detected" in summary:
        keys.append(style.key(**style.EXPECTED | {"linestyle": ""}))
        caption += " The black dashes are the standard errors that the noise allows."
    style.legend(figure, keys)
    return Drawing("errors", figure, caption)
