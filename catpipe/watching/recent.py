"""The latest readings of a record. A *row* counts the readings since the watch began, from 0."""

from dataclasses import dataclass
from typing import Annotated

import numpy as np
from pydantic import GetPydanticSchema
from pydantic_core import core_schema

from catpipe.schema.arrays import Array

KEPT = 8192  # readings: five days of one a minute, which shows a daily cycle, and still a quick fit

_AS_LISTS = core_schema.no_info_plain_validator_function(
    np.array, serialization=core_schema.plain_serializer_function_ser_schema(np.ndarray.tolist)
)
Stored = Annotated[Array, GetPydanticSchema(lambda *_: _AS_LISTS)]
"""An array that is part of the state, and is stored as lists."""


@dataclass(frozen=True)
class Recent:
    """`values` is by time and sensor, with NaN for none. The first of them is in the row `first`."""

    times: Stored
    values: Stored
    first: int = 0

    @property
    def stop(self) -> int:
        """The row of the next reading."""
        return self.first + len(self.times)

    def rows(self, start: int, stop: int | None = None) -> "Recent":
        """Those of these rows that it has."""
        start = max(start, self.first)
        own = slice(start - self.first, None if stop is None else max(stop - self.first, 0))
        return Recent(self.times[own], self.values[own], start)

    def extended(self, times: Array, values: Array) -> "Recent":
        if not len(self.times):
            return Recent(times, values, self.first)
        return Recent(np.append(self.times, times), np.vstack([self.values, values]), self.first)

    def time_of(self, row: int) -> float:
        return float(self.times[np.clip(row - self.first, 0, len(self.times) - 1)])

    def row_at(self, time: float) -> int:
        """The first that is not before this time."""
        return self.first + int(self.times.searchsorted(time))

    @property
    def spacing(self) -> float:
        """The usual time from one row to the next. Rows with one time share the step that follows them."""
        steps = np.diff(self.times)
        return float(np.median(steps[steps > 0]) * np.mean(steps > 0)) if steps.any() else np.inf


def nothing_from(row: int) -> Recent:
    return Recent(np.zeros(0), np.zeros((0, 0)), row)
