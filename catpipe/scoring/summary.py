"""All points of a simulated experiment on labelled dimensions."""

from collections.abc import Iterable, Mapping

import numpy as np

from catpipe.config.experiment import Experiment, Scenario
from catpipe.model import shapes
from catpipe.recovery.events import INTERVAL, LASTING, TABULATED
from catpipe.schema.arrays import Array, Table, Variable
from catpipe.scoring.baselines import true_baseline
from catpipe.scoring.point import SCORED_PARTS, score
from catpipe.scoring.truth import true_parameters, truth

BY_TRIAL = ("noise_estimate", "verdict")  # what a recovery gives besides its events
_RUN = ("algorithm", "trial")
_EACH, _BY_SENSOR = (*_RUN, "catalyst"), (*_RUN, "catalyst", "sensor")
_OF_FITS = {"period_error": "true_period", "step_time": "true_step_time", "step_size": "true_step_time"}
"""Scores that exist wherever their truth does, though only a fit of readings fills them."""
_MOST_CONTENT = 20_000_000  # values, or 160 MB


def _glossary() -> dict[str, tuple[tuple[str, ...], str]]:
    """Each variable's dimensions after the swept ones, and its long name."""
    entries = {
        "ran": (_RUN, "whether this algorithm and trial exist at the point"),
        "detected": (_EACH, "whether an event was matched to the catalyst"),
        "promised": (("algorithm", "catalyst"), "whether the algorithm's theorem is sure to detect the catalyst"),
        "rate_prior_bound": ((), "bound on the rate's error that follows from the priors alone"),
        "coefficient_prior_bound": (("sensor",), "bound on the coefficient's error that follows from the priors alone"),
        "misses": (_RUN, "number of catalysts without an event"),
        "false_alarms": (_RUN, "number of events without a catalyst"),
        "noise_estimate": (_RUN, "the algorithm's estimate of σ"),
        "verdict": (_RUN, "what a fit of readings said to know before trusting its events"),
        "note": (_EACH, "what to know about the estimate, or why it has no bounds"),
        "alarm_note": ((*_RUN, "alarm"), "what to know about the false alarm"),
        "relative_rate_error": (_EACH, "relative error of the decay rate, RMS over the sensors that give one"),
        "content_weight": (_BY_SENSOR, "weight of the sensor's function in the rebuilt content"),
        "relative_content_error": (_EACH, "relative L² error of the rebuilt content"),
    }
    for quantity, words in TABULATED.items():
        last = () if quantity == "time" else ("sensor",)
        dims = ("catalyst", "sensor") if quantity in ("coefficient", "amount") else ("catalyst",)
        entries[f"true_{quantity}"] = (dims, f"true {words}")
        entries[f"expected_{quantity}_error"] = (dims, f"standard error of the {words} that the noise allows a fit")
        entries[f"{quantity}_error"] = ((*_EACH, *last), f"absolute error of the {words}")
        for part, long_name in SCORED_PARTS.items():
            entries[quantity + part] = ((*_EACH, *last), long_name.format(words))
            entries[f"alarm_{quantity}{part}"] = ((*_RUN, "alarm", *last), f"false alarm's {long_name.format(words)}")
    for part in INTERVAL:
        words = SCORED_PARTS[part]
        entries[f"place{part}"] = ((*_EACH, "axis"), words.format("place"))
        entries[f"alarm_place{part}"] = ((*_RUN, "alarm", "axis"), f"false alarm's {words.format('place')}")
        entries[f"period{part}"] = (_RUN, words.format("period of the cycle"))
        for quantity, meaning in LASTING.items():
            entries[quantity + part] = (_EACH, words.format(meaning))
            entries[f"alarm_{quantity}{part}"] = ((*_RUN, "alarm"), f"false alarm's {words.format(meaning)}")
        entries[f"parameter_value{part}"] = ((*_RUN, "parameter"), words.format("parameter"))
    return entries | {
        "expected_place_error": (("catalyst",), "standard error of the place that the noise allows a fit"),
        "true_stop": (("catalyst",), "true time of the stop"),
        "true_duration": (("catalyst",), "true duration"),
        "duration_error": (_EACH, "absolute error of the duration"),
        "true_period": ((), "true period of the cycle"),
        "period_error": (_RUN, "absolute error of the period"),
        "true_step_time": (("baseline_step",), "true time of the baseline's step"),
        "true_step_size": (("baseline_step",), "true size of the baseline's step"),
        "step_time": ((*_RUN, "baseline_step"), "estimated time of the baseline's step, if it was found"),
        "step_size": ((*_RUN, "baseline_step"), "estimated size of the baseline's step, as the mean over the sensors"),
        "false_steps": (_RUN, "number of steps of the baseline that are not there"),
        "expected_parameter_error": (("parameter",), "standard error of the parameter that the noise allows a fit"),
        "weakest_detected": (("catalyst",), "size from which a fit finds such a catalyst about nine times in ten"),
        "true_place": (("catalyst", "axis"), "true place: the centre of the content"),
        "place_error": (_EACH, "distance from the true place"),
        "place_covered": (_EACH, "whether the 95% region holds the true place"),
        "true_parameter": (("parameter",), "true value of the parameter"),
        "parameter_error": ((*_RUN, "parameter"), "absolute error of the parameter"),
    }


