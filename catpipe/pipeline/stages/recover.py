"""The job that runs one algorithm on one model's measurements, for each of several settings and all their trials."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np

from catpipe.errors import CatpipeError
from catpipe.measurement import datasets
from catpipe.measurement.noise import perturb_all
from catpipe.own.modules import running
from catpipe.own.options import Own
from catpipe.own.results import events_of
from catpipe.pipeline.stages.job import EVERYWHERE
from catpipe.pipeline.stages.trials import Setting, as_dataset, measurement
from catpipe.recovery import entry, registry
from catpipe.recovery.events import (
    Columns,
    Estimate,
    tabulate,
    tabulate_columns,
    tabulate_estimates,
    tabulate_places,
    tabulate_stops,
)
from catpipe.recovery.interface import Recovery
from catpipe.recovery.preparation.settings import Settings
from catpipe.schema.arrays import Table, Variable

_BLOCK = 100_000  # samples of each kind in the trials that are taken at once; more would not fit the processor's cache


@dataclass(frozen=True)
class Job:
    """`sensors` gives, for each name, the place of its file among the inputs.

    `components` is what an event has a coefficient for: the sensors, or the shapes of the sources. `axes` are those
    along which sources are located.
    """

    algorithm: str
    sensors: Mapping[str, int]
    components: tuple[str, ...]
    settings: tuple[Setting, ...]
    parameters: str
    axes: tuple[str, ...] = ()


def run(job: Job, stored: Sequence[Table]) -> Table:
    tables = {name: stored[index] for name, index in job.sensors.items()}
    sizes = {"setting": len(job.settings), "trial": max(setting.noise.trials for setting in job.settings)}
    if job.settings[0].at_once(job.algorithm):
        recoveries, columns = {}, _at_once(job, tables)
        variables, places = tabulate_columns(columns, "sensor"), np.array([columns["setting"], columns["trial"]])
    else:
        recoveries = dict(_one_by_one(job, tables) if job.algorithm in registry.names() else _by_own(job, tables))
        events = [event for recovery in recoveries.values() for event in recovery.events]
        places = np.array([at for at, own in recoveries.items() for _ in own.events], int).reshape(-1, 2).T
        variables = tabulate(events, "sensor", len(job.components))
    shape = tuple(sizes.values())
    levels, verdicts = np.full(shape, np.nan), np.full(shape, "", object)
    for at, recovery in recoveries.items():
        levels[at], verdicts[at] = recovery.noise_level, recovery.verdict
    variables |= {
        "sensor": Variable(("sensor",), list(job.components), "sensor, or shape of source"),
        "event_setting": Variable(("event",), places[0], "index of the event's setting among the parameters"),
        "event_trial": Variable(("event",), places[1], "trial of the event"),
        "noise_estimate": Variable(tuple(sizes), levels, "the algorithm's estimate of σ"),
        "verdict": Variable(tuple(sizes), verdicts, "what to know before trusting the trial's events"),
    }
    if isinstance(job.settings[0].options, Settings):
        fits = {at: recoveries.get(at) or Recovery([]) for at in np.ndindex(shape)}  # settings may differ in trials
        variables |= tabulate_stops(events) | _of_fits(fits, sizes)
    if job.axes:
        variables |= tabulate_places(events, job.axes)
    labels = ("event_setting", "event_trial")
    return Table.of("events", variables, labels, algorithm=job.algorithm, parameters=job.parameters)


def _one_by_one(job: Job, tables: Mapping[str, Table]) -> Iterator[tuple[tuple[int, int], Recovery]]:
    """By setting and trial."""
    for index, setting in enumerate(job.settings):
        for trial in range(setting.noise.trials):
            if setting.noise.random or not trial:
                given = measurement(tables, setting, trial)
                recovery = entry.recover(given, job.algorithm, setting.priors, setting.options)
                recovery = replace(recovery, curve=None, episodes=[])  # no job stores these, and they are large
            yield (index, trial), recovery


def _by_own(job: Job, tables: Mapping[str, Table]) -> Iterator[tuple[tuple[int, int], Recovery]]:
    """The same for a user's function, which may draw numbers of its own and so runs in every trial."""
    errors = []
    for index, setting in enumerate(job.settings):
        own = cast(Own, setting.options)
        try:
            with running(own.modules) as module:
                for trial in range(setting.noise.trials):
                    result = own.call(module, as_dataset(tables, setting, trial, own.function), setting.priors)
                    yield (index, trial), Recovery(events_of(result, job.components, own.function))
        except CatpipeError as error:
            errors.append(str(error))
    if errors:
        raise CatpipeError(errors[0] + (EVERYWHERE if len(errors) == len(job.settings) > 1 else ""))


def _at_once(job: Job, tables: Mapping[str, Table]) -> Columns:
    """In order of setting and trial. The settings take turns on each block of trials, and so share its draws."""
    found = {}
    for sampling, alike in itertools.groupby(enumerate(job.settings), lambda pair: pair[1].sampling):
        assert sampling
        clean, settings = datasets.from_stored(tables, sampling), dict(alike)
        size = max(_BLOCK // clean.m.size, 1)
        for first in range(0, max(setting.noise.trials for setting in settings.values()), size):
            for index, (_, _, noise, priors, options) in settings.items():
                assert priors
                if block := range(first, min(first + size, noise.trials)):
                    own = registry.run_trials(job.algorithm, perturb_all(clean, noise, block), priors, options)
                    rows = {"trial": own["trial"] + first, "setting": np.full(len(own["trial"]), index)}
                    found[index, first] = own | rows
    blocks = [found[key] for key in sorted(found)]
    return {name: np.concatenate([own[name] for own in blocks]) for name in blocks[0]}


def _of_fits(fits: Mapping[Any, Recovery], sizes: dict[str, int]) -> dict[str, Variable]:
    """The cycles, the steps and the parameters, from one fit of readings for each setting and trial."""
    steps = [step for fit in fits.values() for step in fit.baseline.steps]
    settings, trials = np.array([at for at, fit in fits.items() for _ in fit.baseline.steps], int).reshape(-1, 2).T
    variables = {
        **tabulate_estimates("period", "period of the cycle", sizes, [fit.baseline.period for fit in fits.values()]),
        **tabulate_estimates("step_time", "time of the step", {"step": len(steps)}, [step.time for step in steps]),
        "step_size": Variable(("step",), np.array([own.size.value.mean() for own in steps]), "mean over the sensors"),
        "step_setting": Variable(("step",), settings, "index of the step's setting among the parameters"),
        "step_trial": Variable(("step",), trials, "trial of the step"),
    }
    if names := list(dict.fromkeys(name for fit in fits.values() for name in fit.parameters)):
        estimates = [fit.parameters.get(name, Estimate()) for fit in fits.values() for name in names]
        variables |= tabulate_estimates("parameter_value", "parameter", sizes | {"parameter": len(names)}, estimates)
        variables["parameter"] = Variable(("parameter",), names, "fitted parameter")
    return variables
