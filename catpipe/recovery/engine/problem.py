"""What a fit is given: the user's options, the record, and a window on it. Readings are by sensor and then by time."""

import functools
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from catpipe.io.table_reader.logs import Log
from catpipe.recovery.finder.starts import TURN
from catpipe.recovery.interface import Priors
from catpipe.recovery.preparation.settings import Assumptions
from catpipe.recovery.responses.choice import allowed_rates
from catpipe.recovery.responses.interface import BURST, Physics
from catpipe.recovery.responses.trains import Convolution, Train
from catpipe.schema.arrays import Array

SHORT = 50  # readings of a sensor; fewer cannot show outliers, correlation or a shape
_BRIEFEST = 3  # cells, unless durations are given; a briefer source that lasts is only another shape for a rise
_LONGEST_LAG = 0.1  # of the record
_BLURRED = 3e-3  # of the range: about what the mean of a block misses at an onset
_MARKED = 0.05  # of a logged source's largest change; a meter's own noise makes smaller ones
NEARBY = 0.05  # of a window: how far off a time may be that the user has read from a plot
_SLOWEST = 1e-4  # e-folds in the record, of a source that fades; a slower one is a switch

# A rise that the network has found. Its `stop` is infinite unless one was found too.
RISE = np.dtype([*TURN.descr, ("stop", float)])


@dataclass(frozen=True)
class Options:
    """What the user says, with each range that is left open as wide as a record of this `span` can show."""

    physics: Physics
    span: float
    rates: tuple[float, float]  # the range of the finite rates
    bursts: bool  # whether an event may be a burst. If `rates` is infinite too, every event is.
    lags: tuple[float, float]
    durations: tuple[float, float] | None  # their range, if it is given. Every event then lasts.
    at: Array  # the times of all the events, if they are given
    count: int | None
    period: float | None
    smallest: float
    false_alarm: float
    from_rest: bool
    positive: bool
    baseline: float | str | None
    near: bool  # whether the user has given rough times, which then stand for the found rises
    log: Log = ()
    trains: tuple[Train, ...] = ()  # its sources

    @classmethod
    def of(cls, times: Array, physics: Physics, settings: Assumptions, at: Array, priors: Priors | None) -> "Options":
        span, (rates, bursts) = float(times[-1] - times[0]), allowed_rates(priors, times)
        if durations := settings.duration:  # such sources are steady unless their rates are given
            rates, bursts = rates if priors else (0.0, 0.0), False
            durations = (durations[0] or min(span / len(times), durations[1]), durations[1])
        lags = settings.lag or (0.0, _LONGEST_LAG * span)
        keys = ("period", "smallest", "false_alarm", "from_rest", "positive", "baseline")
        given = {key: getattr(settings, key) for key in keys}
        exact, count = (at[:0], len(at)) if settings.near else (at, settings.events)
        return cls(physics, span, rates, bursts, lags, durations, exact, count, near=bool(settings.near), **given)

    @property
    def level(self) -> float:
        """The baseline, as far as it is known. The fit sees the readings less this."""
        return self.baseline if isinstance(self.baseline, float) else 0.0

    @functools.cached_property
    def changes(self) -> Array:
        """The times at which the log changes markedly."""
        marked = [own.times[np.abs(own.sizes) > _MARKED * np.abs(own.sizes).max(initial=0)] for own in self.trains]
        return np.sort(np.concatenate([[], *marked, *(own.times for own in self.log if own.kind == "decay_by")]))

    @property
    def informed(self) -> bool:
        """Whether the user has given the baseline or a log."""
        return bool(self.log) or self.baseline is not None

    @property
    def pinned(self) -> bool:
        return bool(len(self.at))

    @property
    def located(self) -> bool:
        return bool(self.physics.area.axes)

    @property
    def one_by_one(self) -> bool:
        """Whether no one template serves all events, so that they are sought in turn."""
        return self.located or not self.physics.steady

    @property
    def may_last(self) -> bool:
        """Whether an event may stop. Unasked it then has the rate 0; where all rates are 0, a stop is a switch."""
        return bool(self.durations) or self.rates[0] == 0 < self.rates[1]

    @functools.cached_property
    def fading(self) -> tuple[float, float] | None:
        """The range of the rates of sources that are neither switches nor bursts, if there may be any."""
        low, high = self.rates
        return (low or min(_SLOWEST / self.span, high), high) if high > 0 and low < BURST else None

    def encode(self, rates: Array | float) -> Array:
        """Rates are fitted on a logarithmic scale, which turns linear below what the record can show."""
        return np.arcsinh(np.multiply(rates, self.span))

    def decode(self, codes: Array | float) -> Array:
        return np.sinh(codes) / self.span

    def steepness(self, rates: Array | float) -> Array:
        """The derivative of a rate by its code."""
        return np.hypot(rates, 1 / self.span)