def _labels(scenario: Scenario) -> dict[str, list[str]]:
    """Along the dimensions whose entries have names, which may differ between points."""
    return {
        "sensor": list(scenario.components),
        "axis": list(scenario.located_axes),
        "parameter": list(scenario.apparatus.ranges) if scenario.apparatus else [],
    }


def _foreseen(scenario: Scenario) -> dict[str, Array]:
    """The truth, and the errors to expect."""
    true = truth(scenario)
    arrays = {f"true_{quantity}": getattr(true, quantity) for quantity in TABULATED} | true_baseline(scenario)
    if scenario.assumed or np.isfinite(true.duration).any():
        arrays |= {"true_stop": true.stop, "true_duration": true.duration}
    if priors := scenario.priors:  # for any rate within them, and for a coefficient of 0
        arrays["rate_prior_bound"] = np.array(priors.rate[1] - priors.rate[0])
        if priors.mass is not None and scenario.sampling:
            arrays["coefficient_prior_bound"] = priors.mass * scenario.design.norms
    if scenario.located_axes:
        arrays["true_place"] = true.place
    if values := true_parameters(scenario):
        arrays["true_parameter"] = np.array(list(values.values()))
    if not scenario.assumed:
        return arrays
    from catpipe.scoring.expected import expected  # it brings in the whole fit of readings

    if limits := expected(scenario):
        for quantity in (*TABULATED, *(["place"] if scenario.located_axes else [])):
            arrays[f"expected_{quantity}_error"] = getattr(limits, quantity)
        arrays["weakest_detected"] = limits.weakest
        if values:
            arrays["expected_parameter_error"] = np.array(list(limits.parameters.values()))
    return arrays


def sweep_coords(experiment: Experiment) -> dict[str, Variable]:
    return {
        key: Variable((key,), np.array(values), f"swept value of {key}") for key, values in experiment.sweep.items()
    }


