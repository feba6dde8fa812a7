"""Matrices, grids and closed forms as `Physics`: their parameters, and the media from which a search may start."""

import contextlib
import functools
from collections.abc import Sequence

import numpy as np

from catpipe.errors import CatpipeError
from catpipe.model.description import Scalar
from catpipe.model.shapes import Point
from catpipe.recovery.responses.area import Area
from catpipe.recovery.responses.interface import Physics, Response
from catpipe.recovery.responses.kernels import Centre, Kernels
from catpipe.recovery.responses.media import Media
from catpipe.recovery.responses.parameters import CORRECTION, Parameters
from catpipe.schema.arrays import Array
from catpipe.simulation.media.gridded import LINEAR

_FEWEST_TRIALS, _TRIALS_A_PARAMETER = 4, 4  # one parameter then has a trial in each half of a decade
_MOST_TRIALS, _MOST_SOLVES = 256, 4096  # in all, and times the sensors, since each trial is kept in memory
_NEWTON_STEPS, _VAST = 6, 1e100


class Tabulated(Physics):
    """The grid is corrected for where places or parameters would show its error."""

    def __init__(self, media: Media, roughly: bool = False, stencil: int = LINEAR) -> None:
        self.apparatus = apparatus = media.apparatus
        self.media, self._roughly = media, roughly
        space, ranges = apparatus.model.space, dict(apparatus.ranges)
        self.components, self.spatial = 1 if apparatus.locate else len(apparatus.sources), bool(space.axes)
        self.accuracy = media.accuracy.tolerance
        self.first_order = isinstance(apparatus.model.operator, Scalar) or (not space.axes and space.size == 1)
        if media.coarsens and apparatus.is_open:
            ranges[CORRECTION] = (0.0, 1.0) if stencil == LINEAR and not roughly else (0.5, 0.5)
        self.parameters = Parameters.of(ranges)
        if apparatus.area is not None:
            points = [sensor.at for sensor in (apparatus.sensors or {}).values() if isinstance(sensor, Point)]
            self.area = Area(apparatus.area, space, np.array(points))
        self.solve = media.roughly if roughly else functools.partial(media.solved, stencil=stencil)
        self.costly = bool(space.lines) and not roughly  # whether trials do without a solve, however far they go
        self._by_decay: dict[float, Kernels] = {}

    def response(self, codes: Array) -> Kernels:
        codes = np.clip(codes, *self.parameters.limits)
        return Kernels(self, Centre(self, codes) if len(self.parameters.sought) else self._known, codes)

    @functools.cached_property
    def _known(self) -> Centre:
        return Centre(self, self.parameters.limits[0])

    @functools.cached_property
    def rough(self) -> "Tabulated | None":  # type: ignore[override]
        hard = self.spatial and len(self.parameters.sought) and not self.first_order
        return Tabulated(self.media, roughly=True) if hard and not self._roughly else None

    @functools.cached_property
    def trials(self) -> Sequence[Response]:  # type: ignore[override]
        if self.first_order:
            return ()
        return self.rough.trials if self.rough else filling(self, len(self.media.sensors))

    @functools.cached_property
    def _middle(self) -> Kernels:
        return self.response(self.parameters.middle)

    @functools.cached_property
    def decays(self) -> tuple[float, float]:  # type: ignore[override]
        if not self.first_order:
            return np.nan, np.nan
        return self._by_newton(-_VAST).decay, self._by_newton(_VAST).decay

    def with_decay(self, decay: float) -> Response:
        if self.rough:
            return self.rough.with_decay(decay)
        if not len(self.parameters.sought) or self.area.axes:  # the memory of a located source depends on its place
            return self._middle
        if self.first_order:
            return self._by_newton(float(np.clip(decay, *self.decays)))
        return min(self.trials or [self._middle], key=lambda own: abs(np.log(own.memory * max(decay, 1 / _VAST))))

    def _by_newton(self, decay: float) -> Kernels:
        """Each step is the shortest in the codes."""
        parameters, response = self.parameters, self._middle
        if decay in self._by_decay or not len(parameters.sought):
            return self._by_decay.get(decay, response)
        with contextlib.suppress(CatpipeError):
            for _ in range(_NEWTON_STEPS):
                slopes = response.decay_slopes()
                direction = slopes * parameters.steepness(response.codes) ** 2
                step = (decay - response.decay) * direction / (slopes @ direction + 1 / _VAST)
                codes = np.clip(parameters.encode(parameters.decode(response.codes) + step), *parameters.limits)
                if np.allclose(codes, response.codes):
                    break
                response = self.response(codes)
                if np.isclose(response.decay, decay, atol=0):
                    break
        self._by_decay[decay] = self._by_decay[response.decay] = response
        return response


def filling(physics: Physics, sensors: int) -> list[Response]:
    """Responses that fill the ranges evenly. Of a range with 0, they have small and large values alike."""
    parameters, found = physics.parameters, []
    if not (sought := len(parameters.sought)):
        return []
    import scipy.stats.qmc  # it is slow to load

    most = min(_MOST_TRIALS, max(_MOST_SOLVES // 2 ** sensors.bit_length(), _FEWEST_TRIALS * _TRIALS_A_PARAMETER))
    count = min(_FEWEST_TRIALS * _TRIALS_A_PARAMETER**sought, most)
    shares = np.full((count, len(parameters.names)), 0.5)
    shares[:, parameters.sought] = scipy.stats.qmc.Sobol(sought, seed=0).random(count)
    (low, high), (lowest, highest) = parameters.limits, parameters.ranges.T
    linear = (lowest * highest < 0) | ((lowest * highest == 0) & (np.arange(count) % 2 == 0)[:, None])
    for codes in np.where(linear, parameters.encode(lowest + shares * (highest - lowest)), low + shares * (high - low)):
        with contextlib.suppress(CatpipeError):  # each value is within its range, but together they give no model
            found.append(physics.response(codes))
    return found
