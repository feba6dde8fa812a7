"""A design: the sensors over a map of the expected error, and the error against the number of sensors."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap, LogNorm
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator, MaxNLocator, NullLocator

from catpipe.model.scene import Scene
from catpipe.report import maps, style
from catpipe.report.style import TRUTH, Drawing
from catpipe.schema.arrays import Array

_COLOURS, _BLIND, _ALLOWED, _PROPOSED = "YlOrBr", "#7b3294", "#cfe8d5", style.PALETTE[0]
_WIDTH = 7.0  # inches


def design(result: xr.Dataset) -> Drawing:
    names, located = list(result["axis"].values), "area" in result
    sources = result["area"].values.T if located else result["shape_place"].values
    corners = np.vstack([sources, result["region"].values.T])
    frame = np.column_stack([corners.min(axis=0), corners.max(axis=0)])
    scene = Scene(frame, result["sensor_place"].values, result["wind_place"].values, result["wind"].values)
    level = len(names) == 3 and not np.ptp(result["region"].values[2]) and not (located and np.ptp(sources[:, 2]))
    views = maps.planes(2 if level else len(names))  # with all sensors at one height, the view from above says it all
    heights = [max(maps.panel_height(scene, _WIDTH / min(len(views), 2)), 2.4), 2.4]
    figure = Figure(figsize=(max(_WIDTH + 1.2, 4 * len(views)), sum(heights) + 0.9), layout="constrained")
    grid = figure.add_gridspec(2, len(views), height_ratios=heights)
    seen = result["error_map"].values[~result["blind"].values]
    norm = LogNorm(*np.quantile(seen if seen.size else result["error_map"], [0, 1]) * [0.99, 1.01])
    panels = [figure.add_subplot(grid[0, column]) for column in range(len(views))]
    for axes, plane in zip(panels, views, strict=True):
        allowed = np.unique(maps.flat(result["allowed_place"].values, plane), axis=0)
        axes.plot(*allowed.T, "s", color=_ALLOWED, markersize=3, markeredgewidth=0, zorder=0, rasterized=True)
        image = (_area if located else _shapes)(axes, result, plane, norm)
        maps.ground(axes, scene, plane, names, list(result["sensor"].values), outlined=False)
        new = maps.flat(scene.sensors[~result["kept"].values], plane)
        axes.plot(*new.T, "^", color=_PROPOSED, markeredgecolor="white", markersize=10, zorder=6)
    ticks = LogLocator(subs=(1, 2, 5)) if norm.vmax > 4 * norm.vmin else MaxNLocator(4)  # type: ignore[operator]
    bar = figure.colorbar(image, ax=panels, ticks=ticks, format="{x:.2g}", shrink=0.8)
    bar.ax.yaxis.set_minor_locator(NullLocator())
    bar.set_label(f"expected error of the {result.attrs['target']}")
    _by_count(figure.add_subplot(grid[1, :]), result)
    style.legend(figure, _keys(result, scene))
    return Drawing("design", figure, "The proposed sensors over the error to expect of a source at each place.")


def _area(axes: Axes, result: xr.Dataset, plane: tuple[int, ...], norm: LogNorm) -> Any:
    """In 3-D, a panel shows the worst along its line of sight."""
    hidden = tuple(axis for axis in range(result.sizes["axis"]) if axis not in plane)
    errors, blind = (np.atleast_2d(result[name].values.max(axis=hidden).T) for name in ("error_map", "blind"))
    ends = maps.flat(result["area"].values.T, plane).T
    if len(plane) == 1:
        ends[1] = -0.8, 0.8
    ends += np.outer(np.ptp(ends, axis=1) == 0, [-0.01, 0.01]) * np.ptp(ends, axis=1).max()
    look: dict[str, Any] = {"origin": "lower", "extent": ends.ravel(), "aspect": "auto", "zorder": 1}
    image = axes.imshow(errors, cmap=_COLOURS, norm=norm, **look)
    axes.imshow(np.ma.masked_where(~blind, blind), cmap=ListedColormap([_BLIND]), **look)
    return image


def _shapes(axes: Axes, result: xr.Dataset, plane: tuple[int, ...], norm: LogNorm) -> Any:
    places: Array = maps.flat(result["shape_place"].values, plane)
    look: dict[str, Any] = {"s": 260, "edgecolor": TRUTH, "linewidth": 0.6, "zorder": 3}
    image = axes.scatter(places[:, 0], places[:, 1], c=result["error_map"].values, cmap=_COLOURS, norm=norm, **look)
    axes.scatter(*places[result["blind"].values].T, color=_BLIND, **look)
    for place, name in zip(places, result["shape"].values, strict=True):
        style.note(axes, style.plain(name, 14), place, (0, 12))
    return image


def _by_count(axes: Axes, result: xr.Dataset) -> None:
    axes.plot(result["count"], result["error_by_count"], "o-", color="0.45", markersize=4)
    axes.plot(result.sizes["sensor"], result["error"], "^", color=_PROPOSED, markersize=10)
    for name, words in (("wanted_error", "wanted"), ("present_error", "with the configured sensors")):
        if np.isfinite(level := result[name].item()):
            style.level(axes, level, words, color=TRUTH, linestyle="--" if words == "wanted" else ":", linewidth=0.9)
    axes.set(xlabel="number of sensors", ylabel="90th percentile of the error")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.set_yscale("log")
    axes.margins(y=0.15)
    style.logarithmic(axes)


def _keys(result: xr.Dataset, scene: Scene) -> list[Line2D]:
    keys = [style.key("proposed sensor", color=_PROPOSED, marker="^", markersize=8, linestyle="")]
    if result["kept"].any():
        keys.append(style.key("kept sensor", marker="^", linestyle=""))
    keys.append(style.key("sensors allowed", color=_ALLOWED, linewidth=7))
    if result["blind"].any():
        keys.append(style.key("blind spot", color=_BLIND, linewidth=7))
    return keys + maps.wind_keys(scene)
