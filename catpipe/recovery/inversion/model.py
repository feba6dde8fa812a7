"""What is known of a record, and what is sought. Arrays of readings are by sensor and then by time.

y_s(t) = gain_s · (Σ_j coefficient_j · w_s(t - t_j; ρ_j, x_j, θ) + initial state) + polynomial_s(t) + noise_s(t)
"""

import functools
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from catpipe.model.space import Space
from catpipe.recovery.engine.model import BURST
from catpipe.recovery.engine.noise import NoiseModel
from catpipe.recovery.responses.media import Family
from catpipe.schema.arrays import Array

_SLOWEST = 1e-4  # e-folds in the record, of a source that fades; a slower one is a switch
GAIN_SPREAD = 0.25  # the standard deviation of a gain's logarithm, before any reading
_SHORTEST_LAG = 0.02  # of the spacing
_FURTHEST_GAIN = 6  # spreads, or a factor of 4.5; a sensor that is further off is broken


@dataclass(frozen=True, eq=False)
class Problem:
    family: Family
    times: Array
    values: Array
    used: Array
    least: Array
    """By sensor, the least noise that is assumed."""
    onsets: tuple[float, float]
    """Where an event may begin."""
    rates: tuple[float, float]
    """The range of the finite rates."""
    bursts: bool
    lags: tuple[float, float]
    at: Array
    """The times of all the events, if they are given."""
    count: int | None
    """The number of events, if it is given."""
    false_alarm: float
    from_rest: bool
    positive: bool

    @functools.cached_property
    def area(self) -> Array:
        """`[axis, end]`. It has no axis where the sources are named shapes."""
        area = self.family.apparatus.area
        return np.zeros((0, 2)) if area is None else area

    @functools.cached_property
    def space(self) -> Space:
        return self.family.apparatus.model.space

    @functools.cached_property
    def rings(self) -> Array:
        """The axes along which the area is a whole ring. There a place may leave it, and stands for its image."""
        return self.space.rings(self.area)

    def around(self, places: Array) -> Array:
        """The area, `[..., axis, end]`, with each whole ring cut open opposite a place."""
        turn = places[..., None] + np.ptp(self.area, axis=1)[:, None] * [-0.5, 0.5]
        return np.where(self.rings[:, None], turn, self.area)

    def within(self, places: Array) -> Array:
        """The nearest places in the area."""
        return np.clip(self.space.nearest(places, self.area.mean(axis=1)), *self.area.T)

    @functools.cached_property
    def components(self) -> int:
        return len(self.family.apparatus.components)

    @property
    def span(self) -> float:
        return float(self.times[-1] - self.times[0])

    @functools.cached_property
    def spacing(self) -> float:
        return float(np.median(np.diff(np.unique(self.times))))

    @property
    def fading(self) -> tuple[float, float] | None:
        """The range of the rates of sources that are neither switches nor bursts, if there may be any."""
        low, high = self.rates
        return (min(max(low, _SLOWEST / self.span), high), high) if high > 0 and low < BURST else None

    @property
    def plain_rates(self) -> list[float]:
        """Of switches and bursts, as far as they are allowed."""
        return [rate for rate, allowed in ((0.0, self.rates[0] == 0), (BURST, self.bursts)) if allowed]

    @property
    def lag_range(self) -> tuple[float, float]:
        """Of a lag that is not 0."""
        return self.lags[0] or min(_SHORTEST_LAG * self.spacing, self.lags[1]), self.lags[1]


