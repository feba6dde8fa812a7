"""The response of matrices, grids and closed forms, from tables of the kernel k, which is the response to a burst.

A solve is too slow for each trial of the parameters θ. Near a centre θ₀ the kernel is therefore taken as linear:

    k(θ, α) = k(θ₀) + Σ_i (θ_i - θ₀_i) ∂k/∂θ_i + α (k∞(θ₀) - k(θ₀))

k∞ is what cells of no width would give. Measured readings ask for the correction α = 1, and those simulated on the same
grid for α = 0, so it is fitted between the two. The slopes of k in θ and in the place are secants of its table. Those
of the curve in the onset, the rate and the lag follow from fading it once more.
"""

import contextlib
import functools
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from catpipe.errors import CatpipeError
from catpipe.recovery.responses.area import lattice_axes
from catpipe.recovery.responses.interface import BURST, Lags, Response, Slope, Sources
from catpipe.recovery.responses.parameters import CORRECTION
from catpipe.schema.arrays import Array
from catpipe.simulation.media.kernel import Cubics, Kernel, Medium, stacked

if TYPE_CHECKING:
    from catpipe.recovery.responses.tabulated import Tabulated

_SECANT, _SECANT_IN_SPACE = 1e-3, 2e-6  # in a code, and of the area's diagonal: both above a solver's rounding
_LINEAR = 0.03  # in a code: how far the linear model is good for a trial, where a solve is cheap
_LARGEST = 1e100  # of a kernel; a medium that grows beyond this fits nothing
_INSTANT = 0.05  # of a kernel's peak: a sensor that shows this much of a burst at once sees a jump
TYPICAL_PLACES = 9  # whose median stands for the area
_SCANNED_STEPS, _CHUNK = 4, 200_000  # in an octave of ages, and the values at a time, for templates
Terms = list[tuple[float, Medium]]
"""Media with weights, which stand for their sum."""


class Centre:
    """The medium at θ₀ and, when they are first needed, those that give its slopes."""

    def __init__(self, physics: "Tabulated", codes: Array) -> None:
        self.physics, self.codes = physics, codes
        self.values = physics.parameters.decode(codes)
        if CORRECTION in physics.parameters.names and np.ptp(physics.parameters.ranges[-1]):
            self.values[-1] = 0
        self.medium = physics.solve(self.values, None)

    @functools.cached_property
    def slopes(self) -> list[Terms]:
        """By parameter."""
        parameters, ages = self.physics.parameters, self.medium.ages
        slopes: list[Terms] = [[(0.0, self.medium)] for _ in parameters.names]
        for index in parameters.sought:
            step = -_SECANT if self.codes[index] + _SECANT > parameters.limits[1, index] else _SECANT
            values = parameters.decode(self.codes + step * (np.arange(len(slopes)) == index))
            weight = 1 / (values[index] - self.values[index])
            with contextlib.suppress(CatpipeError):  # the model ends here
                slopes[index] = [(weight, self.physics.solve(values, ages)), (-weight, self.medium)]
        if CORRECTION in parameters.names and np.ptp(parameters.ranges[-1]):
            slopes[-1] = [*self.physics.media.refined(self.values, ages), (-1.0, self.medium)]
        return slopes

    @functools.cached_property
    def times(self) -> tuple[float, float]:
        area = self.physics.area
        if area.axes:
            kernel = self.medium.lattice(lattice_axes(area.ends, TYPICAL_PLACES), _SCANNED_STEPS)
        else:
            kernel = self.medium.of_shapes
        return rise_and_memory(kernel.values, kernel.ages.nodes, bool(area.axes))


