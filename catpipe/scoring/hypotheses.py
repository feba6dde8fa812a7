"""Where a scenario breaks its own priors, and so the hypotheses of the theorems."""

import itertools
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from catpipe.config.experiment import Experiment, Scenario
from catpipe.measurement.samples import whole_steps
from catpipe.model import cautions, shapes
from catpipe.recovery import registry
from catpipe.recovery.interface import Guarantee

_SLACK = 1 + 1e-9  # for rounding
_LISTED = 12  # warnings


class Broken(NamedTuple):
    """What voids the bounds of all catalysts, and of each by itself."""

    common: list[str]
    own: list[str]


def guarantee(scenario: Scenario, algorithm: str) -> Guarantee | None:
    """The theorems are about the paper's samples."""
    if not (scenario.sampling and scenario.priors):
        return None
    return registry.guarantee(algorithm, scenario.design, scenario.priors, scenario.algorithms[algorithm])


def broken(scenario: Scenario) -> Broken:
    assert scenario.sampling and scenario.priors
    model, priors, step = scenario.model, scenario.priors, scenario.sampling.step
    space, cells = model.space, whole_steps(model.horizon, step)
    common, own = [], []
    for number, catalyst in enumerate(model.catalysts, start=1):
        if not priors.rate[0] <= catalyst.rate <= priors.rate[1]:
            common.append(f"the rate of catalyst {number} is outside priors.rate")
        if catalyst.duration:
            common.append(f"catalyst {number} has a duration, and the theorems assume that catalysts only fade")
        if priors.mass is not None and shapes.norm(catalyst.content, space) > priors.mass * _SLACK:
            common.append(f"the norm of catalyst {number} is above priors.mass")
        cell = whole_steps(catalyst.time, step)
        if cell < 2:
            own.append(f"catalyst {number} is within 2 steps of the start")
        elif cell + 3 >= cells:
            own.append(f"catalyst {number} is within 3 steps of the horizon, or past it")
        else:
            own.append("")
    gaps = np.diff(sorted(catalyst.time for catalyst in model.catalysts))
    if priors.separation is not None and (gaps * _SLACK < priors.separation + 4 * step).any():
        common.append("catalysts are closer than priors.separation plus 4 steps")
    if priors.lipschitz is not None:
        steepest = shapes.lipschitz(model.background, space, model.horizon)
        if steepest > priors.lipschitz * (1 + 1e-6) + 1e-12:
            common.append(f"the background's Lipschitz constant, at least {steepest:.3g}, is above priors.lipschitz")
    return Broken(common, own)


def _outside_priors(scenario: Scenario) -> list[str]:
    if not scenario.priors:
        return []
    if not scenario.sampling:
        low, high = scenario.priors.rate
        numbers = [
            n for n, catalyst in enumerate(scenario.model.catalysts, start=1) if not low <= catalyst.rate <= high
        ]
        return [f"the rate of catalyst {number} is outside priors.rate, so no fit can find it" for number in numbers]
    common, own = broken(scenario)
    promises = []
    coarse = scenario.sampling.step * scenario.priors.rate[1] >= 1
    if scenario.noise.distribution == "gaussian" or scenario.readings or coarse:  # else none is void, and this is slow
        promises = [guarantee(scenario, name) for name in scenario.algorithms]
    reasons = dict.fromkeys(filter(None, [*common, *own, *(promise.void for promise in promises if promise)]))
    return [f"{reason}: the theorems' bounds do not apply" for reason in reasons]


def cautions_of(scenario: Scenario) -> list[cautions.Caution]:
    """Of the true model, and of the one that the fit assumes where that differs."""
    model, assumed = scenario.model, scenario.apparatus
    found = cautions.of_model(model, scenario.sensors)
    if assumed and not assumed.parameters:
        same = (assumed.model.grid, assumed.model.operator) == (model.grid, model.operator)
        known = {catalyst.content for catalyst in model.catalysts} if same else set()
        sources = {f"algorithms.fit.shapes.{name}": own for name, own in assumed.sources.items() if own not in known}
        found += cautions.of_system(assumed.model, sources, assumed.sensors or {})
    return list(dict.fromkeys(found))


def warnings_of(experiment: Experiment) -> list[str]:
    """Each warning once, with the number of points that it concerns."""
    points: dict[str | cautions.Caution, list[int]] = defaultdict(list)
    for index, scenario in enumerate(experiment.scenarios):
        found: list[str | cautions.Caution] = [*_outside_priors(scenario), *cautions_of(scenario)]
        for text in found:
            points[text].append(index)
    total = len(experiment.points)
    lines = [
        str(text)
        + (f" (at {len(where)} of {total} points, first {experiment.label(where[0])})" if len(where) < total else "")
        for text, where in itertools.islice(points.items(), _LISTED)
    ]
    if len(points) > _LISTED:
        lines.append(f"and {len(points) - _LISTED} more warnings")
    if "phase" in experiment.figures and len(experiment.varied) < 2:
        lines.append("figures: phase needs two swept keys with several values each, so it is not drawn")
    return lines
