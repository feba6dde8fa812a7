"""The largest step at which a theorem is sure of a scenario's catalysts."""

import math
from dataclasses import replace

import numpy as np

from catpipe.config.experiment import Scenario
from catpipe.recovery import registry
from catpipe.schema.arrays import Array
from catpipe.scoring.hypotheses import broken
from catpipe.scoring.point import truth


def largest_steps(scenario: Scenario, algorithm: str) -> list[float | None]:
    """For each sensor, rounded down to 3 digits: 0 if no step will do, and None if there is no catalyst.

    Up to that step all hypotheses hold, and each true coefficient is above the size that is sure to be seen.
    """
    if not scenario.model.catalysts:
        return [None] * len(scenario.sensors)
    weakest = np.abs(truth(scenario).coefficient).min(axis=0)

    def sure(step: float) -> Array:
        trial = replace(scenario, sampling=scenario.sampling.model_copy(update={"step": step}))
        promise = registry.guarantee(algorithm, trial.design, trial.priors, trial.algorithms[algorithm])
        common, own = broken(trial)
        holds = promise and not (promise.void or common or any(own))
        return weakest > (promise.detectable if promise and holds else np.inf)

    steps: list[float | None] = []
    for sensor in range(len(scenario.sensors)):
        low, high = 1e-9 * scenario.model.horizon, scenario.model.horizon
        for _ in range(24):
            middle = math.sqrt(low * high)
            low, high = (middle, high) if sure(middle)[sensor] else (low, middle)
        unit = 10.0 ** (math.floor(math.log10(low)) - 2)
        steps.append(math.floor(low / unit) * unit if sure(low)[sensor] else 0.0)
    return steps
