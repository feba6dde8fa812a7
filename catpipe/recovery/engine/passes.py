"""The passes over a record: the scan for a start, the pilot, the chain of windows, and one more for weak events."""

from dataclasses import replace

import numpy as np

from catpipe.recovery.engine import start
from catpipe.recovery.engine.chain import Chain, Progress, follow
from catpipe.recovery.engine.model import Window
from catpipe.recovery.engine.objective import event_price, mirrored_price, signs
from catpipe.recovery.engine.pieces import cut, piece_of, recut, renewed, settled
from catpipe.recovery.engine.pilot import FEWEST_EVENTS, fit_pilot, pilot_rows
from catpipe.recovery.engine.projection import Fit
from catpipe.recovery.engine.start import Start
from catpipe.schema.arrays import Array

_ONE_SIDED = 0.75  # the mean sign of the pilot's events, from which the other sign is taken as unlikely
_LOWER_PRICES = np.array([1e2, 1e4])  # factors on the chance of a false alarm, to reach a given number of events
_PILOT_COST = 4  # times that of another window of its length
_FIRST_SHARE = 0.9  # of the progress, before any pass for weak events
_LEFT_AFTER_A_STEP = 0.85  # of the pilot's progress, since the number of its steps is not known


def fit_record(record: Window, at: Array, count: int | None, on_progress: Progress) -> Chain:
    """`at` has the events' times if they are given, and `count` their number."""
    chain = _first_fit(record, at, count, _between(on_progress, 0, _FIRST_SHARE))
    sign = int(np.sign(sum(piece.signs[piece.owned].sum() for piece in chain.pieces)))
    price = mirrored_price(np.concatenate([piece.leftovers[:, 1] for piece in chain.pieces]), sign)
    if count is not None or price >= event_price(record, 1):
        return chain
    record = replace(record, knowledge=replace(record.knowledge, highest_price=price, sign=sign))
    pieces = list(chain.pieces)
    for index, piece in enumerate(pieces):
        pieces[index] = renewed(piece, settled(recut(record, pieces, index, chain.anchor), piece.model))
        _between(on_progress, _FIRST_SHARE, 1)((index + 1) / len(pieces))
    if len(pieces) == 1:
        return Chain.of_one(pieces[0], chain.pilot, weak=True)
    return replace(chain, pieces=pieces, weak=True)


def _between(on_progress: Progress, low: float, high: float) -> Progress:
    return lambda done: on_progress(low + (high - low) * done)


def _starts(quiet: Fit, at: Array) -> list[Start]:
    if not len(at):
        return start.starts(quiet)
    given = [Start(kinetics, at, np.ones(len(at))) for kinetics, _ in start.trial_kinetics(quiet.window)]
    return sorted(given, key=lambda own: start.seeded(quiet, own).squares)[:2]


def _first_fit(record: Window, at: Array, count: int | None, on_progress: Progress) -> Chain:
    quiet = start.as_noise(record, start.trial_kinetics(record)[0][0])
    starts = _starts(quiet, at)
    rows = pilot_rows(record, starts[0], count)
    length, left = rows.stop - rows.start, 1.0
    share = 1 if length == len(record.times) else 1 / (1 + len(record.times) / (_PILOT_COST * length))

    def on_step() -> None:
        nonlocal left
        left *= _LEFT_AFTER_A_STEP
        on_progress(share * (1 - left))

    if length == len(record.times):
        pilot = fit_pilot(quiet, starts, count, on_step).fit
        return Chain.of_one(piece_of(pilot, rows, count is None), pilot)
    quiet = start.as_noise(cut(record, rows, [], starts[0].times), starts[0].kinetics)
    pilot, best = fit_pilot(quiet, starts, None, on_step)
    if pilot.count >= FEWEST_EVENTS and abs(lean := signs(pilot).mean()) >= _ONE_SIDED:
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
        model, dropped = pieces[index].model, [j for _, i, j in ranked[count:] if i == index]
        model = model.keeping(np.setdiff1d(np.arange(len(model.times)), dropped))
        fit = settled(recut(record, pieces, index, chain.anchor), model, len(model.times))
        pieces[index] = renewed(pieces[index], fit, searched=False)
    return replace(chain, pieces=pieces)
