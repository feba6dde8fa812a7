"""Events of the engine, which have a coefficient for each candidate, as events that are each at one."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from catpipe.recovery.events import Estimate, Event, Place, joined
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
            coordinates = Estimate(at, low=at, high=at, error=0 * at)
            place = Place(
                coordinates, sites.setdefault(name, len(sites) + 1), at[None], 1e-12 * np.eye(len(at))[None], name
            )
            events.append(replace(_only(event, index, len(names)), place=place, note=joined(event.note, doubt)))
            owners.append(number)
    episodes = [replace(own, events=tuple(np.flatnonzero(np.isin(owners, own.events)))) for own in recovery.episodes]
    return replace(recovery, events=events, episodes=episodes)


def _only(event: Event, index: int, count: int) -> Event:
    def picked(estimate: Estimate) -> Estimate:
        return Estimate(*(np.broadcast_to(part, count)[index] for part in estimate.parts))

    return replace(event, coefficient=picked(event.coefficient), amount=picked(event.amount))
