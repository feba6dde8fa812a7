"""What each sensor would tell about each of many sources: its share of Fisher's information.

    information[i, j] = ⟨∂y/∂θ_i, ∂y/∂θ_j⟩

y is the sensor's curve, and the product is that in which its noise is white once its background is taken out. The
sensors' shares add up, so any layout can be judged without another solve.
"""

import functools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.linalg

from catpipe.config.experiment import Scenario
from catpipe.model.shapes import Shape
from catpipe.recovery.engine.solver.objective import threshold
from catpipe.recovery.engine.solver.solution import Fit
from catpipe.recovery.responses.interface import Response, Slope, Sources
from catpipe.recovery.responses.media import Media
from catpipe.recovery.responses.tabulated import Tabulated
from catpipe.schema.arrays import Array
from catpipe.simulation.media.gridded import CUBIC

_NODES, _EARLIER_NODES = 80, 8  # the readings that stand for all those after an onset, and before it
_LOG_REACH = 2.0  # e-folds: all that is assumed of a rate, a lag or a parameter
_STRENGTH_REACH = 100.0  # times the true strength
# Of one case: a matrix for each sensor, how far each unknown may be off, and each sensor's signal.
Share = tuple[Array, Array, Array]


class Case(NamedTuple):
    """A source like event number `like` of the ideal fit, at a place or, for named shapes, on the shape `component`."""

    like: int
    place: Array
    component: int = 0


class Information(NamedTuple):
    """`shares[sensor, case]` and `prior[case]` are matrices, whose last `targets` unknowns are the ones that count."""

    shares: Array
    prior: Array
    targets: int
    signals: Array
    """`[sensor, case]`: the squared signal-to-noise ratio."""


@dataclass(frozen=True, eq=False)
class Study:
    """A scenario, and its ideal fit, which has the fit's unknowns. Its events are the *likes*, the kinds of source."""

    scenario: Scenario
    ideal: Fit
    strengths: Array

    @functools.cached_property
    def threshold(self) -> float:
        """The squared signal-to-noise ratio from which a source is found."""
        return threshold(self.ideal.window) ** 2

    @property
    def physics(self) -> Tabulated:
        physics = self.ideal.window.physics
        assert isinstance(physics, Tabulated)
        return physics

    def information(self, sensors: Sequence[Shape], cases: Sequence[Case], rough: bool) -> Iterator[Share]:
        """`rough` media take any number of sensors in seconds."""
        assert self.scenario.readings
        every = self.scenario.readings.times(self.scenario.model.horizon)  # the ideal fit may have only some
        media = Media(self.physics.apparatus, sensors, self.physics.media.earliest, self.ideal.window.options.span)
        response = Tabulated(media, rough, CUBIC).response(self.ideal.model.kinetics.response.codes)
        rules = {like: _quadrature(self.ideal, every, like) for like in {case.like for case in cases}}
        for case in cases:
            times, whitening = rules[case.like]
            curve, slopes, reaches = self._slopes(response, case, times)
            whitened = (slopes * self._trust(curve)) @ whitening.T
            signals = (((curve * self._trust(curve)) @ whitening.T) ** 2).sum(axis=1)
            yield whitened.transpose(1, 0, 2) @ whitened.transpose(1, 2, 0), reaches, signals

    def _slopes(self, response: Response, case: Case, times: Array) -> tuple[Array, Array, Array]:
        """The curve; its derivatives `[unknown, sensor, time]`, with the targets last; and how far each may be off."""
        model, at, area, table = self.ideal.model, self.ideal.layout, self.physics.area, self.physics.parameters
        rate, lags, strength = model.rates[case.like], model.kinetics.lags, self.strengths[case.like]
        source, free = Sources.of(model.times[[case.like]], rate, case.place), np.ptp(self.ideal.limits, axis=0) > 0
        # For each kind: which derivatives count, the factors that make them those by logarithms, and the reach.
        kinds: dict[Slope, tuple[Array, Array | float, Array | float]] = {
            "parameters": (table.sought, table.steepness(response.codes)[table.sought], _LOG_REACH),
            "onsets": (np.flatnonzero(free[at.onsets[:1]]), 1.0, self.ideal.window.options.span),
            "rates": (np.flatnonzero(free[[at.rate]]), rate if model.fades[case.like] else 0.0, _LOG_REACH),
            "lag": (np.flatnonzero(free[[at.lag]]), 1.0, _LOG_REACH),
            "places": (np.flatnonzero(area.widths), 1.0, area.widths[area.widths > 0]),
        }
        wanted = [name for name, (own, _, _) in kinds.items() if len(own)]
        each = response.curves(times, source, lags)[0]
        slopes = response.slopes(times, source, lags, wanted) if wanted else {}
        parts = [(np.roll(each, -1 - case.component, axis=0), np.full(len(each), _STRENGTH_REACH * strength))]
        for name in wanted:
            own, factors, reach = kinds[name]
            derivatives = strength * np.reshape(factors, (-1, 1, 1)) * slopes[name][own, 0, case.component]
            parts.insert(len(parts) if name == "places" else 0, (derivatives, np.broadcast_to(reach, len(own))))
        derivatives, reaches = map(np.concatenate, zip(*parts, strict=True))
        return strength * each[case.component], derivatives, reaches

    def _trust(self, curve: Array) -> Array:
        """Readings count for less where the noise grows with them, and for nothing at the ceiling."""
        ceiling = getattr(self.scenario.noise, "ceiling", None)
        trust = 1 / (1 + self.ideal.model.noise.growth[0] * np.abs(curve))
        return trust if ceiling is None else trust * (curve < ceiling)


def _quadrature(ideal: Fit, times: Array, like: int) -> tuple[Array, Array]:
    """The times of a few readings, each of which stands for its neighbours, and the matrix that whitens them."""
    noise, onset = ideal.model.noise, ideal.model.times[like]
    first = min(times.searchsorted(onset), len(times) - 1)
    later = first + (len(times) - 1 - first) * np.linspace(0, 1, _NODES) ** 2
    chosen = np.unique(np.append(np.linspace(0, first, _EARLIER_NODES), later).round().astype(int))
    counts = np.diff(np.concatenate([[-0.5], (chosen[1:] + chosen[:-1]) / 2, [len(times) - 0.5]]))
    own = times[chosen]
    correlation = np.exp(-np.abs(own[:, None] - own) / noise.time[0])
    covariance = np.diag(noise.white.min() / counts) + noise.correlated[0] * correlation
    whitening = scipy.linalg.solve_triangular(np.linalg.cholesky(covariance), np.eye(len(own)), lower=True)
    degree = ideal.model.trend.degree
    powers = np.polynomial.legendre.legvander(2 * (own - own[0]) / np.ptp(own) - 1, max(degree, 0))[:, : degree + 1]
    basis = np.linalg.qr(whitening @ powers)[0]
    return own, whitening - basis @ (basis.T @ whitening)
