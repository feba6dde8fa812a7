"""Which events are at one place, and at which candidate."""

from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np

from catpipe.recovery.events import Estimate, Event, Place, joined
from catpipe.recovery.interface import Recovery
from catpipe.recovery.responses.area import Area
from catpipe.schema.arrays import Array

_SAME_SITE = 4.0  # standard errors, within which two windows speak of one place
_SURE = 4.0  # standard errors; a second candidate that is so far from 0 has an event of its own
_TOLD_APART = 3.0  # the same for the first candidate, below which it may be another


def with_sites(events: Iterable[tuple[int, Event]], area: Area, errors: float = _SAME_SITE) -> list[Event]:
    """Sites are numbered from 1, as they first fire. Each event comes after the number of the fit that placed it.

    The sites of one fit stay apart. Those of two fits are one if they agree within so many standard `errors`.
    """
    sites, numbers, found = list[Estimate](), dict[tuple[int, int], int](), []
    for fit, event in events:
        if place := event.place:
            here, taken = place.coordinates, [number for (other, _), number in numbers.items() if other == fit]
            alike = [len(sites)]
            for number, there in enumerate(sites):
                offsets = np.abs(area.space.nearest(here.value, there.value) - there.value)
                if number not in taken and (offsets <= errors * np.hypot(here.error, there.error)).all():
                    alike.append(number)
            if (number := numbers.setdefault((fit, place.site), min(alike))) == len(sites):
                sites.append(here)
            event = replace(event, place=replace(place, site=number + 1))
        found.append(event)
    return found


def at_candidates(recovery: Recovery, places: Mapping[str, Array]) -> Recovery:
    """The engine gives an event a coefficient for each candidate. Here each event is at one."""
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