@dataclass(frozen=True)
class Record:
    times: Array
    values: Array
    used: Array  # False for readings at a ceiling, and for gaps and outliers, which `values` has filled in
    least: Array  # by sensor, the least noise that is assumed
    resolution: Array  # by sensor, the step to which the readings are rounded, or 0
    upward: Array | int = 1  # by sensor 1 or -1, for the way in which most rises take it
    twins: float = 1.0  # the number of sensors that have much the same noise, and so count as one
    wanders: bool = False  # whether the noise is taken as white though it is slow. `twins` then has its persistence too
    day: float = 0.0  # its length, if the readings are dated

    @functools.cached_property
    def cells(self) -> int:
        """Their number. A cell is the time between two readings."""
        return int(np.count_nonzero(np.diff(self.times)))

    @functools.cached_property
    def ranges(self) -> Array:
        return np.ptp(self.values, axis=1) + self.least

    def in_blocks(self, length: int) -> "Record":
        """With the means of so many readings."""
        if length == 1:
            return self
        firsts = np.arange(0, len(self.times), length)
        lengths = np.diff(firsts, append=len(self.times))
        times, values = (np.add.reduceat(own, firsts, axis=-1) / lengths for own in (self.times, self.values))
        used = np.add.reduceat(self.used, firsts, axis=-1, dtype=float) / lengths
        least = np.maximum(self.least / np.sqrt(length), _BLURRED * self.ranges)
        return replace(self, times=times, values=values, used=used >= 0.5, least=least)


class Anchor(NamedTuple):
    """What other windows have shown of the shared unknowns."""

    mean: Array
    precision: Array


@dataclass(frozen=True)
class Window:
    """These `rows` of a record."""

    options: Options
    record: Record
    rows: slice
    rises: Array = field(default_factory=lambda: np.zeros(0, RISE))
    held: Array | None = None
    """If the events are held to the rises, one to each: the way in which each series reads a rise of the sign 1."""
    wanted: int | None = None  # the number of its events, if the user has given that
    others: int = 0  # the number of rises in the rest of the record
    anchor: Anchor | None = None
    extent: tuple[float, float] | None = None  # of the window that was fitted, if this one has times to predict

    @functools.cached_property
    def times(self) -> Array:
        return self.record.times[self.rows]

    @functools.cached_property
    def values(self) -> Array:
        return self.record.values[:, self.rows]

    @functools.cached_property
    def used(self) -> Array:
        return self.record.used[:, self.rows]

    @functools.cached_property
    def edges(self) -> Array:
        """The distinct times."""
        return np.unique(self.times)

    @functools.cached_property
    def spacing(self) -> float:
        return float(np.median(np.diff(self.edges)))

    @property
    def span(self) -> float:
        return float(self.times[-1] - self.times[0])

    @property
    def physics(self) -> Physics:
        return self.options.physics

    @property
    def first(self) -> bool:
        return not self.rows.start

    @property
    def at_rest(self) -> bool:
        return self.options.from_rest and self.first

    @property
    def drifts(self) -> bool:
        """Whether the background may be more than a level."""
        return self.options.baseline is None and not (self.at_rest or self.record.wanders)

    @property
    def has_a_level(self) -> bool:
        """Whether one is fitted. After the first window it also stands for earlier sources that are still on."""
        baseline = self.options.baseline
        return not self.first or baseline == "constant" or (baseline is None and not self.at_rest)

    @functools.cached_property
    def convolutions(self) -> list[Convolution]:
        return [Convolution(train, self.times) for train in self.options.trains]

    @functools.cached_property
    def series(self) -> int:
        return len(self.physics.summed(self.record.least))

    @property
    def spare(self) -> int:
        """The degrees and the modes that the background gets beyond those that pay.

        In one sensor, a term too small to pay can still pass for a slow event, or bias one. Sensors that share their
        coefficients do not drift alike.
        """
        return int(self.series == len(self.values))

    @functools.cached_property
    def given(self) -> Array:
        """Those of the given times that are its own."""
        at = self.options.at
        return at[(self.first | (at >= self.times[0])) & (at < self.times[-1])]

    @property
    def count(self) -> int | None:
        """The number of events that it must have, if that is known."""
        if self.held is not None or self.options.near:
            return len(self.rises)
        return len(self.given) if self.options.pinned else self.wanted

    @property
    def durations(self) -> tuple[float, float]:
        """How long an event that stops may last."""
        return self.options.durations or (_BRIEFEST * self.spacing, np.inf)

    @property
    def onsets(self) -> tuple[float, float]:
        """Where an event may begin. Except in space, one before the first reading is part of any initial state."""
        earlier = self.first and (self.options.from_rest or self.physics.spatial)
        return self.edges[0] - earlier * self.span, self.edges[-1]

    @property
    def allowed_onsets(self) -> Array:
        """The same, and by event if they are held or near given times. A lag puts an onset before its rise's foot."""
        found, reach = self.rises["time"], self.rises["scale"] + self.spacing
        if self.options.near:
            reach = np.maximum(2 * reach, NEARBY * self.span)
            halves = np.diff(found, prepend=-np.inf, append=np.inf) / 2
            ends = [found - np.minimum(reach, halves[:-1]), found + np.minimum(reach, halves[1:])]
            return np.clip(ends, *self.onsets)
        if self.held is None:
            return np.array(self.onsets)[:, None]
        return np.clip([found - reach, found + reach / 2], *self.onsets)

    def cells(self, times: Array) -> tuple[Array, Array]:
        """The reading before each time, and the first that is not before it."""
        after = np.minimum(np.maximum(self.edges.searchsorted(times), 1), len(self.edges) - 1)
        return self.edges[after - 1], self.edges[after]


def within(value: float, ends: tuple[float, float]) -> bool:
    return ends[0] <= value <= ends[1]
