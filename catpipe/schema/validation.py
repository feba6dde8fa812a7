"""The types from which every section of the config is built, and the wording of their errors."""

import functools
import hashlib
import json
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any

import pydantic
from pydantic import AfterValidator, BeforeValidator, Field, PlainSerializer, ValidationInfo

from catpipe.errors import CatpipeError, suggest
from catpipe.schema import expressions
from catpipe.schema.written import Text

VAST = 1e50  # a fit multiplies several numbers and divides by them, and doubles end at 1e308


@dataclass
class Context:
    """What a value is read against. The model notes its space and horizon here for the keys after them."""

    parameters: Mapping[str, float] = field(default_factory=dict)
    folder: Path = Path()
    space: Any = None
    horizon: float | None = None
    hints: dict[str, str] = field(default_factory=dict)
    planning: bool = False
    """Whether sensors are yet to be placed, so that there may be too few."""
    digests: dict[Path, str] = field(default_factory=dict)
    """Of the files that have been named."""

    def is_stale(self) -> bool:
        """Whether one of these files has changed since."""
        return any(not path.is_file() or _digest(path) != digest for path, digest in self.digests.items())


def context_of(info: ValidationInfo) -> Context:
    return info.context or Context()


class Section(pydantic.BaseModel):
    """A frozen part of the config that takes no unknown key."""

    model_config = pydantic.ConfigDict(frozen=True, extra="forbid", defer_build=True, allow_inf_nan=False)

    @pydantic.model_validator(mode="before")
    @classmethod
    def _note_unknown_keys(cls, raw: Any, info: ValidationInfo) -> Any:
        if isinstance(raw, Mapping):
            known = [own.alias or name for name, own in cls.model_fields.items()]
            for key in raw.keys() - known:
                context_of(info).hints[key] = suggest(key, known)
        return raw


def _number(raw: Any, info: ValidationInfo) -> Any:
    if isinstance(raw, bool):
        raise ValueError(f"give a number, not {str(raw).lower()}")
    if isinstance(raw, str):
        raw = float(expressions.canonical(raw, context_of(info).parameters))
    if isinstance(raw, int | float) and VAST < abs(raw) < math.inf:
        raise ValueError(f"is too large to compute with; keep within ±{VAST:g}, in other units if need be")
    return raw + 0.0 if isinstance(raw, float) else raw  # -0.0 and 0.0 are one value


def _not_vanishing(value: float) -> float:
    """For a number that may become a divisor."""
    if 0 < abs(value) < 1 / VAST:
        raise ValueError(f"{value:g} is too small to compute with; keep above {1 / VAST:g}, in other units if need be")
    return value


def _number_or_infinity(raw: Any, info: ValidationInfo) -> Any:
    if isinstance(raw, str) and raw.strip().lower() in ("inf", ".inf", "infinity", "∞"):
        return math.inf
    if isinstance(raw, float) and math.isnan(raw):
        raise ValueError("give a number, or inf")
    return _number(raw, info)


def _ends(raw: Any) -> Any:
    ends = raw.split(":") if isinstance(raw, str) else raw if isinstance(raw, list | tuple) else [raw]
    if len(ends) not in (1, 2):
        raise ValueError("give one value, or a low and a high end")
    return (ends[0], ends[-1])


def _ordered(ends: tuple[float, float]) -> tuple[float, float]:
    if ends[0] > ends[1]:
        raise ValueError(f"put the low end first: {ends[1]:g} before {ends[0]:g}")
    return _not_vanishing(ends[0]), _not_vanishing(ends[1])


def listed(raw: Any) -> Any:
    """Let one value stand for a list of one."""
    return raw if isinstance(raw, list | tuple) else [raw]


def as_text(raw: Any) -> Any:
    return str(raw) if isinstance(raw, int | float) and not isinstance(raw, bool) else raw


Number = Annotated[float, BeforeValidator(_number)]
Positive = Annotated[Number, Field(gt=0), AfterValidator(_not_vanishing)]
NonNegative = Annotated[Number, Field(ge=0)]
Unbounded = Annotated[
    float,
    Field(allow_inf_nan=True),
    BeforeValidator(_number_or_infinity),
    PlainSerializer(lambda value: "inf" if value == math.inf else value, when_used="json"),
]
Whole = Annotated[int, BeforeValidator(_number)]
Range = Annotated[tuple[Number, Number], BeforeValidator(_ends), AfterValidator(_ordered)]
RateRange = Annotated[tuple[Unbounded, Unbounded], BeforeValidator(_ends), AfterValidator(_ordered)]
Label = Annotated[str, BeforeValidator(as_text), Field(min_length=1, pattern=r"^[^\x00-\x1f]*$")]


