"""A record as a chain of overlapping windows, so that the cost is linear and no event depends on distant readings.

The windows are fitted in order of time, with the kind of kinetics that the pilot has chosen. Each hands on what it has
shown of the shared unknowns, and those that were fitted with values far from the last are fitted again.

    precision after a window = precision before it + its own information · the share of it that is its own
"""

import functools
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np
import scipy.ndimage

from catpipe.recovery.baseline import Step
from catpipe.recovery.engine.covariance import shared_information
from catpipe.recovery.engine.model import Anchor, Kinetics, Model, Window, regrouped, respond
from catpipe.recovery.engine.noise import NoiseModel
from catpipe.recovery.engine.pieces import MOST_ROWS, Piece, cut, owning, piece_of, recut, renewed, usual_length
from catpipe.recovery.engine.plain import by_plain_least_squares
from catpipe.recovery.engine.projection import degrees_of, gram_root
from catpipe.recovery.engine.settling import Settled, settle
from catpipe.recovery.engine.solution import Fit, solve
from catpipe.recovery.engine.start import event_free
from catpipe.recovery.engine.traits import felt_for
from catpipe.recovery.engine.unknowns import shared_codes
from catpipe.recovery.responses.interface import BURST
from catpipe.schema.arrays import Array

Progress = Callable[[float], object]
_EVENTS = 14  # in a window; its cost grows with their square
_FEWEST_ROWS = 200  # however frequent the events are; fewer show the noise poorly
_RARE_EVENTS = 4  # that a window is stretched to hold, since each has a cost of its own
_MARGIN = 3  # durations of an event, on each side of a window's own part
_MARGIN_SHARES = np.array([0.04, 0.25])  # of the own part: the least and the most
_PILOT_WEIGHT = 0.3  # of what the pilot has shown, since its readings come again
_FIRST_PASS = 0.8  # of the work
_AGREEMENT = 0.5  # in a window's objective: what the last shared unknowns may cost before it is fitted again
_DISPUTE = 10.0  # the same, before it is searched again: this much can decide whether an event pays
_WIDEST_ERROR = 10.0  # in a code, for what no window has shown
_STUB = 3  # a window's length over the least that may be left for the next


@dataclass(frozen=True)
class Chain:
    pieces: list[Piece]
    kinetics: Kinetics
    information: Array
    """The precision of the shared unknowns."""
    pilot: Fit
    anchor: Anchor | None = None
    weak: bool = False
    """Whether weak events turned out to be many, and were let in at a lower price."""

    @classmethod
    def of_one(cls, piece: Piece, pilot: Fit, weak: bool = False) -> "Chain":
        """A single window shows all that is known of the kinetics."""
        return cls([piece], piece.model.kinetics, piece.information, pilot, weak=weak)

    @property
    def codes(self) -> Array:
        return shared_codes(self.pilot.window.knowledge, self.kinetics)

    @property
    def covariance(self) -> Array:
        """Of the shared unknowns. It grows with the worst disagreement of the sensors, and is 0 for what is given."""
        free, covariance = self.information.diagonal() > 0, np.zeros(self.information.shape)
        own = self.information[np.ix_(free, free)]
        root = gram_root(own, 1e-12 * own.diagonal() + _WIDEST_ERROR**-2)
        covariance[np.ix_(free, free)] = root.T @ root * max(piece.dispersion for piece in self.pieces)
        return covariance

    @functools.cached_property
    def owned(self) -> list[tuple[int, int]]:
        """For each event in order of time, the index of its piece and its own index there."""
        owned = [(i, int(j)) for i, piece in enumerate(self.pieces) for j in np.flatnonzero(piece.owned)]
        return sorted(owned, key=lambda own: self.pieces[own[0]].model.times[own[1]])

    @property
    def count(self) -> int:
        return len(self.owned)

    @property
    def steps(self) -> list[Step]:
        return [step for piece in self.pieces for step in piece.steps]


def signals(chain: Chain, record: Window) -> Iterator[tuple[slice, Array]]:
    """For each event in order of time: the rows from just before its onset, and what it adds there."""
    for index, event in chain.owned:
        piece = chain.pieces[index]
        first = max(int(record.times.searchsorted(piece.model.times[event])) - 1, 0)
        last = piece.rows.stop + (piece.rows.stop - piece.rows.start)  # one window more is enough for it to fade
        rows = slice(first, min(last, len(record.times)))
        curves = respond(record.times[rows], piece.model.sources.only([event]), piece.model.kinetics)[0]
        yield rows, (piece.weights[:, event].T[..., None] * curves).sum(axis=0)


