"""A window's episodes. Their measures come from the readings, so that they hold where no event has quite their shape.

excess = the readings, less the background and the other episodes
amount = decay · ∫ excess + what is left at the end, with the decay of the exponential that fits its fall
"""

from dataclasses import replace

import numpy as np
import scipy.ndimage
import scipy.special

from catpipe.recovery.engine.problem import within
from catpipe.recovery.engine.solver.solution import Fit
from catpipe.recovery.events import QUANTILE, UNENDED, UPPER, Estimate, Event
from catpipe.recovery.findings import Episode
from catpipe.schema.arrays import Array

RISING = 4  # scales after its start, within which a found rise has passed its peak
_DIP = 0.1  # of the lower of two rises; a person sees no fall between them if it is less
_TOP = 0.95  # of the height: the readings above it show the peak
_FADED = 1e-3  # of the height; what follows adds more noise to the area than signal
ENDED = 0.05  # of its height, at which a fall is over
FEWEST = 5  # readings, from which a fall's decay is fitted; and steps of Gauss and Newton for that
_E_FOLDS = np.geomspace(0.05, 300, 25)  # within a fall: the decays that are tried first
_PLAIN_FALL = 12.0  # times the scatter about it; wandering noise seldom falls so smoothly


def groups_of(fit: Fit, kept: Array, found: Array) -> list[list[int]]:
    """The `kept` events by episode. A switch for off joins the one before, and so does an event that continues it.

    Of two that stand for `found` rises, the second does so only if the likelihood puts it within the first's own rise.
    """
    window, model, by_site = fit.window, fit.model, dict[int, list[list[int]]]()
    rising = 2 * model.kinetics.rise_time(window.options.span) if window.held is None else 0
    for event in sorted(np.flatnonzero(kept).tolist(), key=lambda event: model.times[event]):
        earlier = by_site.setdefault(model.sites[event], [])
        off = window.held is not None and not window.rises["chance"][event]
        last = earlier[-1] if earlier else []
        apart = found[event] and (found[last] & (model.times[event] - model.times[last] >= rising)).any()
        if last and (off or (not apart and _continues(fit, last, event))):
            last.append(event)
        elif not off:
            earlier.append([event])
    return sorted((group for own in by_site.values() for group in own), key=lambda group: model.times[group[0]])


def _continues(fit: Fit, group: list[int], event: int) -> bool:
    """Whether it only adds to a rise that is under way, or leads no more than half its height past the background."""
    signal = fit.contributions[group].sum(axis=0)
    onset = int(fit.window.times[:-1].searchsorted(fit.model.times[event]))
    sensor, row = np.unravel_index(np.abs(signal).argmax(), signal.shape)
    own = np.sign(signal[sensor, row]) * fit.contributions[event, sensor]
    both = np.sign(signal[sensor, row]) * signal[sensor] + own
    if -own.min() > own.max():
        return bool(both[onset:].min() > own.min() / 2)
    before, top = both[: max(onset, 1)].max(), onset + int(both[onset:].argmax())
    return bool(before - both[max(onset - 1, 0) : top + 1].min() <= _DIP * min(before, own.max()))


