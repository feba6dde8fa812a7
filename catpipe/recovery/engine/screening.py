"""What a logger has done to one sensor's readings: rounded them, clipped them, or put outliers among them."""

import numpy as np
import scipy.fft
import scipy.ndimage

from catpipe.recovery.engine.noise import SHORT
from catpipe.schema.arrays import Array

_CLIFF = 4.5  # standard deviations of a step; noise makes one such in 150,000 steps, and hardly ever two in a row
_TOWERING = 18.0  # the same: after so high a peak, the fall of any event shows in a second step too
_AGREEMENT = 4.0  # the same, for the readings on both sides of a glitch
_NO_TRACE = 0.02  # of a glitch's size; an event leaves more than this in the next reading
_FLANK = 0.12  # of a spike's size: a rise this large that leads up to it makes it a peak
_ABRUPT = 0.25  # of a longer fault's size: the most for the steps beside it, and for the change across it
_AROUND = 6  # steps on each side, which show how much the trace moves there
_LONGEST = 0.1  # of the record, for a fault
_LOOK_AHEAD = 24  # cliffs, for the one that ends a fault
_CEILING = 3  # readings in a row at the very highest value
_SINGLE, _COUNTABLE = 1.5, 20  # times the least gap between values: one step of rounding, and the most that are counted
_OFF_THE_GRID, _ON_THE_GRID = 0.1, 0.9  # of a step that a gap may be off, and the share of gaps that must be within it
_MEDIAN_DEVIATION = 0.6745  # of the normal distribution, in standard deviations
_STEEP = 2.5  # steps of rounding; a peak that is only rounded is met by one step or two
_RESTLESS, _FLICKERING = 0.6, 0.25  # of the readings may change, and of the changes must be undone by the next
_PAUSES = 0.1  # of the runs of like rows may be far longer than usual; those of a coarse converter vary more
_TWINS, _COMPARED = 0.7, 5000  # a correlation of the noise that 50 readings hardly show by chance; and in how many
_VARIED = 10  # different values; a record with fewer may simply rest at its highest
_APART, _BUNCHED = 4, 0.5  # standard deviations of the noise between levels, and their resultant, from which they show
_UNEVEN = 0.25  # of the time on a level, by which the next may differ. Events at random times differ by all of it
_STAIRS = 20  # levels; fewer like events come at an even pace too often


def resolution(values: Array) -> float:
    """The step to which the readings are rounded, or 0 if they take too many values to tell."""
    return max(_grid_step(values), _flicker(values))


def _flicker(values: Array) -> float:
    """A converter whose steps are coarser than the noise rests on one value, and flickers to the next and back.

    That shows its step also where the values were scaled or corrected afterwards, and so lie on no grid.
    """
    steps = np.diff(values)
    changes = steps[steps != 0]
    flickers = np.abs(changes[1:][np.isclose(changes[1:], -changes[:-1], atol=0)])
    if len(flickers) < max(_VARIED, _FLICKERING * len(changes)) or len(changes) > _RESTLESS * len(steps):
        return 0.0
    return float(np.median(flickers))


def stairs(values: Array) -> float:
    """The step of a converter whose output has gained noise of its own, or 0.

    A drift then climbs stairs: the readings bunch at many levels a step apart, and stay on each about as long as on
    the last. The step shows as a line in the spectrum of their histogram.
    """
    width = max(scatter(np.diff(values), 0) / np.sqrt(2), np.ptp(values) / len(values))
    if np.ptp(values) <= _STAIRS * _APART * width:
        return 0.0
    heights = (values - values.min()) / width
    counts = np.bincount(heights.round().astype(int))
    length = scipy.fft.next_fast_len(8 * len(counts), real=True)
    frequencies = scipy.fft.rfftfreq(length)
    lines = scipy.fft.rfft(counts / len(values), length) * (_STAIRS / len(counts) < frequencies)
    line = np.abs(lines[frequencies < 1 / _APART]).argmax()
    levels = np.round(heights * frequencies[line] + np.angle(lines[line]) / (2 * np.pi)).astype(int)
    stays = np.bincount(levels - levels.min())
    if abs(lines[line]) < _BUNCHED or np.abs(np.diff(stays)).sum() > _UNEVEN * len(values):
        return 0.0
    return float(width / frequencies[line])


def _grid_step(values: Array) -> float:
    steps = np.diff(np.unique(values))
    if not len(steps) or len(steps) > len(values) / 2:
        return 0.0
    step = np.median(steps[steps < _SINGLE * steps.min()])
    near = steps[steps < _COUNTABLE * step] / step
    return float(step) if np.mean(np.abs(near - np.round(near)) < _OFF_THE_GRID) > _ON_THE_GRID else 0.0


def scatter(values: Array, least: float) -> float:
    """A standard deviation about 0 that leaves alone the largest half of the values."""
    return max(float(np.median(np.abs(values))) / _MEDIAN_DEVIATION, least) if len(values) else least


def clipped(values: Array) -> Array:
    """Readings at a ceiling: the highest value, held for a while, and met too steeply for a rounded peak or plateau.

    The least gap between values stands for the step of rounding, which a short record may be too varied to show.
    """
    top, gaps = values == values.max(), np.diff(np.unique(values))
    held = scipy.ndimage.binary_opening(top, np.ones(_CEILING, bool))
    borders = np.abs(np.diff(values))[np.diff(held)]
    return top & bool(len(borders) and len(gaps) >= _VARIED and borders.max() > _STEEP * gaps.min())


