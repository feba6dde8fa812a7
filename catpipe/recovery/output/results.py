"""Fits of readings as one labelled table."""

import numpy as np

from catpipe.io.table_reader.records import Readings, Record
from catpipe.recovery.baseline import tabulate_baselines
from catpipe.recovery.blind_spells import tabulate_spells
from catpipe.recovery.episodes import tabulate_episodes
from catpipe.recovery.events import Estimate, tabulate, tabulate_estimates, tabulate_stops
from catpipe.recovery.interface import Curve, Recovery
from catpipe.recovery.output.site import tabulate_site
from catpipe.recovery.output.units import power_of_time
from catpipe.recovery.preparation.model_copy import packed
from catpipe.recovery.preparation.setup import Setup
from catpipe.recovery.responses.exponential import FADED
from catpipe.schema.arrays import Array, Table, Variable


def tabulate_fits(
    readings: Readings, components: tuple[str, ...], fits: list[Recovery], algorithm: str, setup: Setup | None
) -> Table:
    """All groups lie one after another along `event` and along `reading`."""
    clock, records = readings.clock, readings.records
    events = [event for fit in fits for event in fit.events]
    groups = np.array([record.group for record in records], dtype=str)
    curves = [fit.curve or _no_curve(record) for record, fit in zip(records, fits, strict=True)]
    variables = tabulate(events, "component", len(components))
    variables["elapsed"] = variables["time"]._replace(long_name="intake time after the first reading")
    for name in ("time", "time_low", "time_high"):
        variables[name] = variables[name]._replace(values=clock.show(np.asarray(variables[name].values)))
    variables |= tabulate_stops(events, clock.show)
    for name, meaning in (("decay", "decay K"), ("lag", "lag of the sensors")):
        variables |= tabulate_estimates(name, meaning, ("group",), [getattr(curve, name).parts for curve in curves])

    by_reading, by_sensor = ("reading", "sensor"), ("group", "sensor")
    values, curve = np.vstack([record.values for record in records]), np.vstack([c.values for c in curves])
    white, correlated, lasting, _ = np.array([c.noise for c in curves]).transpose(2, 0, 1)
    sources = [_source(record, fit, len(components)) for record, fit in zip(records, fits, strict=True)]
    variables |= {
        "value": Variable(by_reading, values, "reading"),
        "fitted": Variable(by_reading, curve, "fitted curve"),
        "background": Variable(by_reading, np.vstack([c.background for c in curves]), "fitted curve less the events"),
        "residual": Variable(by_reading, values - curve, "reading less the fitted curve"),
        "outlier": Variable(
            by_reading, np.vstack([c.outliers for c in curves]), "whether the fit left the reading out"
        ),
        "source": Variable(("reading", "component"), np.vstack(sources), "sum of the recovered catalysts"),
        "noise_white": Variable(by_sensor, np.sqrt(white), "standard deviation of the white noise"),
        "noise_correlated": Variable(by_sensor, np.sqrt(correlated), "standard deviation of the correlated noise"),
        "noise_time": Variable(by_sensor, np.where(correlated > 0, lasting, np.nan), "correlation time of the noise"),
        "scale": Variable(("group",), [fit.scale for fit in fits], "quickest rise told apart, or 0 for one reading"),
        "log_likelihood": Variable(("group",), [own.log_likelihood for own in curves], "log likelihood"),
        "bic": Variable(("group",), [own.bic for own in curves], "Bayesian information criterion; lower is better"),
        "choices": Variable(("group",), np.array([fit.choices for fit in fits], str), "what the fit decided"),
        "verdict": Variable(
            ("group",), np.array([fit.verdict for fit in fits], str), "what to know before trusting the fit"
        ),
    }
    if records[0].column:
        variables["column"] = Variable(("group",), [r.column for r in records], "column that was fitted by itself")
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
    variables |= tabulate_episodes([own for fit in fits for own in fit.episodes], len(readings.sensors), clock.show)
    of_baselines, labels = tabulate_baselines([fit.baseline for fit in fits], len(readings.sensors), clock.show)
    variables, coords = variables | of_baselines, coords | _episode_labels(fits) | labels
    if names := list(dict.fromkeys(name for fit in fits for name in fit.parameters)):
        parts = [[fit.parameters.get(name, Estimate()).parts for name in names] for fit in fits]
        variables |= tabulate_estimates("parameter_value", "parameter", ("group", "parameter"), parts)
        coords["parameter"] = Variable(("parameter",), names, "fitted parameter")
        powers = [power_of_time(name, records[0].log, bool(setup and setup.apparatus)) for name in names]
        variables["parameter_power"] = Variable(("parameter",), powers, "power of the unit of time in the parameter's")
    if setup and setup.apparatus and setup.apparatus.extent is not None:
        of_places, labels = tabulate_site(setup, fits)
        variables, coords = variables | of_places, coords | labels
    if spells := [fit.blindness for fit in fits if fit.blindness]:
        of_spells, labels = tabulate_spells(spells, clock.show)
        variables, coords = variables | of_spells, coords | labels
        variables["leak_span"] = Variable(("event", "end"), _spans(records, fits), "earliest start and latest stop")
    attrs = {
        "algorithm": algorithm,
        "time_name": readings.time_name,
        "time_unit": clock.unit,
        "time_origin": clock.show(np.zeros(1))[0].item(),
        "group_name": readings.group_name,
        "understood": readings.understood,
    }
    if calendar := getattr(clock.origin, "calendar", ""):
        attrs["calendar"] = calendar
    if setup and setup.apparatus and setup.apparatus.in_kilograms:
        attrs |= {"coefficient_unit": "kg/h", "amount_unit": "kg"}
    if setup and curves[0].formula:
        variables["formula"] = Variable(("group",), np.array([c.formula for c in curves], object), "what predict needs")
        attrs |= {"model_file": packed(setup.apparatus)} if setup.apparatus else {}
    return Table("fit", variables, coords, attrs)


