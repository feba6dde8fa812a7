"""The axes of a sweep, and an experiment's settings at one point of it."""

import json
import math
import re
from dataclasses import dataclass
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, model_validator

from catpipe.errors import suggest
from catpipe.schema.validation import Context, InvalidError, Number, Positive, Section, Whole, validate

MAX_POINTS = 100_000


class Spaced(Section):
    """Evenly spaced values, both ends included."""

    linear: tuple[Number, Number] | None = None
    log: tuple[Positive, Positive] | None = None
    count: Annotated[Whole, Field(ge=1, le=MAX_POINTS)]

    @model_validator(mode="after")
    def _one_scale(self) -> Self:
        if (self.linear is None) == (self.log is None):
            raise ValueError("give either linear or log")
        return self

    @property
    def values(self) -> list[float]:
        """Rounded, so that 0.001 from a range is the 0.001 that one types."""
        low, high = self.log or self.linear or (0, 0)
        values = np.geomspace(low, high, self.count) if self.log else np.linspace(low, high, self.count)
        return [float(f"{value:.12g}") for value in values]


@dataclass(frozen=True)
class Axis:
    key: str
    path: tuple[str, ...]
    values: list[Any]
    labels: tuple[float, ...] | tuple[str, ...]


def read_axes(raw: Any, sections: tuple[str, ...], parameters: dict[str, float]) -> tuple[list[Axis], list[str]]:
    """The axes that can be read, and the problems of the others."""
    if not isinstance(raw, dict):
        return [], ["sweep: give a mapping of dotted keys to their values"]
    axes, problems = [], []
    for key, values in raw.items():
        try:
            axes.append(_axis(str(key), values, sections, parameters))
        except InvalidError as error:
            problems += error.problems
    problems += [
        f"sweep.{outer.key}: would overwrite {inner.key}; put it first"
        for i, inner in enumerate(axes)
        for outer in axes[i + 1 :]
        if inner.path[: len(outer.path)] == outer.path
    ]
    if (points := math.prod(len(axis.values) for axis in axes)) > MAX_POINTS:
        return [], [*problems, f"sweep: has {points:,} points; use at most {MAX_POINTS:,}"]
    return axes, problems


def _axis(key: str, raw: Any, sections: tuple[str, ...], parameters: dict[str, float]) -> Axis:
    path = tuple(re.sub(r"\[(\d+)\]", r".\1", key).split("."))
    if path[0] not in sections or not re.fullmatch(r"\w[^/\x00-\x1f]*", key):
        hint = f"did you mean 'parameters.{key}'?" if key in parameters else suggest(path[0], sections)
        raise InvalidError([f"sweep.{key}: is not a key that can be swept; {hint}"])
    if isinstance(raw, dict):
        raw = validate(Spaced, raw, f"sweep.{key}", Context(parameters)).values
    if not isinstance(raw, list) or not raw:
        raise InvalidError([f"sweep.{key}: give a list of values, or {{log: [LOW, HIGH], count: N}}"])
    labels: tuple[Any, ...]
    try:
        labels = validate(tuple[Number, ...], raw, "")
    except InvalidError:
        labels = tuple(
            value if isinstance(value, str) else json.dumps(value, ensure_ascii=False, default=str) for value in raw
        )
    if len(set(labels)) < len(labels):
        raise InvalidError([f"sweep.{key}: has a value twice; give each once"])
    return Axis(key, path, raw, labels)


def replaced(raw: Any, path: tuple[str, ...], value: Any, key: str) -> Any:
    """A copy of `raw` with `value` at `path`. Null removes a key."""
    if not path:
        return value
    if isinstance(raw, list):
        if not (path[0].isdecimal() and int(path[0]) < len(raw)):
            raise InvalidError([f"sweep.{key}: '{path[0]}' is no place in a list of {len(raw)}; count from 0"])
        return [replaced(item, path[1:], value, key) if i == int(path[0]) else item for i, item in enumerate(raw)]
    if not isinstance(raw, dict | None):
        raise InvalidError([f"sweep.{key}: the config has a single value where '{path[0]}' would be; shorten the key"])
    result = {str(name): item for name, item in (raw or {}).items()}
    result[path[0]] = replaced(result.get(path[0]), path[1:], value, key)
    return {name: item for name, item in result.items() if item is not None}