def all_signals(chain: Chain, record: Window) -> Array:
    """What the events add to the whole record. What a switch leaves on stays."""
    total, staying = np.zeros(record.values.shape), np.zeros(record.values.shape)
    for (index, event), (rows, signal) in zip(chain.owned, signals(chain, record), strict=True):
        total[:, rows] += signal
        if chain.pieces[index].model.rates[event] == 0 and rows.stop < len(record.times):
            staying[:, rows.stop] += signal[:, -1]
    return total + np.cumsum(staying, axis=1)


def blended(chain: Chain, record: Window) -> Array:
    """The residual, which fades from each window into the next."""
    total, weights = np.zeros(record.values.shape), np.zeros(len(record.times))
    for piece in chain.pieces:
        places = np.arange(piece.residual.shape[1], dtype=float)
        weight = np.minimum(places, places[::-1]) ** 3 + 1e-9
        total[:, piece.rows] += weight * piece.residual
        weights[piece.rows] += weight
    return total / weights


def wander_in(residual: Array, chain: Chain, record: Window) -> Array:
    """Its part that is slower than the events, if the noise has one that a person would see as background."""
    knowledge, smooth = record.knowledge, any(own.kind == "wandering" for p in chain.pieces for own in p.findings)
    correlated = any(piece.model.noise.correlated.any() for piece in chain.pieces)
    if not (knowledge.physics.separate and correlated and (smooth or knowledge.scale)):
        return np.zeros(residual.shape)
    width = min(felt_for(knowledge, chain.kinetics) / record.spacing + 1, _FEWEST_ROWS)
    return scipy.ndimage.gaussian_filter1d(residual, width)