@dataclass(frozen=True, eq=False)
class Sources:
    """The nonlinear unknowns. Each event has one of the `sites`, which is a row of `places`."""

    times: Array
    rates: Array
    sites: Array
    places: Array
    codes: Array
    """Of the fitted parameters."""
    correction: float
    lag: float
    gains: Array
    """The logarithm of each sensor's gain. It is empty while the sensors are taken to be calibrated."""

    def keeping(self, kept: Array) -> "Sources":
        """Only these events, and their places."""
        sites, numbers = np.unique(self.sites[kept], return_inverse=True)
        return replace(self, times=self.times[kept], rates=self.rates[kept], sites=numbers, places=self.places[sites])

    def adding(self, time: float, rate: float, place: Array) -> "Sources":
        """One more event. If `place` is exactly that of a site, it joins it."""
        known = np.flatnonzero((self.places == place).all(axis=1))
        return replace(
            self,
            times=np.append(self.times, time),
            rates=np.append(self.rates, rate),
            sites=np.append(self.sites, known[0] if len(known) else len(self.places)),
            places=self.places if len(known) else np.vstack([self.places, place]),
        )

    def changing(self, name: str, index: int | Array, value: float | Array) -> "Sources":
        array = getattr(self, name).copy()
        array[index] = value
        return replace(self, **{name: array})

    @property
    def firsts(self) -> Array:
        """An event of each site."""
        return np.unique(self.sites, return_index=True)[1]

    @property
    def fades(self) -> Array:
        return (self.rates > 0) & (self.rates < BURST)


class Nuisance(NamedTuple):
    """What lies under the events."""

    noise: NoiseModel
    degree: int
    """Of each sensor's polynomial; -1 for none."""
    modes: Array
    """`[mode, state]`: the sums of the medium's broad states that the initial state is made of."""


class Layout(NamedTuple):
    """Where each kind of unknown stands in the vector that is fitted."""

    times: slice
    rates: slice
    places: slice
    codes: slice
    gains: slice
    correction: int
    lag: int

    @classmethod
    def of(cls, sources: Sources) -> "Layout":
        count = len(sources.times)
        a, b, c, d, e = np.cumsum([count, count, sources.places.size, len(sources.codes), len(sources.gains)]).tolist()
        return cls(slice(0, a), slice(a, b), slice(b, c), slice(c, d), slice(d, e), e, e + 1)

    def place(self, sources: Sources, site: int) -> Array:
        return np.arange(self.places.start, self.places.stop).reshape(sources.places.shape)[site]


def encode(problem: Problem, sources: Sources) -> Array:
    """Rates and the lag are fitted as logarithms. For a rate, that turns linear below what the record can show."""
    rates = np.arcsinh(np.where(sources.fades, sources.rates, 0) * problem.span)
    last = [sources.correction, np.log(sources.lag or 1)]
    return np.concatenate([sources.times, rates, sources.places.ravel(), sources.codes, sources.gains, last])


def decode(problem: Problem, sources: Sources, vector: Array) -> Sources:
    at = Layout.of(sources)
    return replace(
        sources,
        times=vector[at.times],
        rates=np.where(sources.fades, np.sinh(vector[at.rates]) / problem.span, sources.rates),
        places=vector[at.places].reshape(sources.places.shape),
        codes=vector[at.codes],
        gains=vector[at.gains],
        correction=float(vector[at.correction]),
        lag=sources.lag and float(np.exp(vector[at.lag])),
    )


def limits(problem: Problem, sources: Sources, corrects: bool) -> Array:
    """The lowest vector and the highest. They agree in an unknown that is given."""
    at, ends = Layout.of(sources), np.tile(encode(problem, sources), (2, 1))
    if not len(problem.at):
        ends[:, at.times] = np.array(problem.onsets)[:, None]
    if problem.fading and problem.fading[0] < problem.fading[1]:
        ends[:, at.rates][:, sources.fades] = np.arcsinh(np.array(problem.fading) * problem.span)[:, None]
    ends[:, at.places] = problem.around(sources.places).reshape(-1, 2).T
    ends[:, at.codes] = problem.family.scale.limits
    ends[:, at.gains] = _FURTHEST_GAIN * np.array([[-1], [1]]) * GAIN_SPREAD
    if corrects:
        ends[:, at.correction] = 0, 1
    if sources.lag and problem.lags[0] < problem.lags[1]:
        ends[:, at.lag] = np.log(problem.lag_range)
    return ends
