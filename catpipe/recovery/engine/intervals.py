"""A settled fit as events with standard errors and 95% intervals.

covariance = excess · (JᵀJ + prior)⁻¹,    interval = estimate ± Student's quantile · standard error
"""

from dataclasses import replace

import numpy as np
import scipy.special

from catpipe.recovery.engine.descent import SKETCHED, gains_at, refine, shifted
from catpipe.recovery.engine.model import BURST, Kinetics, Knowledge, jumps, rise_time, under_a_ceiling
from catpipe.recovery.engine.noise import SHORT
from catpipe.recovery.engine.projection import Fit, gram_root, solve
from catpipe.recovery.engine.search import strengths
from catpipe.recovery.engine.selection import SPREADS, ordered, rival_lags, spread_costs, with_spread
from catpipe.recovery.engine.unknowns import DECAY, LAG, SHARED, Tangent, linearise, linearise_in
from catpipe.recovery.events import TABULATED, UPPER, Estimate, Event, joined
from catpipe.recovery.sample_fit.intervals import remark
from catpipe.recovery.sample_fit.problem import squared_norms
from catpipe.schema.arrays import Array

_CONVERGED = 0.02  # in the objective: a seventh of a standard error. A short record is cheap, and gets far less
_PLAUSIBLE = 3.84  # in the objective: the 95% point of χ² with one degree of freedom
_NEAR = (0.5, 1.0, 2.0, 4.0)  # cells, on each side of a sharp event, at which its cost is looked at
_KINK = 4.0  # standard errors; from a reading that is further off, the objective does not come down again
_JUST_ACROSS = 0.002  # cells: more than the step of a difference quotient
_ALIKE = 3  # beyond this ratio, it is safe to take the sensor as quicker than the source
_SHARP = 3  # cells
_CHANCE = 3.0  # standard deviations by which the residual around an event must exceed the noise to widen its intervals
_LAST_STEPS = 30  # of descent; the result itself is worth more than a trial


def conclude(fit: Fit) -> tuple[Fit, list[Event]]:
    """The fit once it has fully converged, and its events in the order of its model.

    A lag moves every onset. So where its kind is in doubt, the intervals hold those of each kind.
    """
    fit = ordered(refine(fit, _CONVERGED * min(fit.freedom / SHORT, 1) ** 4, _LAST_STEPS))
    if not fit.count:
        return fit, []
    events = _events(fit)
    for rival in rival_lags(fit):
        events = list(map(_holding, events, _events(ordered(refine(rival, _CONVERGED)))))
    return fit, events


def _holding(event: Event, other: Event) -> Event:
    """With intervals that hold those of the other too."""
    widened = {}
    for name in TABULATED:
        own, theirs = getattr(event, name), getattr(other, name)
        low = np.where(theirs.low < own.low, theirs.low, own.low)
        widened[name] = replace(own, low=low, high=np.where(theirs.high > own.high, theirs.high, own.high))
    return replace(event, **widened)


def _events(fit: Fit) -> list[Event]:
    """Rates that are taken as shared may still differ by too little to show.

    So the intervals come from a fit with the widest spread that the data allow, and reach to hold the estimates.
    """
    costs, tangent = spread_costs(fit), linearise(fit)
    widest = float(SPREADS[costs <= costs.min() + _PLAUSIBLE].max())
    wide = (
        linearise(refine(with_spread(fit, widest), _CONVERGED, SKETCHED))
        if widest > fit.model.kinetics.spread
        else tangent
    )
    if fit.model.kinetics.rate == 0 and not wide.fit.model.kinetics.spread and fit.window.knowledge.rates[1] > 0:
        wide = linearise_in(fit, np.union1d(tangent.free, 2 * fit.count))  # a switch may be fading slowly
    covariance, excess = _covariance(wide), _excess(wide)
    quantile = scipy.special.stdtrit(fit.freedom, UPPER)
    times = _times(fit, wide.fit, np.sqrt(covariance.diagonal()[: fit.count] * excess), quantile)
    events = []
    for j, strength in enumerate(strengths(tangent)):
        rate = _rate(fit, wide, covariance, j, quantile, excess[j])
        coefficient, amount = _sizes(fit, wide, covariance, j, quantile, excess[j])
        rate, coefficient = _or_as_the_lag(fit, covariance, rate, coefficient, quantile)
        notes = [remark("rate", rate, _rate_range(fit.window.knowledge)) if rate.value < BURST else ""]
        if times[j].low < fit.window.edges[0] and not fit.window.knowledge.pinned:
            notes.append("it may have begun before the first reading")
        if (coefficient.error > np.abs(coefficient.value).max()).all():
            notes.append("the coefficients cannot be identified")
        events.append(Event(times[j], rate, coefficient, joined(*notes), float(strength), amount))
    return events


