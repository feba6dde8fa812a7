"""From a source of readings, or of samples, to the table of a fit."""

import functools
import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace

import xarray as xr

from catpipe.errors import CatpipeWarning, some
from catpipe.io.table_reader.clock import Clock
from catpipe.io.table_reader.logs import KINDS
from catpipe.io.table_reader.records import Readings, Record, Source, open_source
from catpipe.measurement import datasets
from catpipe.measurement.samples import Samples
from catpipe.model.wind_file import weather_of
from catpipe.recovery import entry, registry
from catpipe.recovery.events import joined
from catpipe.recovery.interface import Priors
from catpipe.recovery.output.results import tabulate_fits
from catpipe.recovery.preparation.apparatus import read_apparatus
from catpipe.recovery.preparation.settings import Assumptions, Settings
from catpipe.recovery.preparation.setup import Series, set_up
from catpipe.recovery.preparation.spreading import recover_all
from catpipe.recovery.preparation.surroundings import surroundings
from catpipe.recovery.preparation.time_unit import assumed_unit
from catpipe.schema.arrays import Table

_MOST_WARNINGS = 12
_FIT_ONLY = [*(key for key in Assumptions.model_fields if key not in ("decay", "false_alarm")), *KINDS]
_FOR_SAMPLES = ("algorithm", "noise", "false_alarm")


def analyse(
    source: Source,
    settings: Settings,
    priors: Priors | None,
    cores: int | None = None,
    say: Callable[[str], object] | None = None,
) -> Table:
    """Several records are fitted on up to `cores` cores, or by default on all.

    `say` is given at once those lines of `understood` for which a user may want to stop the fit.
    """
    schema = registry.find(settings.algorithm).Options
    options = settings.model_dump(include=set(schema.model_fields))
    readings, components, given = measurements(source, settings)
    if settings.model and (assumed := assumed_unit(read_apparatus(settings.model), readings, say)):
        readings = replace(readings, understood=f"{readings.understood}\n{assumed}")
    recover = functools.partial(entry.recover, algorithm=settings.algorithm, priors=priors, options=options)
    setup = given[0].setup if isinstance(given[0], Series) else None
    apparatus = setup.apparatus if setup else None
    weather = weather_of(apparatus.model.station) if apparatus and apparatus.model.wind else None
    sentences, doubts = surroundings(apparatus, weather)
    readings = replace(readings, understood="\n".join([readings.understood, *sentences]))
    cautions = apparatus.cautions() if apparatus and not apparatus.parameters else []
    of_the_model = joined(*doubts, *(caution.line for caution in cautions))
    if len(given) == 1:
        alone = recover(given[0])
        recoveries = [replace(alone, verdict=joined(of_the_model, alone.verdict))]
    else:
        if of_the_model:  # once, and not for each record
            warnings.warn(f"{readings.source}: {of_the_model}", CatpipeWarning, stacklevel=3)
        recoveries = recover_all(recover, [series for series in given if isinstance(series, Series)], cores)
    doubtful = [(record, fit.verdict) for record, fit in zip(readings.records, recoveries, strict=True) if fit.verdict]
    for record, verdict in doubtful[:_MOST_WARNINGS]:
        lines = [f"{readings.name_of(record)}: {part}" for part in verdict.split("; ")]
        warning = CatpipeWarning("\n".join(lines))
        warning.is_verdict = True
        warnings.warn(warning, stacklevel=3)
    if others := [record.group for record, _ in doubtful[_MOST_WARNINGS:]]:
        message = f"{readings.source}: {readings.group_name} {some(others)} need care too; see `verdict` in the result"
        warnings.warn(message, CatpipeWarning, stacklevel=3)
    return tabulate_fits(readings, components, recoveries, settings.algorithm, setup)


def measurements(source: Source, settings: Settings) -> tuple[Readings, tuple[str, ...], Sequence[Samples | Series]]:
    """What to show as the readings, what an event has a coefficient for, and what to recover from in each record."""
    opened = open_source(source, settings)
    if isinstance(opened, xr.Dataset) and datasets.holds_samples(opened):
        settings.refuse([key for key in Settings.model_fields if key not in _FOR_SAMPLES], "a file of samples")
        samples = datasets.from_dataset(opened)
        if settings.noise is not None:
            samples = replace(samples, design=replace(samples.design, noise_level=settings.noise))
        name, sensors = opened.encoding.get("source", "the samples"), samples.design.sensors
        return Readings(name, [Record("", samples.times, samples.m)], sensors, "time", "", Clock()), sensors, [samples]
    setup = set_up(opened, settings)
    series = setup.series(settings)
    if registry.takes_readings(settings.algorithm):
        return setup.readings, setup.components, series
    settings.refuse(_FIT_ONLY, settings.algorithm)
    return setup.readings, setup.readings.sensors, series
