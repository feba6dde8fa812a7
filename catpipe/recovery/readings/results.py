"""Fits of readings as one labelled table."""

import numpy as np

from catpipe.io.records import Readings, Record
from catpipe.recovery.readings.record import Fitted
from catpipe.recovery.registry import PARTS, QUANTITIES
from catpipe.schema.arrays import Array, Table, Variable

_PARTS = {"": PARTS[""], "_se": "standard error of the {}", "_low": PARTS["_low"], "_high": PARTS["_high"]}


def tabulate(
    readings: Readings, components: tuple[str, ...], fits: list[Fitted], verdicts: list[str], algorithm: str
) -> Table:
    """All groups lie one after another along `event` and along `reading`."""
    clock, records = readings.clock, readings.records
    events = [event for fit in fits for event in fit.events]
    groups = np.array([record.group for record in records], dtype=str)
    variables = {}
    for index, (suffix, words) in enumerate(_PARTS.items()):
        times = np.array([event.time[index] for event in events], dtype=float)
        variables[f"time{suffix}"] = Variable(
            ("event",), times if suffix == "_se" else clock.show(times), words.format(QUANTITIES["time"])
        )
        for name in ("rate", "coefficient"):
            each = [np.broadcast_to(getattr(event, name)[index], len(components)) for event in events]
            table = np.array(each, dtype=float).reshape(-1, len(components))
            variables[name + suffix] = Variable(("event", "component"), table, words.format(QUANTITIES[name]))
        variables[f"decay{suffix}"] = Variable(
            ("group",), [float(fit.decay[index]) for fit in fits], words.format("decay K")
        )

    by_reading, by_sensor = ("reading", "sensor"), ("group", "sensor")
    values, curve = np.vstack([record.values for record in records]), np.vstack([fit.curve for fit in fits])
    white, correlated, lasting = np.array([fit.noise for fit in fits]).transpose(2, 0, 1)
    sources = [_source(record, fit, len(components)) for record, fit in zip(records, fits, strict=True)]
    variables |= {
        "elapsed": Variable(
            ("event",), np.array([e.time.value for e in events], float), "intake time after the first reading"
        ),
        "note": Variable(
            ("event",), np.array([event.note for event in events], str), "what to know about this estimate"
        ),
        "value": Variable(by_reading, values, "reading"),
        "fitted": Variable(by_reading, curve, "fitted curve"),
        "residual": Variable(by_reading, values - curve, "reading less the fitted curve"),
        "outlier": Variable(
            by_reading, np.vstack([fit.outliers for fit in fits]), "whether the fit left the reading out"
        ),
        "source": Variable(("reading", "component"), np.vstack(sources), "sum of the recovered catalysts"),
        "noise_white": Variable(by_sensor, np.sqrt(white), "standard deviation of the white noise"),
        "noise_correlated": Variable(by_sensor, np.sqrt(correlated), "standard deviation of the correlated noise"),
        "noise_time": Variable(by_sensor, np.where(correlated > 0, lasting, np.nan), "correlation time of the noise"),
        "verdict": Variable(("group",), np.array(verdicts, dtype=str), "what to know before trusting the fit"),
    }
    counts = [len(fit.events) for fit in fits]
    coords = {
        "group": Variable(("group",), groups, readings.group_name or "group"),
        "sensor": Variable(("sensor",), list(readings.sensors), "column of readings"),
        "component": Variable(("component",), list(components), "sensor or source shape"),
        "event_group": Variable(("event",), np.repeat(np.arange(len(fits)), counts), "index of the event's group"),
        "event_number": Variable(
            ("event",), np.concatenate([np.arange(n) + 1 for n in counts]), "number within the group"
        ),
        "reading_group": Variable(
            ("reading",),
            np.repeat(np.arange(len(fits)), [len(r.times) for r in records]),
            "index of the reading's group",
        ),
        "reading_elapsed": Variable(
            ("reading",), np.concatenate([r.times for r in records]), "time after the first reading"
        ),
    }
    attrs = {
        "algorithm": algorithm,
        "time_name": readings.time_name,
        "time_unit": clock.unit,
        "time_origin": clock.show(np.zeros(1))[0].item(),
        "group_name": readings.group_name,
    }
    return Table("fit", variables, coords, attrs)


def _source(record: Record, fit: Fitted, components: int) -> Array:
    total = np.zeros((len(record.times), components))
    for event in fit.events:
        time, rate = float(event.time.value), np.nan_to_num(event.rate.value)
        on = slice(*np.searchsorted(record.times, [time, time + 40 / max(rate.min(), 1e-100)]))
        fading = np.exp(-rate * (record.times[on, None] - time)) if rate.any() else 1
        total[on] += np.nan_to_num(event.coefficient.value) * fading
    return total
