"""The measures of episodes. They come from the readings, so that they hold where no event has quite their shape.

excess = the readings, less the background and the other episodes
amount = decay · ∫ excess + what is left at the end
"""

import math
from dataclasses import replace

import numpy as np
import scipy.special

from catpipe.recovery.engine.chain import Chain
from catpipe.recovery.engine.grouping import Group, groups
from catpipe.recovery.engine.model import Window
from catpipe.recovery.engine.traits import undithered, within
from catpipe.recovery.episodes import Episode
from catpipe.recovery.events import UNENDED, UPPER, WEAK, Estimate, Event, joined
from catpipe.schema.arrays import Array

_BEGUN = 0.3  # of an episode's greatest distance from the background: the first to reach it gives the sign
_TOP = 0.95  # of the height: the readings above it show the peak
_FALLING, _ENDED = 2 / 3, 0.05  # of the height: where the rise has no more part in the fall, and where that is over
_FADED = 1e-3  # of the height; what follows adds more noise to the area than signal
_FEWEST = 5  # readings, from which a fall's decay is fitted
_E_FOLDS = np.geomspace(0.05, 300, 25)  # within a fall: the decays that are tried first
_STEPS = 4  # of Gauss and Newton, from the best of these
_PLAIN_FALL = 12.0  # times the scatter about it; wandering noise seldom falls so smoothly
_BENT = 1.0  # e-folds; a fall with fewer cannot be told from a drift
_WIDEST = 10.0  # e-folds on each side of a decay, which say that nothing is known of it
_QUANTILE = float(scipy.special.ndtri(UPPER))


def episodes_of(
    record: Window, chain: Chain, residual: Array, wander: Array, events: list[Event], decay: Estimate
) -> list[Episode]:
    """In order of time. `decay` is the system's. Under an episode, the `wander` of the residual stays as it was."""
    steps, episodes = record.knowledge.resolution, []
    offsets = steps / np.sqrt(12) * undithered(steps, chain.pilot.model.noise)
    for group in groups(record, chain, events):
        rest = residual[:, group.rows] - wander[:, [group.rows.start]]
        episodes.append(_measured(record, group, rest, offsets, events, decay))
    before = slice(record.times.searchsorted(events[0].time.low) if events else None)
    fall = _first_fall(record.times[before], record.values[:, before])
    return [fall, *episodes] if fall and np.nanmax(np.abs(fall.height.value)) > record.knowledge.smallest else episodes


def decay_of_the_falls(episodes: list[Episode], fitted: Estimate, allowed: tuple[float, float]) -> Estimate:
    """Their weighted geometric mean, if that is better known than the `fitted` decay. Its interval then holds both."""
    values, errors = (np.ravel([getattr(own.decay, part) for own in episodes]) for part in ("value", "error"))
    if not (known := np.isfinite(values) & (errors > 0)).any():
        return fitted
    weights = (values[known] / errors[known]) ** 2
    value = np.exp(np.average(np.log(values[known]), weights=weights))
    pooled = _positive(Estimate(value, error=value / np.sqrt(weights.sum())))
    if not within(value, allowed) or fitted.error * value < pooled.error * abs(fitted.value):
        return fitted
    low, high = np.clip([np.fmin(pooled.low, fitted.low), np.fmax(pooled.high, fitted.high)], *allowed)
    return Estimate(value, low=low, high=high, error=(high - low) / (2 * _QUANTILE))


