"""From a source of readings, or of samples, to the table of a fit."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from catpipe.errors import CatpipeError, CatpipeWarning
from catpipe.io.clock import Clock
from catpipe.io.records import Readings, Record, Source, as_sheet, open_source
from catpipe.measurement import datasets
from catpipe.measurement.samples import Samples
from catpipe.recovery import registry
from catpipe.recovery.fitting.intervals import Found, Interval, remark
from catpipe.recovery.interface import Estimate, Priors
from catpipe.recovery.readings import noise
from catpipe.recovery.readings.record import Fitted, fit_record
from catpipe.recovery.readings.resampling import resample
from catpipe.recovery.readings.responses import Response
from catpipe.recovery.readings.results import tabulate
from catpipe.recovery.readings.settings import Settings
from catpipe.recovery.readings.setup import set_up
from catpipe.recovery.readings.stretch import Task
from catpipe.schema.arrays import Array, Table
from catpipe.schema.validation import InvalidError, validate

_PRECISION = 1e-6  # of a sensor's range: the least noise that is assumed
_MOST_SENSORS, _MOST_COMPONENTS = 64, 24
_FIT_ONLY = ("events", "at", "from_rest", "positive")


def analyse(source: Source, settings: Settings, priors: Priors | None) -> Table:
    registry.find(settings.algorithm)
    opened = open_source(source, settings)
    if isinstance(opened, xr.Dataset) and datasets.holds_samples(opened):
        return _from_samples(opened, settings, priors)
    setup = set_up(as_sheet(opened, settings), settings)
    readings = setup.readings
    for record in readings.records:
        _check_length(readings, record, settings)
    if settings.algorithm != "fit":
        _refuse(settings, _FIT_ONLY, f"{settings.algorithm} has no use for it")
        fits = [
            _run(resample(setup, columns, settings), settings, priors, record)
            for columns, record in zip(setup.columns.records, readings.records, strict=True)
        ]
        return tabulate(readings, readings.sensors, fits, [""] * len(fits), settings.algorithm)

    if (count := len(readings.sensors)) > (most := _MOST_SENSORS if setup.apparatus else _MOST_COMPONENTS):
        raise CatpipeError(
            f"{readings.source}: has {count} columns of readings, and fit takes at most {most} together; choose "
            "with --sensors or, if they are separate records, stack them in a long table and give --group"
        )
    at = np.sort([readings.clock.read(time) for time in settings.at])
    response = setup.response(max(record.times[-1] for record in readings.records) - at.min(initial=0))
    if (count := len(response.components)) > _MOST_COMPONENTS:
        raise CatpipeError(f"{settings.model}: allows {count} sources; name at most {_MOST_COMPONENTS} under shapes")
    fits, verdicts = [], []
    for record in readings.records:
        if (at >= record.times[-1]).any():
            raise CatpipeError(
                f"at: {_name(readings, record)} has no reading after the last time given; drop that time"
            )
        task = _task(record, response, setup.decay, settings, priors)
        fits.append(fit_record(task, record.times, record.values, at))
        verdicts.append(_verdict(record, task, fits[-1]))
        if verdicts[-1]:
            warnings.warn(f"{_name(readings, record)}: {verdicts[-1]}", CatpipeWarning, stacklevel=3)
    return tabulate(readings, response.components, fits, verdicts, "fit")


def _name(readings: Readings, record: Record) -> str:
    return f"{readings.source}, {readings.group_name} {record.group}" if readings.group_name else readings.source


def _refuse(settings: Settings, keys: Any, reason: str) -> None:
    if given := [key for key in keys if getattr(settings, key) != Settings.model_fields[key].default]:
        raise InvalidError([f"{key}: {reason}; leave it out" for key in given])


def _check_length(readings: Readings, record: Record, settings: Settings) -> None:
    each = len(readings.sensors) + 1 + (not settings.at)
    needed = max(
        5, (3 + each * (settings.events or len(settings.at))) // len(readings.sensors) + 2 * (not settings.from_rest)
    )
    if (count := len(np.unique(record.times))) < needed:
        raise CatpipeError(
            f"{_name(readings, record)}: {count} time(s) are too few for this fit; give at least {needed}"
        )


def _task(
    record: Record, response: Response, decay: tuple[float, float] | None, settings: Settings, priors: Priors | None
) -> Task:
    """Where a range is not given, it is all that the record's length and spacing can show."""
    gaps = np.diff(np.unique(record.times))
    quickest, slowest = 1 / np.quantile(gaps, 0.25), 0.1 / gaps.sum()
    ranges = np.nan_to_num(np.fmax.reduce(record.values) - np.fmin.reduce(record.values))
    sizes = np.nan_to_num(np.fmax.reduce(np.abs(record.values)))
    return Task(
        response,
        rates=priors.rate if priors else (0.0, quickest),
        decays=decay or (slowest, quickest),
        risk=settings.false_alarm / len(gaps),
        least=np.where(sizes, np.where(ranges, np.maximum(ranges, 1e-4 * sizes), sizes), 1) * _PRECISION,
        from_rest=settings.from_rest,
        positive=settings.positive,
        pinned=bool(settings.at),
        count=len(settings.at) or settings.events,
    )


