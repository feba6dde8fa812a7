"""Where to start from, when neither the events nor their kinetics are known.

With no event in the model, all that the readings do counts as correlated noise, and no single event pays. But whitening
by that noise leaves onsets as sharp and rare peaks, which Gaussian noise does not have. So each scan is scaled by its
own bulk, and not by the noise, and all its peaks are taken at once.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.ndimage

from catpipe.recovery.engine import screening
from catpipe.recovery.engine.model import NO_MODES, Kinetics, Knowledge, Model, Window
from catpipe.recovery.engine.noise import NoiseModel, estimate, levels_of
from catpipe.recovery.engine.nuisance import leading_modes
from catpipe.recovery.engine.projection import degrees_of
from catpipe.recovery.engine.scan import Scanner, peaks
from catpipe.recovery.engine.solution import Fit, solve
from catpipe.recovery.engine.traits import felt_for, rise_time
from catpipe.recovery.responses.interface import BURST, Sources
from catpipe.schema.arrays import Array

_CLEAR = 4.0  # times the bulk's scatter: a peak that is taken for an onset
_LEAST_SCALE = 0.1  # of a scan's nominal scatter; a wide scan of a short record has too few values to show its own
_RISE_FACTOR = 4  # between the rises that are tried; a template finds one that is twice as quick or slow
_FALLS = (3, 12, 48)  # times the rise
_FIRST_DEGREE = 3  # of the background: it follows a drift, and no event
_QUICKEST_RISE, _SUDDEN = 1.5, 0.3  # readings: the first rise after a burst's, and what a burst's counts as
_RISES_A_RECORD = 24  # the record is at least so many times the slowest rise
_SHORT_FALL = 8  # readings; a fall below this is tried in any record
_DURATIONS = 8  # of an event, which a scan or a record must hold to show all of it
_TRIAL_FALLS = 5  # from twice the rise to twice the window
_BULK, _SAMPLED = (0.1587, 0.5, 0.8413), 20_000  # the quantiles one standard deviation apart, and of how many scores
_STRETCH, _SAMPLED_NEARBY, _NOISIER = 1000, 100, 3  # readings; of which so many show that it is so many times noisier
_JUST_BELOW = 0.999  # of the highest peak, which is taken however low it is


class Start(NamedTuple):
    kinetics: Kinetics
    times: Array
    scores: Array


def event_free(window: Window, kinetics: Kinetics, noise: NoiseModel | None = None) -> Model:
    """The noise is the one given, or the scatter of the steps."""
    steps = [np.diff(values[used]) / np.sqrt(2) for values, used in zip(window.values, window.used, strict=True)]
    variances = np.square(list(map(screening.scatter, steps, window.knowledge.least)))
    levels = levels_of(window.values)
    noise = noise._replace(levels=levels) if noise else NoiseModel.plain(variances, levels)
    degree = max(d for d in degrees_of(window) if d <= _FIRST_DEGREE)
    modes = leading_modes(window, kinetics.response)[0][:1] if window.spare and not window.at_rest else NO_MODES
    none = Sources.of(np.zeros(0), 0.0, np.zeros(window.knowledge.physics.area.axes))
    within = tuple(step for step in window.knowledge.steps if window.times[0] < step <= window.times[-1])
    return Model(*none, np.zeros(0, int), kinetics, degree, modes, noise, window.knowledge.cycle, within)


def as_noise(window: Window, kinetics: Kinetics) -> Fit:
    """The fit in which all that the readings do is noise."""
    return with_its_noise(solve(window, event_free(window, kinetics)))


def with_its_noise(fit: Fit) -> Fit:
    """Of a fit without events."""
    window = fit.window
    for _ in range(3):
        metric, model = fit.metric, fit.model
        residual, absorbed = fit.residual.reshape(metric.used.shape), metric.background.transpose(1, 0, 2)
        noise = estimate(
            model.noise,
            residual,
            absorbed,
            metric.used,
            window.spacing,
            window.knowledge.least,
            white=window.knowledge.plain,
        )
        fit = solve(window, replace(model, noise=noise))
    return fit


def kinetics_near(knowledge: Knowledge, rise: float, fall: float) -> Kinetics:
    """The kinetics within the ranges that come nearest to these time constants. A rise of 0 is a burst."""
    physics, quick, slow = knowledge.physics, 1 / rise if rise else np.inf, 1 / fall
    rate, decay = np.clip(quick, *knowledge.rates), slow
    if knowledge.rates[0] == BURST or (knowledge.bursts and not rise):
        rate = BURST
    elif not np.isnan(physics.decays[0]):  # under a single decay, either may be the quicker
        pairs = np.array([(quick, slow), (slow, quick)])
        held = np.column_stack([np.clip(pairs[:, 0], *knowledge.rates), np.clip(pairs[:, 1], *physics.decays)])
        errors = np.abs(knowledge.encode(held) - knowledge.encode(np.minimum(pairs, held.max())))
        rate, decay = held[errors.sum(axis=1).argmin()]
    kinetics = Kinetics(float(rate), physics.with_decay(float(decay)), knowledge.lags[0], int(knowledge.lags[0] > 0))
    if knowledge.durations:  # one that lasts for twice its rise delivers at the same mean time
        return kinetics._replace(duration=float(np.clip(2 * rise, *knowledge.durations)))
    return kinetics


def _key(kinetics: Kinetics) -> tuple[float, ...]:
    return kinetics.rate, kinetics.duration, *kinetics.response.codes.tolist()


def middling_kinetics(window: Window) -> Kinetics:
    """A rise over two readings, and a fall midway between one reading and the whole window."""
    return kinetics_near(window.knowledge, 2 * window.spacing, np.sqrt(window.spacing * np.ptp(window.times)))


def trial_kinetics(window: Window) -> list[tuple[Kinetics, int]]:
    """Kinetics that cover the ranges, each with the width in readings at which to scan for it."""
    knowledge, spacing, count = window.knowledge, window.spacing, len(window.times)
    rises = [
        0.0,
        *_QUICKEST_RISE * _RISE_FACTOR ** np.arange(max(np.log(count / _RISES_A_RECORD) / np.log(_RISE_FACTOR), 1)),
    ]
    trials = {}
    for rise in rises:
        for fall in (fall for factor in _FALLS if (fall := factor * max(rise, 1)) < max(count / 2, _SHORT_FALL)):
            kinetics = kinetics_near(knowledge, rise * spacing, fall * spacing)
            width = int(min(2 * fall, _DURATIONS * felt_for(knowledge, kinetics) / spacing or np.inf)) + 2
            trials[_key(kinetics), round(np.log2(width))] = kinetics, width
    return list(trials.values())


def starts(fit: Fit) -> list[Start]:
    """For each rise, the scan of an event-free fit whose peaks stand out most. The clearest comes first."""
    window, scanner, found = fit.window, Scanner(fit), []
    several = window.knowledge.physics.separate and len(window.values) > 1
    for kinetics, width in trial_kinetics(window):
        scores = scanner.scores(kinetics, width)
        scale = 1.0 if several else max(float(_bulk(scores[:: len(scores) // _SAMPLED + 1])), _LEAST_SCALE)
        sizes = (np.maximum(scores, 0) if window.knowledge.positive else np.abs(scores)) / _nearby(scores, width, scale)
        places = peaks(sizes, min(_CLEAR, _JUST_BELOW * sizes[1:].max()), max(width // 2, 1))
        merit = float(np.sum(sizes[places] ** 2 - _CLEAR**2)) * min(scale, 1) if len(places) else -np.inf
        found.append((merit, Start(kinetics, (window.times[places] + window.times[places - 1]) / 2, sizes[places])))
    best: dict[float, Start] = {}  # by rise
    for _, start in sorted(found, key=lambda pair: -pair[0]):
        best.setdefault(round(np.log(rise_time(window.knowledge, start.kinetics) / window.spacing + _SUDDEN)), start)
    return list(best.values())


def _bulk(scores: Array) -> Array:
    """The scatter along the last axis, on its quieter side."""
    low, middle, high = np.quantile(scores, _BULK, axis=-1)
    return np.minimum(middle - low, high - middle)


def _nearby(scores: Array, width: int, scale: float) -> Array | float:
    """The scale, raised in any stretch that is far noisier than the record, lest its noise pass for the onsets."""
    if (count := len(scores) // max(_STRETCH, _DURATIONS * width)) < 2:
        return scale
    own = _bulk(scores[np.linspace(0, len(scores) - 1, count * _SAMPLED_NEARBY).astype(int)].reshape(count, -1))
    own = np.where(own > _NOISIER * scale, own, scale)
    return scipy.ndimage.maximum_filter1d(own, 3)[np.arange(len(scores)) * count // len(scores)]


def seeded(quiet: Fit, start: Start) -> Fit:
    """The start's events in a window that `quiet` fits without any, with the response that suits them best."""
    window, knowledge, (rate, response, *_) = quiet.window, quiet.window.knowledge, start.kinetics
    inside = start.times[(start.times > window.times[0]) & (start.times < window.times[-1])]
    model = quiet.model.adding(start.kinetics.sources(window.given if knowledge.pinned else inside))
    rise = min(1 / rate if rate else np.inf, start.kinetics.duration / 2)
    rise = (
        min(rise, knowledge.span)
        if np.isnan(response.decay)
        else min(rise, response.memory, knowledge.span / _DURATIONS)
    )
    falls = np.geomspace(2 * max(rise, window.spacing), 2 * np.ptp(window.times), _TRIAL_FALLS)
    trials = [start.kinetics, *(kinetics_near(knowledge, rise, fall) for fall in falls)]
    trials += [start.kinetics._replace(response=other) for other in knowledge.physics.trials]
    distinct = {_key(own): own for own in trials}.values()
    return min((solve(window, model.sharing(own), quiet.metric) for own in distinct), key=lambda fit: fit.squares)