def _measured(
    record: Window, group: Group, residual: Array, offsets: Array, events: list[Event], decay: Estimate
) -> Episode:
    """`offsets` has by sensor the error of a background that rests on one step of the rounding."""
    times, own = record.times[group.rows], [events[index] for index in group.events]
    doubt, switched = _doubt_of_the_size(own), any(event.is_switch for event in own)
    parts = [
        _in_one_sensor(times, *arrays, doubt, switched) for arrays in zip(group.signal, residual, offsets, strict=True)
    ]
    peak_time, stop, left, *pairs = np.transpose(parts)
    height, area, fall = (_estimate(*pair) for pair in zip(pairs[::2], pairs[1::2], strict=True))
    if record.knowledge.scale and record.knowledge.physics.separate:
        own_fall = np.isfinite(fall.value) & (decay.error > 0)  # a decay that was given is believed
        loss = _estimate(*np.where(own_fall, [fall.value, fall.error], [[decay.value], [decay.error]]))
        error = np.hypot(loss.value * area.error, loss.error * area.value)
        amount = _estimate(loss.value * area.value + left, error)
    else:
        amount = _delivered(own, len(group.signal), record.knowledge.physics.separate)
    note = joined(UNENDED * bool(np.isnan(stop).all()), WEAK * all(WEAK in event.note for event in own))
    return Episode(group.events, group.start, peak_time, stop, height, area, amount, _positive(fall), note)


def _estimate(value: Array, error: Array) -> Estimate:
    return Estimate(value, low=value - _QUANTILE * error, high=value + _QUANTILE * error, error=error)


def _positive(estimate: Estimate) -> Estimate:
    """With an interval that is even in the logarithm."""
    factor = np.exp(np.minimum(_QUANTILE * estimate.error / estimate.value, _WIDEST))
    return replace(estimate, low=estimate.value / factor, high=estimate.value * factor)


def _doubt_of_the_size(events: list[Event]) -> float:
    """The relative error that the fit leaves in an episode's size, which includes that of the background."""
    return float(max(sum(event.strength for event in events), 1) ** -0.5)


def _delivered(events: list[Event], sensors: int, separate: bool) -> Estimate:
    """By the events themselves. A switch delivers until the last event, if that turns it off."""
    values, errors = np.array([(event.amount.value, event.amount.error) for event in events]).transpose(1, 0, 2)
    switches = [index for index, event in enumerate(events) if event.is_switch]
    if len({np.sign(events[index].coefficient.value.sum()) for index in switches}) > 1:
        for index in switches:
            lasting, coefficient = events[-1].time.value - events[index].time.value, events[index].coefficient
            values[index] = coefficient.value * lasting
            errors[index] = np.hypot(coefficient.error * lasting, coefficient.value * events[index].time.error)
    axis = 0 if separate else None  # sensors that share the coefficients see the same amount
    total = _estimate(values.sum(axis) * np.ones(sensors), np.sqrt((errors**2).sum(axis)) * np.ones(sensors))
    low, high = (np.sum([getattr(event.amount, end) for event in events], axis) for end in ("low", "high"))
    return replace(total, low=np.fmax(total.low, low), high=np.fmin(total.high, high))


def _in_one_sensor(
    times: Array, signal: Array, residual: Array, offset: float, doubt: float, switched: bool
) -> tuple[float, ...]:
    """The times of the peak and the stop; what is left at the end; the height, area and decay, each with its error.

    What was `switched` on and off need not fall to the background, so its fall is fitted with a level of its own.
    """
    way = np.sign(signal[_first(np.abs(signal) >= _BEGUN * np.abs(signal).max())])
    peak = int((way * signal).argmax())
    shape = signal / (signal[peak] or 1)
    falling, ended, faded = (len(shape) - _first(shape[::-1] >= share) for share in (_FALLING, _ENDED, _FADED))
    excess, spans = (signal + residual)[: faded + 1], np.gradient(times)[: faded + 1] if len(times) > 1 else times * 0
    top, scatter = shape[: faded + 1] >= min(_TOP, shape[peak]), _lasting_scatter(residual[: faded + 1])
    height, area = signal[peak] + residual[: faded + 1][top].mean(), excess @ spans
    single = np.sqrt(np.mean(residual[: faded + 1] ** 2))  # no mean is less sure than one reading
    height_error = math.hypot(doubt * height, min(scatter / np.sqrt(top.sum()), single), offset)
    area_error = math.hypot(doubt * area, scatter * np.linalg.norm(spans), offset * spans.sum())
    rows = slice(max(min(falling, ended + 1 - _FEWEST), peak), None if switched else max(ended + 1, peak + _FEWEST))
    decay, error, _ = _fall(times[rows], (signal + residual)[rows], offset=switched)
    stop, left = times[ended] if ended < len(times) else np.nan, signal[len(excess) - 1]
    return times[peak], stop, left, height, height_error, area, area_error, decay, np.hypot(error, doubt * decay)


