"""A measured wind, and the operator of outdoor air, as the config gives them."""

from typing import Annotated, Any, Literal, NamedTuple, Self

import numpy as np
from pydantic import (
    BeforeValidator,
    Field,
    SerializerFunctionWrapHandler,
    ValidationInfo,
    field_validator,
    model_serializer,
    model_validator,
)

from catpipe.errors import suggest
from catpipe.io.table_reader.layout import Format
from catpipe.io.table_reader.units import SPEED
from catpipe.model import air
from catpipe.schema.validation import File, Label, Number, Section, validate


class Wind(Format):
    file: File
    """A table with a column of times, like a file of readings. Each row holds from the time of the row before."""
    speed: Label | None = None
    """The column of speeds."""
    coming: Label | None = Field(None, alias="from")
    """The column of directions that the wind comes from, in degrees clockwise from north, or as `NNE`."""
    towards: Label | None = None
    """In place of `from`, the column of directions in which it blows."""
    east: Label | None = None
    """In place of a speed and a direction, the column of the velocity along `x`."""
    north: Label | None = None
    """With `east`, the column of the velocity along `y`."""
    unit: Label | None = None
    """Of the speed, such as `m/s`, `km/h`, `mph` or `knots`. By default, that which the column states."""
    turn: Annotated[Number, Field(ge=-180, le=180)] = 0.0
    """Degrees to add to every direction, such as the magnetic declination."""

    @field_validator("unit")
    @classmethod
    def _known_unit(cls, unit: str | None) -> str | None:
        if unit and not ((known := SPEED.unit(unit)) and known.factor > 0):
            raise ValueError(f"{unit!r} is no unit of speed that catpipe knows; choose from {SPEED.choices}")
        return unit

    @model_validator(mode="after")
    def _has_its_columns(self) -> Self:
        given = {key for key in ("speed", "coming", "towards", "east", "north") if getattr(self, key)}
        if given not in ({"speed", "coming"}, {"speed", "towards"}, {"east", "north"}, {"east"}):
            raise ValueError("name its columns as speed and from, as speed and towards, or as east and north")
        return self

    @model_serializer(mode="wrap")
    def _as_written(self, dump: SerializerFunctionWrapHandler) -> dict[str, Any]:
        return {"from" if key == "coming" else key: value for key, value in dump(self).items() if value}


class Gas(NamedTuple):
    grams: float
    """In a mole."""
    ambient: float = 0.0
    """Its share of clean air in ppm, where that is enough to show the unit of the readings."""


_NAMED = {
    ("methane", "ch4"): Gas(16.043, 2.0),
    ("carbon dioxide", "co2"): Gas(44.009, 420.0),
    ("nitrous oxide", "n2o"): Gas(44.013, 0.34),
    ("carbon monoxide", "co"): Gas(28.010),
    ("ethane", "c2h6"): Gas(30.070),
    ("propane", "c3h8"): Gas(44.097),
    ("acetylene", "c2h2"): Gas(26.038),
    ("hydrogen", "h2"): Gas(2.016),
    ("ammonia", "nh3"): Gas(17.031),
    ("hydrogen sulfide", "h2s"): Gas(34.08),
    ("sulfur dioxide", "so2"): Gas(64.06),
    ("sulfur hexafluoride", "sf6"): Gas(146.05),
}
_GASES = {name: gas for names, gas in _NAMED.items() for name in names}
IN_A_PPM = {"ppm": 1.0, "ppb": 1e3, "ppt": 1e6}
_LIGHTEST, _HEAVIEST = 1.0, 1000.0  # g/mol


def _number_or_name(raw: Any, info: ValidationInfo) -> Any:
    """Text is a number if it can be read as one, as a parameter's name can."""
    if not isinstance(raw, str):
        return validate(Number | None, raw, "", info.context)
    try:
        return validate(Number, raw, "", info.context)
    except ValueError:
        return raw


NumberOrName = Annotated[float | str, BeforeValidator(_number_or_name)]


class Puffs(Section):
    """Outdoor air over flat ground, in metres: each puff follows the wind, and widens with the distance it has come."""

    kind: Literal["puffs"] = "puffs"
    wind: Wind
    """The measured wind. Its speed is in m/s unless a unit is stated."""
    gas: NumberOrName | None = None
    """A name such as `methane`, or a molar mass in g/mol. Strengths are then in kg/h, and amounts in kg."""
    unit: Literal["ppm", "ppb", "ppt"] = "ppm"
    """Of the readings of a `gas`: `ppm`, `ppb` or `ppt`."""
    pressure: NumberOrName = 101325.0
    """Of the air: a number in Pa, hPa or kPa, or a column of the wind's file, which may state another unit."""
    temperature: NumberOrName = 288.15
    """Of the air: a number in K or °C, or a column of the wind's file, which may state °F."""
    across: Annotated[Number, Field(ge=0.03, le=1)] = 0.3
    """A puff's horizontal standard deviation, as a share of the distance. A fit takes it as the likeliest value."""
    upward: Annotated[Number, Field(ge=0.01, le=1)] = 0.1
    """The same for its vertical one."""

    @property
    def substance(self) -> Gas | None:
        if self.gas is None:
            return None
        return _GASES[self.gas] if isinstance(self.gas, str) else Gas(self.gas)

    @field_validator("gas")
    @classmethod
    def _known_gas(cls, gas: float | str | None) -> float | str | None:
        if isinstance(gas, str):
            if gas.lower() not in _GASES:
                raise ValueError(f"{gas!r} is not known; give its molar mass in g/mol, or {suggest(gas, _GASES)}")
            return gas.lower()
        if gas is not None and not _LIGHTEST <= gas <= _HEAVIEST:
            raise ValueError(f"{gas:g} is no molar mass; give it in g/mol, such as 16.04")
        return gas

    @field_validator("pressure", "temperature")
    @classmethod
    def _of_open_air(cls, given: float | str, info: ValidationInfo) -> float | str:
        assert info.field_name
        if isinstance(given, str):
            return given
        return float(air.STATES[info.field_name].unit_of(np.array(given)).converted(np.array(given)))
