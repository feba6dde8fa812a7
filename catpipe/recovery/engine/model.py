"""The model of a stretch of readings, and what is known before it is fitted. docs/engine.md states both.

    y_s(t) = gain_s · (Σ_j coefficient_j · response_s(t; t_j, ρ_j, d_j, x_j) + initial state)
             + polynomial_s(t) + cycle_s(t) + steps_s(t) + noise_s(t)

Arrays of readings are by sensor and then by time.
"""

import functools
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from catpipe.recovery.engine.noise import NoiseModel
from catpipe.recovery.responses import stopping
from catpipe.recovery.responses.interface import BURST, Lags, Physics, Response, Sources
from catpipe.schema.arrays import Array

DEGREES = (0, 1, 2, 3, 5, 7, 10)  # that the background may have
NO_MODES = np.zeros((0, 0))
WIDE = 1.6  # a spread of rates that holds none of them back
_STAGES = {0: (), 1: (1.0,), 2: (0.49, 0.51)}  # shares of the lag; equal ones would need a formula of their own
_FORGETFUL = 0.75  # e-folds from one reading to the next
_BRIEFEST = 3  # cells, unless durations are given; a briefer source that lasts is only another shape for a rise
_SLOWEST = 1e-4  # e-folds in the record, of a source that fades; a slower one is a switch


def tells_glitches(physics: Physics, spacing: float) -> bool:
    """Whether a glitch can be told from an event. It cannot in a system that is known to forget at once."""
    return not physics.decays[0] * spacing >= _FORGETFUL


class Cycle(NamedTuple):
    """The terms of a cycle in the background. A period of 0 allows none."""

    period: float = 0.0
    harmonics: int = 0
    drift: int = 0
    """The degree of the polynomials by which the size and the phase of each harmonic change."""


NO_CYCLE = Cycle()


@dataclass(frozen=True)
class Knowledge:
    """What holds for a whole record."""

    physics: Physics
    rates: tuple[float, float]
    """The range of the finite rates."""
    bursts: bool
    """Whether an event may be a burst. If `rates` is infinite too, every event is."""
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
    at: Array
    """The times of all the events, if they are given."""
    highest_price: float = np.inf
    """Of an event. It is lowered where weak events turn out to be many."""
    surcharge: float = 1.0
    """The factor on that price. It is raised where the sensors disagree."""
    sign: int = 0
    """The sign that nearly all events have, if there is one. An event of the other pays twice."""
    likely: "Kinetics | None" = None
    """Those whose scan of the whole record showed the clearest onsets."""
    scale: float = 0.0
    """The quickest rise that matters, if the readings are taken in blocks. All events then have the `sign`."""
    plain: bool = False
    """Whether the noise is white and the background straight, so that neither can take in an event."""
    smallest: float = 0.0
    """The least height that matters."""
    alike: float = 1.0
    """The number of sensors that have much the same noise, and so count as one."""
    durations: tuple[float, float] | None = None
    """Their range, if it is given. Every event then lasts."""
    stops: bool = True
    """False once lasting events have turned out only to mend the shape of others."""
    cycle: Cycle = NO_CYCLE
    """What each window's fit starts from."""
    steps: tuple[float, ...] = ()
    """Those of the baseline that a fit starts from."""
    period: float | None = None
    """That of a cycle, if it is given; 0 for none."""
    day: float = 0.0
    """Its length, if the readings are dated."""
    from_rest: bool = False
    positive: bool = False

    @property
    def pinned(self) -> bool:
        return bool(len(self.at))

    @property
    def located(self) -> bool:
        return bool(self.physics.area.axes)

    @property
    def one_by_one(self) -> bool:
        """Whether no one template serves all events, so that they are sought in turn, on a lattice."""
        return self.located or not self.physics.steady

    @property
    def expected_period(self) -> float:
        return self.period or self.day

    @property
    def may_last(self) -> bool:
        """Whether an event may stop. Unasked it then has the rate 0; where all rates are 0, a stop is a switch."""
        return bool(self.durations) or (self.stops and self.rates[0] == 0 < self.rates[1])

    @property
    def glitches(self) -> bool:
        return tells_glitches(self.physics, self.span / self.readings)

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


