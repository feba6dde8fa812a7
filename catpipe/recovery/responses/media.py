"""The media that a model file allows: one solve for each value of its parameters, accurate or rough.

On a grid, Richardson's estimate of what cells of no width would give comes from that grid and one with half as many.
"""

import functools
from collections.abc import Sequence
from dataclasses import replace
from typing import cast

import numpy as np

from catpipe.model.description import Heat
from catpipe.model.shapes import Listed, Point, Shape
from catpipe.model.space import Space
from catpipe.recovery.preparation.apparatus import Apparatus
from catpipe.schema.arrays import Array
from catpipe.simulation.media.closed_form import Unbounded, Uniform
from catpipe.simulation.media.gridded import CUBIC, LINEAR, Accuracy, Gridded, is_separable
from catpipe.simulation.media.kernel import Ages, Medium

_STEPS = (16, 32, 64, 128, 256, 512)
_EXACT = Accuracy(tolerance=1e-6, vectors=400, steps=_STEPS)  # for a matrix, and for a medium that is solved only once
_FINE = Accuracy(tolerance=1e-4, vectors=400, steps=_STEPS)
_ROUGH = Accuracy(tolerance=1e-2, vectors=36, steps=(8,))  # enough to tell which values are worth a closer look
_ROUGH_CELLS, _ROUGH_LINE = 900, 48  # in all, or along each axis if the axes can be solved apart
_FEWEST_HALVED = 8  # cells; half of fewer could not hold a cubic

_shared = functools.lru_cache(maxsize=3)(Gridded)  # by the records of a file, and the trials of a point


class Media:
    """As some of the file's `sensors` see them, from the age `earliest` to `horizon`."""

    def __init__(self, apparatus: Apparatus, sensors: Sequence[Shape], earliest: float, horizon: float) -> None:
        self.apparatus, self.sensors, self.earliest, self.horizon = apparatus, sensors, earliest, horizon
        model, shapes = apparatus.model, [*sensors, *_sources(apparatus)]
        on_cells = isinstance(model.operator, Heat) and not any(isinstance(shape, tuple | Listed) for shape in shapes)
        self.coarsens = on_cells and any(line.cells >= _FEWEST_HALVED for line in model.space.lines)
        self._separable = is_separable(model.operator, model.space, shapes)
        self.accuracy = _FINE if model.space.axes and apparatus.is_open else _EXACT

    def solved(self, values: Array, ages: Ages | None = None, stencil: int = LINEAR) -> Medium:
        """On the model's own grid. With the linear stencil, that is just as a simulation would see it."""
        return self._on(values, None, ages, self.accuracy, stencil)

    def roughly(self, values: Array, ages: Ages | None = None) -> Medium:
        space = self.apparatus.model.space
        if not space.lines:
            return self.solved(values, ages)
        if self._separable:
            cells = [min(line.cells, _ROUGH_LINE) for line in space.lines]
        else:
            share = min(_ROUGH_CELLS / space.size, 1) ** (1 / len(space.lines))
            cells = [max(round(line.cells * share), min(line.cells, _FEWEST_HALVED)) for line in space.lines]
        return self._on(values, cells if self.coarsens else None, ages, _ROUGH, CUBIC)

    def refined(self, values: Array, ages: Ages) -> list[tuple[float, Medium]]:
        """The weights and the media whose sum is Richardson's estimate."""
        fine = [line.cells for line in self.apparatus.model.space.lines]
        coarse = [cells // 2 if cells >= _FEWEST_HALVED else cells for cells in fine]
        ratio = np.mean([own / half for own, half in zip(fine, coarse, strict=True) if own > half])
        excess = 1 / (ratio**2 - 1)
        pairs = (1 + excess, fine), (-excess, coarse)
        return [(weight, self._on(values, cells, ages, self.accuracy, CUBIC)) for weight, cells in pairs]

    def _on(
        self, values: Array, cells: list[int] | None, ages: Ages | None, accuracy: Accuracy, stencil: int
    ) -> Medium:
        parameters = dict(zip(self.apparatus.ranges, values.tolist(), strict=False))
        at, sensors = self.apparatus.moved(self.sensors, parameters)
        if at.model.unbounded:
            points, sources = (cast(Sequence[Point], own) for own in (sensors, _sources(at)))
            return Unbounded(Uniform.of(at.model), points, sources, at.area, ages or self.horizon, _STEPS[0])
        space = at.model.space
        if cells:
            space = Space(tuple(replace(line, cells=count) for line, count in zip(space.lines, cells, strict=True)))
        earliest = np.inf if accuracy is _ROUGH else self.earliest
        solve = Gridded if self.apparatus.parameters else _shared
        return solve(at.model.operator, space, sensors, _sources(at), ages or self.horizon, accuracy, stencil, earliest)


def _sources(apparatus: Apparatus) -> tuple[Shape, ...]:
    return () if apparatus.locate else tuple(apparatus.sources.values())
