"""Steps of the baseline, as after a recalibration: between two readings, each sensor's offset changes for good."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from catpipe.recovery.baseline import Step
from catpipe.recovery.engine.covariance import Local
from catpipe.recovery.engine.descent import HOPELESS, SKETCHED, refine, tried
from catpipe.recovery.engine.model import Model, Window
from catpipe.recovery.engine.noise import SHORT
from catpipe.recovery.engine.nuisance import adjusted
from catpipe.recovery.engine.objective import level, steps_price
from catpipe.recovery.engine.offers import Offer
from catpipe.recovery.engine.pruning import pruned
from catpipe.recovery.engine.scan import Scanner, peaks
from catpipe.recovery.engine.screening import scatter
from catpipe.recovery.engine.solution import Fit
from catpipe.recovery.engine.traits import like_steps
from catpipe.recovery.events import Estimate
from catpipe.recovery.responses.interface import BURST
from catpipe.schema.arrays import Array

_WIDTH = 24  # readings on each side, in the scan for a step; a wider one would mostly see the events
_LISTED, _MOST_LISTED = 3.0, 3  # the z-score from which a peak of that scan is tried exactly, and how many are
_AROUND = 2  # readings on each side of an onset, among which it may stand for a step
_LENIENCY = 0.5  # of its price: a step gains more once the events that stood in for it are gone, or the slow noise
_CLIFF = 6.0  # times the usual change between readings; a lower step cannot lead a fit astray
_UNCHANGED = 0.25  # of a step: how far the readings may bend after it, or differ from a single leap
_KEPT = 10  # records: a memory with which a burst hardly fades
_FURTHEST = 20  # readings on each side, to which the interval of a step's time is followed


def may_step(fit: Fit) -> bool:
    """Not from rest; not where no slow noise is there to judge one by; not where a burst is known to stay as one."""
    knowledge, response = fit.window.knowledge, fit.model.kinetics.response
    keeps = knowledge.physics.decays[0] == knowledge.physics.decays[1] and response.memory > _KEPT * knowledge.span
    return not (
        len(fit.window.edges) < SHORT
        or fit.window.at_rest
        or (knowledge.plain and not fit.model.steps)
        or (keeps and knowledge.bursts)
    )


def other_steps(fit: Fit) -> Iterator[Fit]:
    """Each step gone, as an event, or in the next cells; one in place of events that are like it; and one more."""
    window, model = fit.window, fit.model
    if not may_step(fit):
        return
    for step in model.steps:
        rest = _without(model, step)
        yield refine(fit.having(rest), steps=SKETCHED, goal=fit.misfit + HOPELESS)
        if window.count is None and not window.knowledge.located:
            yield tried(fit, rest.adding(model.kinetics.sources(np.mean(window.cells(np.array([step])), axis=0))))
        yield from (fit.having(_with(rest, other)) for side in (-1, 1) for other in _beside(fit, step, side)[:_AROUND])
    rows = _leaps(fit)
    starts = [
        _with(model.without(np.flatnonzero(np.abs(rows - row) <= _AROUND)), window.times[row])
        for row in _suspect(fit, rows)
    ]
    if row := _most_promising(fit, rows):
        starts.append(_with(model, window.times[row]))
    for start in starts:
        trial = refine(fit.having(start), steps=SKETCHED, goal=fit.misfit + HOPELESS)
        if trial.misfit < fit.misfit + HOPELESS:
            yield adjusted(pruned(adjusted(pruned(trial))))


def _with(model: Model, step: float) -> Model:
    return replace(model, steps=tuple(sorted({*model.steps, step})))


def _without(model: Model, step: float) -> Model:
    return replace(model, steps=tuple(own for own in model.steps if own != step))


def _beside(fit: Fit, step: float, side: int) -> list[float]:
    """The other times that it may have on this side, from the nearest on."""
    edges = fit.window.edges[1:]
    return (edges[edges > step] if side > 0 else edges[edges < step][::-1])[:_FURTHEST].tolist()


def _leaps(fit: Fit) -> Array:
    """For each event, the reading near its onset to which the sensors leap furthest."""
    window = fit.window
    rows = window.times.searchsorted(fit.model.times)[:, None] + np.arange(-_AROUND, _AROUND + 1)
    rows = np.clip(rows, 1, len(window.times) - 1)
    leaps = (window.values[:, rows] - window.values[:, rows - 1]) ** 2 / fit.model.noise.white[:, None, None]
    return rows[np.arange(fit.count), leaps.sum(axis=0).argmax(axis=1)]


def _suspect(fit: Fit, rows: Array) -> Array:
    """Of the `rows` of the events' leaps, that of the highest which is like a step, stays on, or is the only burst."""
    window, model = fit.window, fit.model
    bursts = model.rates == BURST
    odd = like_steps(window, model) | model.switches | (bursts & (bursts.sum() == 1))
    rows = rows[odd & (window.count is None)]
    return rows[np.argsort(-np.abs(window.values[:, rows] - window.values[:, rows - 1]).max(axis=0))][:1]


