"""The scale of a fit, which is the quickest rise that matters.

Where the model's shape and noise hold, it is the time between readings. Where they do not, the finest detail would rule
the likelihood. The record is then taken in blocks, with the noise that its falls show, and with events of one sign.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from catpipe.recovery.engine import rises
from catpipe.recovery.engine.chain import Chain, all_signals
from catpipe.recovery.engine.model import Window
from catpipe.recovery.engine.noise import SHORT
from catpipe.recovery.engine.rises import Rises
from catpipe.recovery.engine.screening import scatter
from catpipe.recovery.engine.start import Start, as_noise, kinetics_near, middling_kinetics
from catpipe.recovery.engine.traits import rise_time
from catpipe.schema.arrays import Array

_SMALLEST = 0.1  # of a typical rise: a real event's shape is off by about this much
_LOPSIDED = 6.0  # times the falls: a rise that correlated noise makes in under one record of a hundred
_FEW, _RISES_A_WIDTH = 5, 0.004  # noise makes fewer rises than the first, plus the second for each width of the record
_SWING = 4.0  # times the readings' scatter: how high an event must be where the rises are no more than noise makes
_DOMINANT = 4.0  # the variance of the slow noise over that of the events, from which it is what the plot shows
_SLOWER = 2  # times the events' rise: the least width at which other rises are sought
_WHITE_SHARE = 1 / 3  # of the falls' variance, at least; the rest may be correlated, or the misfit of large events
_PRICE = 14.0  # of an event, at most: the falls overstate the noise, and the smallest height bars what it lets in
_FEWEST_BLOCKS = 12  # in a record, whatever scale is given


class Survey(NamedTuple):
    """The rises of the sum of a record's sensors with these `weights`. `values` are its readings, levelled."""

    rises: Rises
    weights: Array
    values: Array


def is_chosen(record: Window) -> bool:
    """Whether the record may call for a coarser scale. A model file, or given times, say that the model holds."""
    return record.knowledge.physics.separate and not record.knowledge.pinned and len(record.edges) >= SHORT


def surveyed(record: Window, scale: float | None = None) -> Survey:
    """At this scale, or at the one that shows the rises best."""
    knowledge, count, values = record.knowledge, len(record.times), _levelled(record)
    weights, widths = _weights(values, knowledge.least), rises.widths_for(count)
    if scale:
        widths = np.array([max(min(scale / record.spacing / rises.RISE, count / _FEWEST_BLOCKS), rises.NARROWEST)])
    signs = (1,) if knowledge.positive else (knowledge.sign,) if knowledge.sign else (1, -1)
    return Survey(rises.clearest(weights @ values, signs, widths), weights, values)


def _levelled(record: Window) -> Array:
    """The readings, less any cycle and any steps of the baseline."""
    if not (record.knowledge.cycle.harmonics or record.knowledge.steps):
        return record.values
    fit = as_noise(record, middling_kinetics(record))
    return record.values - fit.cycle - fit.combined(fit.raw[fit.step_columns], fit.step_columns.start)


def _weights(values: Array, least: Array) -> Array:
    """Those of the first principal component, in the unit of the sensor that has most of it."""
    sizes = np.maximum(values.std(axis=1), least)
    component = np.linalg.eigh(np.atleast_2d(np.cov(values / sizes[:, None])))[1][:, -1]
    parts = component * sizes
    return component / sizes * parts[np.abs(parts).argmax()]


def without_wander(record: Window, fitted: Window, chain: Chain, recurs: bool) -> tuple[Window, Survey, float] | None:
    """The record with no room for slow noise, if in the fit of `fitted` that noise holds the largest rises.

    Noise is the same upside down and backwards in time. If what was taken for noise is not, it is made of events. Less
    evidence will do where it `recurs`, and yet makes no cycle.
    """
    wander = np.median([piece.model.noise.correlated for piece in chain.pieces], axis=0)
    if chain.weak or not chain.count or not wander.any():
        return None
    signal, weights = all_signals(chain, fitted), _weights(record.values, record.knowledge.least)
    if (wander < _DOMINANT * signal.var(axis=1)).any():
        return None
    sign, rest = int(np.sign((weights @ signal).sum())), weights @ (_levelled(fitted) - signal)
    slower = _SLOWER * max(rise_time(fitted.knowledge, chain.kinetics) / fitted.spacing, 1)
    left = rises.clearest(rest, (sign,), rises.widths_for(len(rest), slower))
    if left.scores.max(initial=0) < (rises.CLEAR if fitted.knowledge.scale or recurs else _LOPSIDED):
        return None
    smallest, scale = record.knowledge.smallest or rest.std() / 2, rises.RISE * left.width * fitted.spacing
    record = record.knowing(
        plain=True, sign=sign, smallest=smallest, cycle=fitted.knowledge.cycle, steps=fitted.knowledge.steps
    )
    return record, surveyed(record, scale), scale


def _is_lopsided(found: Rises, readings: int) -> bool:
    """Whether the rises are higher, or more, than noise makes them."""
    by_chance = _FEW + _RISES_A_WIDTH * readings / found.width
    return bool(found.scores.max(initial=0) > _LOPSIDED or len(found.scores) > by_chance)


def in_blocks(record: Window, length: int) -> Window:
    """With the means of so many readings."""
    firsts = np.arange(0, len(record.times), length)
    lengths, counts = np.diff(firsts, append=len(record.times)), np.add.reduceat(record.used * 1, firsts, axis=1)
    times, means = (np.add.reduceat(own, firsts, axis=-1) / lengths for own in (record.times, record.values))
    record = record.knowing(readings=len(np.unique(times)) - 1, least=record.knowledge.least / np.sqrt(lengths[0]))
    rows = record.times.searchsorted(record.knowledge.steps)
    counts[:, rows[rows % length > 0] // length] = 0  # a mean across a step is at neither level
    return replace(record, times=times, values=means, used=2 * counts >= lengths)


def coarsened(record: Window, survey: Survey) -> Window:
    found, values, blocks = survey.rises, survey.values, in_blocks(record, rises.block_of(survey.rises.width))
    trace = survey.weights @ values
    ways = np.where((values - values.mean(axis=1, keepdims=True)) @ trace < 0, -found.sign, found.sign)
    noise = np.array([rises.noise_in(way * own, found) for way, own in zip(ways, values, strict=True)])
    price, smallest = _PRICE, _SMALLEST * rises.typical(found.heights)
    if not _is_lopsided(found, len(record.times)):
        price, smallest = np.inf, _SWING * scatter(trace - np.median(trace), 0)
    return blocks.knowing(
        scale=rises.RISE * found.width * record.spacing,
        least=np.maximum(noise * _WHITE_SHARE**0.5, blocks.knowledge.least),
        sign=found.sign,
        highest_price=price,
        smallest=record.knowledge.smallest or smallest,
    )


def start_of(record: Window, coarse: Window, survey: Survey) -> Start:
    found, rise = survey.rises, coarse.knowledge.scale / 2
    fall = record.spacing / found.decay if found.decay else coarse.knowledge.span
    large = found.heights >= coarse.knowledge.smallest
    onsets = np.maximum(record.times[found.rows] - rise, coarse.times[:2].mean())
    return Start(kinetics_near(coarse.knowledge, rise, fall), onsets[large], found.scores[large])