class Kinetics(NamedTuple):
    """What all the events share."""

    rate: float
    """The rate of every event that fades or, with a `spread`, the typical one. If none fades, that of most."""
    response: Response
    lag: float = 0.0
    stages: int = 0
    """The number of first-order stages that the lag is divided into."""
    spread: float = 0.0
    """The standard deviation of the logarithms of the events' own rates."""
    gains: tuple[float, ...] = ()
    """The logarithm of each sensor's gain. There are none while the sensors are taken to be calibrated."""
    duration: float = np.inf
    """The typical one, if most events stop."""

    def sources(self, onsets: Array) -> Sources:
        """Typical ones, without a place."""
        return Sources.of(onsets, self.rate, np.zeros(0), self.duration)

    @property
    def lags(self) -> Lags:
        return tuple(share * self.lag for share in _STAGES[self.stages])

    def amplified(self, curves: Array) -> Array:
        return curves * np.exp(self.gains)[:, None] if self.gains else curves


class Anchor(NamedTuple):
    """What other windows have shown of the shared unknowns, and the spread of rates that they needed."""

    mean: Array
    precision: Array
    spread: float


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
    wanted: int | None = None
    """The number of its events, if the user has given that."""

    def knowing(self, **changes: object) -> "Window":
        """With these parts of the knowledge changed."""
        return replace(self, knowledge=replace(self.knowledge, **changes))  # type: ignore[arg-type]

    @property
    def at_rest(self) -> bool:
        return self.knowledge.from_rest and self.first

    @functools.cached_property
    def given(self) -> Array:
        """Those of the given times that are its own."""
        at = self.knowledge.at
        return at[(self.first | (at >= self.times[0])) & (at < self.times[-1])]

    @property
    def count(self) -> int | None:
        """The number of events that it must have, if that is known."""
        return len(self.given) if self.knowledge.pinned else self.wanted

    @property
    def spare(self) -> int:
        """The terms that the background and the initial state get beyond those that pay.

        In one sensor, a term too small to pay can still pass for a slow event, or bias one. Sensors that share their
        coefficients do not drift alike.
        """
        return int(self.knowledge.physics.separate or len(self.values) == 1)

    @functools.cached_property
    def edges(self) -> Array:
        """The distinct times. A cell is the time between two of them."""
        return np.unique(self.times)

    @functools.cached_property
    def spacing(self) -> float:
        return float(np.median(np.diff(self.edges)))

    @functools.cached_property
    def powers(self) -> Array:
        """Legendre's polynomials, which the background is made of: `[degree, time]`."""
        places = 2 * (self.times - self.times[0]) / (self.times[-1] - self.times[0]) - 1
        return np.polynomial.legendre.legvander(places, DEGREES[-1]).T

    def waves(self, cycle: Cycle) -> Array:
        """What a cycle is made of: `[harmonic, degree, cosine or sine, time]`."""
        phases = 2 * np.pi * np.outer(np.arange(1, cycle.harmonics + 1), self.times) / (cycle.period or 1)
        return np.stack([np.cos(phases), np.sin(phases)], axis=1)[:, None] * self.powers[: cycle.drift + 1, None]

    def background(self, degree: int, cycle: Cycle) -> Array:
        """Its curves, but for the steps. The polynomial's come first."""
        if not cycle.harmonics:
            return self.powers[: degree + 1]
        return np.vstack([self.powers[: degree + 1], self.waves(cycle).reshape(-1, len(self.times))])

    @property
    def durations(self) -> tuple[float, float]:
        """How long an event that stops may last."""
        return self.knowledge.durations or (_BRIEFEST * self.spacing, np.inf)

    @property
    def onsets(self) -> tuple[float, float]:
        """Where an event may begin. Except in space, one before the first reading is part of any initial state."""
        earlier = self.first and (self.knowledge.from_rest or self.knowledge.physics.spatial)
        return self.edges[0] - earlier * (self.edges[-1] - self.edges[0]), self.edges[-1]

    def cells(self, times: Array) -> tuple[Array, Array]:
        """The reading before each time, and the first that is not before it."""
        after = np.minimum(np.maximum(self.edges.searchsorted(times), 1), len(self.edges) - 1)
        return self.edges[after - 1], self.edges[after]


