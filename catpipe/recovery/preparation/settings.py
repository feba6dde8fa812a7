"""What the user says about a file of readings: the config's `data`, and the flags of `catpipe recover`."""

from collections.abc import Iterable, Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Discriminator, Field, Tag, ValidationInfo, model_validator

from catpipe.io.table_reader.layout import Layout, Moment
from catpipe.recovery.preparation.apparatus import Apparatus, described
from catpipe.schema.validation import (
    File,
    InvalidError,
    Label,
    NonNegative,
    Number,
    Range,
    Section,
    Whole,
    context_of,
    listed,
    validate,
)


def _not_negative(ends: tuple[float, float]) -> tuple[float, float]:
    if ends[0] < 0:
        raise ValueError("cannot be negative; give 0 for none")
    return ends


def _lasting(ends: tuple[float, float]) -> tuple[float, float]:
    if ends[0] < 0 or ends[1] <= 0:
        raise ValueError("must be above 0; for sources that are over at once, give the rate inf")
    return ends


def _a_level(raw: Any) -> Any:
    try:
        return raw if raw == "constant" else validate(Number, raw, "")
    except InvalidError:
        raise ValueError("give the reading with no source as a number, or constant to have one level fitted") from None


class Assumptions(Section):
    """What a fit is told of the system and the sources, short of a model."""

    decay: Range | None = None
    """K in A = -K, or a range within which to estimate it. By default, any that the readings can show."""
    lag: Annotated[Range, AfterValidator(_not_negative)] | None = None
    """The sensors' time constant, or a range within which to estimate it. By default it is fitted if it shows."""
    events: Annotated[Whole, Field(ge=0, le=100_000)] | None = None
    """The number of events, if it is known."""
    at: Annotated[tuple[Moment, ...], BeforeValidator(listed)] = ()
    """The times of all the events, if they are known."""
    near: Annotated[tuple[Moment, ...], BeforeValidator(listed)] = ()
    """Rough times of all the events. The fit refines them, and adds no others."""
    baseline: Annotated[Number | Literal["constant"], BeforeValidator(_a_level)] | None = None
    """The reading with no source, or `constant` to fit one level. Either way nothing drifts."""
    from_rest: bool = False
    """No initial state and no drift, and no offset unless `baseline` gives one."""
    positive: bool = False
    """Allow only coefficients of 0 or more."""
    scale: NonNegative | None = None
    """The quickest rise that matters, or 0 to leave all to the likelihood. By default it is chosen from the record."""
    smallest: NonNegative = 0.0
    """The least height of an event that matters, in the readings' unit."""
    period: NonNegative | None = None
    """That of a cycle in the background, or 0 for none. By default one is fitted if it shows."""
    duration: Annotated[Range, AfterValidator(_lasting)] | None = None
    """How long every source stays on, or a range for that. By default a source is taken to stop if that shows."""
    keep_outliers: bool = False
    """Fit the readings that look like outliers, or like those of a stuck sensor, too."""
    false_alarm: Annotated[Number, Field(ge=1e-12, le=0.5)] = 0.01
    """The greatest probability that noise alone gives an event anywhere in a record."""


def _with_parameters(raw: Any, info: ValidationInfo) -> Any:
    return described(raw, "", context_of(info)) if isinstance(raw, Mapping) and "parameters" in raw else raw


ModelFile = Annotated[
    Annotated[File, Tag("<file>")] | Annotated[Apparatus, BeforeValidator(_with_parameters), Tag("<mapping>")],
    Discriminator(lambda raw: "<mapping>" if isinstance(raw, Mapping | Apparatus) else "<file>"),
]


class Settings(Layout, Assumptions):
    model: ModelFile | None = None
    """A YAML file with the operator, the sensors and the sources' shapes, or its content, in place of `decay`."""
    algorithm: Label = "fit"
    """`fit`, or another algorithm where the readings determine the paper's samples."""
    substeps: Annotated[Whole, Field(ge=4)] = 10
    """For the paper's algorithms: the number of readings in one step β."""
    noise: NonNegative | None = None
    """For the paper's algorithms: the bound on each value's error in the file. By default it is estimated."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.decay and self.model:
            raise ValueError("give decay or model, and not both")
        if self.period and self.from_rest:
            raise ValueError("from_rest allows no background, and so no cycle; drop it or period")
        if self.at and self.near:
            raise ValueError("give at for exact times or near for rough ones, and not both")
        for key, times in (("at", self.at), ("near", self.near)):
            if times and self.events not in (None, len(times)):
                raise ValueError(f"{key} has {len(times)} time(s), but events is {self.events}; drop one of them")
        if self.decay_by and self.model:
            raise ValueError("decay_by is for a plain decay; drop it or model")
        if self.decay_by and self.decay and self.decay[0] == self.decay[1]:
            raise ValueError("decay_by fits a decay for each state; give decay as a range for them all, or drop it")
        return self

    def refuse(self, keys: Iterable[str], user: str) -> None:
        if given := [key for key in keys if getattr(self, key) != Settings.model_fields[key].default]:
            raise InvalidError([f"{key}: {user} has no use for it; leave it out" for key in given])


class Data(Settings):
    file: File
    """CSV or the like, xlsx or NetCDF, found from the config's folder. A pattern such as `logs/*.csv` is swept."""
