"""An ensemble of fits as events and steps, with 95% intervals and regions.

A member that is worse than the best by Δ gives value ± √(q² - Δ) · error, with Student's quantile q, and an interval
holds them all. As in quasi-likelihood, the variances grow with any misfit around an event or between the sensors.
"""

from dataclasses import replace

import numpy as np

from catpipe.recovery.engine.measuring.uncertainty import (
    Ensemble,
    covariance_of,
    errors_of,
    factor_of,
    values_of,
    weight_changes,
)
from catpipe.recovery.engine.search.significance import strengths
from catpipe.recovery.engine.solver.descent import NEAR, gains_as, sharp_events, shifted
from catpipe.recovery.engine.solver.solution import Fit
from catpipe.recovery.engine.solver.unknowns import JUST_AFTER
from catpipe.recovery.events import Estimate, Event, Place
from catpipe.recovery.findings import Step
from catpipe.recovery.responses.interface import BURST
from catpipe.recovery.sample_fit.intervals import remark
from catpipe.schema.arrays import Array

_NEARBY = np.outer([-1, 1], [0.1, 0.2, 0.4, 0.8, 1.5, 3]).ravel()  # cells from a sharp onset, where its cost is taken
_OF_THE_WINDOW = ("shared", "factor")  # the quantities that are not by event
LARGEST_CODE = 200  # beyond which an exponential overflows when it is squared


def estimates(found: Ensemble, disagreement: float) -> tuple[list[Event], Estimate, Estimate]:
    """The events in the best fit's order, the codes of the shared unknowns, and the factors by series and source."""
    fit, widening = found.best, disagreement * found.best.window.record.twins
    excess, area, events = np.maximum(_excess(fit), disagreement) * fit.window.record.twins, fit.window.physics.area, []
    hulls, values = _hulls(found, excess, widening), values_of(fit)
    if fit.count:
        hulls["time"] = _sharpened(fit, _across_kinks(found.members[0].fit, hulls["time"]))
    for index, strength in enumerate(strengths(fit) if fit.count else ()):
        parts = {name: (hulls[name], index, values[name][index]) for name in hulls if name not in _OF_THE_WINDOW}
        event = _event(fit, index, parts, float(strength))
        if area.axes:
            coordinates = _part(*parts["place"], area.around(fit.model.places[index]).T)
            place = Place(coordinates, int(fit.model.sites[index]), *_region(found, index, excess[index]))
            event = replace(event, place=place)
        events.append(event)
    return events, hulls["shared"], hulls["factor"]


def _hulls(found: Ensemble, excess: Array, widening: float) -> dict[str, Estimate]:
    """For each quantity, as it is fitted."""
    highest, hulls = found.best.level(), {}
    members = [(values_of(fit), highest - rise, errors_of(fit, factor)) for fit, rise, factor in found.members]
    members = [own for own in members if own[1] > 0]
    for name, value in members[0][0].items():
        centres = np.array([values[name] for values, _, _ in members])
        variances = widening if name in _OF_THE_WINDOW else excess.reshape(-1, *[1] * (value.ndim - 1))
        reaches = np.array([np.sqrt(room * variances) * errors[name] for _, room, errors in members])
        low, high = np.fmin.reduce(centres - reaches), np.fmax.reduce(centres + reaches)
        hulls[name] = Estimate(value, low=low, high=high, error=(high - low) / (2 * np.sqrt(highest)))
    return hulls


def _excess(fit: Fit) -> Array:
    """For each event, the residual's variance where its evidence lies, if that is three standard errors above 1."""
    columns = fit.columns.projected[:, fit.spans["events"]]
    evidence = (columns**2).reshape(*fit.coefficients.shape, columns.shape[2]).sum(axis=2)
    evidence /= evidence.sum(axis=(0, 2), keepdims=True) + 1e-200
    variance = np.einsum("ser,sr->e", evidence, fit.residual**2)
    return np.where(variance > 1 + 3 * np.sqrt(2 * (evidence**2).sum(axis=(0, 2))), variance, 1.0)


