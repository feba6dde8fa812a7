"""The model of a stretch of readings, and what is known before it is fitted. docs/engine.md states both.

    y_s(t) = Σ_j coefficient_j · response_s(t - t_j; ρ_j) + initial state + polynomial_s(t) + noise_s(t)

Arrays of readings are by sensor and then by time.
"""

import functools
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from catpipe.recovery.engine.noise import NoiseModel
from catpipe.recovery.responses.known import Response
from catpipe.schema.arrays import Array

BURST = np.inf  # as a rate
_STAGES = {1: (1.0,), 2: (0.49, 0.51)}  # shares of the lag; equal ones would need a formula of their own
_FORGETFUL = 0.75  # e-folds from one reading to the next
_APART = 1e-5  # a rate is kept this far from a stage's, where the partial fractions cancel


@dataclass(frozen=True)
class Knowledge:
    """What holds for a whole record."""

    response: Response
    rates: tuple[float, float]
    """The range of the finite rates."""
    bursts: bool
    """Whether an event may be a burst. If `rates` is infinite too, every event is."""
    decays: tuple[float, float]
    lags: tuple[float, float]
    false_alarm: float
    readings: int
    span: float
    least: Array
    """By sensor, the least noise that is assumed."""
    resolution: Array
    """By sensor, the step to which the readings are rounded, or 0."""
    ceilings: Array
    """The first and the last time of each stretch in which all the sensors are at their ceiling."""
    highest_price: float = np.inf
    """Of an event. It is lowered where weak events turn out to be many."""
    sign: int = 0
    """The sign that nearly all events have, if there is one. An event of the other pays twice."""
    from_rest: bool = False
    positive: bool = False
    pinned: bool = False
    """Whether the events' times are given."""

    @property
    def glitches(self) -> bool:
        """Whether a glitch can be told from an event. It cannot in a system that is known to forget at once."""
        return self.decays[0] * self.span / self.readings < _FORGETFUL

    def encode(self, rates: Array | float) -> Array:
        """Rates and decays are fitted on a logarithmic scale, which turns linear below what the record can show."""
        return np.arcsinh(np.multiply(rates, self.span))

    def decode(self, codes: Array | float) -> Array:
        return np.sinh(codes) / self.span


class Kinetics(NamedTuple):
    """What all the events share."""

    rate: float
    """The rate of every event or, with a `spread`, the typical one."""
    decay: float
    lag: float = 0.0
    stages: int = 0
    """The number of first-order stages that the lag is divided into."""
    spread: float = 0.0
    """The standard deviation of the logarithms of the events' own rates."""


class Anchor(NamedTuple):
    """What other windows have shown of the encoded rate, the encoded decay and the lag's logarithm."""

    mean: Array
    precision: Array


@dataclass(frozen=True)
class Window:
    """A stretch of a record. `values` is rid of the events before it."""

    knowledge: Knowledge
    times: Array
    values: Array
    used: Array
    """False for readings at a ceiling, and for gaps and outliers, which `values` has filled in."""
    first: bool = True
    anchor: Anchor | None = None
    others: int = 0
    """The number of events that are expected in the rest of the record."""

    @property
    def at_rest(self) -> bool:
        return self.knowledge.from_rest and self.first

    @functools.cached_property
    def edges(self) -> Array:
        """The distinct times. A cell is the time between two of them."""
        return np.unique(self.times)

    @functools.cached_property
    def spacing(self) -> float:
        return float(np.median(np.diff(self.edges)))

    @property
    def onsets(self) -> tuple[float, float]:
        """Where an event may begin. One before the first reading is part of the initial state, if there is that."""
        before = self.edges[-1] - self.edges[0] if self.at_rest else 0
        return self.edges[0] - before, self.edges[-1]

    def cells(self, times: Array) -> tuple[Array, Array]:
        """The reading before each time, and the first that is not before it."""
        after = np.clip(self.edges.searchsorted(times), 1, len(self.edges) - 1)
        return self.edges[after - 1], self.edges[after]