def cliffs(record: Window) -> tuple[float, ...]:
    """Where a sensor leaps far, and then goes on as it did before. A burst would begin to fall."""
    found = set()
    for values, least in zip(record.values, record.knowledge.least, strict=True):
        leaps = np.diff(values, prepend=values[0])
        sizes = np.abs(leaps) / scatter(leaps, least)
        for row in peaks(sizes, _CLIFF, _WIDTH)[:_MOST_LISTED].tolist():
            rows = slice(max(row - _WIDTH, 0), row + _WIDTH)
            ages = np.arange(len(values))[rows] - row + 0.5
            columns = np.array([ages**0, ages, ages > 0, np.maximum(ages, 0) / _WIDTH]).T
            *_, size, fall = np.linalg.lstsq(columns, values[rows])[0]
            clean = max(abs(fall), abs(leaps[row] - size)) < _UNCHANGED * abs(size)
            if clean and min(row, len(values) - row) > _AROUND:
                found.add(float(record.times[row]))
    return tuple(sorted(found))


def _most_promising(fit: Fit, leaps: Array) -> int:
    """The first reading after the step that gains most, of those at onsets and where a scan shows one; or 0."""
    window, steps = fit.window, fit.model.steps
    rows = np.union1d(leaps, peaks(np.abs(Scanner(fit).of_steps(_WIDTH)), _LISTED, _WIDTH)[:_MOST_LISTED])
    if not len(rows := rows[window.times[rows] > window.times[0]]):
        return 0
    curves = (window.times >= window.times[rows, None])[:, None, None] * 1.0
    if not window.knowledge.physics.separate:  # one column must stand for all the sensors
        curves = curves * (window.values[:, rows] - window.values[:, rows - 1]).T[:, None, :, None]
    gains = np.abs(Offer.of_curves(fit, curves).gains(False))
    price = steps_price(window, len(steps) + 1) - steps_price(window, len(steps))
    leniency = _LENIENCY / 2 if fit.model.noise.correlated.any() else _LENIENCY
    return int(rows[gains.argmax()]) if gains.max() > leniency * price else 0


def steps_of(fit: Fit) -> list[Step]:
    """With 95% intervals. That of the time holds every cell in which the step fits about as well."""
    if not fit.model.steps:
        return []
    tangent, highest = fit.tangent, level(fit)
    following = tangent.along @ Local(fit).factor[:, tangent.free].T
    errors = fit.by_step(np.sqrt((fit.root**2).sum(axis=1) + (following**2).sum(axis=2)))
    found = []
    for step, size, error in zip(fit.model.steps, fit.by_step(fit.weights), errors, strict=True):
        fitting = [step]
        for side in (-1, 1):
            for other in _beside(fit, step, side):
                rise = fit.having(_with(_without(fit.model, step), other)).squares - fit.squares
                if rise > HOPELESS / 2:
                    break
                fitting += [other] * (rise < 2 * highest)  # a change point's likelihood has heavier tails
        before, after = fit.window.cells(np.array([step, min(fitting), max(fitting)]))
        time = Estimate(
            (before[0] + after[0]) / 2, low=before[1], high=after[2], error=(after[2] - before[1]) / 12**0.5
        )
        reach = np.sqrt(highest) * error
        found.append(Step(time, Estimate(size, low=size - reach, high=size + reach, error=error)))
    return found
