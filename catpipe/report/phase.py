"""A phase diagram: the share of the catalysts that each algorithm detects, over two swept keys."""

import math
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from catpipe.config.experiment import Experiment
from catpipe.report import style
from catpipe.report.style import Drawing
from catpipe.schema.arrays import Array
from catpipe.scoring.words import symbol

_COLUMNS, _MOST_TICKS = 3, 5
_PROMISE: dict[str, Any] = {"color": "#d62728", "linewidth": 2.0}
_ALARM: dict[str, Any] = {"marker": "X", "linestyle": "", "markersize": 5, "color": "white", "markeredgecolor": "black"}


def phase(summary: xr.Dataset, experiment: Experiment) -> Drawing:
    across, upward = experiment.varied[:2]
    summary = summary[["true_time", "ran", "detected", "promised", "false_alarms"]]  # sorting copies all that it has
    summary = summary.sortby([key for key in (across, upward) if summary[key].dtype.kind == "f"] or "trial")
    exists = summary["true_time"].notnull()

    def total(values: xr.DataArray) -> Array:
        kept = ("algorithm", upward, across)
        return values.sum([dim for dim in values.dims if dim not in kept]).transpose(*kept).values

    found, sought = total(summary["detected"]), total(summary["ran"] & exists)
    promised = (total(exists & ~summary["promised"]) == 0) & (sought > 0)
    shares, alarms = 100 * found / np.where(sought > 0, sought, np.nan), total(summary["false_alarms"])
    names = summary["algorithm"].values
    figure, grid = style.panels(math.ceil(len(names) / _COLUMNS), min(len(names), _COLUMNS), width=3.6, height=2.6)
    for axes, name, share, sure, false in zip(grid.flat, names, shares, promised, alarms, strict=False):
        image = axes.imshow(
            share, origin="lower", aspect="auto", interpolation="none", vmin=0, vmax=100, cmap="cividis"
        )
        _outline(axes, sure)
        axes.plot(*np.nonzero(false.T), markeredgewidth=0.5, **_ALARM)
        axes.set(xlabel=style.plain(symbol(across)), ylabel=style.plain(symbol(upward)))
        axes.set_title(style.title(name), y=1)
        axes.set_xticks(*_ticks(summary[across].values), rotation=0 if summary[across].dtype.kind == "f" else 30)
        axes.set_yticks(*_ticks(summary[upward].values))
        axes.grid(False)
    figure.colorbar(image, ax=grid, label="catalysts detected, %")
    for axes in grid.flat[len(names) :]:
        axes.set_axis_off()
    caption, keys = f"The share of the catalysts that are detected, over {across} and {upward}.", []
    if promised.any():
        keys.append(style.key("within: the theorem promises every catalyst", **_PROMISE))
    elif any(scenario.sampling for scenario in experiment.scenarios):
        caption += " At no point does a theorem promise every catalyst."
    if alarms.any():
        keys.append(style.key("false alarms", **_ALARM))
    if others := experiment.varied[2:]:
        caption += f" Each cell pools the values of {' and '.join(others)}."
    if keys:
        style.legend(figure, keys)
    return Drawing("phase", figure, caption)


def _outline(axes: Axes, inside: Array) -> None:
    """Along the edges of the cells, since nothing is known between two points."""
    padded = np.pad(inside, 1)
    upright = [((x, y), (x, y + 1)) for y, x in np.argwhere(np.diff(padded[1:-1], axis=1)) - 0.5]
    level = [((x, y), (x + 1, y)) for y, x in np.argwhere(np.diff(padded[:, 1:-1], axis=0)) - 0.5]
    axes.add_collection(LineCollection(upright + level, clip_on=False, zorder=3, **_PROMISE), autolim=False)


def _ticks(values: Array) -> tuple[range, list[str]]:
    places = range(0, len(values), math.ceil(len(values) / _MOST_TICKS))
    if values.dtype.kind != "f":
        return places, style.distinct(values[places].tolist(), 20)
    spellings = ([f"{float(f'{value:.{digits}g}'):.15g}" for value in values] for digits in range(3, 18))
    labels = next((labels for labels in spellings if len(set(labels)) == len(labels)), values.astype(str))
    return places, [labels[place] for place in places]
