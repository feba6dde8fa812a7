"""Whole records, put together from the simulator's parts."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator

from catpipe.schema.arrays import Array
from training.simulator.draws import between, happens, one_of, wavering
from training.simulator.instruments import CLOCKS, steady
from training.simulator.sensors import noise_alone, one_sensor, several_sensors
from training.simulator.sources import SOURCES, Signal
from training.simulator.truth import counted


@dataclass(frozen=True)
class Record:
    times: Array
    readings: Array  # by time and sensor. Most sources, or all, go upwards in the first sensor.
    turns: Array  # those that count, as `sources.TURN`


def record(rng: Generator, length: int) -> Record:
    """With `length` readings, or more."""
    while True:
        clock = one_of(rng, CLOCKS)
        span = length if clock is steady else int(length * rng.uniform(1.1, 1.8))
        signal = _signal(rng, span)
        read = clock(rng, span, signal.rise)
        if read.sum() < length:
            continue
        if happens(rng, 0.07):
            signal = _nothing(signal)
            readings, disturbance = noise_alone(rng, span)
        else:
            readings, disturbance = several_sensors(rng, signal) if happens(rng, 0.08) else one_sensor(rng, signal)
        if np.ptp(readings[read][:length, 0]) > 0:
            times = np.flatnonzero(read).astype(float)
            return Record(times, readings[read], counted(signal, disturbance, times))


def _signal(rng: Generator, length: int) -> Signal:
    signal = one_of(rng, SOURCES)(rng, length)
    if happens(rng, 0.09):
        return _nothing(signal)
    if happens(rng, 0.2):  # The sensor is not linear.
        signal = replace(signal, values=np.sign(signal.values) * abs(signal.values) ** rng.uniform(0.6, 1.4))
    if happens(rng, 0.3):  # The source flickers, or the air that carries it is turbulent.
        time = between(rng, 0.1, 1) * (signal.width / 20 + min(signal.width / 3, 2 * signal.rise))
        flicker = between(rng, 0.01, 0.5) * wavering(rng, length, time, int(rng.integers(1, 3)))
        signal = replace(signal, values=signal.values * np.exp(flicker))
    if happens(rng, 0.09):
        return _joined(rng, signal, one_of(rng, SOURCES)(rng, length))
    return signal


def _nothing(signal: Signal) -> Signal:
    """No source, but the time scales by which a background is drawn."""
    return replace(signal, values=np.zeros_like(signal.values), turns=signal.turns[:0])


def _joined(rng: Generator, signal: Signal, other: Signal) -> Signal:
    """With sources of a second kind, which may be sinks."""
    sign, size = rng.choice([1, -1, -1]), between(rng, 0.3, 1.5)
    turns = other.turns.copy()
    turns["sign"] *= sign
    turns["height"] *= size
    return replace(signal, values=signal.values + sign * size * other.values, turns=np.append(signal.turns, turns))
