"""The events' places, and what a map shows besides them: the sensors, the candidates and the wind."""

from typing import cast

import numpy as np

from catpipe.model.scene import scene
from catpipe.model.shapes import Point, ends_of
from catpipe.model.track import Track
from catpipe.recovery.events import tabulate_places
from catpipe.recovery.interface import Recovery
from catpipe.recovery.preparation.setup import Setup
from catpipe.schema.arrays import Array, Variable
from catpipe.schema.parameters import middle

_SECTORS, _CLASSES = 16, 4  # of a wind rose: its directions, and its classes of speed


def tabulate_site(setup: Setup, fits: list[Recovery]) -> dict[str, Variable]:
    apparatus = setup.apparatus
    assert apparatus and apparatus.extent is not None
    extent, axes, sensors = apparatus.extent, apparatus.model.space.axes, list(setup.sensors.values())
    middles = {name: middle(*ends) for name, ends in apparatus.ranges.items()}
    fitted = [{name: value for name in middles if np.isfinite(value := fit.parameters[name].value)} for fit in fits]
    scenes = [scene(apparatus.at(middles | own).model, sensors, extent) for own in fitted]
    winds = [own.winds * (len(values) == len(middles)) for own, values in zip(scenes, fitted, strict=True)]
    events = [event for fit in fits for event in fit.events]
    variables = tabulate_places(events, axes) | {
        "area": Variable(("axis", "end"), extent, "where sources were sought"),
        "sensor_place": Variable(("sensor", "axis"), scenes[0].sensors, "place of the sensor, or of its centre"),
        "wind_place": Variable(("arrow", "axis"), scenes[0].arrows, "where the wind is given"),
        "wind": Variable(("group", "arrow", "axis"), winds, "velocity"),
    }
    if apparatus.candidates:
        names = np.array([event.place.candidate for event in events if event.place], str)
        variables["candidate"] = Variable(("event",), names, "where it is")
        variables["spot_place"] = Variable(("spot", "axis"), apparatus.spots, "place of the candidate")
        variables["spot"] = Variable(("spot",), list(apparatus.candidates), "candidate")
    if apparatus.origin and {"x", "y"} <= set(axes):
        lat, lon = apparatus.origin.degrees(*(np.asarray(variables[axis].values) for axis in "xy"))
        variables |= {"lat": Variable(("event",), lat, "latitude"), "lon": Variable(("event",), lon, "longitude")}
    if setup.track:
        ends = [ends_of(cast(Point, own)) for own in sensors]
        variables["sensor_end"] = Variable(("sensor", "end", "axis"), np.array(ends), "the two ends of a beam")
        times = np.concatenate([record.times for record in setup.readings.records])
        variables |= tabulate_rose(setup.track, times, apparatus.outdoors)
    return variables


def tabulate_rose(track: Track, times: Array, metric: bool) -> dict[str, Variable]:
    """Of the wind at these times. Speeds are in m/s if they are `metric`, and else in the model's units."""
    rows = track.rows(times)
    velocities = track.velocities[rows[track.known[rows]]] / (track.seconds if metric else 1)
    speeds, width = np.abs(velocities), 360 / _SECTORS
    sectors = np.round(np.degrees(np.angle(-1j * velocities.conj())) / width).astype(int) % _SECTORS
    lows = np.arange(_CLASSES) * float(f"{speeds.mean() * 2 / _CLASSES:.1g}")
    shares = np.zeros((_SECTORS, _CLASSES))
    np.add.at(shares, (sectors, lows.searchsorted(speeds, "right") - 1), 1 / len(speeds))
    return {
        "wind_rose": Variable(("wind_from", "wind_speed"), shares, "share of the time"),
        "wind_from": Variable(("wind_from",), np.arange(_SECTORS) * width, "degrees clockwise from north"),
        "wind_speed": Variable(("wind_speed",), lows, f"lowest speed of the class{' in m/s' if metric else ''}"),
    }
