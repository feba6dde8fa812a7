"""A leak at other places: those that fit about as well as its own, and whether one off the list fits far better."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from catpipe.recovery.leaks.refining import refined
from catpipe.recovery.leaks.state import Leak, State
from catpipe.recovery.responses.area import NOWHERE
from catpipe.recovery.responses.plumes import Place

_AS_GOOD, _SHARE = 6.0, 0.05  # in the objective, and of the leak's gain times the readings' scatter
_FAR_BETTER = 0.06  # of its gain, and a leak's penalty more; a candidate is a few metres wide, which gains less
_AROUND = 60  # places of the lattice around the candidates
_LOOKED_AT = 8  # places, which a rough look has found the best
_STRONGER = 1e3  # times the leak; no place needs more, unless nothing sees it


def _elsewhere(state: State, leak: Leak, places: Iterable[Place]) -> list[tuple[float, Leak]]:
    """The same leak at the best of these places, each after what the move would cost."""
    rows, rest = leak.rows, state.fixed.replacing([leak], [])
    others, weights = rest.signal(rows), state.site.used[:, rows] / state.scatter.floors**2
    times, size, trials = state.site.times[rows], leak.strength * (weights * leak.unit).sum(), []
    for place in (own for own in places if own != leak.place):
        unit = state.survey.always_on(place, rows) * ((times > leak.start) & (times <= leak.stop + state.site.step))
        strength = min(size / ((weights * unit).sum() + 1e-30), _STRONGER * leak.strength)
        trials.append((rest.misfits(rows, others + strength * unit).sum(), place, strength))
    found, present = [], state.misfit(rows)
    for _, place, strength in sorted(trials)[:_LOOKED_AT]:
        other = Leak.of(state.plumes, place, leak.start, leak.stop, strength)
        trial, (other,) = refined(rest.replacing([], [other]), [other], steps=4)
        found.append((trial.misfit(rows) - present, other))
    return found


def rivals_of(state: State, leak: Leak, gain: float) -> list[Leak]:
    """At other candidates, or at places of the lattice."""
    within = _AS_GOOD + _SHARE * state.scatter.relative(leak.strength * leak.unit) * gain
    return [other for cost, other in _elsewhere(state, leak, state.site.places) if cost < within]


def better_place(state: State, leak: Leak, gain: float) -> Place | None:
    """For a leak at a candidate: a place near the sensors and the candidates that fits far better, if there is one."""
    known = np.array([*state.site.places, *(sensor.at for sensor in state.plumes.sensors)])
    box = np.column_stack([known.min(axis=0), known.max(axis=0)])
    box[2] = leak.place[2]
    trials = _elsewhere(state, leak, map(tuple, replace(NOWHERE, ends=box).lattice(_AROUND)[1].tolist()))
    cost, best = min(trials, key=lambda pair: pair[0], default=(0, leak))
    return best.place if -cost > _FAR_BETTER * gain + state.site.penalty else None
