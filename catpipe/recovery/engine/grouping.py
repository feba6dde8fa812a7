"""Which events make up each episode."""

import itertools
from typing import NamedTuple

import numpy as np
import scipy.ndimage

from catpipe.recovery.engine.chain import Chain, signals
from catpipe.recovery.engine.model import Window
from catpipe.recovery.events import Event
from catpipe.recovery.responses.interface import BURST
from catpipe.schema.arrays import Array

_DIP = 0.1  # of the lower of two rises; a person sees no fall between them if it is less
_OVERSHOOT = 0.5  # of its own height: how far past the background a contrary event may lead, and only be the fall
_RISEN = 0.9  # of an event's height, at which its rise counts as over
_SMOOTHING = 5  # the scale over the width by which the readings are smoothed
_FOOT, _FLANK = 0.1, 0.3  # of a rise: a line through these two points of it leads back to its start


class Group(NamedTuple):
    """The events with these indices add `signal[sensor, time]` in these rows of the record."""

    events: tuple[int, ...]
    rows: slice
    signal: Array
    start: float


def groups(record: Window, chain: Chain, events: list[Event]) -> list[Group]:
    """In order of time. At a coarse scale the events' shapes are not to be trusted, so the readings decide."""
    alone = [Group((i,), *own, float(events[i].time.value)) for i, own in enumerate(signals(chain, record))]
    if record.knowledge.scale and record.knowledge.physics.separate:
        return _until_the_next(_by_the_readings(record, alone, events), events)
    by_site: dict[int, list[Group]] = {}
    for event, new in zip(events, alone, strict=True):
        own = by_site.setdefault(event.place.site if event.place else 0, [])
        own.append(_joined(own.pop(), new) if own and _continues(own[-1], new) else new)
    found = [group for own in by_site.values() for group in _until_the_next(own, events)]
    return sorted(found, key=lambda group: group.events)


def _until_the_next(found: list[Group], events: list[Event]) -> list[Group]:
    """What switches leave on never fades. From the start of the next episode, it is that one's background."""
    for index, (group, following) in enumerate(itertools.pairwise(found)):
        if any(events[event].is_switch for event in group.events):
            rows = slice(group.rows.start, min(group.rows.stop, following.rows.start + 2))
            found[index] = group._replace(rows=rows, signal=group.signal[:, : rows.stop - rows.start])
    return found


def _joined(last: Group, new: Group) -> Group:
    """As far as both are known."""
    rows = slice(last.rows.start, min(last.rows.stop, new.rows.stop))
    signal, offset = last.signal[:, : rows.stop - rows.start].copy(), new.rows.start - rows.start
    signal[:, offset:] += new.signal[:, : max(signal.shape[1] - offset, 0)]
    return Group(last.events + new.events, rows, signal, last.start)


def _highest(group: Group) -> tuple[int, int, int]:
    """The sensor that shows it best, its sign there, and the row of the record at which it has risen."""
    sensor = int(np.abs(group.signal).max(axis=1).argmax())
    sizes = np.abs(own := group.signal[sensor])
    return sensor, int(np.sign(own[sizes.argmax()])), group.rows.start + int((sizes >= _RISEN * sizes.max()).argmax())


def _continues(last: Group, new: Group) -> bool:
    """Whether the new event only adds to a rise that is under way, or only changes the fall."""
    if new.rows.start >= min(last.rows.stop, new.rows.stop) - 1:
        return False
    (sensor, sign, _), onset = _highest(last), new.rows.start - last.rows.start
    both, own = sign * _joined(last, new).signal[sensor], sign * new.signal[sensor]
    if -own.min() > own.max():
        return bool(both[onset:].min() > _OVERSHOOT * own.min())
    before, top = both[: onset + 1].max(), onset + int(both[onset:].argmax())
    return bool(before - both[onset : top + 1].min() <= _DIP * min(before, own.max()))


def _by_the_readings(record: Window, alone: list[Group], events: list[Event]) -> list[Group]:
    """An event begins an episode if the readings begin a rise of their own while it rises.

    A lag puts an onset before the foot of the rise, and a burst, which has no rise, lies in the middle of it.
    """
    if not alone:
        return []
    knowledge = record.knowledge
    sensor = int(np.sum([np.abs(own.signal).max(axis=1) for own in alone], axis=0).argmax())
    width = knowledge.scale / record.spacing / _SMOOTHING
    trace = scipy.ndimage.gaussian_filter1d(knowledge.sign * record.values[sensor], width, mode="nearest")
    troughs, peaks = np.reshape(_swings(trace, knowledge.smallest), (-1, 2)).astype(int).T
    found, last = list[Group](), -1
    for group in alone:
        _, sign, risen = _highest(group)
        swing = int(peaks.searchsorted(group.rows.start, "right"))
        if (
            last < swing < len(peaks)
            and troughs[swing] < risen
            and sign == knowledge.sign
            and not (found and _continues(found[-1], group))
        ):
            foot = _foot(record.times, trace, troughs[swing], peaks[swing])
            late = knowledge.scale / 2 * (events[group.events[0]].rate.value == BURST)
            found.append(group._replace(start=max(group.start - late, foot)))
            last = swing
        else:
            found.append(_joined(found.pop(), group) if found else group)
    return found


def _swings(trace: Array, least: float) -> list[tuple[int, int]]:
    """The rows of the trough and of the peak of each rise. Rises and falls of no more than `least` are passed over."""
    swings, trough, peak = [], 0, None
    for row, value in enumerate(trace):
        if peak is None:
            if value <= trace[trough]:
                trough = row
            elif value - trace[trough] > least:
                peak = row
        elif value > trace[peak]:
            peak = row
        elif trace[peak] - value > least:
            swings.append((trough, peak))
            trough, peak = row, None
    return swings if peak is None else [*swings, (trough, peak)]


def _foot(times: Array, trace: Array, trough: int, peak: int) -> float:
    rows = slice(trough, peak + 1)
    shares = (np.minimum.accumulate(trace[rows][::-1])[::-1] - trace[trough]) / (trace[peak] - trace[trough])
    foot, flank = np.interp([_FOOT, _FLANK], shares, times[rows])
    return float(max(foot - (flank - foot) * _FOOT / (_FLANK - _FOOT), times[trough]))
