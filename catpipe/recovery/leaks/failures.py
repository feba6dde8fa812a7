"""Sensors that read what no gas can give, beside the other sensors and in this wind.

Clean air is the same at all sensors, but for an offset and some drift in each. Gas only adds to it, and comes and goes
as the wind turns. So a sensor has failed while it reads far less than clean air, or far more in every wind.
"""

from collections.abc import Iterator

import numpy as np
import scipy.stats

from catpipe.recovery.leaks.scatter import ALIKE
from catpipe.recovery.leaks.segmentation import best_runs
from catpipe.recovery.leaks.state import Site, State
from catpipe.recovery.responses.plumes import Plumes
from catpipe.schema.arrays import Array

_FEWEST_SENSORS = 3  # of two that disagree, either may be wrong
_WINDOW, _STILL = 12, 2.5  # blocks and floors. Gas makes readings scatter, so a window that scatters less is clean
_SOUND = 0.1  # of the time: for so long must a sensor read clean air, to show its floor and its offset
_FAR, _OFF = 7.0, 0.2  # from clean air: in standard deviations of the drift, and as a share that sound sensors keep to
_LENGTH, _FEWEST_LOW = 30, 3  # blocks: in a high stretch that is judged, and below clean air in one that has failed
_EVIDENCE = 3, 1, -1.5  # of a fault: a block far below clean air, one off it, and one in it, which noise may give too
_TURN = np.radians(60)  # of the wind; at both sides of so wide a sector, a plume gives under half of its usual gas
_STEADY = 0.2  # of its height: an excess that varies by less is gas only if most of it follows one plume
_REACHED = 1e-3  # of what a sensor reads of a place head-on; puffs that are twice as wide would bring a fifth
_DEAF = 1.5  # penalties. Where buildings turn a plume aside, a sound sensor gains up to 1.1 by being deaf

Stretch = tuple[int, slice, str]  # a sensor, its blocks, and what it did in them


def implausible(site: Site, plumes: Plumes) -> Iterator[Stretch]:
    sensors = np.flatnonzero(site.used.sum(axis=1) >= 4 * _WINDOW)
    if len(sensors) < _FEWEST_SENSORS:
        return
    clean, fars = _clean_air(site, sensors)
    excesses = np.ma.masked_array(site.values[sensors] - clean, ~site.used[sensors])
    shared = np.ma.median(excesses, axis=0).filled(0).clip(0)  # gas from afar raises them all
    for sensor, excess, far in zip(sensors.tolist(), excesses, fars, strict=True):
        rows = np.flatnonzero(site.used[sensor])
        dips, own = (site.values - site.lowest)[sensor, rows], excess.compressed()
        is_low = own - dips < -max(far, _FAR * np.quantile(dips, _SOUND))
        own = np.where(own > 0, (own - shared[rows]).clip(0), own)
        gains = np.select([is_low, np.abs(own) > far / 2], _EVIDENCE[:2], _EVIDENCE[2])
        for _, first, last in best_runs(iter(gains[:, None]), _LENGTH / 2)[0]:
            run, blocks = slice(first, last), slice(rows[first], rows[last - 1] + 1)
            is_high = last - first >= _LENGTH and np.median(own[run]) > far
            if is_low[run].sum() >= _FEWEST_LOW:
                yield sensor, blocks, "read far less than clean air"
            elif is_high and not _may_be_gas(site, plumes, sensor, rows[run], own[run]):
                yield sensor, blocks, "read high whichever way the wind blew"


def _clean_air(site: Site, sensors: Array) -> tuple[Array, Array]:
    """What each of these would read in it, by block, and how far from that a reading is no longer drift."""
    windows = []
    for sensor in sensors:
        used = np.flatnonzero(site.used[sensor])
        rows = used[: len(used) // _WINDOW * _WINDOW].reshape(-1, _WINDOW)
        values = site.values[sensor, rows]
        windows.append([site.times[rows].mean(axis=1), np.median(values, axis=1), np.diff(values).std(axis=1) / 2**0.5])
    floors = np.maximum([np.quantile(own[2], _SOUND) for own in windows], site.least[sensors, 0])
    floors = np.maximum(floors, np.median(floors))
    stills = [np.array(own)[:2, own[2] <= _STILL * floor] for own, floor in zip(windows, floors, strict=True)]
    common = np.median([np.interp(site.times, *own) for own in stills], axis=0)
    common = np.minimum(common, np.median(common))  # a faint plume on most sensors would raise it
    departures = [levels - np.interp(times, site.times, common) for times, levels in stills]
    usual = np.median([scipy.stats.median_abs_deviation(own, scale="normal") for own in departures])
    cleans, fars = [], []
    for own, floor in zip(departures, floors, strict=True):
        nearest = own[np.argsort(np.abs(own))[int(_SOUND * len(own))]]  # of two levels, that nearer the others' is true
        sound = own[np.abs(own - nearest) <= _FAR * np.hypot(floor, usual)]
        cleans.append(common + np.median(sound))
        fars.append(_FAR * np.hypot(floor, max(usual, scipy.stats.median_abs_deviation(sound, scale="normal"))))
    return np.array(cleans), np.maximum(fars, _OFF * np.median(common))


def _may_be_gas(site: Site, plumes: Plumes, sensor: int, rows: Array, excess: Array) -> bool:
    """It may if it falls off as the wind turns, or if plumes reach the sensor all the while."""
    track = plumes.breeze.track
    winds = track.velocities[track.rows(plumes.moments[rows])].mean(axis=1)
    angles = np.angle(winds / winds.sum())
    sectors = np.array_split(excess[np.argsort(angles)], 10)
    lowest, lower = np.quantile(excess, [0.1, 0.35])
    if np.ptp(np.quantile(angles, [0.05, 0.95])) < _TURN or min(map(np.median, sectors)) < lower / 2:
        return True
    footprints = np.array(
        [plumes.steady(own)[sensor, rows] / (plumes.head_on(own)[sensor] + 1e-30) for own in site.places]
    )
    if lower - lowest > _STEADY * lower:
        return bool(np.quantile(footprints.max(axis=0), 0.1) > _REACHED)
    swings = footprints - footprints.mean(axis=1, keepdims=True)
    strengths = swings @ excess / ((swings**2).sum(axis=1) + 1e-30)
    return bool((strengths * np.quantile(footprints, 0.35, axis=1) > lower / 2).any())


def deaf(state: State) -> Iterator[Stretch]:
    """Those that read clean air in the plumes of leaks that the others show."""
    excess, signal = state.excess(state.whole), state.signal(state.whole)
    gains = state.scatter.misfits(excess, signal) - state.scatter.misfits(excess, 0 * signal)
    for sensor, own in enumerate(gains * state.site.used / ALIKE):
        for _, first, last in best_runs(iter(own[:, None]), _DEAF * state.site.penalty)[0]:
            yield sensor, slice(first, last), "read clean air in the plume of a leak that others showed"
