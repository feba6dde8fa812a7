"""Events that recur with a cycle's period, and so compete with it."""

from dataclasses import replace

import numpy as np

from catpipe.recovery.engine.descent import HOPELESS, SKETCHED, refine, relocate
from catpipe.recovery.engine.model import NO_CYCLE, regrouped
from catpipe.recovery.engine.objective import event_price, stop_prices
from catpipe.recovery.engine.solution import Fit, solve
from catpipe.recovery.engine.start import kinetics_near
from catpipe.schema.arrays import Array

_SAME_PHASE, _LONGEST_PAUSE = 0.05, 3  # of a period, which is about an hour of a day; and periods
_RECURRING_PRICE = 6.0  # Akaike's, for an event's time, size and duration
_MOST_TURNS = 24  # with more, the line is plain whatever makes it, and the pilot has found any sharp onsets itself
_FOOT = 0.15  # of the cycle's height: where its rise has begun, or its fall
_TIME_CONSTANTS = 3  # in a rise from there to the crest, and in a fall
_UNSETTLED = 0.05  # of the cycle's squares: what a few steps may leave, if events can take its place


def recurring(times: Array, period: float) -> Array:
    """Which of these times come a whole number of periods after another, and at most a weekend later."""
    turns = (times[:, None] - times) / period
    return ((np.abs(turns - np.rint(turns)) < _SAME_PHASE) & (turns > 0.5) & (turns < _LONGEST_PAUSE + 0.5)).any(axis=1)


def recurrence_rebate(fit: Fit, period: float) -> float:
    """Where events compete with a cycle, one that repeats an earlier one is expected, and costs little.

    That does not hold at a coarse scale, where no onset is sharp.
    """
    window, repeats = fit.window, np.zeros(fit.count, bool)
    if window.count is not None or window.knowledge.scale or not fit.count:
        return 0.0
    for sign in (1, -1):
        repeats[fit.signs == sign] = recurring(fit.model.times[fit.signs == sign], period)
    prices = event_price(window, fit.count) + stop_prices(window, fit.model)
    return float(np.maximum(prices - _RECURRING_PRICE, 0) @ repeats)


def recurring_events(fit: Fit) -> Fit | None:
    """The better of lasting and of fading ones, if the fit is of a lopsided cycle and few other events."""
    window, model, knowledge = fit.window, fit.model, fit.window.knowledge
    turns = np.ptp(window.times) / model.cycle.period
    if (
        model.cycle.harmonics < 2
        or turns > _MOST_TURNS
        or fit.count > turns / 2
        or knowledge.located
        or knowledge.scale
    ):
        return None
    if window.count is not None:
        return None
    onset, rise, fall = _one_turn(fit)
    onsets = np.arange(window.times[0] + onset, window.times[-1] - window.spacing, model.cycle.period)
    fading = kinetics_near(knowledge, rise / _TIME_CONSTANTS, fall / _TIME_CONSTANTS)
    kinds = [fading]
    if knowledge.may_last and not knowledge.durations:
        kinds.append(fading._replace(rate=0.0, duration=max(rise, window.spacing)))
    goal, trials = fit.misfit + HOPELESS + _UNSETTLED * (fit.metric.whiten(fit.cycle) ** 2).sum(), []
    for kinetics in kinds:
        start = replace(model.with_rate(kinetics), cycle=NO_CYCLE).adding(kinetics.sources(onsets))
        trials.append(refine(solve(window, regrouped(window, start)), steps=SKETCHED, goal=goal))
    best = min(trials, key=lambda trial: trial.misfit)
    return refine(relocate(best)) if best.misfit < goal else None


def _one_turn(fit: Fit) -> tuple[float, float, float]:
    """In the first turn of the clearest sensor: when the rise begins, how long it is on, and how long the fall takes.

    It goes the way in which the cycle strays furthest from its median.
    """
    times, period = fit.window.times - fit.window.times[0], fit.model.cycle.period
    curve = fit.cycle[(fit.cycle.std(axis=1) / np.sqrt(fit.model.noise.white)).argmax()]
    ages = np.linspace(0, period, 200, endpoint=False)
    turn = np.interp(ages, times, curve, period=period)
    turn *= np.sign(turn.mean() - np.median(turn)) or 1
    shares = np.roll((turn - turn.min()) / (np.ptp(turn) or 1), -(trough := int(turn.argmin())))
    raised, high = np.flatnonzero(shares > _FOOT), np.flatnonzero(shares >= (1 - _FOOT) * shares.max())
    begin, stop, end = ages[[raised[0], high[-1], raised[-1]]]
    return (ages[trough] + begin) % period, max(stop - begin, ages[1]), max(end - stop, ages[1])
