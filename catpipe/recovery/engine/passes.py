"""The passes over a record: the scan for a start, the pilot, the chain of windows, and one more for weak events."""

import functools
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from catpipe.recovery.engine import scale, start
from catpipe.recovery.engine.chain import Chain, Progress, follow
from catpipe.recovery.engine.disagreement import believed
from catpipe.recovery.engine.model import Window, regrouped
from catpipe.recovery.engine.patching import is_off
from catpipe.recovery.engine.pieces import cut, piece_of, recut, renewed
from catpipe.recovery.engine.pilot import FEWEST_EVENTS, fit_pilot, pilot_rows
from catpipe.recovery.engine.settling import settle
from catpipe.recovery.engine.solution import Fit, solve
from catpipe.recovery.engine.start import Start
from catpipe.recovery.engine.weak import with_weak_events

Check = Callable[[Fit], None]
_ONE_SIDED = 0.75  # the mean sign of the pilot's events, from which the other sign is taken as unlikely
_LOWER_PRICES = np.array([1e2, 1e4])  # factors on the chance of a false alarm, to reach a given number of events
_PILOT_COST = 4  # times that of another window of its length
_COSTLY = 20  # events; on the way to a sound fit a few may be patches, but not a large share of so many
_FIRST_SHARE = 0.9  # of the progress, before any pass for weak events
_LEFT_AFTER_A_STEP = 0.93  # of the pilot's progress, since the number of its steps is not known


class _PatchedError(Exception):
    """Ends a fit of the full readings, whose events have turned out to mend each other's shape."""


def fit_record(record: Window, given_scale: float | None, on_progress: Progress) -> tuple[Window, Chain]:
    """The record as it was fitted, at the scale that is given or chosen, and its fit."""
    if given_scale and given_scale > record.spacing:
        return _at_a_scale(record, scale.surveyed(record, given_scale), on_progress)
    if given_scale is not None or not scale.is_chosen(record):
        return record, _in_full(record, lambda _: None, on_progress)
    survey = functools.cache(lambda: scale.surveyed(record))

    def check(fit: Fit) -> None:
        if is_off(fit, lambda: survey().rises):
            raise _PatchedError

    try:
        if record.knowledge.positive or record.wanted is not None:  # only a fit that may patch the shape shows it wrong
            free = replace(record, knowledge=replace(record.knowledge, positive=False), wanted=None)
            _first_fit(free, [], check, lambda _: None)
        fitted, chain = record, _in_full(record, check, on_progress)
    except _PatchedError:
        fitted, chain = _at_a_scale(record, survey(), on_progress)
    if plain := scale.without_wander(record, fitted, chain):
        return _at_a_scale(*plain, on_progress)
    return fitted, chain


def _in_full(record: Window, check: Check, on_progress: Progress) -> Chain:
    chain = _first_fit(record, [], check, _between(on_progress, 0, _FIRST_SHARE))
    return with_weak_events(record, chain, _between(on_progress, _FIRST_SHARE, 1))


def _at_a_scale(record: Window, survey: scale.Survey, on_progress: Progress) -> tuple[Window, Chain]:
    coarse = scale.coarsened(record, survey)
    return coarse, _first_fit(coarse, [scale.start_of(record, coarse, survey)], lambda _: None, on_progress)


def _between(on_progress: Progress, low: float, high: float) -> Progress:
    return lambda done: on_progress(low + (high - low) * done)


def _starts(quiet: Fit) -> list[Start]:
    knowledge = quiet.window.knowledge
    if not knowledge.pinned:
        return start.starts(quiet)
    by_rate = {
        (own.rate, () if knowledge.physics.trials else own): own for own, _ in start.trial_kinetics(quiet.window)
    }
    given = [Start(kinetics, knowledge.at, np.ones(len(knowledge.at))) for kinetics in by_rate.values()]
    return given if knowledge.located else sorted(given, key=lambda own: start.seeded(quiet, own).squares)[:2]


def _first_fit(record: Window, starts: list[Start], check: Check, on_progress: Progress) -> Chain:
    """Without `starts`, a scan gives them. `check` sees the pilot when it is done, and while it has many events."""
    quiet = start.as_noise(record, start.trial_kinetics(record)[0][0])
    starts, count = starts or _starts(quiet), record.count
    record = replace(record, knowledge=replace(record.knowledge, likely=starts[0].kinetics))
    quiet = solve(record, quiet.model, quiet.metric)
    rows = pilot_rows(record, starts[0], count)
    length, left = rows.stop - rows.start, 1.0
    share = 1 if length == len(record.times) else 1 / (1 + len(record.times) / (_PILOT_COST * length))

    def on_step(fit: Fit) -> None:
        nonlocal left
        if fit.count >= _COSTLY:
            check(fit)
        left *= _LEFT_AFTER_A_STEP
        on_progress(share * (1 - left))

    if length == len(record.times):
        settled = fit_pilot(quiet, starts, on_step).settled
        check(settled.fit)
        return Chain.of_one(piece_of(settled, rows), settled.fit)
    quiet = start.as_noise(cut(record, rows, [], starts[0].times), starts[0].kinetics)
    settled, best = fit_pilot(quiet, starts, on_step)
    check(settled.fit)
    pilot = believed(settled).fit
    if pilot.count >= FEWEST_EVENTS and abs(lean := pilot.signs.mean()) >= _ONE_SIDED:
        record = replace(record, knowledge=replace(record.knowledge, sign=int(np.sign(lean))))
    on_progress = _between(on_progress, share, 1)
    chain = follow(record, pilot, best.times, on_progress)
    if count is None or record.knowledge.pinned:
        return chain
    for risk in record.knowledge.false_alarm * _LOWER_PRICES:
        if chain.count < count:
            lenient = replace(record, knowledge=replace(record.knowledge, false_alarm=risk))
            chain = follow(lenient, pilot, best.times, on_progress)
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
