"""What a fit of readings finds besides its events: episodes, a cycle, steps of the baseline, and blind spells."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from catpipe.recovery.events import Estimate
from catpipe.schema.arrays import Array

TIMES = ("start", "peak_time", "stop")  # of an episode, as are the measures
MEASURES = {
    "height": "height above the background",
    "area": "area above the background",
    "amount": "amount delivered",
    "decay": "decay of its own fall",
}
DOUBTFUL = 0.8  # the chance below which an episode is noted as weak
FITS_BADLY = "the model fits badly"  # which begins that warning in a verdict
AREA = "most of the area"  # in place of a candidate's name


@dataclass(frozen=True)
class Episode:
    """One rise and fall, as a person would count them in a plot. `events` are the indices of those that make it up.

    A fall from the first reading has none, and no `start`. The other times and measures are by sensor, or NaN.
    """

    events: tuple[int, ...]
    start: float
    peak_time: Array
    stop: Array
    height: Estimate
    area: Estimate
    amount: Estimate
    decay: Estimate
    note: str = ""
    chance: float = 1.0
    """That it is a real rise."""


@dataclass(frozen=True)
class Step:
    """`size` is by sensor."""

    time: Estimate
    size: Estimate


@dataclass(frozen=True)
class Baseline:
    """Without a cycle, the `period` is NaN. `height` is the cycle's mean one from trough to crest, by sensor."""

    period: Estimate = field(default_factory=Estimate)
    height: Array | float = np.nan
    steps: tuple[Step, ...] = ()
    waves: Array | None = None
    """By sensor and harmonic h, the w in the cycle's last turns: the real part of Σ w exp(2πi h t / period)."""


class Spell(NamedTuple):
    place: str
    """A candidate, a site such as "site 2", or `AREA`."""
    start: float
    stop: float
    reason: str


class Blindness(NamedTuple):
    """The spells in which a leak of this `strength` would have raised no reading clearly."""

    strength: float
    spells: tuple[Spell, ...]
