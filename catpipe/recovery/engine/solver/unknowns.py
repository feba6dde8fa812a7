"""The nonlinear unknowns as one vector, with their names, their limits, their scales and their prior.

prior = Σ (own rate - typical rate)² / spread² + Σ (gain / its spread)² + the jumps' cells + what other windows show
"""

import functools
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from catpipe.recovery.engine.problem import Options, Window
from catpipe.recovery.engine.terms.kinetics import Kinetics
from catpipe.recovery.engine.terms.model import Model
from catpipe.recovery.responses.interface import BURST
from catpipe.schema.arrays import Array

_GAIN_SPREAD = 0.25  # the standard deviation of a gain's logarithm, before any reading
_SHORTEST_LAG = 0.3  # of the spacing; a shorter one is only a shift in time
JUST_AFTER = 1e-3  # of a cell; a burst at the very time of a reading would show in it
_ALIKE = 0.2  # of a duration or of the area's width: a change after which an event is still much the same


class Layout(NamedTuple):
    """Where each unknown stands in the vector. Rates and parameters are codes, and lag and gains are logarithms."""

    onsets: Array
    rates: Array  # the events' own, which are free only if they have a spread
    durations: Array
    places: Array  # by site and axis
    rate: int
    lag: int
    parameters: Array
    gains: Array
    absorption: Array
    size: int
    shared: slice  # what windows have in common

    @classmethod
    def of(cls, model: Model) -> "Layout":
        counts = len(model.kinetics.response.codes), len(model.kinetics.gains), len(model.kinetics.absorption)
        return _layout(len(model.times), int(model.sites.max(initial=-1)) + 1, model.places.shape[1], *counts)


@functools.lru_cache(maxsize=256)
def _layout(events: int, sites: int, axes: int, *shared: int) -> Layout:
    ends = np.cumsum([events, events, events, sites * axes, 2, *shared])
    onsets, rates, durations, places, (rate, lag), codes, gains, doses = np.split(np.arange(ends[-1]), ends[:-1])
    places, size = places.reshape(sites, axes), int(ends[-1])
    return Layout(onsets, rates, durations, places, int(rate), int(lag), codes, gains, doses, size, slice(rate, None))


def shared_codes(options: Options, kinetics: Kinetics) -> Array:
    rates = [0.0 if own == BURST else own for own in (kinetics.rate, *kinetics.absorption)]
    rate, *absorption = options.encode(np.array(rates))
    return np.concatenate([[rate, np.log(kinetics.lag or 1)], kinetics.response.codes, kinetics.gains, absorption])


def vector_of(options: Options, model: Model) -> Array:
    rates = options.encode(np.where(model.fades, model.rates, 0))
    durations, places = np.where(model.lasts, model.durations, 0), model.site_places.ravel()
    return np.concatenate([model.times, rates, durations, places, shared_codes(options, model.kinetics)])


def moved(options: Options, model: Model, vector: Array) -> Model:
    """The model at another vector. What has not moved keeps its exact value."""
    at, rates, changed = Layout.of(model), model.rates, vector != vector_of(options, model)
    kinetics = moved_kinetics(options, model, vector, changed)
    if not kinetics.spread:
        rates = np.where(model.fades, kinetics.rate, rates)
    elif changed[at.rates].any():
        rates = np.where(changed[at.rates], _rates(options, vector[at.rates]), rates)
    durations, places = np.where(model.lasts, vector[at.durations], np.inf), vector[at.places][model.sites]
    return replace(model, times=vector[at.onsets], rates=rates, places=places, durations=durations, kinetics=kinetics)


def moved_kinetics(options: Options, model: Model, vector: Array, changed: Array) -> Kinetics:
    at, kinetics = Layout.of(model), model.kinetics
    if changed[at.rate]:
        kinetics = kinetics._replace(rate=float(_rates(options, vector[at.rate])))
    if changed[at.lag]:
        kinetics = kinetics._replace(lag=float(np.clip(np.exp(vector[at.lag]), *options.lags)))
    if changed[at.parameters].any():
        kinetics = kinetics._replace(response=kinetics.response.moved(vector[at.parameters]))
    if changed[at.absorption].any():
        rates = np.where(changed[at.absorption], _rates(options, vector[at.absorption]), kinetics.absorption)
        kinetics = kinetics._replace(absorption=tuple(rates.tolist()))
    return kinetics._replace(gains=tuple(vector[at.gains].tolist()))


