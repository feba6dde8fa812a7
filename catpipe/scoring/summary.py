"""All points of a simulated experiment on labelled dimensions."""

from collections.abc import Iterable, Mapping

import numpy as np

from catpipe.config.experiment import Experiment, Scenario
from catpipe.model import shapes
from catpipe.recovery.events import TABULATED
from catpipe.schema.arrays import Array, Table, Variable
from catpipe.scoring.point import SCORED_PARTS, score, truth

BY_TRIAL = ("noise_estimate", "verdict")  # what a recovery gives besides its events
_RUN = ("algorithm", "trial")
_EACH, _BY_SENSOR = (*_RUN, "catalyst"), (*_RUN, "catalyst", "sensor")


def _glossary() -> dict[str, tuple[tuple[str, ...], str]]:
    """Each variable's dimensions after the swept ones, and its long name."""
    entries = {
        "ran": (_RUN, "whether this algorithm and trial exist at the point"),
        "detected": (_EACH, "whether an event was matched to the catalyst"),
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
        entries[f"true_{quantity}"] = (
            ("catalyst", "sensor")[: 1 + (quantity in ("coefficient", "amount"))],
            f"true {words}",
        )
        entries[f"{quantity}_error"] = ((*_EACH, *last), f"absolute error of the {words}")
        for part, long_name in SCORED_PARTS.items():
            entries[quantity + part] = ((*_EACH, *last), long_name.format(words))
            entries[f"alarm_{quantity}{part}"] = ((*_RUN, "alarm", *last), f"false alarm's {long_name.format(words)}")
    return entries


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
    sensors = list(dict.fromkeys(name for scenario in scenarios for name in scenario.components))
    sizes = {
        "algorithm": len(algorithms),
        "trial": max(scenario.noise.trials for scenario in scenarios),
        "catalyst": max(len(scenario.model.catalysts) for scenario in scenarios),
        "sensor": len(sensors),
        "alarm": 0,
    }
    arrays: dict[str, Array] = {}

    def put(name: str, at: tuple[int, ...], values: Array, columns: list[int]) -> None:
        dims = glossary[name][0]
        shape = (len(scenarios), *(sizes[dim] for dim in dims))
        if name not in arrays or arrays[name].shape != shape:  # the number of false alarms is not known in advance
            wider = np.full(shape, {"f": np.nan, "O": ""}.get(values.dtype.kind, 0), values.dtype)
            if name in arrays:
                wider[tuple(map(slice, arrays[name].shape))] = arrays[name]
            arrays[name] = wider
        index = [
            columns if dim == "sensor" else slice(n) for dim, n in zip(dims[len(at) - 1 :], values.shape, strict=True)
        ]
        arrays[name][at][tuple(index)] = values

    for point, algorithm, events in runs:
        scenario = scenarios[point]
        scores = score(scenario, algorithm, events) | {name: events[name] for name in BY_TRIAL}
        sizes["alarm"] = max(sizes["alarm"], scores["alarm_time"].shape[1])
        columns = [sensors.index(name) for name in scenario.components]
        for name, values in scores.items():
            put(name, (point, algorithms.index(algorithm)), values, columns)
    for point, scenario in enumerate(scenarios):
        columns = [sensors.index(name) for name in scenario.components]
        for quantity in TABULATED:
            put(f"true_{quantity}", (point,), getattr(truth(scenario), quantity), columns)

    variables = {
        name: Variable(
            (*experiment.sweep, *dims), arrays[name].reshape(*experiment.shape, *arrays[name].shape[1:]), words
        )
        for name, (dims, words) in glossary.items()
    }
    coords = sweep_coords(experiment) | {
        "algorithm": Variable(("algorithm",), algorithms, "algorithm"),
        "trial": Variable(("trial",), np.arange(sizes["trial"]), "draw of the noise"),
        "catalyst": Variable(("catalyst",), np.arange(sizes["catalyst"]) + 1, "catalyst, in the config's order"),
        "sensor": Variable(("sensor",), sensors, "sensor, or shape of source"),
        "alarm": Variable(("alarm",), np.arange(sizes["alarm"]) + 1, "false alarm, in order of time"),
    }
    weights = arrays["content_weight"][first, :, 0][..., [sensors.index(name) for name in scenarios[first].components]]
    return Table(
        "summary", variables | _contents(scenarios[first], weights), coords | scenarios[first].model.space.coords()
    )


def _contents(scenario: Scenario, weights: Array) -> dict[str, Variable]:
    """The true and the rebuilt contents at the first point and trial, unless they would swamp the file."""
    space = scenario.model.space
    if weights[..., 0].size * space.size > 20_000_000:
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