def episode_of(fit: Fit, group: list[int], events: list[Event], wander: Array, until: float) -> Episode:
    """Under it, the residual's `wander` stays as it was. What switches leave on is background from the time `until`."""
    window, own, model = fit.window, [events[index] for index in group], fit.model
    first, last = window.times.searchsorted([model.times[group[0]], until if model.switches[group].any() else np.inf])
    rows = slice(min(max(first - 1, 0), len(window.times) - 2), max(last, first) + 1)
    times, signal = window.times[rows], fit.contributions[group].sum(axis=0)[:, rows]
    residual = ((window.values - fit.curve) * window.used + wander * ~window.used)[:, rows] - wander[:, [rows.start]]
    ways = np.sign([row[np.argmax(np.abs(row) >= np.abs(row).max() / 3)] for row in signal])  # where it first goes
    if window.held is not None:  # the readings show the rise better than the events do
        scale, ways = window.rises["scale"][group].max(), window.held * window.rises["sign"][group[0]]
        rising = times < min(window.rises["time"][group].max() + RISING * scale, until)
        detail = scipy.ndimage.gaussian_filter1d(residual, scale / window.spacing / RISING, mode="nearest") * rising
        start, signal, residual = _foot(times, signal), signal + detail, residual - detail
    # The errors of a background that rests on one step of the rounding, and of the size that the fit leaves.
    offsets = window.record.resolution / np.sqrt(12) * (model.noise.rounding(window.record.resolution) > 0)
    doubt, switched = max(sum(event.strength for event in own), 1) ** -0.5, bool((model.rates[group] == 0).any())
    parts = [_measures(times, *rest, doubt, switched) for rest in zip(signal, residual, ways, offsets, strict=True)]
    peak_time, stop, left, *pairs = np.transpose(parts)
    height, area, fall = (Estimate.about(*pair) for pair in zip(pairs[::2], pairs[1::2], strict=True))
    if window.held is None:
        start, amount = float(own[0].time.value), _delivered(fit, own)
    else:  # a decay that was given is believed
        own_fall = np.isfinite(fall.value) & (window.physics.decays[0] < window.physics.decays[1])
        decay, error = np.where(own_fall, fall.value, model.kinetics.response.decay), np.where(own_fall, fall.error, 0)
        amount = Estimate.about(decay * area.value + left, np.hypot(decay * area.error, error * area.value))
        start = max(float(own[0].time.value), start)
    note = UNENDED if np.isnan(stop).all() else ""
    return Episode(tuple(group), start, peak_time, stop, height, area, amount, positive(fall), note)


def _foot(times: Array, signal: Array) -> float:
    """Where the steepest tangent to the first third of the rise meets the background. A lag's onset is earlier."""
    own = np.abs(signal[np.abs(signal).max(axis=1).argmax()])
    own = own[: np.argmax(own > own.max() / 3) + 1]
    slopes = np.diff(own) / np.maximum(np.diff(times[: len(own)]), 1e-100)
    return float(times[slopes.argmax()] - own[slopes.argmax()] / slopes.max()) if slopes.any() else -np.inf


def _delivered(fit: Fit, events: list[Event]) -> Estimate:
    """By the events themselves. A switch delivers until the last event, if that turns it off."""
    amounts = [event.amount for event in events]
    if len({np.sign(event.coefficient.value.sum()) for event in events if event.is_switch}) > 1:
        end = events[-1].time.value
        amounts = [own.amount_in(end - own.time.value) if own.is_switch else own.amount for own in events]
    parts = np.array([(own.value, own.low, own.high, own.error**2) for own in amounts]).sum(axis=0)
    value, low, high, variance = fit.window.physics.summed(parts, 1) * np.ones(len(fit.window.values))
    total = Estimate.about(value, np.sqrt(variance))
    return replace(total, low=np.fmin(np.fmax(total.low, low), value), high=np.fmax(np.fmin(total.high, high), value))


def _measures(
    times: Array, signal: Array, residual: Array, way: float, offset: float, doubt: float, switched: bool
) -> Array:
    """The times of the peak and the stop; what is left at the end; the height, area and decay, each with its error.

    The fall counts from two thirds of the height. What was `switched` on and off falls to a level of its own.
    """
    peak = int((way * signal).argmax())
    shape = signal / (signal[peak] or 1)
    falling, ended, faded = (len(shape) - np.argmax(shape[::-1] >= share) for share in (2 / 3, ENDED, _FADED))
    rest, spans = residual[: faded + 1], np.gradient(times)[: faded + 1]
    top, scatter = shape[: faded + 1] >= min(_TOP, shape[peak]), lasting_scatter(rest)
    height, area = signal[peak] + rest[top].mean(), (signal[: faded + 1] + rest) @ spans
    height_error = np.hypot.reduce([doubt * height, min(scatter / np.sqrt(top.sum()), np.mean(rest**2) ** 0.5), offset])
    area_error = np.hypot.reduce([doubt * area, scatter * np.linalg.norm(spans), offset * spans.sum()])
    last = faded if switched else ended
    rows = slice(max(min(falling, ended + 1 - FEWEST), peak), max(last + 1, peak + FEWEST))
    decay, error, _ = exponential_fall(times[rows], (signal + residual)[rows], offset=switched)
    moments = times[peak], times[ended] if ended < len(times) else np.nan, signal[len(rest) - 1]
    return np.array([*moments, height, height_error, area, area_error, decay, np.hypot(error, doubt * decay)])