def _rate_range(knowledge: Knowledge) -> tuple[float, float]:
    return knowledge.rates[0], BURST if knowledge.bursts else knowledge.rates[1]


def _covariance(tangent: Tangent) -> Array:
    """Of the whole vector. No direction is dropped: one that the data do not fix gives a vast error."""
    size = 2 * tangent.fit.count + 3
    root = gram_root(tangent.quadratic[0], 1e-13 * tangent.sizes.sum(axis=0) + 1e-12 * tangent.quadratic[0].diagonal())
    covariance = np.zeros((size, size))
    covariance[np.ix_(tangent.free, tangent.free)] = root.T @ root
    return covariance


def _excess(tangent: Tangent) -> Array:
    """For each event, the variance of the residual where its evidence lies, if that is clearly above the noise's."""
    fit = tangent.fit
    count, components = fit.coefficients.shape[1:]
    evidence = (fit.columns[:, : count * components] ** 2).reshape(len(fit.columns), count, components, -1).sum(axis=2)
    evidence /= evidence.sum(axis=(0, 2), keepdims=True) + 1e-200
    timed = tangent.free < count
    slopes = tangent.jacobian[:, timed] ** 2
    evidence[:, tangent.free[timed]] += slopes / (
        slopes.sum(axis=(0, 2), keepdims=True) + 1e-6 * tangent.sizes[:, timed].sum(axis=0)[:, None] + 1e-200
    )
    evidence /= evidence.sum(axis=(0, 2), keepdims=True) + 1e-200
    variance = np.einsum("ser,sr->e", evidence, fit.residual**2)
    return np.where(variance > 1 + _CHANCE * np.sqrt(2 * squared_norms(evidence).sum(axis=0)), variance, 1.0)


def _interval(value: Array, centre: Array, error: Array, quantile: float, ends: tuple[float, float]) -> Estimate:
    low, high = np.clip([centre - quantile * error, centre + quantile * error], *ends)
    return Estimate(value, low=np.minimum(low, value), high=np.maximum(high, value), error=error)


def _times(fit: Fit, wide: Fit, errors: Array, quantile: float) -> list[Estimate]:
    """Near a sharp onset the cost is far from a parabola, so there the interval also takes in each place that fits."""
    window, model = fit.window, fit.model
    if window.knowledge.pinned:
        return [Estimate(time, low=time, high=time, error=0.0) for time in model.times]
    whole = _interval(model.times, wide.model.times, errors, quantile, window.onsets)
    sudden, (before, after) = jumps(window, model), window.cells(model.times)
    low, high = _across_kinks(wide, whole, quantile)
    if window.knowledge.response.separate:
        sudden &= model.times > before  # one before the first reading has no cell
        low, high = np.where(sudden, before, low), np.where(sudden, after, high)
    if sudden.any() or rise_time(window.knowledge, model.kinetics) < _SHARP * window.spacing:
        places = np.array([shifted(fit, cells) for cells in (*_NEAR, *np.negative(_NEAR))])
        for times, fits in zip(places, gains_at(fit, places) > -_PLAUSIBLE, strict=True):
            fits &= ~under_a_ceiling(window, times)
            earliest, latest = np.where(sudden, window.cells(times), times)
            low, high = np.where(fits, np.minimum(low, earliest), low), np.where(fits, np.maximum(high, latest), high)
        errors = np.maximum(errors, (high - low) / (2 * quantile))
    return [Estimate(t, low=a, high=b, error=e) for t, a, b, e in zip(model.times, low, high, errors, strict=True)]