def repeats(values: Array) -> Array:
    """Rows that only repeat the one before, as where a logger asks more often than its sensor answers.

    Nearly every row then stands several times, and the changes are too large for the rows to be alike by rounding.
    """
    fresh = np.append(True, np.diff(values).any(axis=0))
    runs = np.diff(np.flatnonzero(fresh), append=len(fresh))
    if len(runs) < SHORT / 2 or (usual := np.median(runs)) < 2 or np.mean(runs > 2 * usual) > _PAUSES:
        return np.zeros(len(fresh), bool)
    changes = np.abs(np.diff(values[:, fresh])).sum(axis=0)
    held = np.median(changes) > _SINGLE * changes.min()
    return ~fresh & np.repeat(runs <= 2 * usual, runs) & held


def alike(values: Array) -> float:
    """The most sensors that share one noise, as twin columns do. Signs are compared, so that events hardly count."""
    if len(values) == 1 or values.shape[1] < SHORT:
        return 1.0
    signs = np.sign(np.diff(values[:, :_COMPARED], 2))
    sizes = np.linalg.norm(signs, axis=1) + 1e-100
    correlations = np.abs(np.sin(np.pi / 2 * (signs @ signs.T) / np.outer(sizes, sizes)))
    return max(float((correlations * (correlations > _TWINS)).sum(axis=1).max()), 1.0)


def faults(values: Array, present: Array, least: Array) -> Array:
    """By sensor and time."""
    faulty = np.zeros(values.shape, bool)
    for sensor, own in enumerate(present):
        faulty[sensor, own] = _faults(values[sensor, own], least[sensor])
    return faulty


def _faults(values: Array, least: float) -> Array:
    """Stretches that leave the trace in one step and come back to it in one. No event does that: it fades."""
    faulty = np.zeros(len(values), bool)
    if len(values) < SHORT:
        return faulty
    # Two more readings at each end let a glitch there be judged like any other. At the last, only a single one is:
    # more may be an event that has had no time to fade.
    onward = min(values[-2], 2 * values[-2] - values[-3], key=lambda value: abs(value - values[-1]))
    ends = np.median(values[: _AROUND + 1]), onward
    padded = np.concatenate([[ends[0]] * 2, values, [ends[1]] * 2])
    steps = np.diff(padded)
    usual = scatter(np.diff(values, 2) / np.sqrt(3), np.sqrt(3) * least)
    cliffs = np.flatnonzero(np.abs(steps) > _CLIFF * usual)
    # Pairs of cliffs, with about the same reading before the first as after the second.
    enter = cliffs[:, None]
    leave = np.pad(cliffs, (0, _LOOK_AHEAD))[np.arange(len(cliffs))[:, None] + np.arange(_LOOK_AHEAD) + 1]
    lesser = np.minimum(np.abs(steps[enter]), np.abs(steps[leave]))
    paired = (enter < leave) & (leave - enter <= _LONGEST * len(values))
    paired &= np.abs(padded[leave + 1] - padded[enter]) < np.maximum(lesser / 2, _AGREEMENT * usual)
    resume = 0
    for first, last in zip(cliffs[np.nonzero(paired)[0]].tolist(), leave[paired].tolist(), strict=True):
        if first >= resume and _is_fault(padded, steps, first, last, usual):
            faulty[max(first - 1, 0) : last - 1], resume = True, last
    return faulty


def _is_fault(values: Array, steps: Array, enter: int, leave: int, usual: float) -> bool:
    """`enter` and `leave` are the steps into the stretch and out of it."""
    before, after, inside = values[enter], values[leave + 1], values[enter + 1 : leave + 1]
    distances = np.maximum(inside - max(before, after), min(before, after) - inside)
    size = distances.min()
    around = np.abs(np.append(steps[max(enter - _AROUND, 0) : enter], steps[leave + 1 : leave + 1 + _AROUND]))
    if size < _CLIFF * max(usual, np.median(around)):
        return False
    if len(inside) > 2:
        beside = max(abs(after - before), abs(steps[enter - 1]), abs(steps[leave + 1]))
        towers = size > max(_TOWERING / 2 * usual, beside / _ABRUPT, _ABRUPT * distances.max())
        return towers and not _fades(values, enter, leave, usual, size)
    if steps[enter] * steps[leave] > 0:  # one reading lies far above, and the other far below
        return True
    onward = np.sign(steps[leave]) * steps[leave + 1]
    if len(inside) == 1 and size > _TOWERING * usual and -_FLANK * size < onward < usual:
        return True  # an event's fall would slow by degrees, and this one stops at once
    return not _leaves_a_trace(values, steps, enter, leave, max(_AGREEMENT * usual, _NO_TRACE * size), size)


def _fades(values: Array, enter: int, leave: int, usual: float, size: float) -> bool:
    """Whether the readings creep on after either cliff of a stretch. The first after it may catch a jump halfway."""
    side = np.sign(values[enter + 1] - values[enter])
    creeps = [
        way * side * (np.median(after[1:]) - after[0])
        for cliff, way in ((enter, 1), (leave, -1))
        if len(after := values[cliff + 2 : cliff + 3 + _AROUND]) > 1
    ]
    return bool(max(creeps, default=0) > max(_AGREEMENT * usual, _FLANK * size))


def _leaves_a_trace(values: Array, steps: Array, enter: int, leave: int, tolerance: float, size: float) -> bool:
    """Whether a spike may be the peak of an event: it has a flank, or the readings after it are still on its side."""
    side, change = np.sign(steps[enter]), values[leave + 1] - values[enter]
    flank = (side * (values[enter] - values[max(enter - 2, 0) : enter])).min()
    if abs(change) > size / 2 or flank > max(_FLANK * size, tolerance):
        return True
    slope = (steps[enter - 1] + steps[leave + 1]) / 2 * (leave - enter + 1)
    rises_again = (side * steps[leave + 1 : leave + 3] > tolerance / _AGREEMENT).all()
    return bool(min(side * change, side * (change - slope)) > tolerance and not rises_again)
