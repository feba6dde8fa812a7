"""Fits of readings as one labelled table. All groups lie one after another along `event`, `reading` and the like."""

import numpy as np

from catpipe.io.table_reader.records import Readings, Record
from catpipe.recovery.events import Estimate, Show, tabulate, tabulate_estimates, tabulate_stops
from catpipe.recovery.findings import MEASURES, Blindness
from catpipe.recovery.interface import Curve, Recovery
from catpipe.recovery.output.site import tabulate_site
from catpipe.recovery.output.units import power_of_time
from catpipe.recovery.preparation.model_copy import packed
from catpipe.recovery.preparation.setup import Setup
from catpipe.recovery.responses.exponential import FADED
from catpipe.schema.arrays import Array, Table, Variable

_LABELS = [f"{dim}_group" for dim in ("event", "reading", "episode", "step", "spell")]
_LABELS += ["event_number", "episode_number", "event_episode", "reading_elapsed"]


def tabulate_fits(
    readings: Readings, components: tuple[str, ...], fits: list[Recovery], algorithm: str, setup: Setup | None
) -> Table:
    clock, records, apparatus = readings.clock, readings.records, setup.apparatus if setup else None
    curves = [fit.curve or _no_curve(record) for record, fit in zip(records, fits, strict=True)]
    sources = [_source(record, fit, len(components)) for record, fit in zip(records, fits, strict=True)]
    variables = {
        "group": Variable(("group",), [record.group for record in records], readings.group_name or "group"),
        "sensor": Variable(("sensor",), list(readings.sensors), "column of readings"),
        "component": Variable(("component",), list(components), "sensor or source shape"),
        **_of_the_events(fits, len(components), clock.show),
        **_of_the_readings(records, curves),
        "source": Variable(("reading", "component"), np.vstack(sources), "sum of the recovered catalysts"),
        "scale": Variable(("group",), [fit.scale for fit in fits], "quickest rise told apart, or 0 for one reading"),
        "choices": Variable(("group",), [fit.choices for fit in fits], "what the fit decided"),
        "verdict": Variable(("group",), [fit.verdict for fit in fits], "what to know before trusting the fit"),
        **_of_the_episodes(fits, len(readings.sensors), clock.show),
        **_of_the_baselines(fits, len(readings.sensors), clock.show),
    }
    if records[0].column:
        variables["column"] = Variable(("group",), [r.column for r in records], "column that was fitted by itself")
    if names := list(dict.fromkeys(name for fit in fits for name in fit.parameters)):
        sizes = {"group": len(fits), "parameter": len(names)}
        estimates = [fit.parameters.get(name, Estimate()) for fit in fits for name in names]
        powers = [power_of_time(name, records[0].log, bool(apparatus)) for name in names]
        variables |= tabulate_estimates("parameter_value", "parameter", sizes, estimates)
        variables["parameter"] = Variable(("parameter",), names, "fitted parameter")
        variables["parameter_power"] = Variable(("parameter",), powers, "power of the unit of time in the parameter's")
    if setup and apparatus and apparatus.extent is not None:
        variables |= tabulate_site(setup, fits)
    if spells := [fit.blindness for fit in fits if fit.blindness]:
        variables |= _of_the_spells(spells, clock.show)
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
    if apparatus and apparatus.in_kilograms:
        attrs |= {"coefficient_unit": "kg/h", "amount_unit": "kg"}
    if curves[0].formula:
        variables["formula"] = Variable(("group",), np.array([c.formula for c in curves], object), "what predict needs")
        attrs |= {"model_file": packed(apparatus)} if apparatus else {}
    return Table.of("fit", variables, _LABELS, **attrs)


def _grouped(dim: str, counts: list[int]) -> dict[str, Variable]:
    """The labels along a dimension on which each group has so many entries."""
    labels = {f"{dim}_group": Variable((dim,), np.repeat(range(len(counts)), counts), f"index of the {dim}'s group")}
    if f"{dim}_number" in _LABELS:
        numbers = np.concatenate([np.arange(count) + 1 for count in counts])
        labels[f"{dim}_number"] = Variable((dim,), numbers, "number within the group")
    return labels


def _of_the_events(fits: list[Recovery], components: int, show: Show) -> dict[str, Variable]:
    """An event of an algorithm that gives no episodes has the episode 0."""
    events, episodes = [event for fit in fits for event in fit.events], [np.zeros(len(fit.events), int) for fit in fits]
    for fit, numbers in zip(fits, episodes, strict=True):
        for number, episode in enumerate(fit.episodes, start=1):
            numbers[list(episode.events)] = number
    variables = tabulate(events, "component", components) | tabulate_stops(events, show)
    variables["elapsed"] = variables["time"]._replace(long_name="intake time after the first reading")
    variables |= tabulate_estimates("time", "intake time", {"event": len(events)}, [own.time for own in events], show)
    variables["event_episode"] = Variable(("event",), np.concatenate(episodes), "number of the event's episode")
    return variables | _grouped("event", [len(fit.events) for fit in fits])


