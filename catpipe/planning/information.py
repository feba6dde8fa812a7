"""What each sensor would tell about each of many sources: its share of Fisher's information.

    information[i, j] = ⟨∂y/∂θ_i, ∂y/∂θ_j⟩

y is the sensor's curve, and the product is that in which its noise is white once its background is taken out. The
sensors' shares add up, so any layout can be judged without another solve.
"""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.linalg

from catpipe.config.experiment import Scenario
from catpipe.model.shapes import Shape
from catpipe.recovery.engine.model import BURST
from catpipe.recovery.inversion.descent import Fit, kernel_at
from catpipe.recovery.inversion.model import Layout
from catpipe.recovery.inversion.objective import thresholds
from catpipe.recovery.responses.media import Family
from catpipe.schema.arrays import Array
from catpipe.simulation.media.gridded import CUBIC
from catpipe.simulation.media.kernel import Kernel

_NODES, _EARLIER_NODES = 80, 8  # the readings that stand for all those after an onset, and before it
_STEP = 0.01  # in a logarithm, for a difference quotient; the rough media's own errors are smoother than this
_STEP_IN_SPACE, _STEP_IN_TIME = 1e-4, 1e-3  # of the area's diagonal, and of the time between readings
_LOG_REACH = 2.0  # e-folds: all that is assumed of a rate, a lag or a parameter
_STRENGTH_REACH = 100.0  # times the true strength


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
    """A scenario, and its ideal fit, which has the fit's unknowns and the sources to imitate."""

    scenario: Scenario
    ideal: Fit
    strengths: tuple[float, ...]

    @functools.cached_property
    def threshold(self) -> float:
        """The squared signal-to-noise ratio from which a source is found."""
        return float(np.mean(thresholds(self.ideal)) ** 2)

    def strength(self, like: int) -> float:
        return self.strengths[like] or 1.0

    def information(
        self, sensors: Sequence[Shape], cases: Sequence[Case], rough: bool, advance: Callable[[float], object]
    ) -> Information:
        """`rough` media take any number of sensors in seconds."""
        problem, codes = self.ideal.problem, self.ideal.sources.codes
        family = Family(problem.family.apparatus, sensors, problem.span)
        steps = np.where(codes + _STEP > family.scale.limits[1], -_STEP, _STEP)
        trials = (codes, *(codes + np.diag(steps)))
        media = [family.rough(own, 0) if rough else family.solve(own, stencil=CUBIC) for own in trials]
        rules = {like: _quadrature(self.ideal, like) for like in {case.like for case in cases}}
        shares, priors, signals = [], [], []
        for number, case in enumerate(cases):
            kernels = [kernel_at(medium, case.place) for medium in media]
            moved = [kernel_at(media[0], place) for place in self._neighbours(case.place)]
            ages, whitening = rules[case.like]
            curve, slopes, reaches = self._slopes(case, ages, kernels, moved)
            whitened = (slopes * self._trust(curve)) @ whitening.T
            shares.append(whitened.transpose(1, 0, 2) @ whitened.transpose(1, 2, 0))
            priors.append(np.diag(reaches**-2.0))
            signals.append((((curve * self._trust(curve)) @ whitening.T) ** 2).sum(axis=1))
            advance(number / len(cases))
        return Information(np.stack(shares, axis=1), np.array(priors), max(len(moved), 1), np.stack(signals, axis=1))

    @property
    def _step_in_space(self) -> float:
        return _STEP_IN_SPACE * float(np.linalg.norm(np.ptp(self.ideal.problem.area, axis=1)))

    def _neighbours(self, place: Array) -> Array:
        return place + self._step_in_space * np.eye(len(place))[np.ptp(self.ideal.problem.area, axis=1) > 0]

    def _slopes(
        self, case: Case, ages: Array, kernels: list[Kernel], moved: list[Kernel]
    ) -> tuple[Array, Array, Array]:
        """The curve; its derivatives `[unknown, sensor, age]`, with the targets last; and how far each may be off."""
        problem, sources, at = self.ideal.problem, self.ideal.sources, Layout.of(self.ideal.sources)
        rate, lag, strength = sources.rates[case.like], sources.lag, self.strength(case.like)
        free = np.ptp(self.ideal.limits, axis=0) > 0

        def curve_of(kernel: Kernel, rate: float = rate, lag: float = lag, earlier: float = 0.0) -> Array:
            own = Kernel(kernel.ages, kernel.values[[case.component]], kernel.slopes[[case.component]])
            return strength * own.faded(rate).lagged(lag).at(ages + earlier)[0]

        curve, delay = curve_of(kernels[0]), _STEP_IN_TIME * problem.spacing
        each = kernels[0].faded(rate).lagged(lag).at(ages) if problem.components > 1 else curve[None] / strength
        unknowns = [((curve_of(kernel) - curve) / _STEP, _LOG_REACH) for kernel in kernels[1:]]
        if not len(problem.at):
            unknowns.append(((curve - curve_of(kernels[0], earlier=delay)) / delay, problem.span))
        if free[at.rates].any():  # the rate of a switch or a burst is no unknown, which a slope of 0 stands for
            faster = rate * np.exp(_STEP) if 0 < rate < BURST else rate
            unknowns.append(((curve_of(kernels[0], rate=faster) - curve) / _STEP, _LOG_REACH))
        if free[at.lag]:
            unknowns.append(((curve_of(kernels[0], lag=lag * np.exp(_STEP)) - curve) / _STEP, _LOG_REACH))
        unknowns += [(own, _STRENGTH_REACH * strength) for own in np.roll(each, -1 - case.component, axis=0)]
        widths = np.ptp(problem.area, axis=1)
        for kernel, width in zip(moved, widths[widths > 0], strict=True):
            unknowns.append(((curve_of(kernel) - curve) / self._step_in_space, width))
        return curve, np.array([slope for slope, _ in unknowns]), np.array([reach for _, reach in unknowns])

    def _trust(self, curve: Array) -> Array:
        """Readings count for less where the noise grows with them, and for nothing at the ceiling."""
        ceiling = getattr(self.scenario.noise, "ceiling", None)
        trust = 1 / (1 + self.ideal.nuisance.noise.growth[0] * np.abs(curve))
        return trust if ceiling is None else trust * (curve < ceiling)


def _quadrature(ideal: Fit, like: int) -> tuple[Array, Array]:
    """The ages of a few readings, each of which stands for its neighbours, and the matrix that whitens their values."""
    times, noise, onset = ideal.problem.times, ideal.nuisance.noise, ideal.sources.times[like]
    first = min(times.searchsorted(onset), len(times) - 1)
    later = first + (len(times) - 1 - first) * np.linspace(0, 1, _NODES) ** 2
    chosen = np.unique(np.append(np.linspace(0, first, _EARLIER_NODES), later).round().astype(int))
    counts = np.diff(np.concatenate([[-0.5], (chosen[1:] + chosen[:-1]) / 2, [len(times) - 0.5]]))
    own = times[chosen]
    correlation = np.exp(-np.abs(own[:, None] - own) / noise.time[0])
    covariance = np.diag(noise.white.min() / counts) + noise.correlated[0] * correlation
    whitening = scipy.linalg.solve_triangular(np.linalg.cholesky(covariance), np.eye(len(own)), lower=True)
    degree = ideal.nuisance.degree
    powers = np.polynomial.legendre.legvander(2 * (own - own[0]) / np.ptp(own) - 1, max(degree, 0))[:, : degree + 1]
    basis = np.linalg.qr(whitening @ powers)[0]
    return own - onset, whitening - basis @ (basis.T @ whitening)