def follow(record: Window, pilot: Fit, seeds: Array, on_progress: Progress) -> Chain:
    """Fit window after window, from the `seeds`, which are the times of likely onsets."""
    knowledge, total, kinetics = record.knowledge, len(record.times), pilot.model.kinetics
    seeds = np.sort(seeds)
    crowding, anchor = _crowding(pilot, seeds) if pilot.count else 1.0, None
    if pilot.count:
        anchor = Anchor(shared_codes(knowledge, kinetics), _PILOT_WEIGHT * shared_information(pilot), kinetics.spread)
    pieces: list[Piece] = []
    opening = 0
    while opening < total:
        rows, margin = _next_rows(record, opening, kinetics, seeds, crowding)
        last, middle = (pieces[-1].model, pieces[-1].rows.stop) if pieces else None, rows.stop - margin
        while True:
            window = cut(record, rows, pieces, seeds)
            window = replace(window, anchor=anchor, others=round(window.others * crowding))
            fit = solve(
                window, regrouped(window, _carried_over(window, last, pilot.model.noise, kinetics, seeds, record))
            )
            settled = settle(by_plain_least_squares(fit) if knowledge.one_by_one else fit)
            fit, length = settled.fit, rows.stop - rows.start
            if (
                rows.stop == total
                or length >= MOST_ROWS
                or not _runs_on(fit, pilot, record.times[middle + margin // 2])
            ):
                break
            last, rows = (fit.model, rows.stop), slice(rows.start, min(rows.stop + length // 2, total))
        piece, ends = piece_of(settled, rows), np.append(fit.model.times, fit.model.steps)
        closing = total if rows.stop == total else _quietest(record, middle, margin, ends)
        opens = pieces[-1].closes if pieces else -np.inf
        pieces.append(owning(piece, opens, record.times[closing] if closing < total else np.inf))
        if fit.count:
            kinetics = _of_the_same_kind(piece.model.kinetics, kinetics) if anchor else piece.model.kinetics
            share = (closing - opening) / (rows.stop - rows.start)  # the margins are counted by the neighbours
            precision = share * piece.information + (anchor.precision if anchor else 0)
            anchor = Anchor(shared_codes(knowledge, kinetics), precision, kinetics.spread)
        opening, crowding = closing, (crowding + _crowding(fit, seeds)) / 2
        on_progress(_FIRST_PASS * opening / total)
    if not anchor:
        return Chain(pieces, kinetics, 0 * pieces[0].information, pilot)
    if len(pieces) == 1:
        return Chain.of_one(pieces[0], pilot)
    for index, piece in enumerate(pieces):
        if len(piece.events) and (cost := _disagreement(record, piece, anchor)) > _AGREEMENT:
            fit = solve(recut(record, pieces, index, anchor), _with_kinetics(piece.model, kinetics))
            pieces[index] = renewed(piece, settle(fit) if cost > _DISPUTE else Settled(fit, []))
        on_progress(_FIRST_PASS + (1 - _FIRST_PASS) * (index + 1) / len(pieces))
    return Chain(pieces, kinetics, anchor.precision, pilot, anchor)


def _runs_on(fit: Fit, pilot: Fit, closes: float) -> bool:
    """Whether an event that the window may own is still on near its end, so that it must be longer to see the stop."""
    model = fit.model
    if not (pilot.model.lasts.any() or model.lasts.any()):
        return False
    near_the_end = fit.window.times[-1] - min(model.kinetics.response.memory, np.ptp(fit.window.times) / _STUB)
    return bool(
        ((model.times < closes) & (model.sources.stops > near_the_end) & (model.lasts | (model.rates == 0))).any()
    )


def _of_the_same_kind(found: Kinetics, before: Kinetics) -> Kinetics:
    """A window's own spread, or its few fading sources among bursts or switches, hold for no other."""
    return found._replace(spread=before.spread, rate=found.rate if 0 < before.rate < BURST else before.rate)


def _disagreement(record: Window, piece: Piece, anchor: Anchor) -> float:
    """What the last shared unknowns would cost in the piece's objective."""
    change = anchor.mean - shared_codes(record.knowledge, piece.model.kinetics)
    return float(change @ piece.information @ change)


def _crowding(fit: Fit, seeds: Array) -> float:
    """The events that a window has for each seed."""
    first, last = seeds.searchsorted(fit.window.times[[0, -1]])
    return max(fit.count, 1) / max(int(last - first), 1)


def _with_kinetics(model: Model, kinetics: Kinetics) -> Model:
    """Events that have rates of their own keep them."""
    if not 0 < kinetics.rate < BURST:
        kinetics = kinetics._replace(rate=model.kinetics.rate)
    if model.kinetics.spread:
        return replace(model, kinetics=kinetics._replace(spread=model.kinetics.spread))
    return model.with_rate(kinetics._replace(spread=0.0))


def _next_rows(record: Window, opening: int, kinetics: Kinetics, seeds: Array, crowding: float) -> tuple[slice, int]:
    """The window whose own part opens at this reading, and the length of its margins."""
    total, ahead = len(record.times), seeds[seeds.searchsorted(record.times[opening]) :]

    def holding(events: float) -> int:
        seed = int(events / crowding)
        return int(record.times.searchsorted(ahead[seed])) - opening if seed < len(ahead) else total

    length = max(usual_length(record, kinetics), min(holding(_RARE_EVENTS), MOST_ROWS // len(record.values)))
    length = min(length, max(holding(_EVENTS), _FEWEST_ROWS))
    margin = int(np.clip(_MARGIN * felt_for(record.knowledge, kinetics) / record.spacing, *length * _MARGIN_SHARES))
    stop = opening + length + margin
    if stop + length / _STUB > total:  # the rest would be too short for a window
        stop = total
    return slice(max(opening - margin, 0), stop), margin


def _quietest(record: Window, middle: int, margin: int, onsets: Array) -> int:
    """The reading near `middle` that is furthest from any onset, so that two windows agree on whose each event is."""
    places = np.arange(middle - margin // 2, middle + margin // 2 + 1)
    distances = np.abs(record.times[places, None] - onsets).min(axis=1, initial=np.inf)
    return int(places[distances.argmax()])


def _carried_over(
    window: Window, last: tuple[Model, int] | None, noise: NoiseModel, kinetics: Kinetics, seeds: Array, record: Window
) -> Model:
    """The start for a window: the last one's noise, its events in the overlap, and the seeds after that.

    `last` has that window's model, and the row at which it stops.
    """
    model, seen, (first, end) = event_free(window, kinetics, noise), -np.inf, window.times[[0, -1]]
    if last:
        before, seen = last[0], record.times[last[1] - 1]
        model, kept = (
            event_free(window, kinetics, before.noise),
            before.keeping((before.times >= first) & (before.times < end)),
        )
        kept = kept if kinetics.spread or not 0 < kinetics.rate < BURST else kept.with_rate(kinetics)
        degree = min(before.degree, degrees_of(window)[-1]) if before.degree >= 0 else model.degree
        steps = tuple(step for step in before.steps if first < step <= end) + tuple(s for s in model.steps if s > seen)
        model = replace(model.adding(kept.sources), degree=degree, steps=steps)
    if record.knowledge.one_by_one:  # the seeds have no places
        return model
    new = seeds[(seeds >= seen) & (seeds < window.times[-1])]
    return model.adding(kinetics.sources(new))
