"""A fit's cycle and its steps of the baseline, set beside those that the logger added."""

from collections.abc import Mapping

import numpy as np

from catpipe.config.experiment import Scenario
from catpipe.measurement.logger import ReadingNoise
from catpipe.schema.arrays import Array
from catpipe.scoring.matching import match, reaches


def true_baseline(scenario: Scenario) -> dict[str, Array]:
    noise, arrays = scenario.noise, {}
    if isinstance(noise, ReadingNoise) and noise.cycle:
        arrays["true_period"] = np.array(noise.cycle.period)
    if isinstance(noise, ReadingNoise) and noise.steps:
        arrays["true_step_time"], arrays["true_step_size"] = np.array([(own.time, own.size) for own in noise.steps]).T
    return arrays


def score_baseline(scenario: Scenario, found: Mapping[str, Array]) -> dict[str, Array]:
    """Arrays by trial, and then by true step. A cycle that was missed counts as a period of 0."""
    true, trials = true_baseline(scenario), scenario.noise.trials
    times = true.get("true_step_time", np.zeros(0))
    steps = match(found["step_time"], found["step_trial"], times, reaches(scenario, found["step_time_se"]))
    scores = {name: found[name] for name in ("period", "period_low", "period_high")}
    scores["false_steps"] = np.bincount(found["step_trial"][steps < 0], minlength=trials)
    if "true_period" in true:
        scores["period_error"] = np.abs(np.nan_to_num(found["period"]) - true["true_period"])
    for name in ("step_time", "step_size") if len(times) else ():
        scores[name] = np.full((trials, len(times)), np.nan)
        scores[name][found["step_trial"][steps >= 0], steps[steps >= 0]] = found[name][steps >= 0]
    return scores
