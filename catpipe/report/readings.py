"""A fit of readings: the readings with the curve, the residual, the recovered source, and close-ups of events."""

import datetime
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import matplotlib.dates
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from catpipe.io.table_reader.clock import SECONDS, trimmed
from catpipe.recovery.findings import FITS_BADLY
from catpipe.recovery.output.episode_listing import differ_from_events
from catpipe.recovery.output.listing import one_group
from catpipe.recovery.preparation.apparatus import LOCATED
from catpipe.report import style
from catpipe.report.style import Drawing
from catpipe.report.traces import LOG, at_the_readings, draw_log, with_its_trace
from catpipe.schema.arrays import Array

_MOST_GROUPS, _MOST_LINES, _MOST_POINTS = 12, 8, 20_000
_MOST_TRUE, _MOST_OUTLIERS, _MOST_NUMBERED = 200, 2000, 12
_BRIEFEST = 1.0  # seconds; Matplotlib counts dates in days, and its ticks lose the microseconds
_EPISODE = "goldenrod"
_INTAKES = 0.96  # of a panel's height, where they are marked
_BACKGROUND: dict[str, Any] = {"color": "crimson", "linewidth": 0.7}
_PALETTE = style.DEEP[:_MOST_LINES]
_LEAST_SHARE = 0.2  # of the height that every sensor must fill, for all to share a panel
_FARTHEST = 3  # times the readings' range; an outlier beyond it would flatten them, and is drawn at the edge
_CLOSE_UPS, _NARROW = 4, 0.04  # events that span less of the record than this cannot be judged in the whole


