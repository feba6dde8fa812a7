"""When a leak at a place could not have been seen, and why."""

from collections.abc import Mapping

import numpy as np

from catpipe.recovery.findings import AREA, Blindness, Spell
from catpipe.recovery.leaks.scatter import RAISED
from catpipe.recovery.leaks.state import State
from catpipe.recovery.responses.plumes import Place
from catpipe.schema.arrays import Array

_CLEARLY = 5  # times the least leak that a typical sensor shows head-on; if that is hidden, none is downwind
_SHORTEST, _FEWEST = 10, 3  # minutes and blocks; a plume often leaves a sensor for less than that


def blindness(state: State, named: Mapping[str, Place]) -> Blindness:
    """For these places and, if sources are located, for the lattice's median place."""

    def clarity(place: Place) -> Array:
        return (state.survey.steady(place) / state.scatter.floors * state.site.used).max(axis=0)

    site, clarities = state.site, {name: clarity(place) for name, place in named.items()}
    if site.area.axes:
        clarities[AREA] = np.median(list(map(clarity, site.places)), axis=0)
    head_on = np.array([state.survey.head_on(place) / state.scatter.floors for place in site.places])
    strength = float(f"{_CLEARLY * RAISED / (np.median(head_on[:, site.used.any(axis=1)]) + 1e-30):.1g}")
    spells = (spell for name, own in clarities.items() for spell in _spells(state, name, own > RAISED / strength))
    return Blindness(strength, tuple(spells))


def _spells(state: State, name: str, seen: Array) -> list[Spell]:
    site, plumes, rows = state.site, state.plumes, np.flatnonzero(seen)
    starts, stops = np.append(site.times[0], site.times[rows]), np.append(site.times[rows] - site.step, site.times[-1])
    firsts, lasts, spells = np.append(0, rows + 1), np.append(rows, len(seen)), []
    for index in np.flatnonzero(stops - starts >= site.blocks_in(_SHORTEST, _FEWEST) * site.step):
        own = slice(firsts[index], lasts[index])
        blocks = {
            "no sensor is downwind": site.used[:, own].any(axis=0).sum(),
            "the air is calm": (plumes.calm & ~plumes.unmeasured)[own].sum(),
            "the wind was not measured": plumes.unmeasured[own].sum(),
        }
        blocks["there are no readings"] = (stops[index] - starts[index]) / site.step - sum(blocks.values())
        spells.append(Spell(name, starts[index], stops[index], max(blocks, key=blocks.__getitem__)))
    return spells
