"""The events in what a user's function returns."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from catpipe.errors import CatpipeError
from catpipe.recovery.events import PARTS, QUANTITIES, TABULATED, Event, events_in
from catpipe.schema.arrays import Array


def events_of(result: Any, sensors: Sequence[str], source: str) -> list[Event]:
    """In order of time. `source` names the function in errors."""
    expected = "expected a mapping or a Dataset with time, rate and coefficient"
    if not isinstance(result, Mapping):
        raise CatpipeError(f"{source} returned {type(result).__name__}; {expected}")
    if any(name not in result for name in QUANTITIES):
        raise CatpipeError(f"{source} returned only {', '.join(map(str, result)) or '{}'}; {expected}")
    try:
        times = _numbers(result["time"], "time", sensors)
        if times.ndim != 1 or not np.isfinite(times).all():
            raise CatpipeError(f"returned the time {times!s:.60}; expected a list with a finite number for each event")
        names = [quantity + part for quantity in TABULATED for part in PARTS if quantity + part in result]
        columns = {name: _column(result[name], name, len(times), sensors) for name in names}
    except CatpipeError as error:
        raise CatpipeError(f"{source} {error}") from None
    notes = np.asarray(result.get("note", ""), str)
    columns["note"] = notes if notes.shape == times.shape else np.full(len(times), "; ".join(notes.ravel()))
    return events_in({name: values[np.argsort(times, kind="stable")] for name, values in columns.items()})


def _numbers(value: Any, name: str, sensors: Sequence[str]) -> Array:
    """The sensors of a labelled array come last, and in the order given."""
    if dim := next((dim for dim in getattr(value, "dims", ()) if dim in ("sensor", "component")), None):
        labels = list(map(str, value[dim].values)) if dim in value.coords else sensors
        if sorted(labels) != sorted(sensors) or value.sizes[dim] != len(sensors):
            raise CatpipeError(f"returned {name} for other sensors; expected one for each of {', '.join(sensors)}")
        value = np.atleast_2d(value.transpose(..., dim).values)[..., [labels.index(own) for own in sensors]]
    try:
        if not np.iscomplexobj(value):
            return np.asarray(value, float)
    except (ValueError, TypeError):
        pass
    raise CatpipeError(f"returned the {name} {value!r:.60}; expected real numbers, with equally many for each event")


def _column(value: Any, name: str, events: int, sensors: Sequence[str]) -> Array:
    """A rate may be one for all sensors, and a bound or the like one for all events too."""
    values, full = _numbers(value, name, sensors), (events,) if name.startswith("time") else (events, len(sensors))
    if not events and not values.size:
        return values.reshape(full)
    if values.shape == (events,) and len(full) == 2 and (name.startswith("rate") or len(sensors) == 1):
        return np.broadcast_to(values[:, None], full)
    if values.shape == full or (name not in TABULATED and values.shape in ((), (1, *full[1:]))):
        return np.broadcast_to(values, full)
    by = "by event" if len(full) == 1 else f"by event and by sensor ({', '.join(sensors)})"
    raise CatpipeError(f"returned {name} with the shape {values.shape}, for {events} times; expected {full}, {by}")
