"""What an algorithm is given and what it returns.

An algorithm is a module in `catpipe.recovery.algorithms`, named as in the config, with

    Options                                               a Section
    recover(samples, priors, options) -> Recovery

and, if it has them,

    TITLE                                                 its name in figures
    NEEDS                                                 the priors that it cannot do without
    COST                                                  seconds for each cell, sensor and trial
    recover_trials(trials, priors, options) -> Columns    the same for many trials at once, with each event's `trial`
    recover_readings(series, priors) -> Recovery          the same from readings as they are
    guarantee(design, priors, options) -> Guarantee       what a theorem promises
    detection(samples, priors, options) -> Detection      what it compares with a threshold
"""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

from pydantic import field_validator

from catpipe.io.table_reader.stuck import Fault
from catpipe.recovery.events import Estimate, Event
from catpipe.recovery.findings import Baseline, Blindness, Episode
from catpipe.schema.arrays import Array
from catpipe.schema.validation import NonNegative, Positive, RateRange, Section


class Priors(Section):
    rate: RateRange
    """The least and the greatest rate, ρ̌ and ρ̂. For a fit of readings, `inf` stands for a burst."""
    separation: Positive | None = None
    """D: intakes are at least D + 4β apart. `difference` and `prony` need it."""
    lipschitz: NonNegative | None = None
    """L, the background's Lipschitz constant. `difference` and `prony` need it."""
    mass: NonNegative | None = None
    """H, the bound on each content's norm. In a simulation the default is the largest true norm."""

    @field_validator("rate")
    @classmethod
    def _not_negative(cls, rate: tuple[float, float]) -> tuple[float, float]:
        if rate[0] < 0:
            raise ValueError("a rate cannot be negative; give a low end of 0 or more")
        return rate


class Curve(NamedTuple):
    """What a fit of readings gives besides its events. The first three are by time and sensor."""

    values: Array
    outliers: Array
    background: Array
    """What the readings would be without the events."""
    noise: Array
    """By sensor: the variances of the white and of the correlated noise, its time, and the growth with the level."""
    decay: Estimate
    lag: Estimate
    log_likelihood: float = math.nan
    bic: float = math.nan
    formula: str = ""
    """A `StoredFit` as JSON."""


@dataclass(frozen=True)
class Recovery:
    """The events in order of time, σ if the algorithm estimates it, and what to know before trusting them."""

    events: list[Event]
    noise_level: float = math.nan
    curve: Curve | None = None
    verdict: str = ""
    choices: str = ""
    """What a fit of readings decided about the model, in words."""
    parameters: dict[str, Estimate] = field(default_factory=dict)
    """Those of the model that were fitted."""
    episodes: list[Episode] = field(default_factory=list)
    scale: float = 0.0
    """The quickest rise that a fit of readings has told apart, or 0 if it took every reading as it is."""
    baseline: Baseline = field(default_factory=Baseline)
    blindness: Blindness | None = None
    """When a leak could not have been seen, if it depends on the wind."""
    faults: tuple[Fault, ...] = ()
    """Those of instruments, which the verdict names."""


class Guarantee(NamedTuple):
    """By sensor: the bound on a missed coefficient, and the size above which none is missed.

    `void` names a hypothesis that the design breaks, if there is one.
    """

    missed: Array
    detectable: Array
    void: str = ""


class Detection(NamedTuple):
    """By cell and sensor: a statistic, and the threshold that it must pass."""

    label: str
    statistic: Array
    threshold: Array