@dataclass(frozen=True)
class TimeAxis:
    """`place` takes the time after the first reading to the axis."""

    place: Callable[[Array], Array]
    label: str
    dated: bool = False

    def format(self, axes: Axes, ticks: int) -> None:
        if self.dated:
            locator = matplotlib.dates.AutoDateLocator(minticks=max(ticks // 3, 2), maxticks=ticks)
            axes.xaxis.set(major_locator=locator, major_formatter=matplotlib.dates.ConciseDateFormatter(locator))
        else:
            axes.xaxis.set_major_locator(MaxNLocator(ticks, steps=[1, 2, 5, 10]))


def time_axis(result: xr.Dataset) -> TimeAxis:
    """Dates are in the offset from UTC of the first reading. A model's own calendar has only the time since that.

    So has a record that is too brief for an axis of dates.
    """
    name, origin, unit = (result.attrs[key] for key in ("time_name", "time_origin", "time_unit"))
    if not isinstance(origin, str):
        return TimeAxis(lambda elapsed: origin + elapsed, f"{name} ({unit})" if unit and unit not in name else name)
    span = float(result["reading_elapsed"].max()) * SECONDS[unit]
    if origin[4:5] == "-" and "calendar" not in result.attrs and span >= _BRIEFEST:
        start = datetime.datetime.fromisoformat(origin)
        first = float(matplotlib.dates.date2num(start.replace(tzinfo=None)))
        label = f"{name} ({start.tzname()})" if start.tzinfo else name
        return TimeAxis(lambda elapsed: first + elapsed * SECONDS[unit] / SECONDS["d"], label, dated=True)
    shown = max((key for key, length in SECONDS.items() if 5 * length <= span), key=SECONDS.__getitem__, default="s")
    label = f"time after {trimmed(origin, True)} ({shown})"
    return TimeAxis(lambda elapsed: elapsed * SECONDS[unit] / SECONDS[shown], label)


def fit(result: xr.Dataset, name: str = "fit", about: str = "", true_times: Sequence[float] = ()) -> Drawing:
    result, groups = _completed(result), min(result.sizes["group"], _MOST_GROUPS)
    shown = result if differ_from_events(result) else result.drop_dims("episode", errors="ignore")
    records = [with_its_trace(one_group(shown, group)) for group in range(groups)]
    axis, panels, logged = time_axis(result), _panels(result), any(record.attrs["log"] for record in records)
    windows = _close_ups(records[0]) if groups == 1 else []
    columns = min(groups, 4)
    cyclic = bool(result["period"].count())
    heights = [2 if len(panels) == 1 else 1.3] * len(panels) + [1.3] * cyclic + [1, 1] + [0.8] * logged
    blocks, inches = -(-groups // columns), 1.65 if groups == 1 else 1.0
    ratios = heights * blocks
    if windows:
        ratios.append(1.5)
    figure = Figure(figsize=(10 * columns**0.15, inches * sum(ratios) + 0.6), layout="constrained")
    grid = figure.add_gridspec(len(ratios), columns, height_ratios=ratios)
    for group, record in enumerate(records):
        row, column = len(heights) * (group // columns), group % columns
        stack = [figure.add_subplot(grid[row + i, column]) for i in range(len(heights))]
        _record(stack, record, panels, axis, true_times)
        for axes in stack:
            axis.format(axes, 10 if columns == 1 else 5)
    if windows:
        strip = grid[-1, 0].subgridspec(1, len(windows))
        for place, (event, start, stop) in enumerate(windows):
            _close_up(figure.add_subplot(strip[place]), records[0], panels, axis, event, start, stop)
    style.legend(figure, _keys(shown, figure, bool(true_times)))
    caption = f"The readings{about} with the fitted curve, the residual, and the recovered source."
    if logged:
        caption += " That includes the logged sources, and the row under it has the log itself."
    if cyclic:
        caption += " The background with its cycle is drawn apart, and the next row has the readings without it."
    if "episode" in shown.dims:
        caption += " Each episode is shaded from its start to its peak."
    if windows:
        caption += " The last row shows the largest events."
    for noun, count in (("group", groups), ("sensor", _MOST_LINES)):
        if count < result.sizes[noun]:
            caption += f" The first {count} of {result.sizes[noun]:,} {noun}s are shown."
            figure.suptitle(f"the first {count} of {result.sizes[noun]:,} {noun}s", fontsize="medium")
    return Drawing(name, figure, caption)


def _completed(result: xr.Dataset) -> xr.Dataset:
    """A stored fit may say nothing of cycles, steps and stops."""
    if "period" in result:
        return result
    nothing = {name: ("step", np.zeros(0)) for name in ("step_group", "step_elapsed")}
    return result.assign(nothing).assign(period=result["decay"] * np.nan, duration=result["elapsed"] * np.nan)


def _panels(result: xr.Dataset) -> list[list[int]]:
    """The sensors in each panel of readings."""
    values = result["value"].where(~result["outlier"]).isel(sensor=slice(_MOST_LINES))
    low, high = values.min("reading").values, values.max("reading").values
    sensors = list(range(len(low)))
    if np.nanmin(high - low) >= _LEAST_SHARE * (np.nanmax(high) - np.nanmin(low)):
        return [sensors]
    return [[sensor] for sensor in sensors]


def _thinned(times: Array, values: Array) -> tuple[Array, Array]:
    """A long trace as the extremes of short stretches, which looks the same."""
    if len(times) <= _MOST_POINTS:
        return times, values
    starts = np.arange(0, len(times), 2 * len(times) // _MOST_POINTS)
    extremes = np.stack([np.fmin.reduceat(values, starts), np.fmax.reduceat(values, starts)], 1)
    return np.repeat(times[starts], 2), extremes.ravel()


def _darker(colour: str) -> Array:
    """So that a curve shows on its own dots."""
    return 0.6 * np.array(to_rgb(colour))


def _dots(count: int) -> dict[str, Any]:
    return {"marker": ".", "linestyle": "", "markersize": np.clip(60 / count**0.45, 1.2, 7), "rasterized": True}


def _readings(axes: Axes, record: xr.Dataset, sensors: list[int], axis: TimeAxis) -> None:
    values, fitted, outliers = (record[key].values for key in ("value", "curve", "outlier"))
    times, traced = (axis.place(record[key].values) for key in ("reading_elapsed", "trace"))
    for i in sensors:
        kept, known = ~outliers[:, i], np.isfinite(fitted[:, i])
        axes.plot(*_thinned(times[kept], values[kept, i]), color=_PALETTE[i], alpha=0.6, **_dots(len(times)))
        axes.plot(*_thinned(traced[known], fitted[known, i]), color=_darker(_PALETTE[i]), linewidth=1, zorder=3)
    low, high = axes.get_ylim()
    reach = _FARTHEST * (high - low)
    for i in sensors:
        when, value = times[outliers[:, i]][:_MOST_OUTLIERS], values[outliers[:, i], i][:_MOST_OUTLIERS]
        above, below = value > high + reach, value < low - reach
        axes.plot(when[~above & ~below], value[~above & ~below], "x", color=_PALETTE[i], markersize=5)
        for beyond, edge, marker in ((above, 0.98, "2"), (below, 0.02, "1")):
            if beyond.any():
                style.marks(axes, when[beyond], edge, marker, color=_PALETTE[i], markersize=9, label="beyond")
    axes.autoscale(axis="y")


def _background(axes: Axes, record: xr.Dataset, sensors: list[int], times: Array, axis: TimeAxis) -> None:
    for curve in record["background"].values.T[sensors]:
        axes.plot(*_thinned(times[np.isfinite(curve)], curve[np.isfinite(curve)]), **_BACKGROUND, zorder=4)
    for time in axis.place(record["step_elapsed"].values):
        axes.axvline(time, **_BACKGROUND, linestyle="--")


def _episodes(axes: Axes, record: xr.Dataset, sensors: list[int], axis: TimeAxis, numbered: bool) -> None:
    """Those that began within the record, if they are to be shown."""
    if "episode" not in record.dims:
        return
    begun = record.isel(episode=record["episode_elapsed"].notnull(), sensor=sensors)
    starts = axis.place(begun["episode_elapsed"].values)
    peaks = axis.place(np.fmax.reduce(begun["episode_peak_elapsed"].values, axis=1))
    across: dict[str, Any] = {"transform": axes.get_xaxis_transform(), "color": _EPISODE, "zorder": 0}
    axes.broken_barh(list(zip(starts, peaks - starts, strict=True)), (0, 1), alpha=0.25, linewidth=0, **across)
    axes.vlines(starts, 0, 1, linewidth=0.6, **across)
    if numbered and len(starts) <= _MOST_NUMBERED:
        for start, number in zip(starts, begun["episode_number"].values, strict=True):
            axes.text(start, 0.98, f"{number} ", ha="right", va="top", size="x-small", transform=across["transform"])


def _record(
    stack: list[Axes], record: xr.Dataset, panels: list[list[int]], axis: TimeAxis, true_times: Sequence[float]
) -> None:
    tops, (*without_cycle, middle, bottom) = stack[: len(panels)], stack[len(panels) : -1 if record.log else None]
    if record.log:
        draw_log(stack[-1], record, axis.place)
    times, apart = axis.place(record["reading_elapsed"].values), len(panels) > 1
    for axes, sensors in zip(tops, panels, strict=True):
        _readings(axes, record, sensors, axis)
        _episodes(axes, record, sensors, axis, numbered=axes is tops[0])
        axes.set_ylabel(style.plain(record["sensor"].values[sensors[0]], 18) if apart else "readings")
        if without_cycle or record.sizes["step"]:
            _background(axes, record, sensors, times, axis)
    for axes in without_cycle:
        above = record.assign({name: record[name] - record["background"] for name in ("value", "fitted")})
        _readings(axes, at_the_readings(above), [sensor for own in panels for sensor in own], axis)
        axes.set_ylabel("less the\nbackground")
    for i, colour in zip(range(record.sizes["sensor"]), _PALETTE, strict=False):
        kept = ~record["outlier"].values[:, i]
        residual = record["residual"].values[kept, i]
        if apart and np.isfinite(residual).any():
            residual = residual / (np.nanstd(residual) or 1)
        middle.plot(*_thinned(times[kept], residual), color=colour, **_dots(len(times)))
    scaled = apart and list(record["component"].values) == list(record["sensor"].values)
    onsets, traced = axis.place(record["elapsed"].values), axis.place(record["trace"].values)
    for source, sizes, colour in zip(
        record["strength"].values.T, record["coefficient"].values.T, _PALETTE, strict=False
    ):
        unit = (np.abs(source).max() or 1) if scaled else 1
        bottom.plot(*_thinned(traced, source / unit), color=colour, linewidth=1)
        before = np.append(0, source)[traced.searchsorted(onsets)]  # a source peaks between two readings
        bottom.vlines(onsets, before / unit, (before + np.nan_to_num(sizes)) / unit, color=colour, linewidth=1)
    style.marks(bottom, onsets, _INTAKES)
    for time in true_times[:_MOST_TRUE]:
        bottom.axvline(time, color="0.6", linestyle=":", linewidth=0.9)
    bottom.margins(y=0.15)
    middle.set_ylabel("residual / its s.d." if apart else "residual")
    bottom.set_ylabel("source / its peak" if scaled else "source")
    stack[-1].set_xlabel(style.plain(axis.label, 60))
    margin = 0.03 * (traced[-1] - traced[0])
    for axes in stack:
        axes.set_xlim(traced[0] - margin, traced[-1] + margin)
        axes.tick_params(labelbottom=axes is stack[-1])
        axes.xaxis.offsetText.set_visible(axes is stack[-1])
    heading = style.plain(f"{record.attrs['group_name']} {record['group'].item()}".strip())
    tops[0].set_title(heading + (f" ({FITS_BADLY})" if FITS_BADLY in record["verdict"].item() else ""))


def _close_ups(record: xr.Dataset) -> list[tuple[int, float, float]]:
    """The largest events that are too narrow to see in the whole record, each with the stretch of time to show."""
    times, fitted = record["reading_elapsed"].values, record["fitted"] - record.get("background", 0)
    fitted = np.nan_to_num(fitted.values[:, :_MOST_LINES])
    onsets, spacing = record["elapsed"].values, (times[-1] - times[0]) / len(times)
    rates = np.column_stack([record["rate"].values[:, 0], np.full(len(onsets), record["decay"].item())])
    lasting = rates > 1 / (times[-1] - times[0])
    widths = np.maximum(5 * np.divide(1, rates, out=np.zeros(rates.shape), where=lasting).sum(axis=1), 30 * spacing)
    widths += np.nan_to_num(record["duration"].values)
    sizes = np.zeros(len(onsets))
    for event in np.flatnonzero(widths < _NARROW * (times[-1] - times[0])):
        first, last = times.searchsorted([onsets[event], onsets[event] + widths[event] / 3])
        following = times.searchsorted(onsets[event + 1]) if event + 1 < len(onsets) else last
        curve = fitted[max(first - 1, 0) : max(min(last, following), first) + 1]
        sizes[event] = np.abs(curve - curve[0]).max()
    chosen: list[int] = []
    for event in np.argsort(-sizes)[: np.count_nonzero(sizes)].tolist():
        if len(chosen) < _CLOSE_UPS and all(abs(onsets[event] - onsets[other]) > widths[other] for other in chosen):
            chosen.append(event)
    return [(event, onsets[event] - widths[event] / 4, onsets[event] + widths[event]) for event in sorted(chosen)]


def _close_up(
    axes: Axes, record: xr.Dataset, panels: list[list[int]], axis: TimeAxis, event: int, start: float, stop: float
) -> None:
    """Where sensors have panels of their own, the one that shows the event best."""
    part = record.isel(reading=slice(*record["reading_elapsed"].values.searchsorted([start, stop])))
    heights = part["fitted"].max("reading") - part["fitted"].min("reading")
    clarity = (heights / record["residual"].std("reading")).values
    sensors = max(panels, key=lambda own: np.nan_to_num(clarity[own]).max())
    _readings(axes, part.sel(trace=slice(start, stop)), sensors, axis)
    style.marks(axes, axis.place(record["elapsed"].values), _INTAKES)
    _episodes(axes, record, sensors, axis, numbered=False)
    title = f"episode {record['event_episode'].values[event]}" if "episode" in record.dims else f"event {event + 1}"
    axes.set(xlim=tuple(axis.place(np.array([start, stop]))), title=title)
    axes.margins(y=0.12)
    axis.format(axes, 4)


def _keys(result: xr.Dataset, figure: Figure, truth: bool) -> list[Any]:
    sensors, components = list(result["sensor"].values), list(result["component"].values)
    keys: list[Any] = [
        style.key(style.plain(n, 24), color=c, marker=".", ls="") for n, c in zip(sensors, _PALETTE, strict=False)
    ]
    if components != sensors:
        keys += [
            style.key("source" if n == LOCATED else f"source: {style.plain(n, 24)}", color=c)
            for n, c in zip(components, _PALETTE, strict=False)
        ]
    of_the_log = (axes.get_legend_handles_labels()[0] for axes in figure.axes if axes.get_gid() == LOG)
    keys += list({own.get_label(): own for handles in of_the_log for own in handles}.values())[: 2 * _MOST_LINES]
    keys += [style.key("fitted", color=_darker(_PALETTE[0])), style.key("intake", marker="v", linestyle="")]
    if "episode" in result.dims and result["episode_elapsed"].notnull().any():
        keys.append(style.key("episode, from start to peak", color=_EPISODE, linewidth=6, alpha=0.4))
    if result["period"].count() or result.sizes["step"]:
        keys.append(style.key("background", **_BACKGROUND))
    if result.sizes["step"]:
        keys.append(style.key("step of the baseline", linestyle="--", **_BACKGROUND))
    if truth:
        keys.append(style.key("true intake", color="0.6", linestyle=":"))
    if result["outlier"].any():
        keys.append(style.key("outlier", marker="x", linestyle=""))
    if any(line.get_label() == "beyond" for axes in figure.axes for line in axes.lines):
        keys.append(style.key("outlier off the scale", marker="2", markersize=9, linestyle=""))
    return keys


def events(result: xr.Dataset) -> Drawing:
    """The events that were recovered from the paper's samples, which come with no curve."""
    figure, ((axes,),) = style.panels(1, 1, width=8, height=3)
    onsets, rates = result["time"].values, np.nan_to_num(result["rate"].values)
    last = onsets.max(initial=0) + 4 / max(np.median(rates), 4 / onsets.max()) if len(onsets) else 1
    times = np.union1d(np.linspace(0, last, 2000), onsets)
    ages = (times - onsets[:, None])[:, None]
    sources = np.nan_to_num(result["coefficient"].values)[..., None] * np.exp(-rates[..., None] * np.abs(ages))
    keys = [style.key("intake", marker="v", linestyle="")]
    for name, source, colour in zip(
        result["sensor"].values, (sources * (ages >= 0)).sum(axis=0), _PALETTE, strict=False
    ):
        axes.plot(times, source, color=colour, linewidth=1)
        keys.append(style.key(style.plain(name, 24), color=colour))
    style.marks(axes, onsets, _INTAKES)
    axes.set(xlabel="time", ylabel="source, as each sensor sees it")
    axes.margins(y=0.15)
    style.legend(figure, keys)
    return Drawing("events", figure, "The recovered source.")
