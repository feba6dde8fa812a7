"""A site in a measured wind: its map beside a wind rose, and a timeline of its leaks and blind spells."""

import itertools
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator, PercentFormatter

from catpipe.model.scene import Scene
from catpipe.recovery.events import INTERVAL
from catpipe.recovery.findings import AREA
from catpipe.recovery.output.listing import one_group
from catpipe.report import maps, style
from catpipe.report.readings import TimeAxis, time_axis
from catpipe.report.style import Drawing
from catpipe.schema.arrays import Array

_ABOVE = (0, 1)
_MOST_ROWS, _MOST_NAMED = 12, 24
_LEAK, _BEAM = style.PALETTE[3], "0.6"
_REASONS = {"no sensor is downwind": "0.82", "the air is calm": "#b9d3e8"}
_OTHERWISE = ("no readings, or no measured wind", "#e6dcc3")


def site(result: xr.Dataset, name: str = "map", about: str = "", truth: Array | None = None) -> Drawing:
    """From above, with the events of all groups. `truth` has the true places of a simulation."""
    names, ends, named = list(result["axis"].values), result["sensor_end"].values, "spot" in result.dims
    sensors, area = result["sensor_place"].values, result["area"].values
    shown = np.vstack([area.T, *ends.transpose(1, 0, 2)])
    margin = 0.03 * np.ptp(shown, axis=0).max()
    frame = np.column_stack([shown.min(axis=0) - margin, shown.max(axis=0) + margin])
    height = maps.panel_height(Scene(frame[:2], sensors[:, :2], shown, shown), 6.6)
    figure = Figure(figsize=(10, height + 0.8), layout="constrained")
    grid = figure.add_gridspec(1, 2, width_ratios=(2.2, 1))
    axes, calm = figure.add_subplot(grid[0]), np.zeros((1, len(names)))
    maps.ground(axes, Scene(frame, sensors, calm, calm), _ABOVE, names, list(result["sensor"].values), outlined=False)
    keys = [style.key("sensor", marker="^", linestyle="")]
    if (beams := ends[(ends[:, 0] != ends[:, 1]).any(axis=1)]).size:
        axes.plot(*beams[..., :2].T, color=_BEAM, linewidth=1, zorder=1)
        keys.append(style.key("beam", color=_BEAM))
    keys += _candidates(axes, result) if named else _located(axes, result)
    keys += maps.true_places(axes, truth, _ABOVE)
    _rose(figure.add_subplot(grid[1], projection="polar"), result)
    style.legend(figure, keys)
    what = "sources with their 95% regions, numbered as the events"
    if named:
        what = "candidates, with the numbers of their events"
    return Drawing(name, figure, f"The site{about} from above: the {what}, and where the wind came from.")


def _candidates(axes: Axes, result: xr.Dataset) -> list[Line2D]:
    for candidate, place in zip(result["spot"].values, result["spot_place"].values[:, :2], strict=True):
        events = np.flatnonzero(result["candidate"].values == candidate).tolist()
        axes.plot(*place, "o", color=_LEAK, markerfacecolor=_LEAK if events else "white", markersize=8, zorder=6)
        if events or result.sizes["spot"] <= _MOST_NAMED:
            label = f"{style.plain(candidate, 18)}\n{maps.numbers_of(result, events)}".rstrip()
            style.note(axes, label, place, (0, 7), color=_LEAK, zorder=8)
    look: dict[str, Any] = {"color": _LEAK, "marker": "o", "linestyle": ""}
    return [style.key("candidate with events", **look), style.key("without", markerfacecolor="white", **look)]


def _located(axes: Axes, result: xr.Dataset) -> list[Line2D]:
    maps.outline(axes, result["area"].values[:2].T)
    for group in range(result.sizes["group"]):
        for events in maps.sites_of(result, group).values():
            maps.source(axes, result, events, _ABOVE)
    return maps.source_keys()


