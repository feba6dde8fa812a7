"""Sources as a perfect sensor reads them. A usual one is about 1 high.

A rise *starts* where its steepest tangent meets the level before it. Its *scale* is the time in which that tangent
climbs the rise's whole height. The fall after a stop is measured in the same way.
"""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from scipy.signal import fftconvolve

from catpipe.schema.arrays import Array
from training.simulator.draws import between, happens, lagged, one_of
from training.simulator.schedules import SCHEDULES, SIZES
from training.simulator.shapes import CLEARINGS, FILLINGS, PULSES

TURN = np.dtype([("time", float), ("scale", float), ("height", float), ("sign", int), ("stop", bool)])


@dataclass(frozen=True)
class Signal:
    values: Array
    turns: Array  # the starts and stops, as TURN. A stop has the sign of its source.
    rise: float  # the usual scale
    width: float  # how long a usual event stands out


def pulses(rng: Generator, length: int) -> Signal:
    """Short sources, of three kinds that are more or less alike."""
    rise = _rise(rng, length / 12)
    fall = min(max(1, 0.8 / rise) * between(rng, 0.6, 40), length / rise)
    shape = one_of(rng, PULSES)(rng, fall)
    reach = min(length, int(rise * (100 * fall + 30)))
    outline = shape(np.arange(0, min(5 * fall + 10, 300), 0.25))
    width = rise * (outline > outline.max() / 3).sum() / 4
    times = _times(rng, length, max(2.5 * rise + 2, 0.3 * width), rise, width).astype(int)
    sizes = _sizes(rng, len(times))
    kinds, unlike = rng.integers(3, size=len(times)), between(rng, 0.04, 0.7)
    values, turns = np.zeros(length), []
    for kind in np.unique(kinds):
        ages = np.maximum(np.arange(reach) - rng.uniform(0, 0.9), 0) / rise / np.exp(unlike * rng.standard_normal())
        curve = shape(ages)
        curve /= curve.max() + 1e-12
        own = kinds == kind
        impulses = np.bincount(times[own] + length, sizes[own], 2 * length)[length - reach :]
        values += fftconvolve(impulses, curve)[reach : reach + length]
        delay, scale = _tangent(curve)
        for time, size in zip(times[own], sizes[own], strict=True):
            turns.append((time + delay, scale, abs(size), np.sign(size), False))
    return Signal(values, np.array(turns, TURN), rise, width)


def lasting(rng: Generator, length: int) -> Signal:
    """Sources that stay on for a while."""
    usual = between(rng, max(4, length / 150), length / 2) if happens(rng, 0.6) else between(rng, length / 25, length)
    rise = between(rng, 0.2, 3) if happens(rng, 0.2) else between(rng, usual / 60, 2 * usual)
    times = _times(rng, length, max(1.3 * usual, length / 40), min(rise, usual) / 3, usual)
    return _switched(rng, length, times, usual, rise)


def step_test(rng: Generator, length: int) -> Signal:
    """The plainest experiment: soon after the logger, one source is switched on, and it may stay on to the end."""
    times = np.array([1 + between(rng, 0.002, 0.3) * length])
    usual = between(rng, length / 5, 3 * length)
    return _switched(rng, length, times, usual, between(rng, length / 200, length / 2))


def stairs(rng: Generator, length: int) -> Signal:
    """A source that is set to new levels, in a linear system that may be as slow as the record is long."""
    hold, regularity = between(rng, max(6, length / 25), length / 1.5), between(rng, 0.3, 100)
    gaps = 3 + rng.gamma(regularity, hold / regularity, int(length / hold) + 3)
    gaps[0] *= between(rng, 0.02, 1) if happens(rng, 0.5) else 1
    times = np.cumsum(gaps).astype(int)
    times = times[times < length - 3]
    steps = np.diff(levels := _levels(rng, len(times)), prepend=0)
    rise = max(hold * between(rng, 0.1, 2.5) if happens(rng, 0.6) else between(rng, 0.3, hold / 5), 0.3)
    curve = lagged(one_of(rng, CLEARINGS)(rng)(np.arange(length) / rise), rise * between(rng, 0.01, 0.2))
    curve /= curve[int(hold)]
    turns = []
    for time, held, level, step in zip(times, np.diff(times, append=length), levels, steps, strict=True):
        shown = curve[: min(held, int(2 * hold)) + 1]
        delay, scale = _tangent(shown)
        stop = level * step <= 0
        turns.append((time + delay, scale, abs(step) * shown.max(), np.sign(-step if stop else step), stop))
    values = fftconvolve(np.bincount(times, steps, length), curve)[:length]
    return Signal(values, np.array(turns, TURN), max(min(rise, hold), 0.5), hold + min(rise, hold))


