"""How the wind, the air and the places of a site were understood, and what of them can hardly be meant."""

import numpy as np

from catpipe.errors import CatpipeError, counted
from catpipe.model.places import RADIUS
from catpipe.model.shapes import Point, ends_of
from catpipe.model.wind_file import Weather
from catpipe.recovery.preparation.apparatus import Apparatus
from catpipe.schema.arrays import Array

_NARROWEST, _WIDEST = 1.0, 100_000.0  # metres across a site: a new puff covers the one, and no wind holds for the other
_LOW, _HIGH = 15.0, 300.0  # metres: on a site something stands under the first, and no stack reaches the second
_EASTINGS = 1e6  # metres; in UTM, and in most other grids that are true to scale, x stays below this


def surroundings(apparatus: Apparatus | None, weather: Weather | None) -> tuple[list[str], list[str]]:
    """Sentences and warnings."""
    sentences, doubts = ([weather.understood], list(weather.columns.doubts)) if weather else ([], [])
    if apparatus and apparatus.outdoors:
        sensors = [np.array(ends_of(own)) for own in (apparatus.sensors or {}).values() if isinstance(own, Point)]
        beams, ends = sum(np.ptp(own, axis=0).any() for own in sensors), np.vstack(sensors)
        kinds = [counted(count, noun) for count, noun in ((len(sensors) - beams, "point"), (beams, "beam")) if count]
        sources = "The candidates lie" if apparatus.candidates else "Leaks are sought"
        sentences.append(
            f"The sensors are {' and '.join(kinds)} {_box(ends, apparatus.columns_of('sensors'))}. "
            f"{sources} {_box(apparatus.spots, apparatus.columns_of('candidates'))}."
        )
        places = np.vstack([ends, apparatus.spots])
        _check_the_width(places)
        (x, y, lowest), highest = places.min(axis=0), places[:, 2].max()
        if lowest > _LOW or highest > _HIGH:
            mend = "if heights count from the sea, take the ground's own off them"
            doubts.append(f"the places stand {lowest:.0f} to {highest:.0f} m above the ground: {mend}")
        if not apparatus.origin and max(abs(x), abs(y)) > _WIDEST:
            scale = np.cosh(min(abs(y) / RADIUS, np.pi))
            words = f"x and y are those of a map, and if that is Web Mercator, lengths are {scale:.2f} times too large"
            if 0 < x < _EASTINGS:
                sentences.append(f"The places' {words}.")
            else:
                doubts.append(f"{words}: give lat and lon, or count true metres from a point of the site")
    return sentences, doubts


def _box(places: Array, columns: str) -> str:
    east, north, _ = np.ptp(places, axis=0)
    heights = " to ".join(dict.fromkeys(f"{end:.3g}" for end in (places[:, 2].min(), places[:, 2].max())))
    words = f"within {east:.0f} by {north:.0f} m, {heights} m above the ground"
    return f"{words} (from {columns})" if columns else words


def _check_the_width(places: Array) -> None:
    width = np.ptp(places[:, :2], axis=0).max()
    problem = f"the sensors and the sources span {width:.2g} m, which no site does"
    if width < _NARROWEST:
        raise CatpipeError(f"{problem}; if x and y are degrees, call them lon and lat, or if kilometres, x_km and y_km")
    if width > _WIDEST:
        raise CatpipeError(f"{problem}; give all places in metres on one grid, or as lat and lon")
