"""The job that runs one algorithm on one model's measurements, for each of several settings and all their trials."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from catpipe.pipeline.stages.trials import Setting, measurement
from catpipe.recovery import entry
from catpipe.recovery.events import tabulate
from catpipe.schema.arrays import Table, Variable


@dataclass(frozen=True)
class Job:
    """`sensors` gives, for each name, the place of its file among the inputs.

    `components` is what an event has a coefficient for: the sensors, or the shapes of the sources.
    """

    algorithm: str
    sensors: Mapping[str, int]
    components: tuple[str, ...]
    settings: tuple[Setting, ...]
    parameters: str


def run(job: Job, stored: Sequence[Table]) -> Table:
    tables = {name: stored[index] for name, index in job.sensors.items()}
    events, places = [], []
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
    indices, trials = np.array(places, dtype=int).reshape(-1, 2).T
    coords = {
        "sensor": Variable(("sensor",), list(job.components), "sensor, or shape of source"),
        "event_setting": Variable(("event",), indices, "index of the event's setting among the parameters"),
        "event_trial": Variable(("event",), trials, "trial of the event"),
    }
    variables = tabulate(events, "sensor", len(job.components))
    variables["noise_estimate"] = Variable(("setting", "trial"), levels, "the algorithm's estimate of σ")
    variables["verdict"] = Variable(("setting", "trial"), verdicts, "what to know before trusting the trial's events")
    return Table("events", variables, coords, {"algorithm": job.algorithm, "parameters": job.parameters})