def _episode_labels(fits: list[Recovery]) -> dict[str, Variable]:
    """Numbers count from 1 within a group. An event of an algorithm that gives no episodes has 0."""
    groups, numbers, of_events = [], [], []
    for group, fit in enumerate(fits):
        own = np.zeros(len(fit.events), int)
        for number, episode in enumerate(fit.episodes, start=1):
            own[list(episode.events)] = number
            groups.append(group)
            numbers.append(number)
        of_events.append(own)
    return {
        "episode_group": Variable(("episode",), np.array(groups, int), "index of the episode's group"),
        "episode_number": Variable(("episode",), np.array(numbers, int), "number within the group"),
        "event_episode": Variable(("event",), np.concatenate(of_events), "number of the event's episode"),
    }


def _spans(records: list[Record], fits: list[Recovery]) -> Array:
    """Of each event, after the first reading and within its record."""
    spans = [
        (np.fmax(event.time.low, record.times[0]), np.fmin(event.stop.high, record.times[-1]))
        for record, fit in zip(records, fits, strict=True)
        for event in fit.events
    ]
    return np.reshape(spans, (-1, 2))


def _no_curve(record: Record) -> Curve:
    """An algorithm on samples gives none."""
    none = np.full(record.values.shape, np.nan)
    return Curve(
        none, np.zeros(none.shape, bool), none, np.full((record.values.shape[1], 4), np.nan), Estimate(), Estimate()
    )


def _source(record: Record, fit: Recovery, components: int) -> Array:
    """A burst is spread over the time up to the next reading, and so keeps its amount."""
    times, total = record.times, np.zeros((len(record.times), components))
    switched = np.zeros((len(times) + 1, components))
    for event in fit.events:
        time, rate = float(event.time.value), np.nan_to_num(event.rate.value, posinf=np.inf)
        first, last = times.searchsorted([time, np.nan_to_num(event.stop.value, nan=np.inf)])
        if np.isinf(rate).all():
            if 0 < first < len(times):
                total[first] += event.amount.value / (times[first] - times[first - 1])
        elif rate.any():
            on = slice(first, min(last, times.searchsorted(time + FADED / max(rate.min(), 1e-100))))
            total[on] += np.nan_to_num(event.coefficient.value) * np.exp(-rate * (times[on, None] - time))
        else:
            switched[first] += np.nan_to_num(event.coefficient.value)
            switched[last] -= np.nan_to_num(event.coefficient.value)
    return total + np.cumsum(switched[:-1], axis=0)
