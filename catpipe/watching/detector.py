"""What a watch keeps of its sequential test. A detector has no state, so pieces and restarts cannot change it."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from catpipe.watching.recent import Stored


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
