"""One algorithm's events at one point, set beside the truth."""

from collections.abc import Mapping

import numpy as np

from catpipe.config.experiment import Scenario
from catpipe.recovery.content import sensor_weights
from catpipe.recovery.events import INTERVAL, LASTING, PARTS, QUANTITIES, TABULATED, inside, joined
from catpipe.schema.arrays import Array
from catpipe.scoring.baselines import score_baseline
from catpipe.scoring.hypotheses import broken, guarantee
from catpipe.scoring.matching import longest_reach, match, reaches
from catpipe.scoring.truth import Truth, true_parameters, truth

SCORED_PARTS = {part: words for part, words in PARTS.items() if part != "_se"}
ESTIMATES = [quantity + part for quantity in TABULATED for part in SCORED_PARTS]


def score(scenario: Scenario, algorithm: str, events: Mapping[str, Array]) -> dict[str, Array]:
    """Arrays by trial, then by catalyst or false alarm, then by component. `events` has the trial of each."""
    true, trials = truth(scenario), scenario.noise.trials
    names, apart = [*ESTIMATES, "note"], None
    if stops := "stop" in events:  # from a fit of readings
        names += [quantity + part for quantity in LASTING for part in INTERVAL]
    if scenario.located_axes:
        names += [f"place{part}" for part in INTERVAL]
        apart = scenario.model.space.distance(events["place"][:, None], true.place) / area_diagonal(scenario)
    catalyst = match(events["time"], events["trial"], true.time, reaches(scenario, events["time_se"]), apart)
    hit, alarm = catalyst >= 0, catalyst < 0
    alarms = np.bincount(events["trial"][alarm], minlength=trials)
    rank = np.arange(alarm.sum()) - (np.cumsum(alarms) - alarms)[events["trial"][alarm]]

    def spread(name: str, chosen: Array, place: Array, size: int) -> Array:
        values = events[name]
        table = np.full((trials, size, *values.shape[1:]), "" if name == "note" else np.nan, values.dtype)
        table[events["trial"][chosen], place] = values[chosen]
        return table

    found = {name: spread(name, hit, catalyst[hit], len(true.time)) for name in names}
    found |= {f"alarm_{name}": spread(name, alarm, rank, alarms.max()) for name in names}
    detected = np.isfinite(found["time"])
    found["coefficient"][~detected & ~true.burst] = 0.0
    found["promised"] = np.zeros(len(true.time), bool)
    _settle_bounds(found, detected, scenario, algorithm)
    if scenario.located_axes:
        distance = scenario.model.space.distance(found["place"], true.place)
        found["place_error"] = np.where(detected, distance, area_diagonal(scenario))
        found["place_covered"] = _covered(events, catalyst, true.place, trials)
    if stops:  # one that was missed, or was not seen to stop, counts as one that is over at once
        found["duration_error"] = np.abs(np.nan_to_num(found["duration"]) - true.duration)
        found |= score_baseline(scenario, events)
    if values := true_parameters(scenario):
        found |= {f"parameter_value{part}": events[f"parameter_value{part}"] for part in INTERVAL}
        found["parameter_error"] = np.abs(found["parameter_value"] - list(values.values()))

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


def area_diagonal(scenario: Scenario) -> float:
    """Of the area in which sources are sought. It is the error of the place of a miss."""
    assert scenario.apparatus and scenario.apparatus.extent is not None
    return float(np.linalg.norm(np.ptp(scenario.apparatus.extent, axis=1))) or 1.0


def _covered(events: Mapping[str, Array], catalyst: Array, places: Array, trials: int) -> Array:
    """By trial and catalyst, whether the 95% region of its event holds it."""
    pieces = np.flatnonzero(catalyst[events["region_event"]] >= 0)
    owners = events["region_event"][pieces]
    owners = owners[inside(places[catalyst[owners]], events["region_centre"][pieces], events["region_extent"][pieces])]
    covered = np.zeros((trials, len(places)), bool)
    covered[events["trial"][owners], catalyst[owners]] = True
    return covered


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
    """Give missed catalysts their bound, and withdraw bounds and promises where the truth breaks a hypothesis."""
    promise = guarantee(scenario, algorithm)
    if not promise:
        return
    found["coefficient_bound"][~detected] = promise.missed
    found["promised"] = (np.abs(truth(scenario).size) - promise.detectable).max(axis=1) > 0
    common, own = broken(scenario)
    for quantity in QUANTITIES:
        found[f"alarm_{quantity}_bound"][:] = np.nan
    for index, reason in enumerate(own):
        if reasons := [f"no bounds: {text}" for text in (promise.void, *common[:3], reason) if text]:
            found["promised"][index] = False
            found["note"][:, index] = [joined(*note.split("; "), *reasons) for note in found["note"][:, index]]
            for quantity in QUANTITIES:
                found[f"{quantity}_bound"][:, index] = np.nan
