"""What a figure draws of one record besides its readings: the curve and the source between them, and the log."""

from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from catpipe.recovery.engine.measuring.formula import FROM_JSON
from catpipe.recovery.prediction.predict import curves_of
from catpipe.report import style
from catpipe.schema.arrays import Array

LOG = "log"  # marks the axes that show it
_TRACED = 800  # points across a figure, between which straight lines look like the curve
_SPARSE = 100  # a gap of more than one in so many of the record would show as a straight line


def at_the_readings(record: xr.Dataset) -> xr.Dataset:
    return _having(record, record["reading_elapsed"].values, record["fitted"].values, record["source"].values)


def _having(record: xr.Dataset, times: Array, curve: Array, source: Array) -> xr.Dataset:
    record = record.drop_dims("trace", errors="ignore").assign_coords(trace=times)
    return record.assign(curve=(("trace", "sensor"), curve), strength=(("trace", "component"), source))


def with_its_trace(record: xr.Dataset) -> xr.Dataset:
    """With the `curve` and the source's `strength` along `trace`, and the `log` as an attribute."""
    read = record["reading_elapsed"].values
    stored = FROM_JSON.validate_json(record["formula"].item()) if "formula" in record else None
    record = record.assign_attrs(log=stored.log if stored else ())
    if not stored or not (stored.log or (len(read) < _TRACED and np.diff(read).max() > np.ptp(read) / _SPARSE)):
        return at_the_readings(record)
    turns = np.concatenate([record["elapsed"].values, *(column.times for column in stored.log)])
    first = max(turns.min(initial=read[0]), read[0] - np.ptp(read)) if stored.from_rest else read[0]
    times = np.unique([*np.linspace(first, read[-1], _TRACED), *read, *turns, *np.nextafter(turns, -np.inf)])
    times = times[(times >= first) & (times <= read[-1])]
    (curve, _), (source, _) = curves_of(record, stored, times, {}, bands=False)
    cell = np.median(np.diff(np.unique(read)))
    for event in np.flatnonzero(np.isinf(record["rate"].values[:, 0])):  # as high as if it lasted for a cell
        place = times[:-1].searchsorted(record["elapsed"].values[event])
        source[:, place] += record["amount"].values[event] / cell
    return _having(record, times, curve.T, source.T)


def draw_log(axes: Axes, record: xr.Dataset, place: Callable[[Array], Array]) -> None:
    """Inputs as steps and doses as stems, each over its largest if there are several. States are shaded."""
    last, sources = record["trace"].values[-1], [own for own in record.log if own.kind != "decay_by"]
    for column, colour in zip(sources, style.DEEP[::-1], strict=False):
        values, name = column.values, style.plain(column.name, 24)
        values = values / (np.abs(values).max(initial=0) or 1) if len(sources) > 1 else values
        if column.kind == "doses":
            axes.vlines(place(column.times), 0, values, color=colour, label=name)
        else:
            edges = place(np.append(column.times, column.times.max(initial=last)))
            axes.stairs(values, edges, baseline=None, color=colour, label=name)
    for column in (own for own in record.log if own.kind == "decay_by"):
        edges, states = place(np.append(column.times, max(last, column.times[-1]))), list(dict.fromkeys(column.values))
        for number, state in enumerate(states[1:]):
            spells = np.column_stack([edges[:-1], np.diff(edges)])[column.values == state].tolist()
            shade: dict[str, Any] = {"color": style.DEEP[number % len(style.DEEP)], "alpha": 0.2, "linewidth": 0}
            label = style.plain(f"{column.name} = {state}", 24)
            axes.broken_barh(spells, (0, 1), transform=axes.get_xaxis_transform(), label=label, **shade)
    axes.set(gid=LOG, ylabel="log / its peak" if len(sources) > 1 else "log")
    axes.margins(y=0.15)
