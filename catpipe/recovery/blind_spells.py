"""Blind spells, in which a source could not have been seen, and their table."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from catpipe.schema.arrays import Array, Variable

AREA = "most of the area"  # in place of a candidate's name


class Spell(NamedTuple):
    place: str
    """A candidate, a site such as "site 2", or `AREA`."""
    start: float
    stop: float
    reason: str


class Blindness(NamedTuple):
    """The spells in which a leak of this `strength` would have raised no reading clearly."""

    strength: float
    spells: tuple[Spell, ...]


def tabulate_spells(
    groups: Sequence[Blindness], show: Callable[[Array], Array]
) -> tuple[dict[str, Variable], dict[str, Variable]]:
    """Variables and coordinates. `show` writes times in the file's clock."""
    spells, dims = [spell for own in groups for spell in own.spells], ("spell",)
    starts, stops = (np.array([getattr(own, name) for own in spells], float) for name in ("start", "stop"))
    variables = {
        "blind_strength": Variable(
            ("group",), [own.strength for own in groups], "strength that blind spells would hide"
        ),
        "blind_place": Variable(dims, np.array([own.place for own in spells], str), "what could not have been seen"),
        "blind_start": Variable(dims, show(starts), "when the blind spell began"),
        "blind_stop": Variable(dims, show(stops), "when it ended"),
        "blind_reason": Variable(dims, np.array([own.reason for own in spells], str), "its chief reason"),
        "blind_elapsed": Variable(dims, starts, "when it began, after the first reading"),
        "blind_stop_elapsed": Variable(dims, stops, "when it ended, after the first reading"),
    }
    numbers = np.repeat(np.arange(len(groups)), [len(own.spells) for own in groups])
    return variables, {"spell_group": Variable(dims, numbers, "index of the blind spell's group")}
