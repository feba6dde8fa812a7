"""Moves on the places: join two sites, part one, or move one to its mirror image or to another peak of a scan."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from catpipe.recovery.engine import lattice
from catpipe.recovery.engine.adding import with_sources
from catpipe.recovery.engine.descent import in_the_same_system, tried
from catpipe.recovery.engine.model import Model
from catpipe.recovery.engine.solution import Fit

_DISTINCT = 0.06  # of the area's diagonal; from nearer than this, a descent returns to the same place
_ELSEWHERE = 2  # other places that are tried for each site
_PLACING_STEPS = 3  # before the parameters may follow a place that is still rough


def parted(model: Model, event: int) -> Model:
    """With a site of its own for this event."""
    return model.changing("sites", event, model.sites.max() + 1)


def other_sites(fit: Fit) -> Iterator[Fit]:
    """The events of each site at the nearest other, and each event that shares a site at one of its own."""
    model, places, area = fit.model, fit.model.site_places, fit.window.knowledge.physics.area
    for site, place in enumerate(places if len(places) > 1 else ()):
        nearest = np.argsort(area.space.distance(places, place) - (np.arange(len(places)) == site))[1]
        own = model.sites == site
        yield tried(fit, model.changing("sites", own, nearest).changing("places", own, places[nearest]).without([]))
    for event in np.flatnonzero(np.bincount(model.sites)[model.sites] > 1).tolist():
        yield tried(fit, parted(model, event))


def other_places(fit: Fit) -> Iterator[Fit]:
    for model in (*_mirrored(fit), *_found_again(fit)):
        yield tried(fit, in_the_same_system(fit.having(model), _PLACING_STEPS).model)


def _mirrored(fit: Fit) -> Iterator[Model]:
    """Sensors near one line or plane cannot tell its sides apart. A wind only changes the strength that is needed."""
    model = fit.model
    for images in fit.window.knowledge.physics.area.mirrors(model.site_places):
        yield from (model.changing("places", model.sites == site, image) for site, image in enumerate(images))
        if len(images) > 1:
            yield replace(model, places=images[model.sites])


def _found_again(fit: Fit) -> Iterator[Model]:
    """Each site at the other places where a scan finds its events, once they are taken out."""
    model, area = fit.model, fit.window.knowledge.physics.area
    for site, place in enumerate(model.site_places):
        events = np.flatnonzero(model.sites == site)
        rest = fit.having(model.without(events))
        found = lattice.peaks(rest, model.kinetics.response, lattice.CLOSE, _ELSEWHERE + 1)[0]
        for index in np.flatnonzero(area.space.distance(found.places, place) > _DISTINCT * area.diagonal)[:_ELSEWHERE]:
            if len(events) > 1:
                yield model.changing("places", events, found.places[index])
            else:  # with the time and the rate of the scan too
                yield with_sources(rest, found.only([index])).model
