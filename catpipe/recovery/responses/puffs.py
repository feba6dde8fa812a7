"""The response in a measured wind. The kernel differs from one reading to the next, and its nodes' weights do not:

    curve(t) = Σ_n k(t, τ_n) · weight_n(t - onset; rate)

The slopes in the onset and the rate are those of the weights. The others are secants.
"""

import functools
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from typing import cast

import numpy as np

from catpipe.model.shapes import Point, Shape
from catpipe.model.track import Track
from catpipe.recovery.preparation.apparatus import Apparatus
from catpipe.recovery.responses.area import NOWHERE, Area, lattice_axes
from catpipe.recovery.responses.interface import BURST, Lags, Physics, Response, Slope, Sources
from catpipe.recovery.responses.kernels import TYPICAL_PLACES, passed, rise_and_memory
from catpipe.recovery.responses.parameters import Parameters
from catpipe.recovery.responses.tabulated import filling
from catpipe.schema.arrays import Array
from catpipe.simulation.media.breeze import MOST_STEPS, Breeze, Paths, distances, lagged, spline
from catpipe.simulation.media.kernel import Ages, Cubics, combinations

_SECANT, _SECANT_IN_SPACE = 2e-3, 1e-4  # in a code or a logarithm, and of the site's size: above single precision
_FOR_BURSTS = 3  # times the nodes that a steady plume needs outdoors: a single puff shows every gust
_FEWEST_STEPS = 4  # in an octave of ages; with fewer, a spline no longer follows even a wide puff
_MOMENTS = 24  # of the record, whose mean kernel stands for all
REVERSED = "the wind would fit far better reversed: check whether its directions are `from` or `towards`"
_KEPT = 48  # kernels; a fit comes back to the same places many times


def area_of(apparatus: Apparatus) -> Area:
    """A wind that turns leaves no mirror image, so the area needs no sensors."""
    if apparatus.area is None:
        return NOWHERE
    return Area(apparatus.area, apparatus.model.space, np.zeros((0, len(apparatus.area))))


class Windborne(Physics):
    spatial, steady = True, False
    accuracy = 2e-3

    def __init__(
        self, apparatus: Apparatus, sensors: Sequence[Shape], track: Track, horizon: float, roughly: bool = False
    ) -> None:
        """`roughly` it has fewer nodes, which are enough to compare layouts."""
        self.apparatus, self.track, self.horizon = apparatus, track, horizon
        self._sensors, self._roughly = sensors, roughly
        self.parameters, self.area = Parameters.of(apparatus.ranges), area_of(apparatus)
        self.components = 1 if apparatus.locate else len(apparatus.sources)
        self._at = functools.lru_cache(maxsize=8)(self._response)
        self.kernel = functools.lru_cache(maxsize=_KEPT)(_kernel)

    def response(self, codes: Array) -> "Puffs":
        return self._at(tuple(np.clip(codes, *self.parameters.limits).tolist()))

    def _response(self, codes: tuple[float, ...]) -> "Puffs":
        values = dict(zip(self.parameters.names, self.parameters.decode(np.array(codes)), strict=True))
        at, sensors = self.apparatus.moved(self._sensors, values)
        nearest, size = distances(sensors, at.spots, bool(at.locate))
        breeze, shapes = Breeze.of(at.model, self.track, nearest), [] if at.locate else list(at.sources.values())
        ages = breeze.ages(nearest, size, self.horizon, _FOR_BURSTS if breeze.outdoors and not self._roughly else 1)
        if self._roughly:
            ages = _halved(ages)
        return Puffs(self, np.array(codes), breeze, ages, sensors, cast(list[Point], shapes), size)

    @functools.cached_property
    def trials(self) -> Sequence[Response]:  # type: ignore[override]
        return filling(self, len(self._sensors))

    def reversed(self) -> "Windborne":
        return Windborne(self.apparatus, self._sensors, self.track.turned(180), self.horizon)


@functools.lru_cache(maxsize=8)
def _paths(breeze: Breeze, ages: Ages, times: bytes) -> Paths:
    return breeze.paths(np.frombuffer(times), ages.nodes, np.float32)


def _kernel(puffs: "Puffs", ages: Ages, place: tuple[float, ...], times: bytes) -> Array:
    """`[component, sensor, time, node]`. A place without coordinates stands for the named shapes."""
    paths = _paths(puffs.breeze, ages, times)
    sources = [(place, 1.0)] if place else [(s.at, s.strength) for s in puffs.shapes]
    return np.stack(
        [puffs.breeze.kernel(paths, puffs.sensors, at) * (size * puffs.breeze.flow) for at, size in sources]
    )


@functools.lru_cache(maxsize=64)
def _weights(ages: Ages, rate: float, slope: str = "") -> Cubics:
    """Or their slope by the `onsets` or the `rates`."""
    faded = spline(ages).faded(rate)
    if slope == "rates":
        faded = faded.faded(rate)
    cubics = faded.cubics().derivative() if slope == "onsets" else faded.cubics()
    factor = 0 if slope == "rates" and rate == BURST else -1 if slope else 1
    return Cubics(ages, (factor * cubics.coefficients).astype(np.float32))


