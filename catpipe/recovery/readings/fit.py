"""`fit` on one record of readings."""

import numpy as np

from catpipe.errors import CatpipeError
from catpipe.io.records import Record
from catpipe.recovery.events import joined
from catpipe.recovery.fitting.intervals import remark
from catpipe.recovery.interface import Curve, Priors, Recovery
from catpipe.recovery.readings import noise
from catpipe.recovery.readings.record import Fitted, fit_record
from catpipe.recovery.readings.responses import Response
from catpipe.recovery.readings.settings import Settings
from catpipe.recovery.readings.setup import Series
from catpipe.recovery.readings.stretch import Task

_PRECISION = 1e-6  # of a sensor's range: the least noise that is assumed
_MOST_SENSORS, _MOST_COMPONENTS = 64, 24


def fit_series(series: Series, priors: Priors | None) -> Recovery:
    setup, record, settings = series.setup, series.record, series.settings
    readings = setup.readings
    if (count := len(readings.sensors)) > (most := _MOST_SENSORS if setup.apparatus else _MOST_COMPONENTS):
        raise CatpipeError(
            f"{readings.source}: has {count} columns of readings, and fit takes at most {most} together; choose "
            "with --sensors or, if they are separate records, stack them in a long table and give --group"
        )
    if (count := len(setup.components)) > _MOST_COMPONENTS:
        raise CatpipeError(f"the model allows {count} sources; name at most {_MOST_COMPONENTS} under shapes")
    at = np.sort([readings.clock.read(time) for time in settings.at])
    if (at >= record.times[-1]).any():
        raise CatpipeError(f"at: {readings.name_of(record)} has no reading after the last time given; drop that time")
    response = setup.response(max(record.times[-1] for record in readings.records) - at.min(initial=0))
    task = _task(record, response, setup.decay, settings, priors)
    fitted = fit_record(task, record.times, record.values, at)
    curve = Curve(fitted.curve, fitted.outliers, fitted.noise, fitted.decay)
    return Recovery(
        fitted.events,
        float(np.sqrt(fitted.noise[:, :2].sum(axis=1).mean())),
        curve=curve,
        verdict=_verdict(record, task, fitted),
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
    bad = faults and f"the model fits badly: {joined(*faults)}. Check the decay or the model, and the rates"
    short = task.count is not None and len(fitted.events) < task.count
    return joined(
        bad or "",
        remark("decay", fitted.decay, task.decays) if fitted.events else "",
        f"only {len(fitted.events)} of {task.count} events could be placed" if short else "",
    )