@dataclass(frozen=True, eq=False)
class Model:
    """All the unknowns but the linear ones, which follow from these. The first five are by event."""

    times: Array
    rates: Array
    places: Array
    durations: Array
    sites: Array
    """Numbers from 0 on, without a gap. Events with the same one have the same place."""
    kinetics: Kinetics
    degree: int
    """Of each sensor's polynomial; -1 for none."""
    modes: Array
    """`[mode, state]`: the sums of the response's states that the initial state is made of."""
    noise: NoiseModel
    cycle: Cycle = NO_CYCLE
    steps: tuple[float, ...] = ()
    """For each step of the baseline, the time of the first reading after it."""

    @property
    def sources(self) -> Sources:
        return Sources(self.times, self.rates, self.places, self.durations)

    @functools.cached_property
    def fades(self) -> Array:
        return (self.rates > 0) & (self.rates < BURST)

    @functools.cached_property
    def lasts(self) -> Array:
        return np.isfinite(self.durations)

    @property
    def switches(self) -> Array:
        """Which events neither fade nor stop."""
        return (self.rates == 0) & ~self.lasts

    @property
    def site_places(self) -> Array:
        places = np.zeros((self.sites.max(initial=-1) + 1, self.places.shape[1]))
        places[self.sites] = self.places
        return places

    def keeping(self, kept: Array) -> "Model":
        sites = np.unique(self.sites[kept], return_inverse=True)[1]
        return self._with(self.sources.only(kept), sites)

    def _with(self, sources: Sources, sites: Array) -> "Model":
        times, rates, places, durations = sources
        return replace(self, times=times, rates=rates, places=places, durations=durations, sites=sites)

    def without(self, events: Array | list[int]) -> "Model":
        return self.keeping(np.delete(np.arange(len(self.times)), events))

    def adding(self, sources: Sources) -> "Model":
        """A source at exactly the place of a site joins it."""
        known, sites = self.site_places.tolist(), self.sites.tolist()
        for place in sources.places.tolist():
            if place not in known:
                known.append(place)
            sites.append(known.index(place))
        return self._with(self.sources.beside(sources), np.array(sites, int))

    def changing(self, name: str, events: Array | int, value: Array | float) -> "Model":
        array = getattr(self, name).copy()
        array[events] = value
        return replace(self, **{name: array})

    def with_rate(self, kinetics: Kinetics) -> "Model":
        """With these kinetics, and every event that fades at their rate."""
        return replace(self, kinetics=kinetics, rates=np.where(self.fades, kinetics.rate, self.rates))

    def sharing(self, kinetics: Kinetics) -> "Model":
        """With these kinetics, and every event at their rate."""
        return replace(self, kinetics=kinetics, rates=np.full(len(self.times), kinetics.rate))

    def under(self, **changes: object) -> "Model":
        """With these parts of the kinetics changed."""
        return replace(self, kinetics=self.kinetics._replace(**changes))  # type: ignore[arg-type]


def regrouped(window: Window, model: Model) -> Model:
    """With the typical kinetics that suit its events, after some have come, gone or changed their kind."""
    return _with_typical_rate(window, _with_typical_duration(window, model))


def _with_typical_duration(window: Window, model: Model) -> Model:
    if model.lasts.any() and not window.knowledge.durations:
        model = replace(model, durations=np.where(model.rates == 0, model.durations, np.inf))
    if window.anchor or not len(model.times):
        return model
    typical = float(np.sort(model.durations)[(len(model.times) - 1) // 2])
    return model if typical == model.kinetics.duration else model.under(duration=typical)


def _with_typical_rate(window: Window, model: Model) -> Model:
    rate, spread, fading = model.kinetics.rate, model.kinetics.spread, model.rates[model.fades]
    if not len(fading):
        if window.anchor:
            return model
        if len(model.rates):
            rate = BURST if np.mean(model.rates == BURST) >= 0.5 else 0.0
        return model.under(rate=rate, spread=0.0)
    alone = len(fading) == 1 and not window.anchor
    if alone or not 0 < rate < BURST:
        rate = float(np.median(fading))
    return model.under(rate=rate, spread=0.0 if alone else spread or WIDE * bool((fading != rate).any()))


def respond(times: Array, sources: Sources, kinetics: Kinetics) -> Array:
    """The readings after unit sources: `[source, component, sensor, time]`."""
    return kinetics.amplified(stopping.curves(kinetics.response, times, sources, kinetics.lags))