SOURCES = {pulses: 61, lasting: 23, step_test: 5, stairs: 11}


def _switched(rng: Generator, length: int, times: Array, usual: float, rise: float) -> Signal:
    """Each for about the `usual` duration. The system may fill and clear at different rates, and not clear wholly."""
    fall = rise if happens(rng, 0.4) else min(rise * between(rng, 0.03, 40), 4 * usual)
    filling = one_of(rng, FILLINGS)(rng)
    clearing = filling if fall == rise else one_of(rng, CLEARINGS)(rng)
    kept = rng.uniform(0, 0.6) if happens(rng, 0.15) else 0.0
    spread = between(rng, 0.01, 0.5) if happens(rng, 0.6) else rng.uniform(0.5, 2)
    durations = np.maximum(usual * np.exp(spread * rng.standard_normal(len(times))), 2)
    sizes, unlike = _sizes(rng, len(times)), between(rng, 0.01, 0.4)
    values, turns, free = np.zeros(length), [], -np.inf
    for time, duration, size in zip(times, durations, sizes, strict=True):
        time = max(time, free)  # It waits for the one before.
        if time > length - 3:
            break
        first, free = int(time), time + duration + 2 + min(duration, usual) * between(rng, 0.1, 1)
        ages = np.maximum(np.arange(length - first) - rng.random(), 0) / np.exp(unlike * rng.standard_normal())
        on = abs(size) * filling(ages[: int(duration) + 1] / rise) / filling(np.array(usual / rise))
        off = on[-1] * (1 - (1 - kept) * clearing(ages[: len(ages) - len(on) + 1] / fall))
        values[max(first, 0) :] += np.sign(size) * np.append(on, off[1:])[max(-first, 0) :]
        delay, scale = _tangent(on)
        turns.append((first + delay, scale, on.max(), np.sign(size), False))
        if len(off) > 2:
            delay, scale = _tangent(off[0] - off[: int(2 * usual) + 2])
            turns.append((first + len(on) - 1 + delay, scale, off[0] - off.min(), np.sign(size), True))
    return Signal(values, np.array(turns, TURN), max(min(rise, usual), 0.5), min(usual + min(fall, usual), length))


def _rise(rng: Generator, longest: float) -> float:
    """Instruments are mostly chosen to take a few readings of a rise, but some take hundreds."""
    if happens(rng, 0.55):
        return between(rng, 0.25, min(12, longest))
    return between(rng, 1.5, longest)


def _times(rng: Generator, length: int, closest: float, rise: float, width: float) -> Array:
    """Some records begin just before their first source, and some amid the remains of earlier ones."""
    if happens(rng, 0.22):
        times = np.sort(rng.uniform(0, 0.85 * length, rng.choice([1, 1, 1, 2, 3])))
    else:
        spacing = between(rng, max(closest, length / 400), max(min(length / 3, 60 * closest), 1.5 * closest))
        early = int(min(3 * width, length - 1)) if happens(rng, 0.5) else 0
        times = one_of(rng, SCHEDULES)(rng, length + early, spacing) - early
    if happens(rng, 0.16):
        times = times - times[0] + between(rng, 0.03, 5) * rise
    return times[times < length - 3]


def _levels(rng: Generator, count: int) -> Array:
    """Up and down by steps, or on and off by turns, or anything."""
    sizes = _sizes(rng, count, with_sinks=0.25)
    if happens(rng, 0.25):
        return np.maximum(np.cumsum(abs(sizes) * np.where(rng.random(count) < 0.7, 1, -1)), 0)
    off = (np.arange(count) % 2 == 1) & (rng.random(count) < rng.uniform(0.3, 1.5))
    return np.where(off, 0, sizes)


def _sizes(rng: Generator, count: int, with_sinks: float = 0.06) -> Array:
    """In some records a share of the sources are sinks."""
    sinks = rng.uniform(0.15, 0.5) if happens(rng, with_sinks) else 0
    return one_of(rng, SIZES)(rng, count) * np.where(rng.random(count) < sinks, -1, 1)


def _tangent(curve: Array) -> tuple[float, float]:
    """The start and the scale of a curve that rises from 0."""
    slopes = np.diff(curve)
    steepest = slopes.argmax()
    slope = max(slopes[steepest], 1e-12)
    return steepest - curve[steepest] / slope, max(curve.max() / slope, 1)