def _across_kinks(fit: Fit, times: Estimate, quantile: float) -> tuple[Array, Array]:
    """The ends of the times' intervals, where the objective is followed past the nearest reading.

    It has a kink there, and beyond that it is another parabola, which may be flatter or have a minimum of its own.
    """
    window, model = fit.window, fit.model
    before, after = window.cells(model.times)
    later = after - model.times < model.times - before
    edge, side = np.where(later, after, before), np.where(later, 1, -1)
    distance = np.abs(edge - model.times) / np.maximum(times.error, 1e-100)
    near = (distance < _KINK) & (times.error < window.spacing) & ~jumps(window, model)
    near &= (edge > window.edges[0]) & (edge < window.edges[-1])
    if model.kinetics.stages or not near.any():
        return times.low, times.high
    across = np.where(near, edge + side * _JUST_ACROSS * window.spacing, model.times)
    tangent = linearise(solve(window, replace(model, times=across), fit.metric))
    covariance = _covariance(tangent)[: fit.count]
    centre = across + covariance[:, tangent.free] @ tangent.quadratic[1]
    squares = (edge - centre) ** 2 + covariance.diagonal() * (quantile**2 - distance**2)
    end = np.clip(centre + side * np.sqrt(np.maximum(squares, 0)), edge - window.spacing, edge + window.spacing)
    end = np.where(near & (squares > 0) & (side * (end - edge) > 0), np.clip(end, *window.onsets), times.value)
    return np.minimum(times.low, end), np.maximum(times.high, end)


def _rate_index(wide: Tangent, event: int) -> int:
    return wide.fit.count + event if wide.fit.model.kinetics.spread else 2 * wide.fit.count


def _rate(fit: Fit, wide: Tangent, covariance: Array, event: int, quantile: float, excess: float) -> Estimate:
    window, value = fit.window, fit.model.rates[event]
    knowledge = window.knowledge
    if value == BURST:  # a source that is over within about one cell looks the same
        low = max(knowledge.rates[0], min(1 / window.spacing, knowledge.rates[1]))
        return Estimate(BURST, low=low, high=BURST, error=0.0 if low == BURST else np.nan)
    index = _rate_index(wide, event)
    code, error = knowledge.encode(wide.fit.model.rates[event]), np.sqrt(covariance[index, index] * excess)
    return _decoded(knowledge, value, code, error, quantile, _rate_range(knowledge))


def _or_as_the_lag(
    fit: Fit, covariance: Array, rate: Estimate, coefficient: Estimate, quantile: float
) -> tuple[Estimate, Estimate]:
    """A rate can swap places with a lag of one stage. Where the two are alike, the intervals hold both cases."""
    kinetics, error = fit.model.kinetics, np.sqrt(covariance[LAG, LAG])
    if kinetics.stages != 1 or not (error and rate.error and 1 / _ALIKE < rate.value * kinetics.lag < _ALIKE):
        return rate, coefficient
    swapped = np.exp(min(quantile * error, np.log(_ALIKE)) * np.array([-1, 1])) / kinetics.lag
    low, high = np.clip([min(rate.low, swapped[0]), max(rate.high, swapped[1])], *fit.window.knowledge.rates)
    ends = np.array([coefficient.low, coefficient.high, *(coefficient.value * end / rate.value for end in (low, high))])
    return replace(rate, low=low, high=max(high, rate.high)), replace(
        coefficient, low=ends.min(axis=0), high=ends.max(axis=0)
    )


