"""Events of the engine, which have a coefficient for each candidate, as events that are each at one."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from catpipe.recovery.events import Estimate, Place, joined
from catpipe.recovery.interface import Recovery
from catpipe.schema.arrays import Array

_SURE = 4.0  # standard errors; a second candidate that is so far from 0 has an event of its own
_TOLD_APART = 3.0  # the same for the first, below which it may be another


def at_candidates(recovery: Recovery, places: Mapping[str, Array]) -> Recovery:
    names, events, owners, sites = list(places), [], [], dict[str, int]()
    for number, event in enumerate(recovery.events):
        size = event.amount if np.isinf(event.rate.value).all() else event.coefficient
        ratios = np.nan_to_num(np.abs(size.value) / (size.error + 1e-300))
        doubt = "it may be at another candidate" if len(names) > 1 and ratios.max() < _TOLD_APART else ""
        for index in np.flatnonzero((ratios >= _SURE) | (np.arange(len(names)) == ratios.argmax())).tolist():
            name, at = names[index], places[names[index]]
            site = sites.setdefault(name, len(sites) + 1)
            place = Place(Estimate.about(at, 0 * at), site, at[None], 1e-12 * np.eye(len(at))[None], name)
            own = replace(event, coefficient=event.coefficient.at(index), amount=event.amount.at(index))
            events.append(replace(own, place=place, note=joined(event.note, doubt)))
            owners.append(number)
    episodes = [replace(own, events=tuple(np.flatnonzero(np.isin(owners, own.events)))) for own in recovery.episodes]
    return replace(recovery, events=events, episodes=episodes)