def _verdict(record: Record, task: Task, fitted: Fitted) -> str:
    """What a user should know before trusting the fit."""
    faults = []
    for values, curve, outliers, least in zip(
        record.values.T, fitted.curve.T, fitted.outliers.T, task.least, strict=True
    ):
        known = np.isfinite(values)
        residual = (values - curve)[known & ~outliers]
        if len(residual) < 3:
            continue
        size, scatter = np.sqrt(np.mean(residual**2)), np.sqrt(np.mean(np.diff(residual) ** 2) / 2)
        if size > 3 * max(scatter, 10 * least):
            faults.append("the residual is over 3 times the scatter from one reading to the next")
        elif known.sum() < noise.SHORT and fitted.events and size > 0.5 * values[known].std():
            faults.append("the residual is over half the spread of the readings")
        if outliers.sum() > 0.1 * known.sum():
            faults.append("over a tenth of a sensor's readings are outliers")
    faults += ["there are more events than the readings can separate"] * fitted.crowded
    faults += ["the drift needs all the flexibility that it is allowed"] * fitted.lively
    bad = faults and f"the model fits badly: {registry.joined(*faults)}. Check the decay or the model, and the rates"
    short = task.count is not None and len(fitted.events) < task.count
    return registry.joined(
        bad or "",
        remark("decay", fitted.decay, task.decays) if fitted.events else "",
        f"only {len(fitted.events)} of {task.count} events could be placed" if short else "",
    )


def _from_samples(dataset: xr.Dataset, settings: Settings, priors: Priors | None) -> Table:
    usable = ("algorithm", "noise", "false_alarm")
    _refuse(
        settings, [key for key in Settings.model_fields if key not in usable], "a file of samples has no use for it"
    )
    samples = datasets.from_dataset(dataset)
    if settings.noise is not None:
        samples = replace(samples, design=replace(samples.design, noise_level=settings.noise))
    record = Record("", samples.times, samples.m)
    readings = Readings(
        dataset.encoding.get("source", "the samples"), [record], samples.design.sensors, "time", "", Clock()
    )
    return tabulate(readings, readings.sensors, [_run(samples, settings, priors, record)], [""], settings.algorithm)


def _run(samples: Samples, settings: Settings, priors: Priors | None, record: Record) -> Fitted:
    """An algorithm on samples, reported like a fit of readings but without a curve."""
    name = settings.algorithm
    problems = registry.unmet(name, priors or Priors(rate=(1, 1)), samples.design)
    if problems or not priors:
        raise InvalidError([f"priors.rate: is missing; {name} needs it"] * (not priors) + problems)
    schema = registry.find(name).Options
    options = validate(schema, settings.model_dump(include=set(schema.model_fields)), "")

    def interval(estimate: Estimate, shape: tuple[int, ...], origin: float = 0.0) -> Interval:
        value, low, high = (
            np.broadcast_to(part, shape) + origin for part in (estimate.value, estimate.low, estimate.high)
        )
        return Interval(value, (high - low) / 3.92, low, high)

    sensors = (len(samples.design.sensors),)
    events = [
        Found(
            interval(e.time, (), record.times[0]),
            interval(e.rate, sensors),
            interval(e.coefficient, sensors),
            np.nan,
            e.note,
        )
        for e in registry.run(name, samples, priors, options).events
    ]
    nothing: Array = np.full(record.values.shape, np.nan)
    unknown = Interval(*np.full(4, np.nan))
    return Fitted(events, unknown, nothing, np.zeros(nothing.shape, bool), np.full((*sensors, 3), np.nan), False, False)
