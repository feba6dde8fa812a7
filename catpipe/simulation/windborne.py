"""What sensors read of catalysts in a measured wind, and that medium as it is stored."""

from collections.abc import Sequence
from typing import cast

import numpy as np

from catpipe.model.description import Catalyst, Model
from catpipe.model.shapes import Point
from catpipe.model.track import Track
from catpipe.schema.arrays import Array, Table, Variable
from catpipe.simulation.media.breeze import Breeze, distances, lagged, spline

_FINER = 4  # times the nodes that a steady plume needs, so that a simulation does not share a fit's error
_AT_ONCE = 2_000_000  # values of the kernel
_NEAR = 1e-3  # of the way that the wind goes in a step: how near to a source a sensor may be
_IN_A_LAG, _MOST_BETWEEN = 4, 16  # times at which a lagging sensor is followed, and the most between two readings
_WIDTHS = {"across": "horizontal width", "upward": "vertical width", "core": "width at the source"}


def breeze_of(model: Model) -> Breeze:
    """No sensor is known yet, so the distance that the wind goes in a step stands for those in play."""
    track = model.track
    assert track
    return Breeze.of(model, track, float(np.abs(track.velocities).mean() * track.step) * _NEAR or _NEAR)


def readings(
    breeze: Breeze, catalysts: Sequence[Catalyst], sensors: Sequence[Point], times: Array, lag: float, horizon: float
) -> Array:
    """`[sensor, time]`. No catalyst stops."""
    if not catalysts:
        return np.zeros((len(sensors), len(times)))
    if lag and len(times) > 1:
        between = int(np.clip(np.ceil(_IN_A_LAG * np.median(np.diff(times)) / lag), 1, _MOST_BETWEEN))
        finer = np.interp(np.arange(between * (len(times) - 1) + 1) / between, np.arange(len(times)), times)
        return lagged(finer, readings(breeze, catalysts, sensors, finer, 0.0, horizon), lag)[:, ::between]
    by_place: dict[tuple[float, ...], list[Catalyst]] = {}
    for catalyst in catalysts:
        by_place.setdefault(cast(Point, catalyst.content).at, []).append(catalyst)
    ages = breeze.ages(*distances(sensors, np.array(list(by_place))), horizon, _FINER)
    splines = {rate: spline(ages).faded(rate).cubics() for rate in {catalyst.rate for catalyst in catalysts}}
    parts = []
    for own in np.array_split(times, min(1 + len(times) * len(sensors) * len(ages.nodes) // _AT_ONCE, len(times))):
        paths, total = breeze.paths(own, ages.nodes), np.zeros((len(sensors), len(own)))
        for place, those in by_place.items():
            weights = sum(_amount(one, breeze) * splines[one.rate].at(own - one.time)[0] for one in those)
            if np.any(weights):
                total += np.einsum("stn,nt->st", breeze.kernel(paths, sensors, place), weights)
        parts.append(total)
    return np.hstack(parts)


def _amount(catalyst: Catalyst, breeze: Breeze) -> float:
    """What it gives in a unit of time at first or, if it is a burst, at once."""
    return cast(Point, catalyst.content).strength * (1 if np.isinf(catalyst.rate) else breeze.flow)


def stored(breeze: Breeze) -> dict[str, Variable]:
    track, rows = breeze.track, ("wind_row",)
    return {name: Variable((), getattr(breeze, name), f"a puff's {words}") for name, words in _WIDTHS.items()} | {
        "flow": Variable((), breeze.flow, "amount that a strength of 1 gives in a unit of time"),
        "wind_time": Variable(rows, track.times, "time up to which the wind holds"),
        "wind_east": Variable(rows, track.velocities.real, "velocity along x"),
        "wind_north": Variable(rows, track.velocities.imag, "velocity along y"),
        "wind_factor": Variable(rows, track.factors, "reading of a unit of concentration"),
    }


def restored(table: Table, axes: tuple[str, ...]) -> Breeze:
    times, velocities = table["wind_time"], table["wind_east"] + 1j * table["wind_north"]
    track = Track(times, velocities, np.ones(len(times), bool), table["wind_factor"])
    return Breeze(track, axes, **{name: float(table[name]) for name in ("diffusivity", "decay", "flow", *_WIDTHS)})
