"""The one type for an event, whatever found it, and the one table of events."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from catpipe.schema.arrays import Variable

Values: TypeAlias = Any  # a number, or an array with one for each sensor or source shape

QUANTITIES = {"time": "intake time", "rate": "decay rate", "coefficient": "coefficient ⟨h, g⟩"}
TABULATED = QUANTITIES | {"amount": "amount delivered in all"}
PARTS = {
    "": "estimated {}",
    "_bound": "theorem's bound on the absolute error of the {}",
    "_low": "low end of the 95% interval of the {}",
    "_high": "high end of the 95% interval of the {}",
    "_se": "standard error of the {}",
}


@dataclass(frozen=True)
class Estimate:
    """A value, the theorem's bound on its absolute error, its 95% interval and its standard error. NaN is for none.

    A value that was given has a standard error of 0.
    """

    value: Values = math.nan
    bound: Values = math.nan
    low: Values = math.nan
    high: Values = math.nan
    error: Values = math.nan

    @property
    def parts(self) -> tuple[Values, ...]:
        """In the order of `PARTS`."""
        return self.value, self.bound, self.low, self.high, self.error

    def shifted(self, by: float) -> "Estimate":
        return Estimate(self.value + by, self.bound, self.low + by, self.high + by, self.error)


_UNSTATED = Estimate()


@dataclass(frozen=True)
class Event:
    """One catalyst. `coefficient` has an entry for each sensor or shape; `rate` has that, or one for all."""

    time: Estimate
    rate: Estimate = Estimate()
    coefficient: Estimate = Estimate()
    note: str = ""
    strength: float = math.nan
    """Its squared z-score, where a fit gives one."""
    amount: Estimate = _UNSTATED
    """All that it delivers. Left out, it is coefficient / rate. A burst has no coefficient, and a switch no amount."""

    def __post_init__(self) -> None:
        if self.amount is _UNSTATED:
            rate = np.where(np.asarray(self.rate.value) > 0, self.rate.value, np.nan)
            object.__setattr__(self, "amount", Estimate(self.coefficient.value / rate))


def joined(*notes: str) -> str:
    return "; ".join(dict.fromkeys(filter(None, notes)))


def tabulate(events: Sequence[Event], dim: str, size: int) -> dict[str, Variable]:
    """Events as arrays along `event`, and along the sensors or shapes, whose dimension is `dim`."""
    variables = {}
    for quantity, words in TABULATED.items():
        shape = {"event": len(events)} if quantity == "time" else {"event": len(events), dim: size}
        values = np.empty((len(PARTS), *shape.values()))
        for index, event in enumerate(events):
            for part, value in enumerate(getattr(event, quantity).parts):
                values[part, index] = value
        for (suffix, long_name), array in zip(PARTS.items(), values, strict=True):
            variables[quantity + suffix] = Variable(tuple(shape), array, long_name.format(words))
    notes = np.array([event.note for event in events], dtype=str)
    return variables | {"note": Variable(("event",), notes, "what to know about this estimate")}
