"""What all events share, and the curves that follow from it."""

from typing import NamedTuple

import numpy as np

from catpipe.recovery.engine.problem import Options, Window, within
from catpipe.recovery.responses import stopping
from catpipe.recovery.responses.interface import BURST, Lags, Response, Sources
from catpipe.schema.arrays import Array

_STAGES = {0: (), 1: (1.0,), 2: (0.49, 0.51)}  # shares of the lag; equal ones would need a formula of their own


class Kinetics(NamedTuple):
    rate: float  # the rate of every event that fades or, with a `spread`, the typical one. If none fades, that of most.
    response: Response
    lag: float = 0.0
    stages: int = 0  # the number of first-order stages that the lag is divided into
    spread: float = 0.0  # the standard deviation of the logarithms of the events' own rates
    gains: tuple[float, ...] = ()
    """The logarithm of each sensor's gain. There are none while the sensors are taken to be calibrated."""
    duration: float = np.inf  # the typical one, if most events stop
    absorption: tuple[float, ...] = ()  # the rate of each logged column of doses

    @classmethod
    def near(cls, options: Options, rise: float, fall: float) -> "Kinetics":
        """Those within the ranges that come nearest to these time constants. A rise of 0 is a burst."""
        physics, quick, slow = options.physics, 1 / rise if rise else np.inf, 1 / fall
        rate, decay = np.clip(quick, *options.rates), slow
        if options.rates[0] == BURST or (options.bursts and not rise):
            rate = BURST
        elif not np.isnan(physics.decays[0]):  # under a single decay, either may be the quicker
            pairs = np.array([(quick, slow), (slow, quick)])
            held = np.column_stack([np.clip(pairs[:, 0], *options.rates), np.clip(pairs[:, 1], *physics.decays)])
            errors = np.abs(options.encode(held) - options.encode(np.minimum(pairs, held.max())))
            rate, decay = held[errors.sum(axis=1).argmin()]
        kinetics = cls(float(rate), physics.with_decay(float(decay)), options.lags[0], int(options.lags[0] > 0))
        absorption = float(np.clip(quick, *options.fading)) if options.fading else BURST
        kinetics = kinetics._replace(absorption=tuple(absorption for train in options.trains if train.dosed))
        if options.durations:  # one that lasts for twice its rise delivers at the same mean time
            return kinetics._replace(duration=float(np.clip(2 * rise, *options.durations)))
        return kinetics

    @classmethod
    def middling(cls, window: Window) -> "Kinetics":
        """A rise over two readings, and a fall midway between one reading and the whole window."""
        return cls.near(window.options, 2 * window.spacing, np.sqrt(window.spacing * window.span))

    def sources(self, onsets: Array) -> Sources:
        """Typical ones, without a place."""
        return Sources.of(onsets, self.rate, np.zeros(0), self.duration)

    @property
    def lags(self) -> Lags:
        return tuple(share * self.lag for share in _STAGES[self.stages])

    def amplified(self, curves: Array) -> Array:
        return curves * np.exp(self.gains)[:, None] if self.gains else curves

    def curves(self, times: Array, sources: Sources) -> Array:
        """The readings after unit sources: `[source, component, sensor, time]`."""
        return self.amplified(stopping.curves(self.response, times, sources, self.lags))

    @property
    def lifetime(self) -> float:
        return min(1 / self.rate if self.rate else np.inf, self.duration)

    def rise_time(self, span: float) -> float:
        """The shorter of the two time constants, with the lag and the system's own rise."""
        return min(min(self.lifetime, self.response.memory) + self.response.rise, span) + self.lag

    def felt_for(self, span: float) -> float:
        """The sum of those time constants that end within the record."""
        return sum(own for own in (self.lifetime, self.response.memory) if own < span) + self.lag

    def can_swap(self, options: Options) -> bool:
        """Under a single decay the curve is the same when rate and decay change places, unless a log shows it."""
        allowed = within(self.rate, options.physics.decays) and within(self.response.decay, options.rates)
        return allowed and not options.log

    def rate_for_lag(self, options: Options) -> "Kinetics":
        """So it is when the rate changes places with a lag of one stage, which they do if their ranges allow it."""
        if within(1 / self.lag, options.rates) and within(1 / self.rate, options.lags):
            return self._replace(rate=1 / self.lag, lag=1 / self.rate)
        return self
