"""Where a window's fit is not to be trusted.

a stretch of n readings misfits if the sum of its squared whitened residuals is beyond χ² with n degrees of freedom
"""

from typing import NamedTuple

import numpy as np
import scipy.ndimage
import scipy.special

from catpipe.recovery.engine.adding import candidates, with_sources
from catpipe.recovery.engine.model import Kinetics
from catpipe.recovery.engine.noise import SHORT
from catpipe.recovery.engine.objective import event_price, least_price, objective, place_price
from catpipe.recovery.engine.pruning import margins, visible
from catpipe.recovery.engine.scan import Scanner
from catpipe.recovery.engine.settling import without_events
from catpipe.recovery.engine.solution import Fit
from catpipe.recovery.engine.traits import felt_for, rise_time, undithered
from catpipe.recovery.responses.interface import Sources
from catpipe.schema.arrays import Array

_RISK = 0.01  # that a record which follows the model is said to misfit somewhere
_WIDTHS = (4, 16, 64, 256)  # readings
_TAIL, _SPIKE = 4.0, 10.0  # standard deviations; one reading between these is the noise's heavy tail, and no misfit
_EXCESS = 2.5  # the least ratio of variances that is worth a word, however sure it is
_SMOOTH = 4.0  # the residual over its scatter between neighbours; AR(1) noise of 0.94 gives this
_BARELY = 1.5  # times an event's price: noise that pays it once seldom pays this much
_ALONE = 2  # events; the kinetics and the noise have been fitted to so few, and only a fit without shows their worth
_NEARLY = 0.85  # times the price, for an event that was left out
_CLOSE = 0.2  # of the rise time, and two cells more
_STRONG = 10.0  # times the price: where all events are this clear, their sizes do not reach down into the noise
_MOST_WEAK = 40  # in a window
_SCANS, _STRETCHES = 8, 4  # widths of a scan, and of a stretch that misfits, that a window must hold
_AT_THE_ONSET = 4  # rises; a misfit that begins within so many is put down to the event's shape
_JOINED = 9  # readings; misfits that are closer are one
_ABOVE_THE_FLOOR = 10  # times the least noise; a smooth residual below that is the arithmetic's own


class Finding(NamedTuple):
    """`kind` is a key of the texts in `doubts`. `weight` orders those of one kind."""

    kind: str
    start: float
    stop: float
    weight: float


class Leftovers(NamedTuple):
    """The weak events that could still be added, with their signed gains."""

    times: Array
    gains: Array
    kinetics: Kinetics


def diagnose(fit: Fit) -> tuple[list[Finding], Leftovers]:
    findings = _misfits(fit) + _wandering(fit) + _cancelling(fit)
    none = Leftovers(np.zeros(0), np.zeros(0), fit.model.kinetics)
    if fit.window.count is not None:
        return findings, none
    window, margin = fit.window, margins(fit)
    if fit.count and fit.count + window.others <= _ALONE and margin.max() < _STRONG**2:
        gain = objective(without_events(fit)) - objective(fit)
        margin = np.minimum(margin, 1 + gain / event_price(window, 1))
    if margin.min(initial=np.inf) < _STRONG:
        margin = margin / _dispersion(fit)
    for time, own, lasts in zip(fit.model.times, margin, fit.model.lasts, strict=True):
        if own < _BARELY:
            findings.append(Finding("weak", time, time, -own))
        if time < window.edges[1] and window.first and not (window.at_rest or lasts):
            findings.append(Finding("initial", time, time, 0.0))
    if fit.count > 1 and margin.min() > _STRONG:
        return findings, none
    price = event_price(window, fit.count + 1)
    lowest = min(_NEARLY * price, least_price(window))
    sources, gains = candidates(fit, _MOST_WEAK, lowest)
    findings += _missed(fit, sources, gains / (price + place_price(window)))
    if window.knowledge.likely and not (fit.count or window.anchor or window.knowledge.located):
        fit = fit.having(fit.model.sharing(window.knowledge.likely))
        sources, gains = candidates(fit, _MOST_WEAK, lowest)
    return findings, Leftovers(sources.onsets, gains, fit.model.kinetics)


