"""The terms that lie under the events. Each has its columns and its penalty.

The trend and the cycle have the same columns in every sensor, which depend on no other unknown, so the solver projects
them out first. Those of a `Term` are fitted beside the events': `[column, sensor, time]`, where one row stands for all
sensors unless they are pooled.
"""

from typing import NamedTuple

import numpy as np

from catpipe.recovery.engine.problem import Window
from catpipe.recovery.engine.terms.kinetics import Kinetics
from catpipe.recovery.engine.terms.penalties import RARELY, bic, chance_gain, change_penalty
from catpipe.recovery.responses.interface import Response
from catpipe.recovery.responses.trains import Convolution, driven
from catpipe.schema.arrays import Array

_DEGREES = (0, 1, 2, 3, 5, 7, 10)
READINGS_A_COLUMN = 10  # at least, in the trend and in the cycle
_DRIFT_PENALTY = 2.5  # of each column; chance gains 1. A drift that is left out can pass for events, so BIC is too dear
STEP_PENALTY = 8.0  # beyond chance, and again for each earlier step: a step can stand in for slow noise, or an event
_FAINTEST_MODE = 1e-6  # of the strongest; a fainter one is within a response's own error
_READINGS_A_MODE = 4  # at least, so that the noise can still be told


class Trend(NamedTuple):
    """A polynomial in each sensor. The degree -1 stands for none."""

    degree: int

    @staticmethod
    def degrees(window: Window) -> list[int]:
        """Those that it may have. Under events that are held it is a level, so that it cannot take their rises."""
        if not window.drifts:
            return [0 if window.has_a_level else -1]
        highest = 0 if window.held is not None else max(len(window.edges) / READINGS_A_COLUMN, 1)
        return [degree for degree in _DEGREES if degree <= highest]

    def columns(self, window: Window) -> Array:
        """Legendre's polynomials: `[degree, time]`."""
        first, last = window.extent or window.times[[0, -1]]
        stretched = 2 * (window.times - first) / (last - first) - 1
        return np.polynomial.legendre.legvander(stretched, max(self.degree, 0)).T[: self.degree + 1]

    def penalty(self, window: Window) -> float:
        return bic(*window.values.shape) * (self.degree + 1)


class Cycle(NamedTuple):
    """Harmonics of one period, whose sizes and phases change as polynomials of the degree `drift`."""

    period: float = 0.0
    harmonics: int = 0
    drift: int = 0

    def waves(self, window: Window) -> Array:
        """`[harmonic, degree, cosine or sine, time]`."""
        phases = 2 * np.pi * np.outer(np.arange(1, self.harmonics + 1), window.times) / (self.period or 1)
        return np.stack([np.cos(phases), np.sin(phases)], axis=1)[:, None] * Trend(self.drift).columns(window)[:, None]

    def columns(self, window: Window) -> Array:
        return self.waves(window).reshape(-1, len(window.times))

    def explains(self, times: Array) -> Array:
        """Which of these times come a turn after another or before one, to within a tenth of it."""
        return (np.abs(np.abs(times[:, None] - times) - self.period) < self.period / 10).any(axis=1)

    def penalty(self, window: Window) -> float:
        """The first harmonic pays for the search over the periods, unless the user or another window has settled it.

        It pays twice what white noise would gain, since the spectrum of slow noise is never quite the model's.
        """
        if not self.harmonics:
            return 0.0
        sensors, each = len(window.values), 2 * bic(*window.values.shape)
        drift = _DRIFT_PENALTY * 2 * self.harmonics * self.drift * sensors
        if window.options.period or window.anchor:
            return self.harmonics * each + drift
        trials = max(window.span / self.period, 1) * np.log(len(window.times) / 2)
        search = 2 * chance_gain(window, 2 * sensors, RARELY / (1 if self.period == window.record.day else trials))
        return max(search, each) + (self.harmonics - 1) * each + drift


class InitialState(NamedTuple):
    """A sum of `modes[mode, state]`, which are sums of the response's states."""

    modes: Array

    @staticmethod
    def leading(window: Window, response: Response) -> Array:
        """The modes that the sensors see best, in that order."""
        states = response.states(window.times)
        flat = states.reshape(len(states), -1) / (np.abs(states).max() or 1)
        powers, mixes = np.linalg.eigh(flat @ flat.T)
        most = min(np.count_nonzero(powers > _FAINTEST_MODE**2 * powers[-1]), window.used.sum() // _READINGS_A_MODE)
        return mixes.T[::-1][: max(most, 1)]

    def columns(self, window: Window, kinetics: Kinetics) -> Array:
        if not len(self.modes):
            return _by_sensor(window, np.zeros((0, len(window.times))))
        return kinetics.response.states(window.times, self.modes, kinetics.lags)

    def penalty(self, window: Window) -> float:
        return float(np.log(window.values.size) * len(self.modes))


class Steps(NamedTuple):
    """Of the baseline, as after a recalibration. Each of the `times` is that of the first reading after one."""

    times: tuple[float, ...] = ()

    def columns(self, window: Window, kinetics: Kinetics) -> Array:
        return _by_sensor(window, 1.0 * (window.times >= np.reshape(self.times, (-1, 1))))

    def penalty(self, window: Window) -> float:
        count, more = len(self.times), STEP_PENALTY * window.record.twins
        return count and count * (change_penalty(window, len(window.values)) + more * (count + 1) / 2)


class LoggedSources(NamedTuple):
    """The response to each train of the log. Its weights are the factors."""

    @staticmethod
    def rates(window: Window, kinetics: Kinetics) -> list[tuple[Convolution, float]]:
        """Each train, with the rate of its events."""
        absorption = iter(kinetics.absorption)
        return [(own, next(absorption) if own.train.dosed else 0.0) for own in window.convolutions]

    def columns(self, window: Window, kinetics: Kinetics) -> Array:
        curves = [driven(own, kinetics.response, rate, kinetics.lags) for own, rate in self.rates(window, kinetics)]
        return np.array(curves) if curves else _by_sensor(window, np.zeros((0, len(window.times))))

    def penalty(self, window: Window) -> float:
        return 0.0


Term = InitialState | Steps | LoggedSources


def _by_sensor(window: Window, curves: Array) -> Array:
    """Columns with which each sensor can have its own multiple of each curve."""
    own = np.eye(len(window.values) // window.series)
    return (curves[:, None, None] * own[..., None]).reshape(-1, len(own), len(window.times))
