"""Read a config, and report all its problems at once."""

import itertools
import math
import re
from pathlib import Path
from typing import Any

from catpipe.config.experiment import Experiment, Heading
from catpipe.config.inheritance import inherited
from catpipe.config.points import MEASURED, SIMULATED, PointReader
from catpipe.config.sweep import read_axes
from catpipe.errors import CatpipeError, suggest
from catpipe.io.yaml import read_yaml
from catpipe.schema import parameters
from catpipe.schema.validation import InvalidError, validate

MAX_ROWS = 5_000_000
_SHOWN = 60


def read_config(path: Path) -> dict[str, Experiment]:
    content = read_yaml(path)
    content = content if isinstance(content, dict) else {}
    problems: dict[str, list[str]] = {  # each with the experiments that have it
        f"{key}: unknown key; {suggest(key, ['experiments'])}": [] for key in content if key != "experiments"
    }
    entries = content.get("experiments")
    if not (isinstance(entries, list) and entries and all(isinstance(entry, dict) for entry in entries)):
        (
            problems["experiments: give a list of experiments, each starting with '- name:' (see catpipe init)"],
            entries,
        ) = [], []
    by_name = {str(entry.get("name")): entry for entry in entries}
    experiments, taken = {}, set()
    for number, entry in enumerate(entries, start=1):
        name, found = str(entry.get("name") or f"number {number}"), []
        try:
            experiments[name] = _experiment(inherited(entry, by_name), path.parent)
        except InvalidError as error:
            found = error.problems
        if name.lower() in taken:
            found.append("name: is used twice, if case is ignored; give each experiment its own")
        taken.add(name.lower())
        for problem in found:
            problems.setdefault(problem, []).append(name)
    if problems:
        lines = [f"  {problem}" + (f" (in {', '.join(names)})" if names else "") for problem, names in problems.items()]
        more = [f"  and {len(lines) - _SHOWN} more"] * (len(lines) > _SHOWN)
        raise CatpipeError(
            "\n".join([f"{path} has {len(lines)} problem{'s' * (len(lines) > 1)}:", *lines[:_SHOWN], *more])
        )
    return experiments


def _experiment(raw: dict[str, Any], folder: Path) -> Experiment:
    swept = raw.get("sweep", {})
    measured = "data" in raw or (isinstance(swept, dict) and any(str(key).split(".")[0] == "data" for key in swept))
    sections = MEASURED if measured else SIMULATED
    valid = [*Heading.model_fields, "extends", "sweep", *SIMULATED, "data"]
    problems = [
        f"{key}: has no use beside data; remove it" if key in valid else f"{key}: unknown key; {suggest(key, valid)}"
        for key in raw
        if key not in (*Heading.model_fields, "sweep", *sections)
    ]
    try:
        heading = validate(Heading, {k: raw[k] for k in Heading.model_fields if k in raw}, "")
    except InvalidError as error:
        problems += error.problems
    declared = parameters.resolve(raw.get("parameters", {}))[0]
    axes, faults = read_axes(swept, sections, declared)
    words = set(re.findall(r"\w+", str([raw.get(key) for key in sections[1:]] + [axis.values for axis in axes])))
    faults += [
        f"sweep.{axis.key}: no such parameter is declared or used; {suggest(axis.path[1], declared)}"
        for axis in axes
        if axis.path[0] == "parameters" and axis.path[1:] and axis.path[1] not in {*declared, *words}
    ]
    reader = PointReader(raw, axes, folder)
    read = reader.measured if measured else reader.scenario
    points = [read(point) for point in itertools.product(*(range(len(axis.values)) for axis in axes))]
    if problems := [*problems, *faults, *reader.problems]:
        raise InvalidError(problems)
    sweep = {axis.key: axis.labels for axis in axes}
    experiment = Experiment(heading.name, heading.description, heading.figures, sweep, tuple(filter(None, points)))
    if (rows := count_rows(experiment)) > MAX_ROWS:
        raise InvalidError(
            [f"sweep: would give {rows:,} rows of estimates; keep to {MAX_ROWS:,} with fewer points or trials"]
        )
    return experiment


def count_rows(experiment: Experiment) -> int:
    """The size of an experiment's summary: points × algorithms × trials × catalysts × sensors."""
    sizes = [(len(s.algorithms), s.noise.trials, len(s.model.catalysts), len(s.sensors)) for s in experiment.scenarios]
    return len(experiment.points) * math.prod(max(*size, 1) for size in zip(*sizes, strict=True))