def _across_kinks(fit: Fit, times: Estimate) -> Estimate:
    """The objective has a kink where an onset passes a reading. Beyond the nearest one it is another parabola."""
    window, model, cells = fit.window, fit.model, np.array(fit.window.cells(fit.model.times))
    edges = np.where(cells.mean(axis=0) < model.times, cells[1], cells[0])
    sides, rises = np.sign(edges - model.times), ((edges - model.times) / (times.error + 1e-100)) ** 2
    near = (rises < NEAR) & (times.error < window.spacing) & ~model.jumps(window) & (edges > window.edges[0])
    if model.kinetics.stages or model.kinetics.response.rise or not near.any():
        return times
    across = fit.having(model.changing("times", near, (edges + sides * JUST_AFTER * window.spacing)[near]))
    factor = factor_of(across)
    covariances = factor[:, across.layout.onsets].T @ factor
    lowest = across.model.times + covariances[:, across.tangent.free] @ across.tangent.gradient
    squares = (edges - lowest) ** 2 + covariances.diagonal() * (fit.level() - rises)
    reaches = np.minimum(sides * (lowest - edges) + np.sqrt(np.abs(squares)), window.spacing)
    ends = np.where(near & (squares > 0) & (reaches > 0), edges + sides * reaches, times.value)
    return replace(times, low=np.minimum(times.low, ends), high=np.maximum(times.high, ends))


def _sharpened(fit: Fit, times: Estimate) -> Estimate:
    """A sharp onset may have other minima in the cells nearby, which are held too. A jump has its whole cell."""
    window, model, sudden = fit.window, fit.model, fit.model.jumps(fit.window)
    events, (before, after) = sharp_events(fit), window.cells(model.times)
    unplaced = sudden & (times.high - times.low > after - before)  # unless the sensors differ in what they show
    low, high = np.where(unplaced, before, times.low), np.where(unplaced, after, times.high)
    for onsets in (shifted(fit, cells) for cells in (_NEARBY if len(events) else ())):
        fits = events[gains_as(fit, [model.sources._replace(onsets=onsets).only(events)], events)[0] > -NEAR / 2]
        earliest, latest = np.where(sudden, window.cells(onsets), onsets)[:, fits]
        low[fits], high[fits] = np.minimum(low[fits], earliest), np.maximum(high[fits], latest)
    return replace(times, low=low, high=high, error=np.maximum(times.error, (high - low) / (2 * np.sqrt(fit.level()))))


def _part(hull: Estimate, index: int, value: Array | float, ends: Array | tuple[float, float]) -> Estimate:
    low, high = np.clip([hull.low[index], hull.high[index]], *ends)
    return Estimate(value, low=np.minimum(low, value), high=np.maximum(high, value), error=hull.error[index])


def _event(fit: Fit, index: int, parts: dict[str, tuple[Estimate, int, Array]], strength: float) -> Event:
    """Of an event that the record cuts off, the duration and the amount are what lies within the record, or more."""
    window, model, options, weights = fit.window, fit.model, fit.window.options, fit.coefficients[:, index].ravel()
    time, signs = _part(*parts["time"], (-np.inf, np.inf) if options.pinned else window.onsets), (-np.inf, np.inf)
    if options.positive or (len(weights) == 1 and strength > fit.level()):  # no doubt about its rate can turn its sign
        signs = (0.0, np.inf) if weights[0] >= 0 else (-np.inf, 0.0)
    coefficient, amount = _part(*parts["coefficient"], signs), _part(*parts["amount"], signs)
    rate, note = rate_of(fit, model.rates[index], parts["rate"][0], index)
    ends = rate.low or model.lasts[index]
    event = Event(time, rate, coefficient, "", strength, amount if ends else amount.or_more()).noting(note)
    first, last = window.edges[[0, -1]]
    if model.lasts[index] and model.sources.stops[index] >= last:
        event = event.running_at(last)
    elif model.lasts[index]:
        stop, duration = _part(*parts["stop"], (first, last)), _part(*parts["duration"], window.durations)
        event = replace(event, stop=stop, duration=duration)
    if model.begun_before(window)[index] and np.isfinite(event.stop.value):
        duration, time = event.stop.shifted(-first).or_more(), Estimate(first, low=-np.inf, high=first)
        event = replace(event, time=time, duration=duration, amount=event.amount_in(duration.value).or_more())
    if not options.pinned:
        event = event.begun_around(first)
    size = amount if rate.value == BURST else coefficient
    if (size.error > np.abs(size.value).max()).all():
        event = event.noting("its strength cannot be identified")
    return event