def rise_and_memory(values: Array, nodes: Array, located: bool) -> tuple[float, float]:
    """Of kernels `[source, sensor, node]`. The one ends at half of the peak, and the other is the mean age."""
    sizes = np.abs(values).clip(max=_LARGEST).max(axis=1)
    sizes = (sizes if located else sizes.max(axis=0, keepdims=True)) + 1e-300
    peaks = sizes.max(axis=1)
    rises = np.where(sizes[:, 0] > _INSTANT * peaks, 0, nodes[(sizes >= peaks[:, None] / 2).argmax(axis=1)])
    masses = (sizes[:, 1:] + sizes[:, :-1]) / peaks[:, None] * np.diff(nodes)
    return float(np.median(rises)), float(np.median(masses @ (nodes[1:] + nodes[:-1]) / 2 / masses.sum(axis=1)))


@dataclass(frozen=True, eq=False)
class Kernels(Response):
    physics: "Tabulated"
    centre: Centre
    codes: Array

    @functools.cached_property
    def _terms(self) -> Terms:
        offsets = self.physics.parameters.decode(self.codes) - self.centre.values
        weights = defaultdict(float, {self.centre.medium: 1.0})
        for index in np.flatnonzero(offsets):
            for weight, medium in self.centre.slopes[index]:
                weights[medium] += offsets[index] * weight
        return [(weight, medium) for medium, weight in weights.items()]

    @functools.cached_property
    def decay(self) -> float:  # type: ignore[override]
        if not self.physics.first_order:
            return np.nan
        return sum(weight * _decay_of(medium) for weight, medium in self._terms)

    def decay_slopes(self) -> Array:
        return np.array([sum(weight * _decay_of(medium) for weight, medium in terms) for terms in self.centre.slopes])

    @functools.cached_property
    def accurate(self) -> bool:  # type: ignore[override]
        return self.centre.medium.accurate

    @functools.cached_property
    def rise(self) -> float:  # type: ignore[override]
        return 0.0 if self.physics.first_order else self.centre.times[0]

    @property
    def memory(self) -> float:
        return super().memory if self.physics.first_order else self.centre.times[1]

    def curves(self, times: Array, sources: Sources, lags: Lags) -> Array:
        def table(place: tuple[float, ...], rate: float) -> Cubics:
            return passed(_at(self._terms, place), rate, lags).cubics()

        return self._evaluated(times, sources, table, 1)[0]

    def slopes(self, times: Array, sources: Sources, lags: Lags, wanted: Collection[Slope]) -> dict[Slope, Array]:
        def table(place: tuple[float, ...], rate: float) -> Cubics:
            kernel = _at(self._terms, place)
            curve, parts = passed(kernel, rate, lags), {}
            if "onsets" in wanted:
                parts["onsets"] = _sum((-1, curve)).cubics().derivative()
            if "rates" in wanted:
                parts["rates"] = _sum((0 if rate == BURST else -1, curve.faded(rate))).cubics()
            if "lag" in wanted:
                parts["lag"] = _sum(*((1, curve.lagged(lag)) for lag in lags), (-len(lags), curve)).cubics()
            if "places" in wanted:
                parts["places"] = passed(stacked(self._place_slopes(place, kernel)), rate, lags).cubics()
            if "parameters" in wanted:
                slopes = stacked([_at(terms, place) for terms in self.centre.slopes])
                parts["parameters"] = passed(slopes, rate, lags).cubics()
            return Cubics(curve.ages, np.concatenate([parts[name].coefficients for name in wanted], axis=1))

        counts = {"places": self.physics.area.axes, "parameters": len(self.codes)}
        ends = np.cumsum([counts.get(name, 1) for name in wanted])
        return dict(zip(wanted, np.split(self._evaluated(times, sources, table, ends[-1]), ends[:-1]), strict=True))

    def _place_slopes(self, place: tuple[float, ...], kernel: Kernel) -> list[Kernel]:
        area, slopes = self.physics.area, []
        step = _SECANT_IN_SPACE * (area.diagonal or 1)
        steps = np.where((place > area.centre) & ~area.rings, -step, step)
        for step, neighbour in zip(steps, place + np.diag(steps), strict=True):
            beside = _at(self._terms, tuple(neighbour.tolist()))
            slopes.append(_sum((1 / step, beside), (-1 / step, kernel)))
        return slopes

    def _evaluated(
        self, times: Array, sources: Sources, table: Callable[[tuple[float, ...], float], Cubics], rows: int
    ) -> Array:
        """`[row, source, component, sensor, time]`. Sources of one place and rate share a table."""
        table, sensors = functools.cache(table), len(self.physics.media.sensors)
        result = np.zeros((rows, len(sources.onsets), self.physics.components, sensors, len(times)))
        for index, (onset, rate, place, _) in enumerate(zip(*(part.tolist() for part in sources), strict=True)):
            result[:, index] = table(tuple(place), rate).at(times - onset).reshape(result[:, index].shape)
        return result

    def states(self, times: Array, modes: Array | None = None, lags: Lags = ()) -> Array:
        parts = [(size, own.of_states if modes is None else own.of_states.mixed(modes)) for size, own in self._terms]
        return _sum(*parts).at(times - times[0])

    def templates(self, ages: Array, rate: float, lags: Lags, axes: Sequence[Array]) -> Iterator[Array]:
        kernel = _scanned(self.centre.medium, tuple(tuple(axis.tolist()) for axis in axes))
        step = max(_CHUNK // (kernel.values.shape[1] * len(ages)), 1) if axes else len(kernel.values)
        for first in range(0, len(kernel.values), step):
            part = Kernel(kernel.ages, kernel.values[first : first + step], kernel.slopes[first : first + step])
            part = passed(part, rate, lags)
            yield Kernel(part.ages, part.values.astype(np.float32), part.slopes.astype(np.float32)).at(ages)

    def moved(self, codes: Array) -> Response:
        nudged = np.abs(codes - self.codes).max(initial=0) < _SECANT  # both ends of a secant need the same centre
        return self._within(codes, np.inf if self.physics.costly or nudged else _LINEAR)

    def centred(self, reach: float) -> Response:
        return self._within(self.codes, reach)

    def _within(self, codes: Array, reach: float) -> "Kernels":
        if np.abs(codes - self.centre.codes)[self.physics.parameters.sought].max(initial=0) > reach:
            return Kernels(self.physics, Centre(self.physics, codes), codes)
        return self if codes is self.codes else Kernels(self.physics, self.centre, codes)


def _decay_of(medium: Medium) -> float:
    values, slopes = medium.of_shapes.values[..., 0], medium.of_shapes.slopes[..., 0]
    return float(-(values * slopes).sum() / ((values**2).sum() + 1e-300))


def _at(terms: Terms, place: tuple[float, ...]) -> Kernel:
    """A place without coordinates stands for the named shapes."""
    return _sum(*((weight, medium.at(place) if place else medium.of_shapes) for weight, medium in terms))


def _sum(*terms: tuple[float, Kernel]) -> Kernel:
    """Of kernels with weights. One that has grown too large counts as 0."""
    with np.errstate(over="ignore", invalid="ignore"):
        values = sum(weight * kernel.values for weight, kernel in terms)
        slopes = sum(weight * kernel.slopes for weight, kernel in terms)
    if not np.abs(values).max(initial=0) < _LARGEST:
        values, slopes = np.zeros((2, *np.shape(values)))
    return Kernel(terms[0][1].ages, np.asarray(values), np.asarray(slopes))


def passed(kernel: Kernel, rate: float, lags: Lags) -> Kernel:
    return functools.reduce(Kernel.lagged, lags, kernel.faded(rate))


@functools.lru_cache(maxsize=8)  # a search scans one medium many times
def _scanned(medium: Medium, axes: tuple[tuple[float, ...], ...]) -> Kernel:
    """At a size that suits single precision."""
    kernel = _sum((1, medium.lattice(list(map(np.array, axes)), _SCANNED_STEPS) if axes else medium.of_shapes))
    return _sum((1 / (np.abs(kernel.values).max() or 1), kernel))
