"""Passes for weak events, where they are many.

Noise makes as many weak events of one sign as of the other. So those of the wrong sign show how many of the rest are
false, as in the knockoff filter of Barber and Candès. Only the events that this count has vouched for are let in.

The count must also show that there are any. It is Wald's sequential test of the signs against a fair coin, so noise
alone passes it with no more than the chance of a false alarm.
"""

from dataclasses import replace

import numpy as np

from catpipe.recovery.engine.chain import Chain, Progress
from catpipe.recovery.engine.model import Window
from catpipe.recovery.engine.objective import event_price
from catpipe.recovery.engine.pieces import recut, renewed
from catpipe.recovery.engine.settling import settle
from catpipe.recovery.engine.solution import Fit, solve
from catpipe.schema.arrays import Array

_NEAR = 3.0  # times the price: events this weak show that the sizes reach down into the noise
_FALSE_SHARE = 0.3  # of the weak events that are let in
_HIGH_CYCLE = 30.0  # times the white noise: a tenth of this, by which a real shape is off, is a weak event's height
_PASSES = 4  # each costs as much as a pass over the windows


def mirrored_price(gains: Array, found: int, false_alarm: float) -> float:
    """The lowest price at which the weak events with these signed gains are mostly positive, and are many.

    So many others have been `found` already.
    """
    ordered = gains[np.argsort(-np.abs(gains))]
    right, wrong = np.cumsum(ordered > 0), np.cumsum(ordered < 0)
    log_ratio = (right + found + wrong) * np.log(2 / (1 + _FALSE_SHARE)) + wrong * np.log(_FALSE_SHARE)
    many = log_ratio >= np.log(2 / false_alarm)  # either sign might have been the right one
    passing = (wrong + 1 <= _FALSE_SHARE * right) & many
    return float(np.abs(ordered[passing]).min(initial=np.inf))


def with_weak_events(record: Window, chain: Chain, on_progress: Progress) -> Chain:
    """Once some are in, the noise is lower, and the count may vouch for more."""
    if record.count is not None or record.knowledge.located or _dwarfed(chain.pilot):
        return chain
    full = event_price(record, 1)
    for number in range(_PASSES):
        gains = np.concatenate([piece.leftovers.gains for piece in chain.pieces])
        sign = int(np.sign(sum(piece.signs[piece.owned].sum() for piece in chain.pieces) or gains.sum()))
        found = sum(chain.pieces[i].events[j].strength < _NEAR * full for i, j in chain.owned)
        if (price := mirrored_price(sign * gains, found, record.knowledge.false_alarm)) >= full:
            break
        lowest = min(price, record.knowledge.highest_price)
        record = record.knowing(highest_price=lowest, sign=sign)
        chain = _with_those_above(record, chain, price)
        on_progress((number + 1) / _PASSES)
    return chain


def _dwarfed(pilot: Fit) -> bool:
    """Whether a cycle is so high that its own misfit, which leans to one sign at each phase, may pass for them."""
    return bool((np.ptp(pilot.cycle, axis=1) > _HIGH_CYCLE * np.sqrt(pilot.model.noise.white)).all())


def _with_those_above(record: Window, chain: Chain, price: float) -> Chain:
    pieces = list(chain.pieces)
    for index, piece in enumerate(pieces):
        times, gains, kinetics = piece.leftovers
        if len(vouched := times[record.knowledge.sign * gains >= price]):
            model = replace(piece.model, kinetics=kinetics).adding(kinetics.sources(vouched))
            fit = solve(recut(record, pieces, index, chain.anchor), model)
            pieces[index] = renewed(piece, settle(fit, searches=False))
    if len(pieces) == 1:
        return Chain.of_one(pieces[0], chain.pilot, weak=True)
    return replace(chain, pieces=pieces, weak=True)
