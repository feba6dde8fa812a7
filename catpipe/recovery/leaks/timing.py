"""When a leak began and ended: the objective's profile in each of the two times.

While no sensor could see the leak the profile is flat, and so the interval covers that spell.
"""

from dataclasses import replace

import numpy as np

from catpipe.recovery.leaks.state import Leak, State
from catpipe.schema.arrays import Array

_HOPELESS = 25.0  # in the objective; the rough profile is followed until it has risen by so much
_WITHIN = 6.0  # the same at the end of an interval. A change point needs more than the 3.84 of a smooth parameter
_IN_A_BLOCK, _MOST_TRIALS = 4, 160  # times that are tried in each block, and in all
_FIRST_REACH = 128  # blocks
_USUAL = 0.15  # of the greatest age of a puff: it crosses the site in that time at about 1 m/s


def moment(state: State, leak: Leak, of_stop: bool) -> tuple[float, float, float]:
    """Its median, if all orders of duration are as likely, and the ends of its interval.

    A rough profile, in which gas arrives at once, shows where to work out the exact one.
    """
    rest, plumes, other = state.replacing([leak], []), state.plumes, leak.start if of_stop else leak.stop
    low, high = _likely(rest, leak, of_stop)
    trials = np.linspace(low, high, int(np.clip((high - low) / state.site.step * _IN_A_BLOCK, 2, _MOST_TRIALS)))
    near = plumes.felt(low, high)
    curves = plumes.since(leak.place, np.append(trials, other), near)
    units = np.maximum((curves[-1] - curves[:-1]) * (1 if of_stop else -1), 0)
    values = rest.misfits(near, rest.signal(near) + leak.strength * units).sum(axis=1)
    values -= values.min()
    durations, inside = np.abs(trials - other) + state.site.step, np.flatnonzero(values <= _WITHIN)
    shares = np.exp(-values / 2) * (np.gradient(trials) + 1e-9 * state.site.step) / durations
    middle = float(trials[np.cumsum(shares / shares.sum()).searchsorted(0.5)])
    return middle, trials[max(inside[0] - 1, 0)], trials[min(inside[-1] + 1, len(trials) - 1)]


def _likely(rest: State, leak: Leak, of_stop: bool) -> tuple[float, float]:
    """The stretch in which the rough profile is low. It is sought further and further from the present time."""
    times, limits, reach = rest.site.times, _limits(rest, leak, of_stop), _FIRST_REACH
    allowed, present = rest.plumes.felt(*limits), int(times.searchsorted(leak.stop if of_stop else leak.start))
    present = min(max(present, allowed.start), allowed.stop)
    while True:
        rows = slice(max(present - reach, allowed.start), min(present + reach, allowed.stop))
        others, own = rest.signal(rows), leak.strength * rest.survey.always_on(leak.place, rows)
        gains = rest.misfits(rows, others) - rest.misfits(rows, others + own)
        rough = np.append(0, np.cumsum(gains)) * (-1 if of_stop else 1)  # if it changes just before each block
        first, last = (rows.start + end for end in _valley(rough, present - rows.start))
        if (first > rows.start or first == allowed.start) and (last < rows.stop or last == allowed.stop):
            break
        reach *= 4
    low = times[first - 1] - travel(rest) if first else -np.inf
    low, high = np.clip([low, times[last] if last < len(times) else np.inf], *limits)
    return low, high


def _limits(rest: State, leak: Leak, of_stop: bool) -> tuple[float, float]:
    """It stays within the record, and does not reach into another leak at its place."""
    times, step, same = rest.site.times, rest.site.step, [own for own in rest.leaks if own.place == leak.place]
    if of_stop:
        high = min([times[-1], *(own.start + step for own in same if own.start > leak.start)])
        return min(leak.start + step / _IN_A_BLOCK, high), high
    low = max([times[0] - rest.plumes.ages.horizon, *(own.stop - step for own in same if own.stop < leak.stop)])
    return low, max(leak.stop - step / _IN_A_BLOCK, low)


def travel(state: State) -> float:
    """How long its gas may take to reach a sensor."""
    return state.plumes.ages.horizon * _USUAL


def _valley(values: Array, present: int) -> tuple[int, int]:
    """The ends of the stretch around the lowest value that can be reached from the `present` one over no high ridge."""
    ends = []
    for side in (values[present::-1], values[present:]):
        beyond = np.flatnonzero(side - np.minimum.accumulate(side) > _HOPELESS)
        ends.append(beyond[0] if len(beyond) else len(side) - 1)
    first = present - ends[0]
    own = values[first : present + ends[1] + 1]
    likely = np.flatnonzero(own <= own.min() + _HOPELESS)
    return first + int(likely[0]), first + int(likely[-1])


def retimed(state: State, leak: Leak) -> State:
    for name in ("start", "stop"):
        moved = replace(leak, **{name: moment(state, leak, name == "stop")[0]}).under(state.plumes)  # type: ignore[arg-type]
        state, leak = state.replacing([leak], [moved]), moved
    return state