def formula(raw: Any, info: ValidationInfo, variables: tuple[str, ...]) -> str:
    """The canonical spelling of a number or an expression."""
    if isinstance(raw, bool) or not isinstance(raw, str | int | float):
        raise ValueError("give a number or an expression")
    if isinstance(raw, float) and not math.isfinite(raw):
        raise ValueError("give a finite number")
    spelled = expressions.canonical(str(raw), context_of(info).parameters, variables)
    if not expressions.names(spelled):
        _number(float(spelled), info)
    return spelled


class File(Section):
    """A user's file. Stored results depend on its content, and not on where it lies."""

    path: Path = Field(exclude=True)
    size: int = Field(exclude=True)
    sha256: str

    @pydantic.model_validator(mode="before")
    @classmethod
    def _from_name(cls, raw: Any, info: ValidationInfo) -> Any:
        if not isinstance(raw, str | Path):
            raise ValueError("give the name of a file")
        folder = raw.folder if isinstance(raw, Text) else context_of(info).folder
        path = (folder / Path(raw).expanduser()).absolute()
        digest = context_of(info).digests[path] = _digest(path)
        return {"path": path, "sha256": digest, "size": path.stat().st_size}

    @property
    def megabytes(self) -> float:
        return self.size / 1e6

    def confirm(self) -> None:
        """Refuse to go on if the content is no longer the one that was checked."""
        if _digest(self.path) != self.sha256:
            raise CatpipeError(f"{self.path}: has changed since the run began; run the same command again")


def _digest(path: Path) -> str:
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError as error:
        raise CatpipeError(f"cannot read {path} ({error.strerror}); check the name") from None


class InvalidError(CatpipeError):
    """All that is wrong with a section, each problem as `key: what to mend`."""

    def __init__(self, problems: list[str]) -> None:
        super().__init__("\n".join(problems))
        self.problems = problems

    def __reduce__(self) -> tuple[type, tuple[list[str]]]:
        return InvalidError, (self.problems,)


_adapter = functools.cache(pydantic.TypeAdapter)


def validate(schema: Any, raw: Any, key: str, context: Context | None = None) -> Any:
    """Read `raw`, which stands at `key` in the config, or raise all its problems."""
    context = context or Context()
    try:
        return _adapter(schema).validate_python(raw, context=context)
    except pydantic.ValidationError as error:
        found = error.errors()
        places = [problem["loc"] for problem in found]
        # A list whose items are all wrong is also reported as too short, which would mislead.
        causes = [
            problem
            for problem in found
            if not any(len(p) > len(problem["loc"]) and p[: len(problem["loc"])] == problem["loc"] for p in places)
        ]
        raise InvalidError([_describe(problem, key, context) for problem in causes]) from None


_PLAIN = {
    "missing": "is missing; add it",
    "model_type": "give a mapping of keys to values",
    "dict_type": "give a mapping of keys to values",
    "tuple_type": "give a list, in [brackets]",
    "string_pattern_mismatch": "leave control characters out of a name",
}


def _describe(problem: Mapping[str, Any], key: str, context: Context) -> str:
    parts = [key, *(str(part) for part in problem["loc"] if not str(part).startswith(("<", "[key]")))]
    if problem["type"] in ("extra_forbidden", "invalid_key"):
        text = f"unknown key; {context.hints.get(problem['loc'][-1], 'remove it')}"
    elif problem["type"] == "value_error":
        text = str(problem["ctx"]["error"])
    elif problem["type"] == "too_long" and isinstance(problem["input"], Mapping):
        text = f"has {len(problem['input']):,} entries; keep at most {problem['ctx']['max_length']:,}"
    else:
        text = _PLAIN.get(problem["type"]) or f"{problem['msg']}, got {problem['input']!r:.60}"
    return f"{'.'.join(filter(None, parts))}: {text.replace('Input should', 'should')}".removeprefix(": ")


def spell(value: Any) -> str:
    """One JSON spelling for equal sections, whatever the order of their keys."""
    return json.dumps(value, sort_keys=True, ensure_ascii=False, default=lambda s: s.model_dump(mode="json"))
