"""The small dense system y' = By + f, by adaptive Radau collocation of high degree."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.linalg
from numpy.polynomial import chebyshev, legendre

from catpipe.errors import CatpipeError
from catpipe.schema.arrays import Array
from catpipe.simulation.limits import MAX_PANELS, afford
from catpipe.simulation.piecewise import DEGREE, Piecewise

_HUGE = 1e140  # squares stay finite
_FIRST_PANEL = 4  # of the shortest time constant, which a polynomial of this degree still follows
_STRETCH = 1.1  # a panel may be this much longer, to reach the next edge without a sliver
# The usual control of a step: the next is `_SAFETY` × (goal / defect)^`_RESPONSE` times as long, within two limits.
_SAFETY, _RESPONSE, _MOST_GROWTH, _MOST_SHRINKAGE = 0.9, 0.1, 4.0, 0.1
_PACED = 256  # panels, from whose pace the number of all is foreseen
_FUTILE = 4096  # panels, which take about a second; more are not spent on a basis that is still too small
_RINGING = 8  # time constants for which a damped mode is sure to need short panels
_MOST_RINGING_BYTES = 2**29  # solving and storing take three times as much memory


class BlowUpError(CatpipeError):
    """The solution has outgrown floating point."""


@dataclass(frozen=True)
class Forcing:
    """F(t) = Σ_j contents[j] exp(-rates[j] (t - times[j])) [t ≥ times[j]] + amplitudes(t) · shapes.

    Where a rate is infinite, the term is contents[j] δ(t - times[j]) instead.
    """

    times: Array
    rates: Array
    contents: Array
    amplitudes: Piecewise
    shapes: Array

    def transformed(self, matrix: Array) -> "Forcing":
        return Forcing(self.times, self.rates, self.contents @ matrix, self.amplitudes, self.shapes @ matrix)

    def after(self, start: float, delays: Array) -> Array:
        """F at `start + delays`, from the catalysts and the background's panel that hold just after `start`."""
        on = (self.times <= start) & np.isfinite(self.rates)
        fading = np.exp(-self.rates[on] * ((start - self.times[on]) + delays[:, None]))
        panel = int(np.searchsorted(self.amplitudes.edges, start, side="right")) - 1
        low, high = self.amplitudes.edges[panel : panel + 2]
        series = self.amplitudes.coefficients[panel]
        angles = np.arccos(np.clip(2 * ((start - low) + delays) / (high - low) - 1, -1, 1))
        return fading @ self.contents[on] + np.cos(np.outer(angles, np.arange(len(series)))) @ series @ self.shapes

    def burst(self, time: float) -> Array:
        return self.contents[(self.times == time) & np.isinf(self.rates)].sum(axis=0)

    @property
    def size(self) -> float:
        """The norm of the largest single term, with a burst spread over the whole time."""
        gram = self.shapes @ self.shapes.T
        series = self.amplitudes.coefficients
        background = np.sqrt(np.abs(((series @ gram) * series).sum(axis=(1, 2)))).max()
        spans = np.where(np.isinf(self.rates), self.amplitudes.edges[-1], 1)
        return float(max(background, (np.linalg.norm(self.contents, axis=1) / spans).max(initial=0)))


def _scheme() -> tuple[Array, Array, Array]:
    """Radau's nodes on [0, 1], and two maps from y' at them: to y' at 0, and to the series of y - y(0)."""
    radau = legendre.Legendre.basis(DEGREE) - legendre.Legendre.basis(DEGREE - 1)
    nodes = np.sort(radau.roots().real)
    to_series = np.linalg.inv(chebyshev.chebvander(nodes, DEGREE - 1))
    return (nodes + 1) / 2, chebyshev.chebval(-1, to_series), chebyshev.chebint(to_series, lbnd=-1) / 2


_NODES, _TO_START, _TO_SERIES = _scheme()
_DELAYS = np.concatenate([[0], _NODES])
_STAGES, _MIX = scipy.linalg.schur(chebyshev.chebvander(2 * _NODES - 1, DEGREE) @ _TO_SERIES, output="complex")


def _slopes(triangle: Array, width: float, right: Array) -> Array:
    """Solve K - width · (Radau's matrix) K Tᵀ = right. T is triangular, or given by its diagonal."""
    slopes = _MIX.conj().T @ right
    if triangle.ndim == 1:
        scaled = width * triangle
        damping = 1 / (1 - np.outer(_STAGES.diagonal(), scaled))
        for i in reversed(range(DEGREE)):
            slopes[i] = (slopes[i] + scaled * (_STAGES[i, i + 1 :] @ slopes[i + 1 :])) * damping[i]
        return (_MIX @ slopes).real
    shifted, diagonal = np.array(triangle, order="F"), np.diag_indices(len(triangle))
    for i in reversed(range(DEGREE)):
        pole = 1 / (width * _STAGES[i, i])
        shifted[diagonal] = triangle[diagonal] - pole
        known = slopes[i] + width * (triangle @ (_STAGES[i, i + 1 :] @ slopes[i + 1 :]))
        slopes[i] = scipy.linalg.blas.ztrsv(shifted, -pole * known)
    return _MIX @ slopes