def _rose(axes: Any, result: xr.Dataset) -> None:
    shares, lows = result["wind_rose"].values, result["wind_speed"]
    angles = np.radians(result["wind_from"].values)
    colours = style.colour_map("crest")(np.linspace(0, 1, len(lows) + 2)[1:-1])
    labels = [*(f"{low:g} to {high:g}" for low, high in itertools.pairwise(lows.values)), f"over {lows.values[-1]:g}"]
    for own, below, colour, label in zip(shares.T, (shares.cumsum(axis=1) - shares).T, colours, labels, strict=True):
        axes.bar(angles, own, 0.85 * angles[1], below, color=colour, linewidth=0, label=label)
    axes.set(theta_zero_location="N", theta_direction=-1, title="where the wind came from")
    axes.set_xticks(angles[:: len(angles) // 4], list("NESW"))
    axes.yaxis.set(major_locator=MaxNLocator(3), major_formatter=PercentFormatter(1, 0))
    axes.set_rlabel_position(float(result["wind_from"][shares.sum(axis=1).argmin()]))
    unit = " in m/s" if lows.attrs["long_name"].endswith("m/s") else ""
    axes.legend(title=f"speed{unit}", loc="upper center", bbox_to_anchor=(0.5, -0.12), ncols=2, frameon=False)


def timeline(result: xr.Dataset, name: str = "timeline", about: str = "") -> Drawing:
    """Of the first group: a row for each candidate or site, with those that leak first if there are too many."""
    record = one_group(result, 0).isel(component=0)
    if "spot" in result.dims:
        owners, rows = record["candidate"].values, list(result["spot"].values)
    else:
        owners = np.array([f"site {number}" for number in record["site"].values], str)
        rows = [*dict.fromkeys(owners), AREA]
    shown = sorted(sorted(rows, key=lambda row: row not in owners)[:_MOST_ROWS], key=rows.index)
    axis = time_axis(result)
    figure, grid = style.panels(len(shown), 1, width=10, height=0.95, sharex=True, sharey=True)
    for (axes,), row in zip(grid, shown, strict=True):
        _spells(axes, record.isel(spell=record["blind_place"].values == row), axis)
        _leaks(axes, record.isel(event=owners == row), axis)
        axes.set_ylabel(style.plain(row, 18), rotation=0, ha="right", va="center")
        axes.grid(False, axis="x")
    strengths = np.append(record["coefficient"].values, result["blind_strength"].values[0])
    axes.set(
        xlim=axis.place(record["reading_elapsed"].values[[0, -1]]), ylim=(strengths.min() / 4, strengths.max() * 6)
    )
    style.logarithmic(axes)
    axes.set_xlabel(style.plain(axis.label, 60))
    axis.format(axes, 10)
    heading = f"strength in {unit}" if (unit := result.attrs.get("coefficient_unit")) else "strength"
    heading += f"; blind spells would hide a leak of {result['blind_strength'].values[0]:g}"
    if result.sizes["group"] > 1:
        heading = style.plain(f"{result.attrs['group_name']} {result['group'].values[0]}: ") + heading
    if len(shown) < len(rows):
        heading += f"; {len(shown)} of {len(rows)} places are shown"
    grid[0, 0].set_title(heading)
    keys = [
        style.key("leak", color=_LEAK, linewidth=2),
        style.key("its 95% intervals", color=_LEAK, alpha=0.25, linewidth=7),
    ]
    keys += [style.key(words, color=colour, linewidth=7) for words, colour in (*_REASONS.items(), _OTHERWISE)]
    style.legend(figure, keys)
    return Drawing(
        name, figure, f"The leaks{about} at each place, and the spells in which one could not have been seen."
    )


def _spells(axes: Axes, record: xr.Dataset, axis: TimeAxis) -> None:
    starts, stops = (axis.place(record[name].values) for name in ("blind_elapsed", "blind_stop_elapsed"))
    colours = [_REASONS.get(reason, _OTHERWISE[1]) for reason in record["blind_reason"].values]
    spans = list(zip(starts, stops - starts, strict=True))
    axes.broken_barh(spans, (0, 1), transform=axes.get_xaxis_transform(), facecolors=colours, linewidth=0, zorder=0)


def _leaks(axes: Axes, record: xr.Dataset, axis: TimeAxis) -> None:
    for event in (record.isel(event=number) for number in range(record.sizes["event"])):
        sure = axis.place(event["elapsed"].values + np.array([0, event["duration"].values]))
        widest = axis.place(event["leak_span"].values)
        strength, low, high = (event[f"coefficient{part}"].item() for part in INTERVAL)
        axes.fill_between(widest, low, high, color=_LEAK, alpha=0.25, linewidth=0)
        axes.plot(sure, [strength] * 2, color=_LEAK, linewidth=2, solid_capstyle="butt")
        style.note(axes, str(event["event_number"].item()), (sure.mean(), strength), (0, 3), size="x-small")