def _rates(options: Options, codes: Array) -> Array:
    assert options.fading
    (lowest, highest), (low, high) = options.fading, options.encode(np.array(options.fading))
    return np.where(codes >= high, highest, np.where(codes <= low, lowest, options.decode(codes)))


def lag_range(window: Window) -> tuple[float, float]:
    """Of a lag that is not 0."""
    low, high = window.options.lags
    return low or min(_SHORTEST_LAG * window.spacing, high), high


def limits(window: Window, model: Model) -> Array:
    """The lowest vector and the highest. Both have the present value of an unknown that is not free."""
    options, kinetics, at = window.options, model.kinetics, Layout.of(model)
    ends = np.tile(vector_of(options, model), (2, 1))
    driven = len(model.times) or options.log
    if driven or (len(model.initial.modes) and not window.anchor):  # else nothing shows the parameters
        ends[:, at.parameters] = options.physics.parameters.limits
    if not driven:
        return ends
    if not options.pinned:
        ends[:, at.onsets] = window.allowed_onsets
        if (sudden := model.jumps(window)).any():
            before, after = window.cells(model.times[sudden])
            ends[:, at.onsets[sudden]] = before + JUST_AFTER * (after - before), after
    if model.lasts.any():
        (shortest, longest), begun = window.durations, model.begun_before(window)
        low = np.where(begun, min(shortest, window.spacing), shortest)
        high = np.clip(window.edges[-1] - model.times, low, longest)
        ends[:, at.durations[model.lasts]] = np.array([low, high])[:, model.lasts]
        ends[:, at.onsets[begun]] = model.times[begun]
    if options.fading and options.fading[0] < options.fading[1]:
        free = [*at.absorption[np.isfinite(kinetics.absorption)]]
        if model.fades.any():
            free += [*at.rates[model.fades], at.rate] if kinetics.spread else [at.rate]
        ends[:, free] = options.encode(np.array(options.fading))[:, None]
    if options.located:
        ends[:, at.places] = np.moveaxis(options.physics.area.around(model.site_places), -1, 0)
    if kinetics.stages and options.lags[0] < options.lags[1]:
        ends[:, at.lag] = np.log(lag_range(window))
    ends[:, at.gains] = np.log([[_GAIN_SPREAD], [1 / _GAIN_SPREAD]])  # a sensor that is further off is broken
    return ends


def scales(window: Window, model: Model) -> Array:
    """How far each unknown can move before the fit changes out of recognition."""
    at, area = Layout.of(model), window.physics.area
    sizes = np.ones(at.size)
    sizes[at.onsets] = model.kinetics.rise_time(window.options.span) + window.spacing
    sizes[at.durations] = sizes[at.onsets] + _ALIKE * np.where(model.lasts, model.durations, 0)
    sizes[at.places] = _ALIKE * area.widths.max(initial=0)
    return sizes


def prior(window: Window, model: Model) -> tuple[Array, Array]:
    """The offset of the vector from the centre of a Gaussian prior, and that prior's precision.

    A jump is held near the middle of its cell, with the variance of a uniform distribution there.
    """
    options, kinetics, at = window.options, model.kinetics, Layout.of(model)
    offset, precision = np.zeros(at.size), np.zeros((at.size, at.size))
    if (sudden := model.jumps(window)).any():
        (before, after), own = window.cells(model.times[sudden]), at.onsets[sudden]
        offset[own], precision[own, own] = model.times[sudden] - (before + after) / 2, 12 / (after - before) ** 2
    if window.anchor:
        offset[at.shared] = shared_codes(options, kinetics) - window.anchor.mean
        precision[at.shared, at.shared] = window.anchor.precision
    elif kinetics.gains:
        offset[at.gains], precision[at.gains, at.gains] = kinetics.gains, _GAIN_SPREAD**-2
    if kinetics.spread and len(own := at.rates[model.fades]):
        weight = kinetics.spread**-2
        offset[own] = options.encode(model.rates[model.fades]) - options.encode(kinetics.rate) + offset[at.rate]
        precision[own, own], precision[own, at.rate], precision[at.rate, own] = weight, -weight, -weight
        precision[at.rate, at.rate] += len(own) * weight
    return offset, precision