def integrate(
    matrix: Array,
    symmetric: bool,
    initial: Array,
    forcing: Forcing,
    allowed: float,
    is_futile: Callable[[Array], bool] = lambda _: False,
) -> tuple[Piecewise, float]:
    """y, and its largest defect ‖y' - By - f‖: at most `allowed`, unless rounding prevents that.

    The defect of a collocation polynomial vanishes at Radau's nodes and peaks at the panel's start,
    where it is measured. Schur's form makes each panel cheap and is safe for defective matrices.
    A long oscillation is given up, and y ends early, where its state `is_futile`.
    """
    triangle, vectors = np.linalg.eigh(matrix) if symmetric else scipy.linalg.schur(matrix, output="complex")
    forcing, state = forcing.transformed(vectors.conj()), initial @ vectors.conj()
    horizon = forcing.amplitudes.edges[-1]
    finest = _FIRST_PANEL / max(
        np.abs(triangle).max(), forcing.rates.max(initial=0, where=np.isfinite(forcing.rates)), _FIRST_PANEL / horizon
    )
    edges, series, worst, width = [0.0], [], 0.0, finest
    for stop in np.union1d(forcing.amplitudes.edges, forcing.times)[1:]:
        if edges[-1] in forcing.times:
            state, width = state + forcing.burst(edges[-1]), finest
        while (start := edges[-1]) < stop:
            end = stop if start + _STRETCH * width >= stop else max(start + width, np.nextafter(start, stop))
            taken = end - start
            drift = triangle * state if symmetric else triangle @ state
            right = drift + forcing.after(start, taken * _DELAYS)
            with np.errstate(all="ignore"):
                slopes = _slopes(triangle, taken, right[1:])
                defect = float(np.linalg.norm(_TO_START @ slopes - right[0]))
            rounding = 1e-14 * (np.linalg.norm(drift) + np.linalg.norm(right[-1] - drift))
            goal = max(allowed, rounding)
            factor = (
                min(_SAFETY * goal**_RESPONSE / max(defect, 1e-300) ** _RESPONSE, _MOST_GROWTH)
                if np.isfinite(defect)
                else 0.0
            )
            if not defect <= goal and taken > 1e-13 * horizon:
                width = taken * max(factor, _MOST_SHRINKAGE)
                continue
            width = max(taken * max(factor, 1.0), width if end == stop else 0)
            panel = taken * (_TO_SERIES @ slopes)
            panel[0] += state
            state = panel.sum(axis=0)
            if not np.abs(state).max() < _HUGE:
                raise BlowUpError(f"the solution overflows at t = {end:.4g}; shorten model.horizon or damp A")
            edges.append(end)
            series.append((panel @ vectors.T).real)
            worst = max(worst, defect)
            afford(len(state), 0, len(series))
            if not symmetric and not len(series) % _PACED:
                ahead = _ringing_panels(triangle.diagonal(), edges, horizon)
                if ahead > _FUTILE and is_futile(series[-1].sum(axis=0)):
                    return Piecewise(np.array(edges), np.array(series)), worst
            if len(series) > MAX_PANELS:
                raise CatpipeError(
                    f"the solution needs over {MAX_PANELS:,} time panels by t = {end:.4g}; "
                    "shorten model.horizon or raise model.tolerance"
                )
    return Piecewise(np.array(edges), np.array(series)), worst


def _ringing_panels(eigenvalues: Array, edges: list[float], horizon: float) -> float:
    """How many more panels the modes that ring will take at the present pace. Too many are refused."""
    width = float(np.median(np.diff(edges[-_PACED:])))
    ringing = eigenvalues[eigenvalues.imag * width > 1]
    if not len(ringing):
        return 0.0
    lasting = min(horizon - edges[-1], _RINGING / max(-ringing.real.max(), 1 / horizon))
    size = 8 * len(eigenvalues) * (DEGREE + 1) * lasting / width
    if size > _MOST_RINGING_BYTES or lasting / width > MAX_PANELS:
        raise CatpipeError(
            f"A oscillates with little damping, at angular frequencies up to {ringing.imag.max():.2g}, so the solution "
            f"would need about {lasting / width:,.0f} time panels and {size / 2**30:.1f} GB or more; damp the fast "
            "modes, or use fewer states, a shorter model.horizon, or smoother contents with a higher model.tolerance"
        )
    return lasting / width
