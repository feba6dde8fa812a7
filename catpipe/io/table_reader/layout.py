"""How a file of readings is laid out, where that cannot be seen from the file, and which part of it to take."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from catpipe.schema.validation import Label, Positive, Section, Whole, listed

TimeUnit = Literal["s", "min", "h", "d"]


def _as_written(raw: Any) -> Any:
    return raw if isinstance(raw, str | int | float) else str(raw)


def _with_commas(raw: Any) -> Any:
    return ",".join(map(str, raw)) if isinstance(raw, list | tuple) else raw


def _with_shapes(raw: Any) -> Any:
    return [f"{column}={shape}" for column, shape in raw.items()] if isinstance(raw, Mapping) else listed(raw)


LoggedColumns = Annotated[tuple[Label, ...], BeforeValidator(_with_shapes)]
Moment = Annotated[float | str, BeforeValidator(_as_written)]  # a time in the file's own clock


class Format(Section):
    """What holds for any table with a column of times."""

    time: Label | None = None
    """The column of times, as a name or a number from 1. By default it is found by its name or its dates."""
    skip: Annotated[Whole, Field(ge=0)] | None = None
    """The number of lines to pass over at the top. Of several tables after them, the first is read."""
    missing: Annotated[tuple[Label, ...], BeforeValidator(listed)] = ()
    """Words or numbers that stand for no reading, besides the usual ones."""
    dates: Literal["dmy", "mdy", "ymd"] | None = None
    """The order in dates such as 01/02/24: `dmy`, `mdy` or `ymd`."""
    language: Label | None = None
    """The language of the months' names, such as `hr`, where languages disagree on them."""
    timezone: str | None = None
    """The zone of timestamps that lack an offset, such as `Europe/Berlin`, so that a clock change is no gap."""
    separator: Annotated[str, Field(pattern=r'^([^"\r\n]|tab|space|\\t)$')] | None = None
    """One character, `tab` or `space`."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark."""
    encoding: str | None = None
    """The encoding of text that is neither Unicode nor Windows-1252."""
    sheet: Label | None = None
    """The sheet of a workbook."""


class Layout(Format):
    sensors: Annotated[tuple[Label, ...], BeforeValidator(listed)] = ()
    """The columns of readings. By default, all other columns of numbers."""
    each: bool = False
    """Fit every column of readings by itself. By default they are sensors of one system, and share their events."""
    group: Annotated[Label, BeforeValidator(_with_commas)] | None = None
    """In a long table, the column or the columns that tell the records apart. Each record is fitted by itself."""
    start: Moment | None = None
    """The time of the first reading to fit, in the file's own clock. By default, the file's first."""
    stop: Moment | None = None
    """The time of the last reading to fit. By default, the file's last."""
    step: Positive | None = None
    """The time between rows, for a file with no column of times."""
    time_unit: TimeUnit | None = None
    """For timestamps, the unit of rates and decays: `s`, `min`, `h` or `d`. By default the model's, or `s`."""
    input: LoggedColumns = ()
    """Logged sources: each column, held from row to row, times a fitted factor. With a model file, `COLUMN=SHAPE`."""
    doses: LoggedColumns = ()
    """Logged amounts at their rows' times, times one fitted factor for each column. They are written like `input`."""
    decay_by: Label | None = None
    """A column of states, such as open and shut. The decay has one value for each."""

    @property
    def logged(self) -> dict[str, tuple[str, ...]]:
        return {"input": self.input, "doses": self.doses, "decay_by": (self.decay_by,) if self.decay_by else ()}
