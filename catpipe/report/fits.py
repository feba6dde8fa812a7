"""Which figures a fit of readings has."""

from collections.abc import Callable

import xarray as xr

from catpipe.report import maps, outdoors, readings
from catpipe.report.style import Drawing


def drawers(result: xr.Dataset) -> dict[str, Callable[..., Drawing]]:
    """By name. Each takes the fit, and perhaps another name and words for its caption."""
    found: dict[str, Callable[..., Drawing]] = {"fit": readings.fit}
    if "area" in result:
        from_above = "wind_rose" in result and list(result["axis"].values[:2]) == ["x", "y"]
        found["map"] = outdoors.site if from_above else maps.located
    if "spell" in result.dims:
        found["timeline"] = outdoors.timeline
    return found
