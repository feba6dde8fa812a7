"""What a scenario's catalysts and parameters really are, in the terms in which an algorithm gives them."""

import contextlib
import functools
import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple, cast

import numpy as np

from catpipe.config.experiment import Scenario
from catpipe.model import shapes
from catpipe.model.description import Model
from catpipe.model.space import Space
from catpipe.recovery.content import sensor_weights
from catpipe.recovery.responses.stopping import delivered
from catpipe.schema.arrays import Array


class Truth(NamedTuple):
    """By catalyst and component: `overlap` is ⟨h, g⟩, and `size` is that or, for shapes, h's weights on them."""

    time: Array
    rate: Array
    duration: Array
    """NaN for one that never stops."""
    size: Array
    overlap: Array
    mass: Array
    gram: Array
    place: Array
    """`[catalyst, axis]`: the centre of |h|. It has no axis unless sources are located."""
    flow: float = 1.0
    """The amount that a strength of 1 gives in a unit of time."""

    @property
    def burst(self) -> Array:
        return np.isinf(self.rate)

    @property
    def coefficient(self) -> Array:
        return np.where(self.burst[:, None], np.nan, self.size)

    @property
    def amount(self) -> Array:
        units = delivered(self.rate, np.nan_to_num(self.duration, nan=np.inf))
        return self.size * (units * np.where(self.burst, 1, self.flow))[:, None]

    @property
    def stop(self) -> Array:
        return self.time + self.duration


def truth(scenario: Scenario) -> Truth:
    if scenario.apparatus and (area := scenario.apparatus.extent) is not None:
        true = _as_points(scenario.model)
        return true._replace(place=scenario.model.space.nearest(true.place, area.mean(axis=1)))
    return _truth(scenario.model, tuple(scenario.components.values()), bool(scenario.source_shapes))


def _kinetics(model: Model) -> tuple[Array, Array, Array]:
    rows = [(own.time, own.rate, own.duration or np.nan) for own in model.catalysts]
    times, rates, durations = np.reshape(rows, (-1, 3)).T
    return times, rates, durations


@functools.lru_cache(maxsize=16)
def _as_points(model: Model) -> Truth:
    """A point has no norm, so there is no error of the content."""
    parts = [shapes.mass_and_centre(catalyst.content, model.space) for catalyst in model.catalysts]
    size = np.reshape([total for total, _ in parts], (-1, 1))
    place = np.reshape([centre for _, centre in parts], (-1, len(model.space.axes)))
    return Truth(*_kinetics(model), size, size, np.zeros(len(size)), np.ones((1, 1)), place, model.flow(1.0))


@functools.lru_cache(maxsize=16)
def _truth(model: Model, components: tuple[shapes.Shape, ...], by_shape: bool) -> Truth:
    space, contents = model.space, [catalyst.content for catalyst in model.catalysts]
    overlap, gram = _products(contents, components, space), _products(components, components, space)
    return Truth(
        *_kinetics(model),
        size=sensor_weights(overlap, gram) if by_shape else overlap,
        overlap=overlap,
        mass=np.array([0.0 if space.unbounded else shapes.norm(content, space) for content in contents]),
        gram=gram,
        place=np.zeros((len(contents), 0)),
    )


def _products(rows: Sequence[shapes.Shape], columns: Sequence[shapes.Shape], space: Space) -> Array:
    """⟨row, column⟩. Without cells, all shapes are points, and those at different places do not overlap."""
    products: list[Any]
    if space.unbounded:
        left, right = (cast(Sequence[shapes.Point], own) for own in (rows, columns))
        products = [[a.strength * b.strength * (a.at == b.at) for b in right] for a in left]
    else:
        functions = space.mesh.weighted(shapes.stack(columns, space))
        products = [functions @ shapes.values(row, space) * space.volume for row in rows]
    return np.reshape(products, (-1, len(columns)))


def true_parameters(scenario: Scenario) -> dict[str, float]:
    """For each fitted parameter, the number in whose place it stands in the operator, or else its declared value.

    With neither, it is NaN.
    """
    unknowns = scenario.apparatus and scenario.apparatus.parameters
    if not unknowns:
        return {}
    pairs = _paired(unknowns.written["model"]["operator"], scenario.model.operator.model_dump())
    known = dict(scenario.parameters) | dict(pairs)
    return {name: known.get(name, math.nan) for name in unknowns.ranges}


def _paired(assumed: Any, true: Any) -> Iterator[tuple[str, float]]:
    """Each text in `assumed` with the number that `true` has in the same place."""
    if isinstance(assumed, dict) and isinstance(true, dict):
        for key in assumed.keys() & true.keys():
            yield from _paired(assumed[key], true[key])
    elif isinstance(true, tuple):
        for pair in zip(assumed if isinstance(assumed, list) else [assumed], true, strict=False):
            yield from _paired(*pair)
    elif isinstance(assumed, str):
        with contextlib.suppress(TypeError, ValueError):
            yield assumed, float(true)