def positive(estimate: Estimate) -> Estimate:
    """With an interval that is even in the logarithm."""
    factor = np.exp(np.minimum(QUANTILE * estimate.error / estimate.value, 10))  # by then, nothing is known
    return replace(estimate, low=estimate.value / factor, high=estimate.value * factor)


def pooled_decay(episodes: list[Episode], fitted: Estimate, allowed: tuple[float, float]) -> Estimate:
    """Their weighted geometric mean, if that is better known than the `fitted` decay. Its interval then holds both."""
    values, errors = (np.ravel([getattr(own.decay, part) for own in episodes]) for part in ("value", "error"))
    if not (known := np.isfinite(values) & (errors > 0)).any():
        return fitted
    weights = (values[known] / errors[known]) ** 2
    value = np.exp(np.average(np.log(values[known]), weights=weights))
    pooled = positive(Estimate(value, error=value / np.sqrt(weights.sum())))
    if not within(value, allowed) or fitted.error * value < pooled.error * abs(fitted.value):
        return fitted
    low, high = np.clip([np.fmin(pooled.low, fitted.low), np.fmax(pooled.high, fitted.high)], *allowed)
    return Estimate(value, low=low, high=high, error=(high - low) / (2 * QUANTILE))


def lasting_scatter(residual: Array) -> float:
    """That of a white noise whose sums would vary as much, if each value keeps a share of the one before."""
    squares = residual @ residual + 1e-300
    keep = np.clip(residual[1:] @ residual[:-1] / squares, 0, 1 - 1 / len(residual))
    return float(np.sqrt(squares / len(residual) * (1 + keep) / (1 - keep)))


def exponential_fall(times: Array, values: Array, offset: bool) -> tuple[float, float, Array]:
    """The decay of the exponential that fits best, its standard error, and that exponential without the `offset`."""
    if len(times) < FEWEST or not np.ptp(times) or not np.ptp(values):
        return np.nan, np.nan, np.zeros(len(times))
    ages = (times - times[0]) / np.ptp(times)

    def centred(rows: Array) -> Array:
        return rows - rows.mean(axis=-1, keepdims=True) if offset else rows

    trials, target = centred(np.exp(-_E_FOLDS[:, None] * ages)), centred(values)
    folds = _E_FOLDS[np.argmax((trials @ target) ** 2 / (trials**2).sum(axis=1))]
    for _ in range(FEWEST):
        curve = np.exp(-folds * ages)
        shape, slope = centred(curve), centred(-folds * ages * curve)
        size = shape @ target / (shape @ shape)
        slope, residual = size * (slope - shape * (shape @ slope) / (shape @ shape)), target - size * shape
        information = slope @ slope + 1e-300
        folds = np.clip(folds * np.exp(np.clip(slope @ residual / information, -0.5, 0.5)), *_E_FOLDS[[0, -1]])
    widening = scipy.special.stdtrit(len(times) - 2 - offset, UPPER) / QUANTILE
    decay = folds / np.ptp(times)
    return decay, decay * widening * lasting_scatter(residual) / np.sqrt(information), size * curve


def first_fall(times: Array, values: Array, smallest: float, offset: bool) -> list[Episode]:
    """The fall with which these readings begin, if it is plain in any sensor. They end before the first event."""
    fitted = [exponential_fall(times, own, offset) for own in values]
    decays, errors, curves = (np.array(own) for own in zip(*fitted, strict=True))
    if not np.isfinite(decays).any():
        return []
    span, scatters = np.ptp(times), (values - curves).std(axis=1)
    plain = np.ptp(curves, axis=1) > np.maximum(_PLAIN_FALL * scatters, smallest)
    plain &= (decays - QUANTILE * errors) * span > offset  # with less than one e-fold, it may be a drift
    if not plain.any():
        return []
    decays, errors = np.where(plain, [decays, errors], np.nan)
    heights, none = curves[:, 0] * np.where(plain, 1, np.nan), np.full(len(values), np.nan)
    height = Estimate.about(heights, np.hypot(scatters, heights * errors * span * np.exp(-decays * span)))
    area = Estimate.about(heights / decays, np.hypot(height.error, heights * errors / decays) / decays)
    stops = times[0] - np.log(ENDED) / decays
    stops, note = np.where(stops <= times[-1], stops, np.nan), "it was under way at the first reading"
    amount, decay = Estimate.about(none, none), positive(Estimate.about(decays, errors))
    return [Episode((), np.nan, 0 * heights + times[0], stops, height, area, amount, decay, note)]