@dataclass(frozen=True, eq=False)
class Puffs(Response):
    physics: Windborne
    codes: Array
    breeze: Breeze
    ages: Ages
    sensors: Sequence[Point]
    shapes: list[Point]
    size: float
    """Of the site."""

    @functools.cached_property
    def accurate(self) -> bool:  # type: ignore[override]
        return self.breeze.outdoors or self.ages.steps < MOST_STEPS

    @functools.cached_property
    def rise(self) -> float:  # type: ignore[override]
        return self._times[0]

    @property
    def memory(self) -> float:
        return self._times[1]

    @functools.cached_property
    def _times(self) -> tuple[float, float]:
        area, moments = self.physics.area, np.quantile(self.breeze.track.times, (np.arange(_MOMENTS) + 0.5) / _MOMENTS)
        kernels = self._kernels(self.ages, moments, lattice_axes(area.ends, TYPICAL_PLACES) if area.axes else [])
        return rise_and_memory(np.array([own.mean(axis=1) for own in kernels], float), self.ages.nodes, bool(area.axes))

    def _kernels(self, ages: Ages, times: Array, axes: Sequence[Array]) -> Iterator[Array]:
        """`[sensor, time, node]` for each place of a lattice or, without axes, each shape."""
        for place in map(tuple, combinations(axes).tolist()) if len(axes) else [()]:
            yield from _kernel(self, ages, place, times.tobytes())

    def curves(self, times: Array, sources: Sources, lags: Lags) -> Array:
        return self._curves(times, sources, lags, self.ages)

    def _curves(self, times: Array, sources: Sources, lags: Lags, ages: Ages, slope: str = "") -> Array:
        result = np.zeros((len(sources.onsets), self.physics.components, len(self.sensors), len(times)))
        key = times.tobytes()
        for own, onset, rate, place in zip(result, *(part.tolist() for part in sources[:3]), strict=True):
            first, kernel = times.searchsorted(onset), self.physics.kernel(self, ages, tuple(place), key)
            weights = np.ascontiguousarray(_weights(ages, rate, slope).at(times[first:] - onset)[0].T)
            own[..., first:] = np.einsum("cstn,tn->cst", kernel[:, :, first:], weights)
        return functools.reduce(lambda curves, lag: lagged(times, curves, lag), lags, result)

    def slopes(self, times: Array, sources: Sources, lags: Lags, wanted: Collection[Slope]) -> dict[Slope, Array]:
        here = functools.cache(lambda: self.curves(times, sources, lags))

        def by_a_parameter(index: int) -> Array:
            table, own = self.physics.parameters, np.arange(len(self.codes)) == index
            step = -_SECANT if self.codes[index] + _SECANT > table.limits[1, index] else _SECANT
            other = self.physics.response(self.codes + step * own)
            change = (table.decode(other.codes) - table.decode(self.codes))[index]
            return (other._curves(times, sources, lags, self.ages) - here()) / (change or np.inf)

        def by(name: Slope) -> list[Array]:
            if name == "places":
                step = _SECANT_IN_SPACE * self.size
                moved = (sources._replace(places=sources.places + own) for own in step * np.eye(self.physics.area.axes))
                return [(self.curves(times, own, lags) - here()) / step for own in moved]
            if name == "lag":
                return [(self.curves(times, sources, tuple(np.exp(_SECANT) * np.array(lags))) - here()) / _SECANT]
            if name == "parameters":
                return list(map(by_a_parameter, range(len(self.codes))))
            return [self._curves(times, sources, lags, self.ages, name)]

        shape = (len(sources.onsets), self.physics.components, len(self.sensors), len(times))
        return {name: np.array(own := by(name)).reshape(len(own), *shape) for name in wanted}

    def states(self, times: Array, modes: Array | None = None, lags: Lags = ()) -> Array:
        """There is one, which is uniform. What else was in the air at first is an event from before the record."""
        level = np.outer(
            [own.strength for own in self.sensors], np.exp(-max(self.breeze.decay, 0) * (times - times[0]))
        )
        return level[None] if modes is None else np.tensordot(modes, level[None], 1)

    def templates(self, ages: Array, rate: float, lags: Lags, axes: Sequence[Array]) -> Iterator[Array]:
        """A lag is rough here: in a wind that changes, it acts on the times and not on the ages."""
        width, bins = ages[1] - ages[0], np.arange(len(ages))
        nodes = _halved(self.ages)
        totals = passed(spline(nodes), rate, lags).faded(0).at(np.arange(-1, len(bins) + 1) * width)[0]
        means = (np.diff(totals) / width).astype(np.float32)  # in each bin since the onset, and 0 before it
        weights = np.ascontiguousarray(means[:, np.maximum(bins[:, None] - bins + 1, 0)].transpose(1, 0, 2))
        for kernel in self._kernels(nodes, ages + width / 2, axes):
            yield (np.where(kernel > 1e-12 * kernel.max(), kernel, 0).transpose(1, 0, 2) @ weights).astype(float)


def _halved(ages: Ages) -> Ages:
    return ages._replace(steps=max(ages.steps // 2, min(ages.steps, _FEWEST_STEPS)))
