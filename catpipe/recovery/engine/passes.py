"""The passes over a record: the pilot, at a coarser scale if need be; the windows; and those for weak events."""

import functools
from dataclasses import replace

import numpy as np

from catpipe.recovery.engine import scale
from catpipe.recovery.engine.chain import Chain, Progress, follow
from catpipe.recovery.engine.cycles import opened
from catpipe.recovery.engine.disagreement import believed
from catpipe.recovery.engine.model import NO_CYCLE, Cycle, Window, regrouped
from catpipe.recovery.engine.opening import Opening, Watcher
from catpipe.recovery.engine.patching import is_off, only_lend_shape
from catpipe.recovery.engine.pieces import piece_of, recut, renewed
from catpipe.recovery.engine.pilot import FEWEST_EVENTS
from catpipe.recovery.engine.settling import settle
from catpipe.recovery.engine.solution import Fit, solve
from catpipe.recovery.engine.weak import with_weak_events

_ONE_SIDED = 0.75  # the mean sign of the pilot's events, from which the other sign is taken as unlikely
_LOWER_PRICES = np.array([1e2, 1e4])  # factors on the chance of a false alarm, to reach a given number of events
_PILOT_COST = 4  # times that of another window of its length
_COSTLY = 20  # events; on the way to a sound fit a few may be patches, but not a large share of so many
_FIRST_SHARE = 0.9  # of the progress, before any pass for weak events
_LEFT_AFTER_A_STEP = 0.93  # of the pilot's progress, since the number of its steps is not known


def fit_record(record: Window, given_scale: float | None, on_progress: Progress) -> tuple[Opening, Chain]:
    """The opening has the record as it was fitted, at the scale that is given or chosen."""
    if given_scale and given_scale > record.spacing:
        return _at_a_scale(record, scale.surveyed(record, given_scale), given_scale, on_progress)
    chosen = given_scale is None and scale.is_chosen(record)

    @functools.cache
    def survey(cycle: Cycle, steps: tuple[float, ...]) -> scale.Survey:
        return scale.surveyed(record.knowing(cycle=cycle, steps=steps))

    def off(fit: Fit) -> bool:
        return chosen and is_off(fit, lambda: survey(fit.model.cycle._replace(drift=0), fit.model.steps).rises)

    show = _watcher(record, on_progress)

    def watcher(fit: Fit) -> bool:
        return show(fit) or (fit.count >= _COSTLY and off(fit))

    # Only a fit that may patch the shape shows it wrong.
    bound = chosen and (record.knowledge.positive or record.wanted is not None)
    opening = opened(replace(record.knowing(positive=False), wanted=None) if bound else record, [], watcher)
    coarse = off(opening.fit)
    if chosen and not coarse and only_lend_shape(opening.fit):
        return fit_record(record.knowing(stops=False), given_scale, on_progress)
    if bound and not coarse:
        coarse = off((opening := opened(record, [], watcher)).fit)
    doubted, known = opening.doubted, opening.record.knowledge
    if coarse:  # a cycle may only have been mending the shape too, so it is judged again
        record = record.knowing(period=known.period, steps=known.steps)
        opening, chain = _at_a_scale(record, survey(NO_CYCLE, known.steps), None, on_progress)
    else:
        chain = _followed(opening, _between(on_progress, 0, _FIRST_SHARE))
        chain = with_weak_events(record.knowing(cycle=known.cycle), chain, _between(on_progress, _FIRST_SHARE, 1))
    if chosen and (plain := scale.without_wander(record, opening.record, chain, known.period == 0 and doubted > 0)):
        opening, chain = _at_a_scale(*plain, on_progress)
    return opening._replace(doubted=opening.doubted or doubted), chain


def _at_a_scale(
    record: Window, survey: scale.Survey, given: float | None, on_progress: Progress
) -> tuple[Opening, Chain]:
    """If a cycle is found, the rises were its own, and they are sought again without it."""
    coarse = scale.coarsened(record, survey)
    opening = opened(coarse, [scale.start_of(record, coarse, survey)], _watcher(coarse, on_progress))
    if only_lend_shape(opening.fit):
        return _at_a_scale(record.knowing(stops=False), survey, given, on_progress)
    if (cycle := opening.record.knowledge.cycle) == record.knowledge.cycle:
        opening = opening._replace(record=opening.record.knowing(stops=bool(opening.fit.model.lasts.any())))
        return opening, _followed(opening, on_progress)
    record = record.knowing(cycle=cycle)
    again, chain = _at_a_scale(record, scale.surveyed(record, given), given, on_progress)
    return again._replace(doubted=opening.doubted), chain


def _between(on_progress: Progress, low: float, high: float) -> Progress:
    return lambda done: on_progress(low + (high - low) * done)


def _share(record: Window, pilot: Fit) -> float:
    """The pilot's, of the work."""
    windows = len(record.times) / len(pilot.window.times)
    return 1.0 if windows <= 1 else 1 / (1 + windows / _PILOT_COST)


def _watcher(record: Window, on_progress: Progress) -> Watcher:
    """One that shows the progress, and never gives up."""
    left = 1.0

    def watcher(fit: Fit) -> bool:
        nonlocal left
        left *= _LEFT_AFTER_A_STEP
        on_progress(_FIRST_SHARE * _share(record, fit) * (1 - left))
        return False

    return watcher


def _followed(opening: Opening, on_progress: Progress) -> Chain:
    (record, rows, (settled, best), _), count = opening, opening.record.count
    if rows.stop - rows.start == len(record.times):
        return Chain.of_one(piece_of(settled, rows), settled.fit)
    pilot = believed(settled).fit
    if pilot.count >= FEWEST_EVENTS and abs(lean := pilot.signs.mean()) >= _ONE_SIDED:
        record = record.knowing(sign=int(np.sign(lean)))
    on_progress = _between(on_progress, _share(record, pilot), 1)
    chain = follow(record, pilot, best.times, on_progress)
    if count is None or record.knowledge.pinned:
        return chain
    for risk in record.knowledge.false_alarm * _LOWER_PRICES:
        if chain.count < count:
            chain = follow(record.knowing(false_alarm=risk), pilot, best.times, on_progress)
    return _strongest(record, chain, count)


def _strongest(record: Window, chain: Chain, count: int) -> Chain:
    """With no more than `count` events."""
    pieces = list(chain.pieces)
    ranked = sorted((-p.events[j].strength, i, j) for i, p in enumerate(pieces) for j in np.flatnonzero(p.owned))
    for index in sorted({i for _, i, _ in ranked[count:]}):
        model, dropped = pieces[index].model, [int(j) for _, i, j in ranked[count:] if i == index]
        model = model.without(dropped)
        window = replace(recut(record, pieces, index, chain.anchor), wanted=len(model.times))
        pieces[index] = renewed(pieces[index], settle(solve(window, regrouped(window, model))))
    return replace(chain, pieces=pieces)
