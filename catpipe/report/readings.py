"""A fit of readings: the readings with the curve, the residual, and the recovered source."""

from collections.abc import Sequence

import numpy as np
import seaborn as sns
import xarray as xr

from catpipe.report import style
from catpipe.report.style import Drawing
from catpipe.schema.arrays import Array

_MOST_GROUPS, _MOST_LINES, _MOST_POINTS = 12, 8, 20_000
_MOST_TRUE = 200


def _thinned(times: Array, values: Array) -> tuple[Array, Array]:
    """A long trace as the extremes of short stretches, which looks the same."""
    if len(times) <= _MOST_POINTS:
        return times, values
    starts = np.arange(0, len(times), 2 * len(times) // _MOST_POINTS)
    return np.repeat(times[starts], 2), np.stack(
        [np.fmin.reduceat(values, starts), np.fmax.reduceat(values, starts)], 1
    ).ravel()


def fit(result: xr.Dataset, name: str = "fit", about: str = "", true_times: Sequence[float] = ()) -> Drawing:
    groups = min(result.sizes["group"], _MOST_GROUPS)
    columns = min(groups, 4)
    blocks = -(-groups // columns)
    figure, grid = style.panels(
        3 * blocks,
        columns,
        width=10 / columns**0.85,
        height=2.2 if groups == 1 else 1.3,
        height_ratios=[2, 1, 1] * blocks,
    )
    origin, unit = result.attrs["time_origin"], result.attrs["time_unit"]
    xlabel = f"{result.attrs['time_name']} ({unit})" if unit else result.attrs["time_name"]
    if isinstance(origin, str):
        xlabel, origin = f"time after {origin.removesuffix('.000')} ({unit})", 0.0
    palette = sns.color_palette("deep", _MOST_LINES)
    for group in range(blocks * columns):
        top, middle, bottom = grid[3 * (group // columns) :, group % columns][:3]
        if group >= groups:
            for axes in (top, middle, bottom):
                axes.remove()
            continue
        own = result.isel(reading=result["reading_group"] == group)
        times = origin + own["reading_elapsed"].values
        dots = {
            "marker": ".",
            "linestyle": "",
            "markersize": np.clip(60 / len(times) ** 0.45, 1.2, 7),
            "rasterized": True,
        }
        for i, colour in zip(range(own.sizes["sensor"]), palette, strict=False):
            value, fitted, residual, outlier = (own[k].values[:, i] for k in ("value", "fitted", "residual", "outlier"))
            top.plot(*_thinned(times[~outlier], value[~outlier]), color=colour, alpha=0.7, **dots)
            known = np.isfinite(fitted)
            top.plot(*_thinned(times[known], fitted[known]), color=style.TRUTH, linewidth=0.9, zorder=3)
            middle.plot(*_thinned(times[~outlier], residual[~outlier]), color=colour, **dots)
            marks = times[outlier][:2000]
            top.plot(marks, np.full(len(marks), 0.98), "x", color=colour, transform=top.get_xaxis_transform())
        for source, colour in zip(own["source"].values.T, palette, strict=False):
            bottom.plot(*_thinned(times, source), color=colour, linewidth=1)
        events = origin + result["elapsed"].values[result["event_group"].values == group]
        bottom.plot(
            events,
            np.full(len(events), 0.96),
            "v",
            color=style.TRUTH,
            markersize=4,
            transform=bottom.get_xaxis_transform(),
        )
        for time in true_times[:_MOST_TRUE]:
            bottom.axvline(time, color="0.6", linestyle=":", linewidth=0.9)
        bottom.margins(y=0.15)
        for axes, ylabel in zip((top, middle, bottom), ("readings", "residual", "source"), strict=True):
            axes.set(ylabel=ylabel, xlim=top.get_xlim())
            axes.tick_params(labelbottom=axes is bottom)
        bottom.set_xlabel(style.plain(xlabel, 60))
        heading = f"{result.attrs['group_name']} {result['group'].values[group]}".strip()
        top.set_title(style.plain(heading) + " (the model fits badly)" * ("badly" in result["verdict"].values[group]))
    keys = [
        style.key(style.plain(n, 24), color=c, marker=".", linestyle="")
        for n, c in zip(result["sensor"].values, palette, strict=False)
    ]
    if list(result["component"].values) != list(result["sensor"].values):
        keys += [
            style.key(f"source: {style.plain(n, 24)}", color=c)
            for n, c in zip(result["component"].values, palette, strict=False)
        ]
    keys += [style.key("fitted"), style.key("intake", marker="v", linestyle="")]
    if true_times:
        keys.append(style.key("true intake", color="0.6", linestyle=":"))
    style.legend(figure, keys + [style.key("outlier", marker="x", linestyle="")] * bool(result["outlier"].any()))
    caption = f"The readings{about} with the fitted curve, the residual, and the recovered source."
    return Drawing(name, figure, caption + f" The first {groups} groups are shown." * (groups < result.sizes["group"]))
