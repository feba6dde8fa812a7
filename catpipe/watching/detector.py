"""All that a watch knows of its sequential test. A detector keeps no state, so pieces and restarts cannot change it."""

from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

import numpy as np

from catpipe.watching.recent import Recent, Stored


class Alarm(NamedTuple):
    """The reading in this `row` has raised it. The `sensor` with this index shows the event best."""

    row: int
    onset: float
    sign: int
    sensor: int


@dataclass(frozen=True)
class Tuning:
    """What a detector has measured of itself on quiet readings: its threshold, and the scatter of its scores."""

    threshold: float
    scatter: Stored
    reach: Stored = field(default_factory=lambda: np.zeros(1))
    """By sensor: how far a reading may count as lying from those before it, or 0 if the noise has no heavy tails."""


class Detector(Protocol):
    @property
    def tuning(self) -> Tuning:
        """It is stored, and given back when the detector is made again."""

    @property
    def felt(self) -> float:
        """The sum of a typical event's time constants. Its estimates settle within a few times that."""

    def tuned(self, quiet: Recent, readings: float) -> "Detector":
        """So that readings like these, which hold no event, raise an alarm once in so many."""

    def first_alarm(self, recent: Recent, start: int, disturbed: int) -> Alarm | None:
        """Among the rows from `start` on, each judged without those after it.

        `disturbed` is the row of the last alarm, or the first after a gap. What began before it raises no other.
        """
