"""What an algorithm is given and what it returns.

An algorithm is a module in `catpipe.recovery.algorithms`, named as in the config, with

    Options                                               a Section
    recover(samples, priors, options) -> Recovery

and, if it has them,

    TITLE                                                 its name in figures
    NEEDS                                                 the priors that it cannot do without
    COST                                                  seconds for each cell, sensor and trial
    guarantee(design, priors, options) -> Guarantee       what a theorem promises
    detection(samples, priors, options) -> Detection      what it compares with a threshold
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

from pydantic import field_validator

from catpipe.schema.arrays import Array
from catpipe.schema.validation import NonNegative, Positive, Range, Section


class Priors(Section):
    rate: Range
    """The least and the greatest rate, ρ̌ and ρ̂."""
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


@dataclass(frozen=True)
class Estimate:
    """A value, the theorem's bound on its absolute error, and its 95% interval. NaN is for none."""

    value: Array | float = math.nan
    bound: Array | float = math.nan
    low: Array | float = math.nan
    high: Array | float = math.nan


@dataclass(frozen=True)
class Event:
    """One catalyst. `coefficient` has an entry for each sensor; `rate` has that, or one for all."""

    time: Estimate
    rate: Estimate = Estimate()
    coefficient: Estimate = Estimate()
    note: str = ""


@dataclass(frozen=True)
class Recovery:
    """The events in order of time, and σ if the algorithm estimates it."""

    events: list[Event]
    noise_level: float = math.nan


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
