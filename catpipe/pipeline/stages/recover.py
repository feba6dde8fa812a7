"""The job that runs one algorithm on one model's measurements, for each of several settings and all their trials."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from catpipe.pipeline.stages.trials import Setting, measurement
from catpipe.recovery import entry
from catpipe.recovery.baseline import Baseline
from catpipe.recovery.events import PARTS, tabulate, tabulate_estimates, tabulate_places, tabulate_stops, tabulate_times
from catpipe.schema.arrays import Table, Variable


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
    events, places, fitted, baselines = [], [], {}, {}
    shape = (len(job.settings), max(setting.noise.trials for setting in job.settings))
    levels, verdicts = np.full(shape, np.nan), np.full(shape, "", object)
    for index, setting in enumerate(job.settings):
        for trial in range(setting.noise.trials):
            if setting.noise.random or not trial:
                given = measurement(tables, setting, trial)
                recovery = entry.recover(given, job.algorithm, setting.priors, setting.options)
            events += recovery.events
            places += [(index, trial)] * len(recovery.events)
            levels[index, trial], verdicts[index, trial] = recovery.noise_level, recovery.verdict
            baselines[index, trial] = recovery.baseline
            for name, estimate in recovery.parameters.items():
                fitted[index, trial, name] = estimate.parts
    indices, trials = np.array(places, dtype=int).reshape(-1, 2).T
    coords = {
        "sensor": Variable(("sensor",), list(job.components), "sensor, or shape of source"),
        "event_setting": Variable(("event",), indices, "index of the event's setting among the parameters"),
        "event_trial": Variable(("event",), trials, "trial of the event"),
    }
    variables = tabulate(events, "sensor", len(job.components))
    variables["noise_estimate"] = Variable(("setting", "trial"), levels, "the algorithm's estimate of σ")
    variables["verdict"] = Variable(("setting", "trial"), verdicts, "what to know before trusting the trial's events")
    if recovery.curve:
        variables |= tabulate_stops(events) | _baselines(baselines, shape)
    if job.axes:
        variables |= tabulate_places(events, job.axes)
        coords["axis"] = Variable(("axis",), list(job.axes), "axis of the space")
    if names := list(dict.fromkeys(name for *_, name in fitted)):
        parts = np.full((*shape, len(names), len(PARTS)), np.nan)
        for (index, trial, name), own in fitted.items():
            parts[index, trial, names.index(name)] = own
        variables |= tabulate_estimates("parameter_value", "parameter", ("setting", "trial", "parameter"), parts)
        coords["parameter"] = Variable(("parameter",), names, "fitted parameter")
    return Table("events", variables, coords, {"algorithm": job.algorithm, "parameters": job.parameters})


def _baselines(baselines: Mapping[tuple[int, int], Baseline], shape: tuple[int, int]) -> dict[str, Variable]:
    """They are by setting and trial."""
    periods = np.full((*shape, len(PARTS)), np.nan)
    for place, baseline in baselines.items():
        periods[place] = baseline.period.parts
    steps = [step for baseline in baselines.values() for step in baseline.steps]
    settings, trials = np.array([place for place, own in baselines.items() for _ in own.steps], int).reshape(-1, 2).T
    return {
        **tabulate_estimates("period", "period of the cycle", ("setting", "trial"), periods),
        **tabulate_times("step_time", "time of the baseline's step", "step", [step.time for step in steps]),
        "step_size": Variable(("step",), np.array([own.size.value.mean() for own in steps]), "mean over the sensors"),
        "step_setting": Variable(("step",), settings, "index of the step's setting among the parameters"),
        "step_trial": Variable(("step",), trials, "trial of the step"),
    }
