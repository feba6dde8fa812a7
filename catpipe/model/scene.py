"""What a map shows of a model: where the sensors are, and how the wind blows."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from catpipe.model import shapes
from catpipe.model.description import Heat, System
from catpipe.schema import expressions
from catpipe.schema.arrays import Array

_ARROWS = 6  # along each axis


class Scene(NamedTuple):
    """All are `[point, axis]`, but for `area`, which is `[axis, end]`. `winds` blow at the places `arrows`."""

    area: Array
    sensors: Array
    arrows: Array
    winds: Array


def scene(system: System, sensors: Sequence[shapes.Shape], area: Array) -> Scene:
    space = system.space
    places = np.reshape([shapes.mass_and_centre(sensor, space)[1] for sensor in sensors], (-1, len(area)))
    places = space.nearest(places, area.mean(axis=1))
    shown = np.vstack([area.T, places])
    along = np.linspace(shown.min(axis=0), shown.max(axis=0), 2 * _ARROWS + 1)[1::2].T
    arrows = np.stack(np.meshgrid(*along, indexing="ij"), axis=-1).reshape(-1, len(area))
    winds = np.zeros(arrows.shape)
    on_the_grid = [line.wrapped(own) for line, own in zip(space.lines, arrows.T, strict=False)] or arrows.T
    for axis, text in enumerate(system.operator.velocity if isinstance(system.operator, Heat) else ()):
        winds[:, axis] = expressions.evaluate(text, **dict(zip(space.axes, on_the_grid, strict=True)))
    return Scene(area, places, arrows, np.nan_to_num(winds, posinf=0, neginf=0))
