"""What follows from a model for its events: how they show in the readings, and their time constants."""

import numpy as np

from catpipe.recovery.engine.model import Kinetics, Knowledge, Model, Window
from catpipe.recovery.engine.noise import NoiseModel
from catpipe.recovery.responses.interface import BURST
from catpipe.schema.arrays import Array

_VISIBLE = 2.0  # steps of the rounding: a staircase on a slope can pass for a smaller event
_LEAP = 2  # cells; a rise with a shorter time constant looks like a step


def jumps(window: Window, model: Model) -> Array:
    """Which events the readings can place in a cell, and no closer: bursts, and those that leap to a ceiling."""
    sudden = (model.rates == BURST) & (not model.kinetics.stages and not model.kinetics.response.rise)
    if len(window.knowledge.ceilings):
        return sudden | np.isin(window.cells(model.times)[1], window.knowledge.ceilings[:, 0])
    return sudden


def begun_before(window: Window, model: Model) -> Array:
    """Which events were already on at the first reading, so that only their stop shows."""
    return model.lasts & (model.times <= window.onsets[0]) & (not window.knowledge.pinned)


def like_steps(window: Window, model: Model) -> Array:
    """Which events leap to their height, and keep most of it to the end."""
    memory, left, quick = model.kinetics.response.memory, window.edges[-1] - model.times, _LEAP * window.spacing
    switches = (model.durations >= left) & (model.rates < 1 / np.maximum(left, quick)) & (memory < quick)
    return switches | ((model.rates > 1 / quick) & (memory > left))


def under_a_ceiling(window: Window, times: Array) -> Array:
    """Which times lie after the first of the readings at a ceiling, and not after the next that is below it."""
    first, last = window.knowledge.ceilings.T
    return ((times[:, None] > first) & (window.cells(times)[0][:, None] <= last)).any(axis=1)


def undithered(resolution: Array, noise: NoiseModel) -> Array:
    """By sensor, whether the noise is too small to blur the rounding of the readings."""
    return noise.white < (resolution / 2) ** 2


def rounding_heights(resolution: Array, noise: NoiseModel) -> Array:
    """By sensor, the highest event that the rounding of the readings could have made."""
    return _VISIBLE * resolution * undithered(resolution, noise)


def least_heights(window: Window, noise: NoiseModel) -> Array:
    """By sensor, what matters and is no work of the rounding."""
    return np.maximum(rounding_heights(window.knowledge.resolution, noise), window.knowledge.smallest)


def _lifetime(kinetics: Kinetics) -> float:
    return min(1 / kinetics.rate if kinetics.rate else np.inf, kinetics.duration)


def rise_time(knowledge: Knowledge, kinetics: Kinetics) -> float:
    """The shorter of the two time constants, with the lag and the system's own rise."""
    return (
        min(min(_lifetime(kinetics), kinetics.response.memory) + kinetics.response.rise, knowledge.span) + kinetics.lag
    )


def felt_for(knowledge: Knowledge, kinetics: Kinetics) -> float:
    """The sum of those time constants that end within the record."""
    constants = (_lifetime(kinetics), kinetics.response.memory)
    return sum(constant for constant in constants if constant < knowledge.span) + kinetics.lag


def within(value: float, ends: tuple[float, float]) -> bool:
    return ends[0] <= value <= ends[1]


def can_swap(knowledge: Knowledge, kinetics: Kinetics) -> bool:
    """Under a single decay the curve is the same when rate and decay change places."""
    return within(kinetics.rate, knowledge.physics.decays) and within(kinetics.response.decay, knowledge.rates)


def swapped(knowledge: Knowledge, kinetics: Kinetics) -> Kinetics:
    return kinetics._replace(rate=kinetics.response.decay, response=knowledge.physics.with_decay(kinetics.rate))