def _first(marked: Array) -> int:
    """Its index, or the length if there is none."""
    return int(marked.argmax()) if marked.any() else len(marked)


def _lasting_scatter(residual: Array) -> float:
    """That of a white noise whose sums would vary as much, if each value keeps a share of the one before."""
    squares = residual @ residual + 1e-300
    keep = np.clip(residual[1:] @ residual[:-1] / squares, 0, 1 - 1 / len(residual))
    return float(np.sqrt(squares / len(residual) * (1 + keep) / (1 - keep)))


def _fall(times: Array, values: Array, offset: bool) -> tuple[float, float, Array]:
    """The decay of the exponential that fits best, its standard error, and that exponential without the `offset`."""
    if len(times) < _FEWEST or not np.ptp(times) or not np.ptp(values):
        return np.nan, np.nan, np.zeros(len(times))
    ages = (times - times[0]) / np.ptp(times)

    def centred(rows: Array) -> Array:
        return rows - rows.mean(axis=-1, keepdims=True) if offset else rows

    trials, target = centred(np.exp(-_E_FOLDS[:, None] * ages)), centred(values)
    folds = _E_FOLDS[np.argmax((trials @ target) ** 2 / (trials**2).sum(axis=1))]
    for _ in range(_STEPS):
        curve = np.exp(-folds * ages)
        shape, slope = centred(curve), centred(-folds * ages * curve)
        size = shape @ target / (shape @ shape)
        slope, residual = size * (slope - shape * (shape @ slope) / (shape @ shape)), target - size * shape
        information = slope @ slope + 1e-300
        folds = np.clip(folds * np.exp(np.clip(slope @ residual / information, -0.5, 0.5)), *_E_FOLDS[[0, -1]])
    widening = scipy.special.stdtrit(len(times) - 2 - offset, UPPER) / _QUANTILE
    decay = folds / np.ptp(times)
    return decay, decay * widening * _lasting_scatter(residual) / np.sqrt(information), size * curve


def _first_fall(times: Array, values: Array) -> Episode | None:
    """The fall with which these readings begin, if it is plain in any sensor. They end before the first event."""
    decays, errors, curves = (np.array(own) for own in zip(*(_fall(times, own, True) for own in values), strict=True))
    if not np.isfinite(decays).any():
        return None
    span, scatters = np.ptp(times), (values - curves).std(axis=1)
    plain = (np.ptp(curves, axis=1) > _PLAIN_FALL * scatters) & ((decays - _QUANTILE * errors) * span > _BENT)
    if not plain.any():
        return None
    decays, errors = np.where(plain, [decays, errors], np.nan)
    heights, none = curves[:, 0] * np.where(plain, 1, np.nan), np.full(len(values), np.nan)
    height = _estimate(heights, np.hypot(scatters, heights * errors * span * np.exp(-decays * span)))
    area = _estimate(heights / decays, np.hypot(height.error, heights * errors / decays) / decays)
    stops = times[0] - np.log(_ENDED) / decays
    stops, note = np.where(stops <= times[-1], stops, np.nan), "it was under way at the first reading"
    amount = replace(height, value=none, low=none, high=none, error=none)
    return Episode(
        (), np.nan, 0 * heights + times[0], stops, height, area, amount, _positive(_estimate(decays, errors)), note
    )
