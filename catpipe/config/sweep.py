"""The axes of a sweep."""

import decimal
import json
import math
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass
from decimal import Decimal
from typing import Annotated, Any, Self, get_args

from pydantic import Field, model_validator

from catpipe.config.keys import KeyPath, covers, path_of
from catpipe.errors import suggest
from catpipe.measurement.noise import Noise
from catpipe.measurement.readings import Schedule
from catpipe.measurement.samples import Sampling
from catpipe.model.description import Model
from catpipe.recovery import registry
from catpipe.recovery.preparation.settings import Data
from catpipe.schema.validation import Context, InvalidError, Number, Positive, Section, Whole, validate

MAX_POINTS = 100_000
_MAX_NAME_BYTES = 255  # NetCDF's limit
_HELD_DIGITS = 15  # a float holds any decimal of so many digits, so a longer one was worked out and not typed
_DIGITS, _DIGITS_OF_A_STEP = 12, 6  # that are kept of such a value, and at least of its distance from the next
_WORKING_DIGITS = 50  # so that no rounding on the way reaches a float's 17
_SCHEMAS = {"model": Model, "sampling": Sampling, "readings": Schedule, "noise": Noise, "data": Data}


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
        """Worked out in decimals, so that 0.001 from a range is the 0.001 that one types, and 0 is 0."""
        low, high = (Decimal(repr(end)) for end in self.log or self.linear or (0, 0))
        steps = max(self.count - 1, 1)
        with decimal.localcontext(decimal.Context(prec=_WORKING_DIGITS)):
            if self.log:
                factor = (high / low) ** (Decimal(1) / steps)
                values = [low * factor**i for i in range(self.count)]
                return [_as_typed(value, value * (factor - 1)) for value in values]
            values = [(low * (steps - i) + high * i) / steps for i in range(self.count)]
            # Ends that were worked out, such as -1/3 and 2/3, leave their rounding where 0 should be.
            noise = min(abs(low), abs(high)).scaleb(1 - _HELD_DIGITS)
            return [0.0 if abs(value) <= noise else _as_typed(value, (high - low) / steps) for value in values]


def _as_typed(value: Decimal, step: Decimal) -> float:
    if len(value.normalize().as_tuple().digits) <= _HELD_DIGITS:
        return float(value)
    digits = max(_DIGITS, value.adjusted() - step.adjusted() + _DIGITS_OF_A_STEP if step else 0)
    return float(f"{value:.{digits}g}")


@dataclass(frozen=True)
class Axis:
    key: str
    path: KeyPath
    values: list[Any]
    labels: tuple[float, ...] | tuple[str, ...]


def read_axes(
    experiment: dict[str, Any], sections: tuple[str, ...], parameters: dict[str, float]
) -> tuple[list[Axis], list[str]]:
    """The axes that can be read, and the problems of the others."""
    raw = experiment.get("sweep", {})
    if not isinstance(raw, dict):
        return [], ["sweep: give a mapping of dotted keys to their values"]
    axes, problems = [], []
    for key, values in raw.items():
        try:
            axes.append(_axis(str(key), path_of(str(key), experiment), values, sections, parameters))
        except InvalidError as error:
            problems += error.problems
    problems += [
        f"sweep.{outer.key}: would overwrite {inner.key}; put it first"
        for i, inner in enumerate(axes)
        for outer in axes[i + 1 :]
        if covers(outer.path, inner.path)
    ]
    if (points := math.prod(len(axis.values) for axis in axes)) > MAX_POINTS:
        return [], [*problems, f"sweep: has {points:,} points; use at most {MAX_POINTS:,}"]
    return axes, problems


def _axis(key: str, path: KeyPath, raw: Any, sections: tuple[str, ...], parameters: dict[str, float]) -> Axis:
    if path[0] not in sections:
        hint = f"did you mean 'parameters.{key}'?" if key in parameters else suggest(path[0], sections)
        raise InvalidError([f"sweep.{key}: is not a key that can be swept; {hint}"])
    if not _fit_for_a_dimension(key):
        raise InvalidError(
            [
                f"sweep.{key:.80}: cannot name a dimension in NetCDF; keep it to {_MAX_NAME_BYTES} bytes, with "
                "composed accents, and without a slash, a control character or a blank at its end"
            ]
        )
    if isinstance(raw, dict):
        raw = validate(Spaced, raw, f"sweep.{key}", Context(parameters)).values
        if int in _types(path):
            raw = list(dict.fromkeys(map(round, raw)))
    if not isinstance(raw, list) or not raw:
        raise InvalidError([f"sweep.{key}: give a list of values, or {{log: [LOW, HIGH], count: N}}"])
    labels: tuple[Any, ...]
    try:
        labels = validate(tuple[Number, ...], raw, "")
    except InvalidError:
        labels = tuple(map(_spelled, raw))
    if len(set(labels)) < len(labels) and path[0] == "data" and float not in _types(path):
        labels = tuple(map(_spelled, raw))  # columns or sheets named 1.1 and 1.10
    if len(set(labels)) < len(labels):
        raise InvalidError([f"sweep.{key}: has a value twice; give each once"])
    return Axis(key, path, raw, labels)


def _spelled(value: Any) -> str:
    return str(value) if isinstance(value, str | float) else json.dumps(value, ensure_ascii=False, default=str)


def _fit_for_a_dimension(key: str) -> bool:
    if len(key.encode(errors="replace")) > _MAX_NAME_BYTES or not unicodedata.is_normalized("NFC", key):
        return False
    return key.isprintable() and "/" not in key and not key.endswith(" ")


def _types(path: KeyPath) -> list[Any]:
    """The types that a key may take, as far as the sections' classes tell."""
    annotations: list[Any] = [_SCHEMAS.get(path[0])]
    if path[0] == "algorithms" and path[1:] and path[1] in registry.names():
        annotations, path = [registry.find(path[1]).Options], path[1:]
    for step in path[1:]:
        if not step.isdecimal():
            fields = [getattr(member, "model_fields", {}).get(step) for member in _members(annotations)]
            annotations = [field.annotation for field in fields if field]
    return _members(annotations) if any(annotations) else []


def _members(annotations: Iterable[Any]) -> list[Any]:
    """The plain types within unions, tuples and the like."""
    return [member for outer in annotations for member in _members(get_args(outer)) or [outer]]
