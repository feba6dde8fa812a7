"""One algorithm's events at one point, set beside the truth."""

import functools
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from catpipe.config.experiment import Scenario
from catpipe.model import shapes
from catpipe.model.description import Model
from catpipe.recovery.content import sensor_weights
from catpipe.recovery.events import PARTS, QUANTITIES, TABULATED, joined
from catpipe.schema.arrays import Array
from catpipe.scoring.hypotheses import broken, guarantee
from catpipe.scoring.matching import longest_reach, match, reaches

SCORED_PARTS = {part: words for part, words in PARTS.items() if part != "_se"}
ESTIMATES = [quantity + part for quantity in TABULATED for part in SCORED_PARTS]


class Truth(NamedTuple):
    """By catalyst and component: `overlap` is ⟨h, g⟩, and `size` is that or, for shapes, h's weights on them."""

    time: Array
    rate: Array
    size: Array
    overlap: Array
    mass: Array
    gram: Array

    @property
    def burst(self) -> Array:
        return np.isinf(self.rate)

    @property
    def coefficient(self) -> Array:
        return np.where(self.burst[:, None], np.nan, self.size)

    @property
    def amount(self) -> Array:
        return self.size / np.select([self.burst, self.rate > 0], [1.0, self.rate], np.nan)[:, None]


@functools.lru_cache(maxsize=16)
def _truth(model: Model, components: tuple[shapes.Shape, ...], by_shape: bool) -> Truth:
    space, functions = model.space, shapes.stack(components, model.space)
    products = [functions @ shapes.values(catalyst.content, space) for catalyst in model.catalysts]
    overlap, gram = np.reshape(products, (-1, len(components))) * space.volume, functions @ functions.T * space.volume
    return Truth(
        time=np.array([catalyst.time for catalyst in model.catalysts]),
        rate=np.array([catalyst.rate for catalyst in model.catalysts]),
        size=sensor_weights(overlap, gram) if by_shape else overlap,
        overlap=overlap,
        mass=np.array([shapes.norm(catalyst.content, space) for catalyst in model.catalysts]),
        gram=gram,
    )


def truth(scenario: Scenario) -> Truth:
    return _truth(scenario.model, tuple(scenario.components.values()), bool(scenario.source_shapes))


def score(scenario: Scenario, algorithm: str, events: Mapping[str, Array]) -> dict[str, Array]:
    """Arrays by trial, then by catalyst or false alarm, then by component. `events` has the trial of each."""
    true, trials = truth(scenario), scenario.noise.trials
    catalyst = match(events["time"], events["trial"], true.time, reaches(scenario, events["time_se"]))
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
    found["coefficient"][~detected & ~true.burst] = 0.0
    _settle_bounds(found, detected, scenario, algorithm)

    # What was missed, or left without an estimate, counts as an estimate of 0; its time, as the whole reach.
    coefficient, amount = np.nan_to_num(found["coefficient"]), np.nan_to_num(found["amount"])
    size = np.where(true.burst[:, None], amount, coefficient)
    weights = size if scenario.source_shapes else sensor_weights(size, true.gram)
    distance = true.mass**2 + np.einsum("tjs,tjs->tj", weights, weights @ true.gram - 2 * true.overlap)
    rate_error, relative_rate_error = _rate_errors(found["rate"], true, scenario)
    return found | {
        "ran": np.ones(trials, dtype=bool),
        "detected": detected,
        "misses": (~detected).sum(axis=1),
        "false_alarms": alarms,
        "time_error": np.where(detected, np.abs(found["time"] - true.time), longest_reach(scenario)),
        "rate_error": rate_error,
        "coefficient_error": np.abs(coefficient - true.coefficient),
        "relative_rate_error": relative_rate_error,
        "amount_error": np.abs(amount - true.amount),
        "content_weight": weights,
        "relative_content_error": np.sqrt(np.maximum(distance, 0)) / np.where(true.mass > 0, true.mass, np.nan),
    }


def _rate_errors(rates: Array, true: Truth, scenario: Scenario) -> tuple[Array, Array]:
    """Absolute and relative. A burst taken for a fading source, or the reverse, has no absolute error and 100%."""
    rated, bursts = ~np.isnan(rates), np.isinf(rates)
    error = np.abs(np.where(np.isfinite(rates), rates, 0) - np.where(true.burst, 0, true.rate)[:, None])
    error[rated.any(axis=2, keepdims=True) & ~rated] = np.nan
    fastest = scenario.priors.rate[1] if scenario.priors else 0
    scale = np.where((true.rate > 0) & ~true.burst, true.rate, fastest if 0 < fastest < np.inf else 1.0)[:, None]
    mistaken = bursts.any(axis=2) != true.burst
    relative = np.where(rated.any(axis=2) & ~mistaken, np.sqrt(np.nanmean((error / scale) ** 2, axis=2)), 1.0)
    return np.where(mistaken[..., None], np.nan, error), relative


def _settle_bounds(found: dict[str, Array], detected: Array, scenario: Scenario, algorithm: str) -> None:
    """Give missed catalysts their bound, and withdraw bounds where the truth breaks a hypothesis."""
    promise = guarantee(scenario, algorithm)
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
