"""The job that runs one algorithm on one model's samples, for each of several settings and all their trials."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from catpipe.measurement.datasets import from_stored
from catpipe.measurement.noise import Noise, perturb
from catpipe.measurement.samples import Sampling
from catpipe.recovery import entry
from catpipe.recovery.events import tabulate
from catpipe.recovery.interface import Priors
from catpipe.schema.arrays import Table, Variable
from catpipe.schema.validation import Section


class Setting(NamedTuple):
    sampling: Sampling
    noise: Noise
    priors: Priors
    options: Section


@dataclass(frozen=True)
class Job:
    """`sensors` gives, for each name, the place of its samples among the inputs."""

    algorithm: str
    sensors: Mapping[str, int]
    settings: tuple[Setting, ...]
    parameters: str


def run(job: Job, stored: Sequence[Table]) -> Table:
    tables = {name: stored[index] for name, index in job.sensors.items()}
    events, places = [], []
    levels = np.full((len(job.settings), max(setting.noise.trials for setting in job.settings)), np.nan)
    for index, (sampling, noise, priors, options) in enumerate(job.settings):
        clean = from_stored(tables, sampling)
        for trial in range(noise.trials):
            if noise.level or not trial:  # without noise, all trials are the same
                recovery = entry.recover(perturb(clean, noise, trial), job.algorithm, priors, options)
            events += recovery.events
            places += [(index, trial)] * len(recovery.events)
            levels[index, trial] = recovery.noise_level
    setting, trials = np.array(places, dtype=int).reshape(-1, 2).T
    coords = {
        "sensor": Variable(("sensor",), list(tables), "sensor"),
        "event_setting": Variable(("event",), setting, "index of the event's setting among the parameters"),
        "event_trial": Variable(("event",), trials, "trial of the event"),
    }
    variables = tabulate(events, "sensor", len(tables))
    variables["noise_estimate"] = Variable(("setting", "trial"), levels, "the algorithm's estimate of σ")
    return Table("events", variables, coords, {"algorithm": job.algorithm, "parameters": job.parameters})
