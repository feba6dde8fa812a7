"""What to know before trusting a list of leaks."""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from catpipe.errors import listed
from catpipe.recovery.events import Event
from catpipe.recovery.leaks.estimates import GRAZING, OFF_THE_LIST
from catpipe.recovery.leaks.refining import VANE, WIDTH
from catpipe.recovery.leaks.scatter import RAISED, USUAL_GROWTH
from catpipe.recovery.leaks.segmentation import gain_of_a_glance
from catpipe.recovery.leaks.state import State
from catpipe.recovery.responses.puffs import REVERSED

_FAR_BETTER = 1.12  # times what the wind as it is given explains, and a leak's penalty more
_HIGH = 8  # floors, for a reading that is plainly gas
_FAR_ABOVE = 10  # times the signal, for one that is not the leaks'
_MUCH, _FEWEST = 1 / 3, 10  # of such readings, and their number: with more unexplained, the list is in doubt
_MIRRORED = (
    "the wind would fit far better with east and north exchanged: check that latitude and longitude, or x and y, are "
    "not swapped, and that directions count clockwise from north"
)
_SWING, _FOLLOWED = 3, 0.3  # blocks; and the share of the signal's changes over so many that the readings should show
_ASKEW = 2.5  # of its prior's standard deviations


def of_the_wind(state: State) -> str:
    """The first fault that shows. Each way round gets one segmentation, and a vane or a width may hide a fault."""
    empty = replace(state, leaks=(), scatter=state.scatter._replace(growth=USUAL_GROWTH))
    as_given, vane, across = state.as_given.roughly(), state.plumes.vane, state.plumes.breeze.across
    winds = {REVERSED: as_given.changed(180), _MIRRORED: as_given.mirrored()}
    gains = {words: gain_of_a_glance(empty, own) for words, own in winds.items()}
    if max(gains.values()) > _FAR_BETTER * gain_of_a_glance(empty, state.survey) + state.site.penalty:
        return max(gains, key=gains.__getitem__)
    if not _follows_the_swings(state):
        return "the readings do not follow the wind's quick swings: check that both files are on the same clock"
    if np.log(across / state.site.across) > _ASKEW * WIDTH:
        return f"puffs fit best with a width of {across:.2g}, so gas hardly follows the wind: check the wind's file"
    if abs(vane) > _ASKEW * VANE:
        mend = "check the vane and the places, and give that as wind.turn"
        return f"the wind fits best when turned by {vane:.0f}°: {mend}"
    return ""


def _follows_the_swings(state: State) -> bool:
    """The wind's slow turns can be matched by wrong leaks, but its quick swings only at the right time."""
    floors, signal, swings, changes = state.scatter.floors, state.signal(state.whole), [], []
    fitted, read = (np.log1p(np.maximum(own, 0) / (RAISED * floors)) for own in (signal, state.excess(state.whole)))
    for leak in state.leaks:
        first, last = state.site.times.searchsorted([leak.start, leak.stop])
        rows = np.arange(first + _SWING, last - _SWING)
        both = state.site.used[:, rows] & state.site.used[:, rows + _SWING]
        swings.append((fitted[:, rows + _SWING] - fitted[:, rows])[both])
        changes.append((read[:, rows + _SWING] - read[:, rows])[both])
    x, y = (np.concatenate([np.zeros(0), *own]) for own in (swings, changes))
    if x @ x < _FEWEST:
        return True
    slope, error = x @ y / (x @ x), np.sqrt(_SWING * (x * x) @ (y * y)) / (x @ x)
    return bool(slope + error >= _FOLLOWED)


def of_the_places(state: State, events: Sequence[Event]) -> str:
    numbers = [str(n) for n, own in enumerate(events, start=1) if own.doubts & {OFF_THE_LIST, GRAZING}]
    if not numbers:
        return ""
    return f"a source may be {_elsewhere(state)}: see the note on event {listed(numbers)}"


def of_the_sites(events: Sequence[Event]) -> str:
    """A sentence on those that may be one, since the intervals of their leaks' places overlap."""
    places = [own.place for own in events if own.place and not own.place.candidate]
    groups = {own.site: {own.site} for own in places}
    for one, other in itertools.combinations(places, 2):
        here, there = one.coordinates, other.coordinates
        if (here.low <= there.high).all() and (there.low <= here.high).all():
            both = groups[one.site] | groups[other.site]
            groups |= dict.fromkeys(both, both)
    several = dict.fromkeys(listed([str(site) for site in sorted(own)]) for own in groups.values() if len(own) > 1)
    return " ".join(f"The sites {sites} may be one." for sites in several)


def _elsewhere(state: State) -> str:
    return "outside the area" if state.site.area.axes else "at none of the candidates"


def unexplained(state: State, brief: Callable[[float], str]) -> tuple[str, str]:
    """A warning or a sentence on gas that no leak accounts for. `brief` writes a time."""
    site, excess = state.site, state.excess(state.whole)
    high = (excess > _HIGH * state.scatter.floors) & site.used
    stray = high & (excess > _FAR_ABOVE * state.signal(state.whole))
    if stray.sum() < _FEWEST:
        return "", ""
    share = stray.sum() / high.sum()
    first, last = np.quantile(site.times[stray.nonzero()[1]], [0.1, 0.9], method="nearest")
    words = f"{share:.0%} of the high readings come from no leak that was found"
    if share <= _MUCH:
        return "", f"{words}."
    when = f"most of them from {brief(first)} to {brief(last)}"
    return f"{words}, {when}: a source may be {_elsewhere(state)}, or the wind or its clock may be wrong", ""