def _decoded(
    knowledge: Knowledge, value: float, code: Array, error: float, quantile: float, ends: tuple[float, float]
) -> Estimate:
    """The interval of a rate or a decay is even on the scale on which it is fitted."""
    if not error:
        return Estimate(value, low=value, high=value, error=0.0)
    low, high = np.clip(knowledge.decode(np.clip(code + quantile * error * np.array([-1, 1]), -200, 200)), *ends)
    if ends[1] == BURST and high > knowledge.rates[1]:
        high = BURST
    return Estimate(value, low=min(low, value), high=max(high, value), error=error * np.cosh(code) / knowledge.span)


def _sizes(
    fit: Fit, wide: Tangent, covariance: Array, event: int, quantile: float, excess: float
) -> tuple[Estimate, Estimate]:
    """The coefficients and the amounts. Each varies by itself, and with the nonlinear unknowns."""
    knowledge, components = fit.window.knowledge, fit.coefficients.shape[2]
    own, free = slice(event * components, (event + 1) * components), wide.free
    value, centre = fit.coefficients[:, event].ravel(), wide.fit.coefficients[:, event].ravel()
    alone = squared_norms(wide.fit.root[:, :, own].transpose(0, 2, 1)).ravel()
    signs = (0 if knowledge.positive else -np.inf, np.inf)

    def estimate(value: Array, centre: Array, slopes: Array, alone: Array) -> Estimate:
        variance = alone + ((slopes @ covariance[np.ix_(free, free)]) * slopes).sum(axis=1)
        return _interval(value, centre, np.sqrt(np.maximum(variance, 0) * excess), quantile, signs)

    slopes = -wide.along[:, own].reshape(len(value), len(free))
    weight, unknown = estimate(value, centre, slopes, alone), np.full(len(value), np.nan)
    none = Estimate(unknown, error=unknown)
    rate, wide_rate = fit.model.rates[event], wide.fit.model.rates[event]
    if rate == BURST:
        return none, weight
    if rate == 0 or wide_rate == 0:
        return weight, Estimate(value / rate) if rate else none
    relative = np.cosh(knowledge.encode(wide_rate)) / knowledge.span / wide_rate  # d log ρ for a step in its code
    slopes = (slopes - np.outer(centre, free == _rate_index(wide, event)) * relative) / wide_rate
    return weight, estimate(value / rate, centre / wide_rate, slopes, alone / wide_rate**2)


def shared_information(fit: Fit) -> Array:
    """What a window by itself shows of the shared unknowns, as a precision. It is 0 for one that is not free."""
    information = np.zeros((3, 3))
    if fit.count:
        covariance = _covariance(linearise(fit))[SHARED, SHARED]
        free = np.ix_(covariance.diagonal() > 0, covariance.diagonal() > 0)
        information[free] = np.linalg.inv(covariance[free])
        if fit.window.anchor:
            information[free] -= fit.window.anchor.precision[free]
            sizes, axes = np.linalg.eigh(information[free])
            information[free] = axes * np.maximum(sizes, 0) @ axes.T
    return information


def shared_estimates(fit: Fit, kinetics: Kinetics, information: Array) -> tuple[Estimate, Estimate]:
    """The decay and the lag. Without an event, a decay that was not given is unknown."""
    knowledge, free, errors = fit.window.knowledge, information.diagonal() > 0, np.zeros(3)
    root = gram_root(information[np.ix_(free, free)], 1e-12 * information.diagonal()[free])
    errors[free] = np.linalg.norm(root, axis=0)
    quantile, code = scipy.special.stdtrit(fit.freedom, UPPER), knowledge.encode(kinetics.decay)
    decay = _decoded(knowledge, kinetics.decay, code, errors[DECAY], quantile, knowledge.decays)
    low, high = np.clip(kinetics.lag * np.exp(min(quantile * errors[LAG], 50) * np.array([-1, 1])), *knowledge.lags)
    lag = Estimate(kinetics.lag, low=low, high=high, error=kinetics.lag * errors[LAG])
    return decay if errors[DECAY] or knowledge.decays[0] == knowledge.decays[1] else Estimate(), lag