def rate_of(fit: Fit, value: float, hull: Estimate, event: int) -> tuple[Estimate, str]:
    """With what to know of it. Its interval is even on the scale on which it is fitted."""
    window, options = fit.window, fit.window.options
    if value == BURST:  # a source that is over within about one cell, or the system's rise, looks the same
        low = max(options.rates[0], min(1 / (window.spacing + fit.model.kinetics.response.rise), options.rates[1]))
        return Estimate(BURST, low=low, high=BURST, error=0.0 if low == BURST else np.nan), ""
    if not hull.error[event] > 0:
        return Estimate.about(value), ""
    ends = options.rates[0], BURST if options.bursts else options.rates[1]
    codes = np.clip([hull.low[event], hull.high[event]], -LARGEST_CODE, LARGEST_CODE)
    low, high = np.clip(options.decode(codes), *ends)
    high, error = BURST if high > options.rates[1] else max(high, value), hull.error[event] * options.steepness(value)
    rate = Estimate(value, low=min(low, value), high=high, error=error)
    return rate, remark("rate", rate, ends) if value else ""


def _region(found: Ensemble, event: int, excess: float) -> tuple[Array, Array]:
    """The centres and extents of `Place`. An ellipsoid that lies within the first adds nothing."""
    area, pieces = found.best.window.physics.area, list[tuple[Array, Array]]()
    highest = found.best.level(area.dimensions)
    for fit, rise, factor in (own for own in found.members if own.rise <= highest):
        room = excess * max(highest - rise, highest / 4)  # so that no gap is left at the rim
        centre, extent = fit.model.places[event], room * covariance_of(fit, factor, event)
        if pieces:
            inverse, offset = np.linalg.pinv(pieces[0][1], hermitian=True), centre - pieces[0][0]
            if np.sqrt(offset @ inverse @ offset) + np.sqrt(np.abs(np.linalg.eigvals(inverse @ extent)).max()) < 1.1:
                continue
        pieces += [(image, extent) for image in area.images(centre, extent.diagonal())]
    return np.array([centre for centre, _ in pieces]), np.array([extent for _, extent in pieces])


def steps_of(fit: Fit, factor: Array) -> list[Step]:
    """The interval of a step's time holds the cells in which it fits about as well. Its likelihood has heavy tails."""
    window, model, steps = fit.window, fit.model, []
    both = np.array([fit.weights, np.linalg.norm(weight_changes(fit, factor), axis=0)])[..., fit.spans["steps"]]
    for index, step in enumerate(model.steps.times):
        own = both.reshape(2, window.series, len(model.steps.times), -1)[:, :, index]
        fitting, (size, error) = [step], model.kinetics.amplified(own.reshape(2, -1, 1))[..., 0]
        for others in (window.edges[window.edges > step], window.edges[window.edges < step][:0:-1]):
            for other in others.tolist():
                if fit.having(model.moving_a_step(step, other)).squares > fit.squares + NEAR:
                    break
                fitting.append(other)
        before, after = window.cells(np.array([step, min(fitting), max(fitting)]))
        middle = (before[0] + after[0]) / 2
        time = Estimate(middle, low=before[1], high=after[2], error=(after[2] - before[1]) / np.sqrt(12))
        steps.append(Step(time, Estimate.about(size, error, np.sqrt(fit.level()))))
    return steps
