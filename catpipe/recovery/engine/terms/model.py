"""The model of a window, which is the sum of its terms.

y_s(t) = gain_s · (Σ_j coefficient_j · response_s(t; t_j, ρ_j, d_j, x_j) + logged sources + initial state
                   + steps_s(t)) + trend_s(t) + cycle_s(t) + noise_s(t)
"""

import functools
from dataclasses import dataclass, replace

import numpy as np

from catpipe.recovery.engine.problem import Window
from catpipe.recovery.engine.terms.background import Cycle, InitialState, LoggedSources, Steps, Term, Trend
from catpipe.recovery.engine.terms.kinetics import Kinetics
from catpipe.recovery.engine.terms.noise import NoiseModel
from catpipe.recovery.responses.interface import BURST, Sources
from catpipe.schema.arrays import Array

WIDE = 1.6  # a spread of rates that holds none of them back
_FIRST_DEGREE = 3  # of the trend: it follows a drift, and no event


@dataclass(frozen=True, eq=False)
class Model:
    """All the unknowns but the linear ones, which follow from these. The first five are by event."""

    times: Array
    rates: Array
    places: Array
    durations: Array
    sites: Array  # numbers from 0 on, without a gap. Events with the same one have the same place.
    kinetics: Kinetics
    noise: NoiseModel
    trend: Trend
    initial: InitialState
    cycle: Cycle
    steps: Steps

    @classmethod
    def empty(cls, window: Window, kinetics: Kinetics) -> "Model":
        """Without events, and with the white noise that the changes between readings show."""
        trend = Trend(max(degree for degree in Trend.degrees(window) if degree <= _FIRST_DEGREE))
        modes = InitialState.leading(window, kinetics.response)[: 0 if window.at_rest else window.spare]
        none = Sources.of(np.zeros(0), 0.0, np.zeros(window.physics.area.axes))
        noise = NoiseModel.of_changes(window)
        return cls(*none, np.zeros(0, int), kinetics, noise, trend, InitialState(modes), Cycle(), Steps())

    @property
    def terms(self) -> dict[str, Term]:
        """Those whose columns follow the events', in this order."""
        return {"initial": self.initial, "steps": self.steps, "logged": LoggedSources()}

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

    def jumps(self, window: Window) -> Array:
        """Which events the readings can place in a cell, and no closer."""
        sudden = (self.rates == BURST) & (not self.kinetics.stages and not self.kinetics.response.rise)
        return sudden & (self.times > window.edges[0]) & (not window.options.pinned)

    def begun_before(self, window: Window) -> Array:
        """Which events were already on at the first reading, so that only their stop shows."""
        return self.lasts & (self.times <= window.onsets[0]) & (not window.options.pinned)

    @property
    def site_places(self) -> Array:
        places = np.zeros((self.sites.max(initial=-1) + 1, self.places.shape[1]))
        places[self.sites] = self.places
        return places

    def _with(self, sources: Sources, sites: Array) -> "Model":
        times, rates, places, durations = sources
        return replace(self, times=times, rates=rates, places=places, durations=durations, sites=sites)

    def keeping(self, kept: Array) -> "Model":
        return self._with(self.sources.only(kept), np.unique(self.sites[kept], return_inverse=True)[1])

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

    def moving_a_step(self, old: float | None, new: float | None) -> "Model":
        """Either time may be None, for one step more or fewer."""
        times = sorted(own for own in {*self.steps.times, new} - {old} if own is not None)
        return replace(self, steps=Steps(tuple(times)))

    def with_rate(self, kinetics: Kinetics) -> "Model":
        """With these kinetics, and every event that fades at their rate."""
        return replace(self, kinetics=kinetics, rates=np.where(self.fades, kinetics.rate, self.rates))

    def under(self, **changes: object) -> "Model":
        """With these parts of the kinetics changed."""
        return replace(self, kinetics=self.kinetics._replace(**changes))  # type: ignore[arg-type]

    def regrouped(self, window: Window) -> "Model":
        """With the typical kinetics that suit its events, after some have come, gone or changed their kind."""
        model, (rate, spread), fading = self, (self.kinetics.rate, self.kinetics.spread), self.rates[self.fades]
        if self.lasts.any() and not window.options.durations:
            model = replace(model, durations=np.where(self.rates == 0, self.durations, np.inf))
        if not (len(self.times) or window.anchor):
            if window.options.log:  # only that can then show a lag or gains
                return model
            return model.under(lag=window.options.lags[0], stages=int(window.options.lags[0] > 0), gains=())
        if not window.anchor:
            model = model.under(duration=float(np.sort(model.durations)[(len(self.times) - 1) // 2]))
        if not len(fading):
            rate = BURST if np.sum(self.rates == BURST) >= len(self.rates) / 2 else 0.0
            return model if window.anchor else model.under(rate=rate, spread=0.0)
        alone = len(fading) == 1 and not window.anchor
        if alone or not 0 < rate < BURST:
            rate = float(np.median(fading))
        if not spread and (fading != rate).any():
            spread = WIDE
        return model.under(rate=rate, spread=0.0 if alone else spread)
