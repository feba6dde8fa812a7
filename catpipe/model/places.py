"""Sensors and candidates from tables, and from latitudes and longitudes, as places in metres east and north."""

import math
import re
from collections.abc import Mapping
from typing import Annotated, Any

import numpy as np
from pydantic import Field, ValidationInfo, field_validator

from catpipe.schema.arrays import Array
from catpipe.schema.validation import Context, InvalidError, Number, Range, Section, validate

RADIUS, _ECCENTRICITY = 6378137.0, 0.00669438  # of WGS 84, in metres and squared
_FARTHEST = 50_000.0  # metres; one wind does not hold so far, and the ground is no longer a plane
_LEEWAY, _SHARE = 3.0, 0.05  # metres, and of the site's size: by how much a table's metres and degrees may differ
PLACED = ("sensors", "candidates")


class Degrees(Section):
    lat: Number
    """The latitude, in degrees north."""
    lon: Annotated[Number, Field(ge=-180, le=360)]
    """The longitude, in degrees east."""

    @field_validator("lat")
    @classmethod
    def _on_the_earth(cls, lat: float, info: ValidationInfo) -> float:
        if abs(lat) >= 90:
            raise ValueError(f"{lat:g} is no latitude; latitude and longitude may be swapped")
        return lat


class Origin(Degrees):
    """A place that is known both ways. The ground around it is taken as a plane."""

    x: Number = 0.0
    y: Number = 0.0

    @property
    def _metres(self) -> tuple[float, float]:
        """In a degree east, and in one north."""
        bulge, degree = 1 - _ECCENTRICITY * math.sin(math.radians(self.lat)) ** 2, math.radians(RADIUS)
        return degree * math.cos(math.radians(self.lat)) / bulge**0.5, degree * (1 - _ECCENTRICITY) / bulge**1.5

    def metres(self, lat: float, lon: float) -> list[float]:
        east, north = self._metres
        return [self.x + ((lon - self.lon + 180) % 360 - 180) * east, self.y + (lat - self.lat) * north]

    def degrees(self, x: Array, y: Array) -> tuple[Array, Array]:
        east, north = self._metres
        return self.lat + (y - self.y) / north, (self.lon + (x - self.x) / east + 180) % 360 - 180


class _Spot(Degrees):
    x: Number | None = None
    y: Number | None = None
    z: Number | None = None


def in_metres(raw: Mapping[str, Any], context: Context, outdoors: bool) -> tuple[dict[str, Any], dict[str, str]]:
    """A model file with its tables read and its degrees converted. If it has degrees, it gains their `origin`.

    The second result has words on the columns of each table.
    """
    plain, columns = dict(raw), {}
    for key in (key for key in PLACED if isinstance(raw.get(key), Mapping)):
        if list(raw[key]) == ["file"] and re.search(r"\.[A-Za-z]+$", str(raw[key]["file"])):  # no expression ends so
            from catpipe.model.place_tables import read_places  # it brings in pandas

            plain[key], columns[key] = read_places(raw[key]["file"], key, context, outdoors)
        else:
            plain[key] = _entries(raw[key])
    ends = {
        (key, name, end): place
        for key in PLACED
        if isinstance(plain.get(key), Mapping)
        for name, entry in plain[key].items()
        if isinstance(entry, Mapping)
        for end, place in entry.items()
        if end in ("at", "from", "to")
    }
    spots = {
        path: validate(_Spot, place, ".".join(map(str, path)).removesuffix(".at"), context)
        for path, place in ends.items()
        if isinstance(place, Mapping)
    }
    if raw.get("origin") is not None:
        origin = validate(Origin, raw["origin"], "origin", context)
    elif spots:
        origin = _origin_of(spots, len(spots) < len(ends))
    else:
        return plain, columns
    for (key, name, end), place in _converted(spots, origin).items():
        plain[key][name] = plain[key][name] | {end: place}
    if isinstance(area := plain.get("locate"), Mapping) and {"lat", "lon"} <= area.keys():
        lats, lons = (validate(Range, area[key], f"locate.{key}", context) for key in ("lat", "lon"))
        corners = {("locate",) * n: validate(_Spot, {"lat": lats[n - 1], "lon": lons[n - 1]}, "locate") for n in (1, 2)}
        x, y = zip(*_converted(corners, origin).values(), strict=True)
        plain["locate"] = {key: own for key, own in area.items() if key not in ("lat", "lon")} | {"x": x, "y": y}
    return plain | {"origin": origin}, columns


def _entries(given: Mapping[str, Any]) -> dict[str, Any]:
    """By name. A place in degrees may stand in place of `at`."""
    entries = dict(given)
    for name, entry in given.items():
        if isinstance(entry, Mapping) and ("lat" in entry or "lon" in entry):
            place = {part: value for part, value in entry.items() if part != "strength"}
            entries[name] = {"at": place} | {part: value for part, value in entry.items() if part not in place}
    return entries


def _origin_of(spots: Mapping[Any, _Spot], others: bool) -> Origin:
    """That of a place that is given both ways, or else the sensors' middle. `others` are in metres alone."""
    if both := [spot for spot in spots.values() if spot.x is not None and spot.y is not None]:
        return Origin(**both[0].model_dump(exclude={"z"}))
    if others:
        raise InvalidError(
            ["origin: is missing; some places are in metres and some in degrees, so give {lat, lon} of x = y = 0"]
        )
    first = Origin(**next(iter(spots.values())).model_dump(include={"lat", "lon"}))
    offsets = np.array(
        [first.metres(own.lat, own.lon) for path, own in spots.items() if path[0] == "sensors"] or [[0, 0]]
    )
    near = offsets[np.linalg.norm(offsets, axis=1) <= _FARTHEST]
    lat, lon = first.degrees(*near.mean(axis=0))
    return Origin(lat=float(lat), lon=float(lon))


def _converted(spots: Mapping[Any, _Spot], origin: Origin) -> dict[Any, list[float]]:
    """Where a place has metres too, these count."""
    found = {path: origin.metres(spot.lat, spot.lon) for path, spot in spots.items()}
    places = {}
    for path, spot in spots.items():
        key = ".".join(map(str, path[:2] if path[0] in PLACED else path[:1]))
        if (away := math.dist(found[path], (origin.x, origin.y))) > _FARTHEST:
            swapped = math.dist(origin.metres(spot.lon, spot.lat), (origin.x, origin.y)) <= _FARTHEST
            mend = (
                "latitude and longitude are swapped, there or here" if swapped else "check its latitude and longitude"
            )
            raise InvalidError([f"{key}: lies {away / 1000:,.0f} km from the other places; {mend}"])
        places[path] = found[path] if spot.x is None or spot.y is None else [spot.x, spot.y]
        if (off := math.dist(found[path], places[path])) > _LEEWAY + _SHARE * away:
            mend = (
                "x must point east and y north; check whether latitude and longitude are swapped, or give one pair only"
            )
            raise InvalidError([f"{key}: its metres and its degrees are {off:.3g} m apart; {mend}"])
        places[path] = places[path] + ([] if spot.z is None else [spot.z])
    return places
