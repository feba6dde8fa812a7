"""One algorithm's events at one point, set beside the truth."""

import functools
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from catpipe.config.experiment import Scenario
from catpipe.model import shapes
from catpipe.model.description import Model
from catpipe.recovery import registry
from catpipe.recovery.content import sensor_weights
from catpipe.recovery.events import PARTS, QUANTITIES, joined
from catpipe.schema.arrays import Array
from catpipe.scoring.hypotheses import broken
from catpipe.scoring.matching import REACH, match

ESTIMATES = [quantity + part for quantity in QUANTITIES for part in PARTS]


class Truth(NamedTuple):
    time: Array
    rate: Array
    coefficient: Array
    mass: Array
    gram: Array


@functools.lru_cache(maxsize=16)
def _truth(model: Model, sensors: tuple[shapes.Shape, ...]) -> Truth:
    space, functions = model.space, shapes.stack(sensors, model.space)
    coefficients = [functions @ shapes.values(catalyst.content, space) for catalyst in model.catalysts]
    return Truth(
        np.array([catalyst.time for catalyst in model.catalysts]),
        np.array([catalyst.rate for catalyst in model.catalysts]),
        np.reshape(coefficients, (-1, len(sensors))) * space.volume,
        np.array([shapes.norm(catalyst.content, space) for catalyst in model.catalysts]),
        functions @ functions.T * space.volume,
    )


def truth(scenario: Scenario) -> Truth:
    return _truth(scenario.model, tuple(scenario.sensors.values()))


def score(scenario: Scenario, algorithm: str, events: Mapping[str, Array]) -> dict[str, Array]:
    """Arrays by trial, then by catalyst or false alarm, then by sensor. `events` has the trial of each."""
    true, trials, step = truth(scenario), scenario.noise.trials, scenario.sampling.step
    catalyst = match(events["time"], events["trial"], true.time, step)
    hit, alarm = catalyst >= 0, catalyst < 0
    alarms = np.bincount(events["trial"][alarm], minlength=trials)
    rank = np.arange(alarm.sum()) - (np.cumsum(alarms) - alarms)[events["trial"][alarm]]

    def spread(name: str, chosen: Array, place: Array, size: int) -> Array:
        values = events[name]
        table = np.full((trials, size, *values.shape[1:]), "" if name == "note" else np.nan, values.dtype)
        table[events["trial"][chosen], place] = values[chosen]
        return table

    found = {name: spread(name, hit, catalyst[hit], len(true.time)) for name in (*ESTIMATES, "note")}
    found |= {f"alarm_{name}": spread(name, alarm, rank, alarms.max()) for name in (*ESTIMATES, "note")}
    detected = np.isfinite(found["time"])
    found["coefficient"][~detected] = 0.0
    _settle_bounds(found, detected, scenario, algorithm)

    # What was missed, or left without an estimate, counts as an estimate of 0; its time, as the whole reach.
    coefficient = np.nan_to_num(found["coefficient"])
    rated = np.isfinite(found["rate"])
    rate_error = np.abs(np.nan_to_num(found["rate"]) - true.rate[:, None])
    rate_error[rated.any(axis=2, keepdims=True) & ~rated] = np.nan
    scale = np.where(true.rate > 0, true.rate, scenario.priors.rate[1] or 1.0)[:, None]
    weights = sensor_weights(coefficient, true.gram)
    distance = true.mass**2 + np.einsum("tjs,tjs->tj", weights, weights @ true.gram - 2 * true.coefficient)
    return found | {
        "ran": np.ones(trials, dtype=bool),
        "detected": detected,
        "misses": (~detected).sum(axis=1),
        "false_alarms": alarms,
        "time_error": np.where(detected, np.abs(found["time"] - true.time), REACH * step),
        "rate_error": rate_error,
        "coefficient_error": np.abs(coefficient - true.coefficient),
        "relative_rate_error": np.where(rated.any(axis=2), np.sqrt(np.nanmean((rate_error / scale) ** 2, axis=2)), 1.0),
        "content_weight": weights,
        "relative_content_error": np.sqrt(np.maximum(distance, 0)) / np.where(true.mass > 0, true.mass, np.nan),
    }


def _settle_bounds(found: dict[str, Array], detected: Array, scenario: Scenario, algorithm: str) -> None:
    """Give missed catalysts their bound, and withdraw bounds where the truth breaks a hypothesis."""
    promise = registry.guarantee(algorithm, scenario.design, scenario.priors, scenario.algorithms[algorithm])
    if not promise:
        return
    found["coefficient_bound"][~detected] = promise.missed
    common, own = broken(scenario)
    for quantity in QUANTITIES:
        found[f"alarm_{quantity}_bound"][:] = np.nan
    for index, reason in enumerate(own):
        if reasons := [f"no bounds: {text}" for text in (promise.void, *common[:3], reason) if text]:
            found["note"][:, index] = [joined(*note.split("; "), *reasons) for note in found["note"][:, index]]
            for quantity in QUANTITIES:
                found[f"{quantity}_bound"][:, index] = np.nan