def _dispersion(fit: Fit) -> float:
    """How much more the residual resembles an event than its noise model allows, as a ratio of variances."""
    window, kinetics = fit.window, fit.model.kinetics
    if len(window.times) < SHORT or (window.knowledge.physics.separate and len(window.values) > 1):
        return 1.0
    width = min(3 * felt_for(window.knowledge, kinetics) / window.spacing + 4, len(window.times) / _SCANS)
    return max(float(np.mean(Scanner(fit).scores(kinetics, int(width)) ** 2)), 1.0)


def _missed(fit: Fit, sources: Sources, shares: Array) -> list[Finding]:
    """`shares` has the signed gains of these sources, over their price."""
    allowed = set(fit.signs) or ({1} if fit.window.knowledge.positive else {1, -1})
    near = np.flatnonzero((np.abs(shares) > _NEARLY) & np.isin(np.sign(shares), list(allowed)))
    if len(near):
        near = near[visible(with_sources(fit, sources.only(near)))[fit.count :]]
    return [Finding("missed", sources.onsets[j], sources.onsets[j], abs(shares[j])) for j in near]


def _misfits(fit: Fit) -> list[Finding]:
    """Stretches in which the whitened residual is larger than noise of variance 1 can be in such a record."""
    window, times, onsets = fit.window, fit.window.times, fit.model.times
    residual, readings = fit.residual.reshape(fit.metric.used.shape), window.knowledge.readings
    reach = _AT_THE_ONSET * (rise_time(window.knowledge, fit.model.kinetics) + window.spacing)
    rounded = undithered(window.knowledge.resolution, fit.model.noise)
    # Rounding that the noise does not blur errs by up to half a step, which is three times its variance.
    squares = residual**2 / np.where(rounded, 3, 1)[:, None]
    risk = _RISK / (readings * len(squares) * 2)
    excess = (squares * (squares > _SPIKE**2)).max(axis=0)
    for width in (width for width in _WIDTHS if width <= len(times) / _STRETCHES):
        means = scipy.ndimage.uniform_filter1d(np.minimum(squares, _TAIL**2), width, mode="constant").max(axis=0)
        above = means > max(scipy.special.chdtri(width, risk * width**0.5) / width, _EXCESS)
        excess = np.maximum(excess, means * above * width)
    labels, _ = scipy.ndimage.label(scipy.ndimage.maximum_filter1d(excess > 0, _JOINED))
    findings = []
    for (rows,) in scipy.ndimage.find_objects(labels):
        first, last = times[rows][[0, -1]]
        at_onset = ((onsets > first - reach) & (onsets < last)).any()
        findings.append(Finding("shape" if at_onset else "unexplained", first, last, excess[rows].max()))
    return findings


def _wandering(fit: Fit) -> list[Finding]:
    """Correlated noise can hide a misfit, but then the residual is smooth."""
    window, knowledge = fit.window, fit.window.knowledge
    floors = knowledge.least if knowledge.resolution.any() else _ABOVE_THE_FLOOR * knowledge.least
    for own, kept, floor in zip(window.values - fit.curve, window.used, floors, strict=True):
        if fit.count and len(residual := own[kept]) > 2:
            size, scatter = np.sqrt(np.mean(residual**2)), np.sqrt(np.mean(np.diff(residual) ** 2) / 2)
            if size > _SMOOTH * max(scatter, floor):
                return [Finding("wandering", window.times[0], window.times[-1], size / scatter)]
    return []


def _cancelling(fit: Fit) -> list[Finding]:
    """Two onsets of unlike sign within a small part of one rise may stand in for a shape that the model lacks."""
    if fit.window.knowledge.pinned or fit.count < 2:
        return []
    order = np.argsort(fit.model.times)
    times, own = fit.model.times[order], fit.signs[order]
    reach = _CLOSE * rise_time(fit.window.knowledge, fit.model.kinetics) + 2 * fit.window.spacing
    pairs = np.flatnonzero((np.diff(times) < reach) & (np.diff(fit.model.sites[order]) == 0) & (np.diff(own) != 0))
    return [Finding("pair", times[i], times[i + 1], 0.0) for i in pairs]
