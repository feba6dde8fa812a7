"""A record as a `Site`: its readings as means over blocks of time, without those that no plume can speak for."""

import numpy as np

from catpipe.errors import CatpipeError
from catpipe.recovery.engine.screening import Screened
from catpipe.recovery.leaks.state import Site
from catpipe.recovery.preparation.setup import Series
from catpipe.recovery.responses.plumes import CALM, Plumes, places_of
from catpipe.recovery.responses.puffs import area_of
from catpipe.schema.arrays import Array

_FEWEST_BLOCKS = 150  # a short record has blocks of under a minute, so that it keeps so many
_MOST_MOMENTS = 4  # at which the puffs are followed within a block
_LATTICE = 120  # places; each leak then moves from the nearest of these to its own
_STOP_AND_STRENGTH = 6.0  # what the choice of these two gains by chance
_PRECISION = 2e-4  # of a typical sensor's range: the puffs' curves are no better, even where there is no noise
_FEWEST_USED = 10  # blocks


class WindlessError(CatpipeError):
    """Too few readings have a wind. Later ones may."""


def site_of(series: Series, screened: Screened) -> tuple[Site, list[Plumes]]:
    """Also the plumes for each way to read the record. Under a finer wind, its readings may be instants or means."""
    setup, times = series.setup, screened.times
    apparatus, track = setup.apparatus, setup.track
    assert apparatus and track
    minute, scale = 60 / track.seconds, series.settings.scale
    step = float(np.median(np.diff(np.unique(times))))
    each = max(round((min(minute, np.ptp(times) / _FEWEST_BLOCKS) if scale is None else scale) / step), 1)
    numbers = np.floor((times - times[0] + step / 2) / (each * step)) if each > 1 else times
    _, firsts, counts = np.unique(numbers, return_index=True, return_counts=True)
    present = screened.present & ~screened.repeats
    totals, read = (
        np.add.reduceat(own, firsts, axis=1) for own in (np.where(present, screened.values, 0), present * 1)
    )
    ends = times[firsts + counts - 1]
    ways = [times[firsts[:, None] + (_shares(each) * counts[:, None]).astype(int)]]
    if each == 1 and (finer := round(step / track.step)) > 1:
        ways.append(ends[:, None] - step * _shares(finer)[::-1])
    plumes = [Plumes.of(apparatus, list(setup.sensors.values()), track, moments) for moments in ways]
    used = (read > 0) & ~plumes[0].calm & ~plumes[0].unmeasured
    if used.any(axis=0).sum() < _FEWEST_USED:
        raise WindlessError(
            f"{setup.readings.name_of(series.record)}: has too few readings in a measured wind of {CALM} m/s or more; "
            "check the wind's unit, its clock and its gaps, or give a longer record"
        )
    area, places = area_of(apparatus), places_of(apparatus, _LATTICE)
    penalty = 2 * np.log(len(places) * len(ends) / series.settings.false_alarm) + _STOP_AND_STRENGTH
    values = totals / np.maximum(read, 1)
    least = np.maximum(screened.least, _PRECISION * np.median(screened.scales[used.any(axis=1)]))[:, None]
    lowest = np.minimum.reduceat(np.where(present, screened.values, np.inf), firsts, axis=1)
    site = Site(
        list(setup.sensors), ends, values, lowest, used, least, places, area, penalty, plumes[0].breeze.across, minute
    )
    return site, plumes


def _shares(count: int) -> Array:
    """Of a block that holds so many readings or winds: where its moments lie."""
    moments = min(count, _MOST_MOMENTS)
    return (np.arange(moments) + 0.5) / moments