@dataclass(frozen=True)
class Model:
    """All the unknowns but the linear ones, which follow from these."""

    times: Array
    rates: Array
    kinetics: Kinetics
    degree: int
    noise: NoiseModel

    def keeping(self, kept: Array) -> "Model":
        return replace(self, times=self.times[kept], rates=self.rates[kept])

    def adding(self, times: Array | float, rates: Array | float) -> "Model":
        return replace(self, times=np.append(self.times, times), rates=np.append(self.rates, rates))

    def with_rate(self, kinetics: Kinetics) -> "Model":
        """With these kinetics, and every event but the bursts at their rate."""
        return replace(self, kinetics=kinetics, rates=np.where(self.rates == BURST, BURST, kinetics.rate))

    def sharing(self, kinetics: Kinetics) -> "Model":
        """With these kinetics, and every event at their rate."""
        return replace(self, kinetics=kinetics, rates=np.full(len(self.times), kinetics.rate))


def respond(response: Response, ages: Array, rates: Array, kinetics: Kinetics) -> Array:
    """The readings after unit sources, through the lag: `[event, component, sensor, time]`.

    A lag turns a source exp(-ρτ) into a sum of exponentials, by partial fractions, and the system responds to each.
    """
    terms = [(np.ones(len(rates)), rates)]
    for share in _STAGES.get(kinetics.stages, ()):
        stage = 1 / (share * kinetics.lag)
        passed, added = [], np.zeros(len(rates))
        for weights, own in terms:
            own = np.where(np.abs(own - stage) < _APART * stage, (1 - _APART) * stage, own)
            factors = weights * stage / (stage - own)
            added += np.where(own == BURST, weights * stage, -factors)
            passed.append((factors, own))
        terms = [*passed, (added, np.full(len(rates), stage))]
    if len(terms) == 1:
        return response.forced(ages, rates, kinetics.decay)
    return sum(weights[:, None, None, None] * response.forced(ages, own, kinetics.decay) for weights, own in terms)  # type: ignore[return-value]


def carried(window: Window, kinetics: Kinetics) -> Array:
    """The columns for the state in which the window begins: `[column, sensor, time]`."""
    response, ages = window.knowledge.response, window.times - window.times[0]
    columns = response.free(ages, kinetics.decay)
    if window.at_rest:
        return columns[:0]
    if not kinetics.stages:
        return columns
    settling = np.exp(-np.minimum(ages * kinetics.stages / kinetics.lag, 200))
    return np.concatenate([columns, np.eye(columns.shape[1])[:, :, None] * settling])


def jumps(window: Window, model: Model) -> Array:
    """Which events the readings can place in a cell, and no closer: bursts, and those that leap to a ceiling."""
    knowledge = window.knowledge
    sudden = (model.rates == BURST) & (knowledge.response.instant and not model.kinetics.stages)
    if len(knowledge.ceilings):
        return sudden | np.isin(window.cells(model.times)[1], knowledge.ceilings[:, 0])
    return sudden


def under_a_ceiling(window: Window, times: Array) -> Array:
    """Which times lie after the first of the readings at a ceiling, and not after the next that is below it."""
    first, last = window.knowledge.ceilings.T
    return ((times[:, None] > first) & (window.cells(times)[0][:, None] <= last)).any(axis=1)


def undithered(resolution: Array, noise: NoiseModel) -> Array:
    """By sensor, whether the noise is too small to blur the rounding of the readings."""
    return noise.white < (resolution / 2) ** 2


def rise_time(knowledge: Knowledge, kinetics: Kinetics) -> float:
    """The shorter of the two time constants, with the lag."""
    fading = 1 / kinetics.rate if kinetics.rate else np.inf
    return min(fading, knowledge.response.memory(kinetics.decay), knowledge.span) + kinetics.lag


def duration(knowledge: Knowledge, kinetics: Kinetics) -> float:
    """The sum of those time constants that end within the record."""
    constants = (1 / kinetics.rate if kinetics.rate else np.inf, knowledge.response.memory(kinetics.decay))
    return sum(constant for constant in constants if constant < knowledge.span) + kinetics.lag


def within(value: float, ends: tuple[float, float]) -> bool:
    return ends[0] <= value <= ends[1]


def can_swap(knowledge: Knowledge, kinetics: Kinetics) -> bool:
    """Under a scalar decay the curve is the same when rate and decay change places."""
    in_range = within(kinetics.rate, knowledge.decays) and within(kinetics.decay, knowledge.rates)
    return knowledge.response.separate and in_range