def _of_the_readings(records: list[Record], curves: list[Curve]) -> dict[str, Variable]:
    by_reading, by_sensor, groups = ("reading", "sensor"), ("group", "sensor"), {"group": len(curves)}
    values, curve = np.vstack([record.values for record in records]), np.vstack([c.values for c in curves])
    white, correlated, lasting, _ = np.array([c.noise for c in curves]).transpose(2, 0, 1)
    return _grouped("reading", [len(record.times) for record in records]) | {
        "reading_elapsed": Variable(("reading",), np.hstack([r.times for r in records]), "time after the first one"),
        "value": Variable(by_reading, values, "reading"),
        "fitted": Variable(by_reading, curve, "fitted curve"),
        "background": Variable(by_reading, np.vstack([c.background for c in curves]), "fitted curve less the events"),
        "residual": Variable(by_reading, values - curve, "reading less the fitted curve"),
        "outlier": Variable(by_reading, np.vstack([c.outliers for c in curves]), "whether the fit left it out"),
        "noise_white": Variable(by_sensor, np.sqrt(white), "standard deviation of the white noise"),
        "noise_correlated": Variable(by_sensor, np.sqrt(correlated), "standard deviation of the correlated noise"),
        "noise_time": Variable(by_sensor, np.where(correlated > 0, lasting, np.nan), "correlation time of the noise"),
        "log_likelihood": Variable(("group",), [own.log_likelihood for own in curves], "log likelihood"),
        "bic": Variable(("group",), [own.bic for own in curves], "Bayesian information criterion; lower is better"),
        **tabulate_estimates("decay", "decay K", groups, [own.decay for own in curves]),
        **tabulate_estimates("lag", "lag of the sensors", groups, [own.lag for own in curves]),
    }


def _of_the_episodes(fits: list[Recovery], sensors: int, show: Show) -> dict[str, Variable]:
    episodes = [own for fit in fits for own in fit.episodes]
    dims, sizes = ("episode", "sensor"), {"episode": len(episodes), "sensor": sensors}
    starts = np.array([episode.start for episode in episodes], float)
    peaks, stops = (np.reshape([getattr(own, key) for own in episodes], (-1, sensors)) for key in ("peak_time", "stop"))
    variables = {
        "episode_start": Variable(dims[:1], _shown(starts, show), "when the episode began"),
        "episode_peak_time": Variable(dims, _shown(peaks, show), "when it was highest"),
        "episode_stop": Variable(dims, _shown(stops, show), "when it had fallen to a twentieth of its height"),
        "episode_elapsed": Variable(dims[:1], starts, "when it began, after the first reading"),
        "episode_peak_elapsed": Variable(dims, peaks, "when it was highest, after the first reading"),
        "episode_chance": Variable(dims[:1], [own.chance for own in episodes], "chance that it is real"),
        "episode_note": Variable(dims[:1], np.array([own.note for own in episodes], str), "what to know about it"),
    }
    for name, words in MEASURES.items():
        measures = [getattr(episode, name) for episode in episodes]
        variables |= tabulate_estimates(f"episode_{name}", f"episode's {words}", sizes, measures)
        del variables[f"episode_{name}_se"]
    return variables | _grouped("episode", [len(fit.episodes) for fit in fits])


def _shown(times: Array, show: Show) -> Array:
    """A time that is missing is NaN among numbers, and empty among dates."""
    shown = np.asarray(show(np.nan_to_num(times).ravel())).reshape(times.shape)
    return np.where(np.isnan(times), "" if shown.dtype.kind in "UO" else np.nan, shown)


def _of_the_baselines(fits: list[Recovery], sensors: int, show: Show) -> dict[str, Variable]:
    baselines = [fit.baseline for fit in fits]
    steps = [step for own in baselines for step in own.steps]
    heights, along = [np.broadcast_to(own.height, sensors) for own in baselines], {"step": len(steps)}
    return _grouped("step", [len(own.steps) for own in baselines]) | {
        **tabulate_estimates("period", "period of the cycle", {"group": len(fits)}, [own.period for own in baselines]),
        "cycle_height": Variable(("group", "sensor"), heights, "mean height of the cycle, from trough to crest"),
        **tabulate_estimates("step_time", "time of the baseline's step", along, [own.time for own in steps], show),
        "step_elapsed": Variable(("step",), [own.time.value for own in steps], "its time after the first reading"),
        **tabulate_estimates("step_size", "size of the step", along | {"sensor": sensors}, [own.size for own in steps]),
    }


def _of_the_spells(groups: list[Blindness], show: Show) -> dict[str, Variable]:
    spells, dims = [spell for own in groups for spell in own.spells], ("spell",)
    starts, stops = (np.array([getattr(own, name) for own in spells], float) for name in ("start", "stop"))
    return _grouped("spell", [len(own.spells) for own in groups]) | {
        "blind_strength": Variable(("group",), [own.strength for own in groups], "strength that the spells would hide"),
        "blind_place": Variable(dims, np.array([own.place for own in spells], str), "what could not have been seen"),
        "blind_start": Variable(dims, show(starts), "when the blind spell began"),
        "blind_stop": Variable(dims, show(stops), "when it ended"),
        "blind_reason": Variable(dims, np.array([own.reason for own in spells], str), "its chief reason"),
        "blind_elapsed": Variable(dims, starts, "when it began, after the first reading"),
        "blind_stop_elapsed": Variable(dims, stops, "when it ended, after the first reading"),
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
    none, noise = np.full(record.values.shape, np.nan), np.full((record.values.shape[1], 4), np.nan)
    return Curve(none, np.zeros(none.shape, bool), none, noise, Estimate(), Estimate())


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
