"""The baselines and the scatter that suit the leaks."""

from dataclasses import replace

import numpy as np

from catpipe.recovery.leaks import scatter as noise
from catpipe.recovery.leaks.scatter import ALIKE, RAISED, USUAL_GROWTH, Scatter
from catpipe.recovery.leaks.state import Site, State
from catpipe.recovery.responses.plumes import Plumes
from catpipe.schema.arrays import Array

_LOW = (0.05, 0.25)  # quantiles that leaks hardly move, since they only add. In Gaussian noise they are a floor apart
_QUICKEST, _FEWEST = 20, 8  # minutes and blocks, over which a baseline is smoothed at the least
STIFFER = (64, 16, 4, 1)  # times that
_NO_WORSE = 1.05  # times the floor under the most flexible baseline: a stiffer one that leaves no more is taken
_REWEIGHTINGS = 3


def unaware(site: Site, plumes: Plumes) -> State:
    """With no leak, and with constant baselines among the lowest readings."""
    lows = np.zeros((len(site.values), 2))
    for sensor in np.flatnonzero(site.used.any(axis=1)):
        lows[sensor] = np.quantile(site.values[sensor, site.used[sensor]], _LOW)
    floors = np.maximum(np.diff(lows), site.least)
    scatter = Scatter(floors, USUAL_GROWTH, np.full(floors.shape, STIFFER[0] * supplest(site)))
    return State(site, plumes, plumes, scatter, lows[:, 1:] + floors / 2 + np.zeros(site.values.shape))


def supplest(site: Site) -> int:
    """The least stiffness."""
    return site.blocks_in(_QUICKEST, _FEWEST)


def _as_stiff_as(state: State, blocks: int) -> State:
    return replace(state, scatter=state.scatter._replace(stiffness=np.full(state.scatter.floors.shape, blocks)))


def _baseline_in(state: State, rows: slice) -> Array:
    site, scatter, signal, baseline = state.site, state.scatter, state.signal(rows), state.baseline[:, rows]
    values, level = site.values[:, rows], baseline.mean(axis=1, keepdims=True)
    for _ in range(_REWEIGHTINGS):
        weights = scatter.weights(values - baseline, signal) * site.used[:, rows]
        baseline = noise.smoothed(site.times[rows], values - signal, weights, scatter, site.step, level)
    return baseline


def at_its_best(state: State, rows: slice) -> float:
    """The objective in these rows, less the penalties, under the supplest baselines that suit the leaks there.

    A lower baseline would widen the scatter for nothing. So this is the extended quasi-likelihood of Nelder and
    Pregibon, which pays for each reading's variance.
    """
    site, state = state.site, _as_stiff_as(state, supplest(state.site))
    scatter, baseline = state.scatter, _baseline_in(state, rows)
    excess = site.values[:, rows] - baseline
    spreads = np.log(scatter.variances(np.maximum(excess, 0)))
    misfit = ((scatter.misfits(excess, state.signal(rows)) + spreads) * site.used[:, rows]).sum()
    return float(misfit + noise.roughness(site.times[rows], baseline, scatter, site.step)) / ALIKE


def adjusted(state: State, freedom: int) -> State:
    """The baselines may have any of the first `freedom` stiffnesses."""
    site, scatter, signal = state.site, state.scatter, state.signal(state.whole)
    quiet = site.used & (scatter.variances(signal) < 2 * scatter.floors**2) & (signal < RAISED * scatter.floors)
    stiffnesses, sensors = supplest(site) * np.array(STIFFER[:freedom]), np.arange(len(signal))
    baselines = np.array([_baseline_in(_as_stiff_as(state, own), state.whole) for own in stiffnesses])
    floors = np.array(
        [noise.floors_of(site.values - own - signal, quiet, np.full((len(sensors), 1), np.inf)) for own in baselines]
    )
    chosen = (floors <= _NO_WORSE * floors[-1]).argmax(axis=0)[:, 0]
    excess, floor = site.values - baselines[chosen, sensors], floors[chosen, sensors]
    persistence = noise.persistence_of((excess - signal) * quiet)
    floor = np.where(np.isfinite(floor), floor * np.sqrt(max(persistence / ALIKE, 1)), scatter.floors)
    floor = np.maximum(floor, site.least)
    raised = site.used & (signal > RAISED * floor)
    growth = noise.growth_of((excess / floor)[raised], (signal / floor)[raised])
    scatter = Scatter(floor, growth, stiffnesses[chosen, None], persistence)
    return replace(state, baseline=baselines[chosen, sensors], scatter=scatter)