def summarise(experiment: Experiment, runs: Iterable[tuple[int, str, Mapping[str, Array]]], first: int) -> Table:
    """`runs` gives the events of each point and algorithm, from the point `first` on.

    What a point lacks is padded with NaN, 0 or ''.
    """
    scenarios, glossary = experiment.scenarios, _glossary()
    algorithms = list(dict.fromkeys(name for scenario in scenarios for name in scenario.algorithms))
    own = [_labels(scenario) for scenario in scenarios]
    labels = {dim: list(dict.fromkeys(name for names in own for name in names[dim])) for dim in own[0]}
    columns = [{dim: [labels[dim].index(name) for name in names[dim]] for dim in labels} for names in own]
    sizes = {
        "algorithm": len(algorithms),
        "trial": max(scenario.noise.trials for scenario in scenarios),
        "catalyst": max(len(scenario.model.catalysts) for scenario in scenarios),
        "alarm": 0,
        "baseline_step": max(len(getattr(scenario.noise, "steps", ())) for scenario in scenarios),
    } | {dim: len(names) for dim, names in labels.items()}
    arrays: dict[str, Array] = {}

    def widen(name: str, kind: np.dtype) -> None:
        shape = (len(scenarios), *(sizes[dim] for dim in glossary[name][0]))
        if name not in arrays or arrays[name].shape != shape:  # the number of false alarms is not known in advance
            wider = np.full(shape, {"f": np.nan, "O": ""}.get(kind.kind, 0), kind)
            if name in arrays:
                wider[tuple(map(slice, arrays[name].shape))] = arrays[name]
            arrays[name] = wider

    def put(name: str, at: tuple[int, ...], values: Array) -> None:
        widen(name, values.dtype)
        dims = glossary[name][0]
        index = [columns[at[0]].get(dim, slice(n)) for dim, n in zip(dims[len(at) - 1 :], values.shape, strict=True)]
        arrays[name][at[:-1]][at[-1], ...][tuple(index)] = values

    for point, algorithm, events in runs:
        scenario = scenarios[point]
        scores = score(scenario, algorithm, events) | {name: events[name] for name in BY_TRIAL}
        sizes["alarm"] = max(sizes["alarm"], scores["alarm_time"].shape[1])
        for name, values in scores.items():
            put(name, (point, algorithms.index(algorithm)), values)
    for point, scenario in enumerate(scenarios):
        for name, values in _foreseen(scenario).items():
            put(name, (point,), values)
    # Points without places or parameters, and those whose jobs failed, leave these arrays short or absent.
    for name in glossary:
        if name.startswith("expected") and "weakest_detected" not in arrays:
            continue
        if name in _OF_FITS and _OF_FITS[name] in arrays:
            widen(name, np.dtype(float))
        if ("place" in name and labels["axis"]) or ("parameter" in name and labels["parameter"]):
            widen(name, np.dtype(bool if name == "place_covered" else float))

    variables = {
        name: Variable(
            (*experiment.sweep, *dims), arrays[name].reshape(experiment.shape + arrays[name].shape[1:]), words
        )
        for name, (dims, words) in glossary.items()
        if name in arrays
    }
    coords = sweep_coords(experiment) | {
        "algorithm": Variable(("algorithm",), algorithms, "algorithm"),
        "trial": Variable(("trial",), np.arange(sizes["trial"]), "draw of the noise"),
        "catalyst": Variable(("catalyst",), np.arange(sizes["catalyst"]) + 1, "catalyst, in the config's order"),
        "sensor": Variable(("sensor",), labels["sensor"], "sensor, or shape of source"),
        "alarm": Variable(("alarm",), np.arange(sizes["alarm"]) + 1, "false alarm, in order of time"),
    }
    for dim, words in (("axis", "axis of the space"), ("parameter", "fitted parameter")):
        if labels[dim]:
            coords[dim] = Variable((dim,), labels[dim], words)
    weights = arrays["content_weight"][first, :, 0][..., columns[first]["sensor"]]
    return Table(
        "summary", variables | _contents(scenarios[first], weights), coords | scenarios[first].model.space.coords()
    )


def _contents(scenario: Scenario, weights: Array) -> dict[str, Variable]:
    """The true and the rebuilt contents at the first point and trial, unless they would swamp the file."""
    space = scenario.model.space
    if scenario.located_axes or space.unbounded or weights[..., 0].size * space.size > _MOST_CONTENT:
        return {}
    true = np.full((weights.shape[1], space.size), np.nan)
    true[: len(scenario.model.catalysts)] = shapes.stack([c.content for c in scenario.model.catalysts], space)
    rebuilt = (weights @ shapes.stack(scenario.components.values(), space)).reshape(*weights.shape[:2], *space.shape)
    return {
        "true_content": Variable(
            ("catalyst", *space.dims), true.reshape(-1, *space.shape), "true content at the first point"
        ),
        "content": Variable(
            ("algorithm", "catalyst", *space.dims), rebuilt, "rebuilt content at the first point and trial"
        ),
    }
