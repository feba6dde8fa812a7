"""Maps: the sensors, the wind, and each located source with its 95% region."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import PathPatch, Rectangle
from matplotlib.path import Path

from catpipe.model.scene import Scene
from catpipe.report import style
from catpipe.report.style import PALETTE, Drawing
from catpipe.schema.arrays import Array

_MOST_GROUPS, _MOST_NAMED, _MOST_CLOSE_UPS = 6, 16, 4
_TOO_SMALL = 0.04  # of the map's width; a smaller region also gets a close-up
_WIND = "#7f9fba"
_CIRCLE = np.array([np.cos(turn := np.linspace(0, 2 * np.pi, 49)), np.sin(turn)])


def planes(dimensions: int) -> list[tuple[int, ...]]:
    """The axes of each panel. Three dimensions are seen from above and from the two sides."""
    return list(itertools.combinations(range(dimensions), min(dimensions, 2)))


def flat(points: Array, plane: tuple[int, ...]) -> Array:
    """`[point, 2]`. A line is drawn at the height 0."""
    return np.pad(points[:, plane], ((0, 0), (0, 2 - len(plane))))


def ground(
    axes: Axes, scene: Scene, plane: tuple[int, ...], names: Sequence[str], labels: Sequence[str], outlined: bool = True
) -> None:
    """The area, the wind and the sensors. `names` are the axes', and `labels` the sensors'."""
    corners, sensors = flat(scene.area.T, plane), flat(scene.sensors, plane)
    shown = np.vstack([corners, sensors])
    margin = 0.05 * np.ptp(shown, axis=0).max()
    low, high = shown.min(axis=0) - margin, shown.max(axis=0) + margin
    if len(plane) == 1:
        corners[:, 1], low[1], high[1] = (-0.8, 0.8), -1, 1
        axes.set_yticks([])
    elif 0.2 < (high[1] - low[1]) / (high[0] - low[0]) < 5:
        axes.set_aspect("equal")
    if outlined:
        outline(axes, corners)
    arrows, members = np.unique(flat(scene.arrows, plane), axis=0, return_inverse=True)
    winds = np.array([flat(scene.winds, plane)[members.ravel() == i].mean(axis=0) for i in range(len(arrows))])
    if winds.any():
        fastest = np.linalg.norm(scene.winds, axis=1).max()
        if len(plane) == 1:
            arrows[:, 1] = -0.55
        look: dict[str, Any] = {"units": "inches", "width": 0.014, "scale_units": "inches", "scale": 3 * fastest}
        axes.quiver(*arrows.T, *winds.T, color=_WIND, angles="xy", pivot="middle", minlength=0, zorder=2, **look)
    axes.plot(*sensors.T, "^", color=style.TRUTH, markeredgecolor="white", markersize=8, zorder=5)
    for place, label in zip(sensors, labels if len(labels) <= _MOST_NAMED else (), strict=False):
        style.note(axes, style.plain(label, 14), place, (0, -13))
    axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), xlabel=names[plane[0]])
    axes.set_ylabel(names[plane[1]] if len(plane) > 1 else "")
    axes.grid(False)


def wind_keys(scene: Scene) -> list[Line2D]:
    fastest = np.linalg.norm(scene.winds, axis=1).max()
    return [style.key(f"wind, up to {fastest:.3g}", color=_WIND, marker=">", markersize=4)] if fastest else []


def outline(axes: Axes, corners: Array) -> None:
    """Of the area that was searched."""
    axes.add_patch(Rectangle(corners[0], *np.ptp(corners, axis=0), fill=False, color="0.55", ls="--", lw=0.8, zorder=2))


def panel_height(scene: Scene, width: float) -> float:
    sides = np.ptp(np.vstack([scene.area.T, scene.sensors]), axis=0)
    if len(sides) == 1:
        return 1.8
    return float(np.clip(width * sides[1:].max() / (sides[0] or 1), width / 3, width * 0.85))


def outlines_of(record: xr.Dataset, event: int, plane: tuple[int, ...]) -> list[Array]:
    """The shadows of a region's ellipsoids, cut off at the area's edge. On a line they are bars."""
    own, outlines = record["region_event"].values == event, []
    for centre, extent in zip(record["region_centre"].values[own], record["region_extent"].values[own], strict=True):
        sizes, directions = np.linalg.eigh(extent[np.ix_(plane, plane)])
        directions[:, 0] *= np.linalg.det(directions)  # all must run the same way round, to be filled as one
        ring = (directions * np.sqrt(np.maximum(sizes, 0)) @ _CIRCLE[: len(plane)]).T
        ring = np.clip(centre[list(plane)] + ring, *record["area"].values[list(plane)].T)
        outlines.append(ring if len(plane) > 1 else np.column_stack([ring, 0.3 * np.sign(_CIRCLE[1])]))
    return outlines


def source(axes: Axes, result: xr.Dataset, events: list[int], plane: tuple[int, ...], numbered: bool = True) -> None:
    """The events of one site, with their regions."""
    colour = PALETTE[(int(result["site"][events[0]]) - 1) % len(PALETTE)]
    places = flat(np.column_stack([result[axis].values[events] for axis in result["axis"].values]), plane)
    rings = [ring for event in events for ring in outlines_of(result, event, plane)]
    path = Path.make_compound_path(*(Path(ring, closed=True) for ring in rings))
    axes.add_artist(PathPatch(path, facecolor=colour, alpha=0.4, linewidth=0, zorder=3))
    for ring in rings:
        if np.ptp(ring[:, 0]) < 0.01 * np.ptp(axes.get_xlim()):  # it would not be seen
            axes.plot(*ring.mean(axis=0), "o", color=colour, alpha=0.4, markersize=7, markeredgewidth=0, zorder=3)
    axes.plot(*places.T, "+", color=colour, markersize=10, markeredgewidth=1.6, zorder=6)
    if numbered:
        look: dict[str, Any] = {"ha": "left", "size": "medium", "color": colour, "weight": "bold", "zorder": 8}
        style.note(axes, numbers_of(result, events), places[0], (6, 6), **look)


def true_places(axes: Axes, truth: Array | None, plane: tuple[int, ...]) -> list[Line2D]:
    """Those of a simulation. The result is their key."""
    if truth is None:
        return []
    return axes.plot(*flat(truth, plane).T, "x", color=style.TRUTH, markersize=5, zorder=7, label="true place")


def source_keys() -> list[Line2D]:
    return [
        style.key("source", color=PALETTE[0], marker="+", markersize=10, markeredgewidth=1.6, linestyle=""),
        style.key("its 95% region", color=PALETTE[0], alpha=0.4, linewidth=7),
        style.key("area searched", color="0.55", linestyle="--"),
    ]


def located(result: xr.Dataset, name: str = "map", about: str = "", truth: Array | None = None) -> Drawing:
    """`truth` has the true places of a simulation."""
    names, groups = list(result["axis"].values), min(result.sizes["group"], _MOST_GROUPS)
    area, sensors, arrows = (result[key].values for key in ("area", "sensor_place", "wind_place"))
    scenes = [Scene(area, sensors, arrows, winds) for winds in result["wind"].values[:groups]]
    views, sites = planes(len(names)), [sites_of(result, group) for group in range(groups)]
    width = np.ptp(np.vstack([scenes[0].area.T, scenes[0].sensors]), axis=0).max()
    small = [
        site
        for site, events in (sites[0].items() if groups == 1 and len(names) > 1 else ())
        if np.ptp(np.vstack(outlines_of(result, events[0], views[0])), axis=0).max() < _TOO_SMALL * width
    ][:_MOST_CLOSE_UPS]
    columns = len(views) if len(views) > 1 else min(groups, 2)
    rows, inches = -(-groups * len(views) // columns), (8, 5, 3.8)[columns - 1]
    heights = [panel_height(scenes[0], inches)] * rows
    if small:
        heights.append(2.1)
    figure = Figure(figsize=(inches * columns, sum(heights) + 0.7), layout="constrained")
    grid = figure.add_gridspec(len(heights), columns, height_ratios=heights)
    for number, (group, plane) in enumerate(itertools.product(range(groups), views)):
        axes = figure.add_subplot(grid[number // columns, number % columns])
        ground(axes, scenes[group], plane, names, list(result["sensor"].values))
        for events in sites[group].values():
            source(axes, result, events, plane)
        of_the_truth = true_places(axes, truth, plane)
        axes.set_title(style.plain(f"{result.attrs['group_name']} {result['group'].values[group]}".strip()))
    strip = grid[-1, :].subgridspec(1, max(len(small), 3))
    for column, site in enumerate(small):
        axes, events = figure.add_subplot(strip[column]), sites[0][site]
        ring = np.vstack(outlines_of(result, events[0], views[0]))
        (x, y), reach = (ring.min(axis=0) + ring.max(axis=0)) / 2, 0.75 * np.ptp(ring, axis=0).max() or 1e-3 * width
        axes.set(xlim=(x - reach, x + reach), ylim=(y - reach, y + reach), aspect="equal")
        axes.set(xlabel=names[0], ylabel=names[1])
        axes.set_title(f"{'events' if len(events) > 1 else 'event'} {numbers_of(result, events)}, close up")
        axes.locator_params(nbins=3)
        source(axes, result, events, views[0], numbered=False)
        true_places(axes, truth, views[0])
    keys = [*source_keys(), *of_the_truth, style.key("sensor", marker="^", linestyle="")]
    style.legend(figure, [*keys, *wind_keys(scenes[0])])
    caption = f"The sources{about} with their 95% regions, numbered as the events."
    if groups < result.sizes["group"]:
        caption += f" The first {groups} of {result.sizes['group']:,} groups are shown."
        figure.suptitle(f"the first {groups} of {result.sizes['group']:,} groups", fontsize="medium")
    return Drawing(name, figure, caption)


def sites_of(result: xr.Dataset, group: int) -> dict[int, list[int]]:
    """The indices of the events at each of a group's places."""
    sites: dict[int, list[int]] = {}
    for event in np.flatnonzero(result["event_group"].values == group).tolist():
        sites.setdefault(int(result["site"].values[event]), []).append(event)
    return sites


def numbers_of(result: xr.Dataset, events: list[int]) -> str:
    numbers = [str(number) for number in result["event_number"].values[events]]
    return ", ".join(numbers if len(numbers) <= 4 else [*numbers[:3], "…"])
