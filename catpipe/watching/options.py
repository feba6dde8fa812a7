"""What a watch is told: the mean time between false alarms, and what a fit of a file may be told."""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

from catpipe.errors import CatpipeError
from catpipe.io.table_reader.clock import SECONDS, Clock
from catpipe.recovery.interface import Priors
from catpipe.recovery.preparation.settings import Settings
from catpipe.schema.validation import InvalidError, Positive, validate
from catpipe.watching import UNUSED

_SHORTEST = 20  # usual steps between false alarms; an alarm takes several readings to be raised


class Options(NamedTuple):
    """False alarms come once in `every`, which is in the file's unit of time unless it has a `unit`."""

    every: float
    unit: str
    settings: Settings
    priors: Priors | None

    def every_in(self, clock: Clock) -> float:
        if self.unit and clock.unit not in SECONDS:
            raise CatpipeError(
                f"false_alarm_every: the times are plain numbers; give it in their unit, with no {self.unit}"
            )
        every = self.every * (SECONDS[self.unit] / SECONDS[clock.unit] if self.unit else 1)
        if every < _SHORTEST * clock.step:
            given, least = clock.duration(every), clock.duration(_SHORTEST * clock.step)
            raise CatpipeError(f"false_alarm_every: {given} is under {_SHORTEST} readings; give {least} or more")
        return every

    @property
    def spelled(self) -> dict[str, Any]:
        """All that differs from the defaults, as JSON holds it."""
        own = self.settings.model_dump(mode="json", exclude_defaults=True)
        priors = self.priors.model_dump(mode="json", exclude_defaults=True) if self.priors else {}
        return {"false_alarm_every": f"{self.every:g}{self.unit}", **own, **priors}


def options_of(every: object, given: Mapping[str, Any]) -> Options:
    if unused := [key for key in given if key in UNUSED]:
        raise InvalidError([f"{key}: a watch has no use for it; leave it out" for key in unused])
    unit = ""
    if hasattr(every, "total_seconds"):
        every, unit = every.total_seconds(), "s"
    elif isinstance(every, str) and (parts := re.fullmatch(r"\s*([\d.]+(?:[eE][-+]?\d+)?)\s*([^\W\deE]\w*)\s*", every)):
        every, unit = parts.groups()
        if unit not in SECONDS:
            raise CatpipeError(f"false_alarm_every: {unit!r} is no unit; choose from {', '.join(SECONDS)}, as in 30d")
    return Options(
        validate(Positive, every, "false_alarm_every"),
        unit,
        validate(Settings, {key: value for key, value in given.items() if key != "rate"}, ""),
        validate(Priors, {"rate": given["rate"]}, "") if "rate" in given else None,
    )
