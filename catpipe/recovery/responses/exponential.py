"""The response under a scalar decay K. Each sensor has its own coefficients, and its own initial value.

The decay, the source and each stage of the lag fade at a rate r_i. The curve is the convolution of their exponentials,

    w(τ) = Σ_i a_i exp(-r_i τ),    a_i = Π_{k ≠ i} 1 / (r_k - r_i),

over the stages' time constants. Its derivative by r_m is minus its convolution with one more exp(-r_m τ).
"""

import math
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from catpipe.recovery.responses.area import NOWHERE
from catpipe.recovery.responses.interface import BURST, Lags, Physics, Response, Slope, Sources
from catpipe.recovery.responses.parameters import Parameters
from catpipe.schema.arrays import Array

FADED = 40  # time constants, after which an exponential is below rounding
_NEGLIGIBLE = 26  # time constants, after which it is below what any reading can show, even at a large weight
_APART = 1e-5  # of a rate: the least gap to another. Three that coincide then err alike by the gap and by rounding
_LARGEST_GROWTH = 200  # in an exponent, within which squares stay finite
_NONE = 1e100  # as the rate of a term that is not there


class Exponential(Physics):
    """Decays are told apart on a logarithmic scale, down to one e-fold in the time `span`."""

    def __init__(self, decays: tuple[float, float], span: float) -> None:
        self.decays, self.span = decays, span
        self.parameters = Parameters(("decay",), np.array([decays], float), np.array([1 / span]))

    def response(self, codes: Array) -> Response:
        return _Decaying(self, codes, float(self.parameters.decode(codes)[0]))

    def with_decay(self, decay: float) -> Response:
        decay = min(max(decay, self.decays[0]), self.decays[1])
        return _Decaying(self, self.parameters.encode(np.array([decay])), float(decay))

    def by_series(self, rows: Array) -> Array:
        return rows.transpose(1, 0, 2)

    def summed(self, by_sensor: Array, axis: int = 0) -> Array:
        return by_sensor


@dataclass(frozen=True, eq=False)
class _Decaying(Response):
    physics: Exponential
    codes: Array
    decay: float

    def curves(self, times: Array, sources: Sources, lags: Lags) -> Array:
        rates, weights, _ = self._terms(sources.rates, lags)
        return _summed(times, sources.onsets, rates, weights[:, None, None])[0]

    def slopes(self, times: Array, sources: Sources, lags: Lags, wanted: Collection[Slope]) -> dict[Slope, Array]:
        rates, weights, inverse_gaps = self._terms(sources.rates, lags)
        size = rates.shape[1]
        # by_rate[source, m] has the derivative by r_m, as weights on each exponential and then on τ times each.
        crossed = inverse_gaps * weights[:, None]
        own = np.eye(size) * crossed.sum(axis=2, keepdims=True)
        by_rate = np.concatenate([own - crossed, -np.eye(size) * weights[:, None]], axis=2)
        whole = np.concatenate([weights, np.zeros(weights.shape)], axis=1)
        rows: dict[Slope, Array] = {"parameters": by_rate[:, 0], "rates": by_rate[:, -1]}
        rows["onsets"] = whole * np.tile(rates, 2)
        if "lag" in wanted:
            rows["lag"] = -len(lags) * whole - (by_rate * rates[..., None])[:, 1:-1].sum(axis=1)
        chosen = np.stack([rows[name] for name in wanted], axis=1)
        slopes = _summed(times, sources.onsets, rates, chosen.reshape(len(rates), len(wanted), 2, size))
        return dict(zip(wanted, slopes[:, None], strict=True))

    def _terms(self, sources: Array, lags: Lags) -> tuple[Array, Array, Array]:
        """By source: the rates r, with the decay first and its own last; the weights a; and 1 / (r_m - r_i)."""
        shared = [self.decay]
        for lag in lags:
            shared.append(kept_apart(1 / lag, shared, self.physics.span))
        rates = np.empty((len(sources), len(shared) + 1))
        inverse_gaps = np.zeros((len(sources), len(shared) + 1, len(shared) + 1))
        rates[:, :-1] = shared
        rates[:, -1] = [kept_apart(rate, shared, self.physics.span) for rate in sources.tolist()]
        rates[bursts := sources == BURST, -1] = _NONE  # a burst has no exponential of its own
        gaps = rates[:, :, None] - rates[:, None]
        gaps[bursts, -1] = gaps[bursts, :, -1] = 0
        np.divide(1, gaps, out=inverse_gaps, where=gaps != 0)
        weights = inverse_gaps.prod(axis=1, where=gaps != 0) / math.prod(lags)
        weights[bursts, -1] = 0
        return rates, weights, inverse_gaps

    def states(self, times: Array, modes: Array | None = None, lags: Lags = ()) -> Array:
        curve = np.zeros((1, 1, len(times)))
        last = times.searchsorted(times[0] + FADED / max(self.decay, 1e-100), "right")
        curve[0, :, :last] = _basis(times[:last] - times[0], self.decay, 1)
        return curve if modes is None else modes[..., None] * curve

    def templates(self, ages: Array, rate: float, lags: Lags, axes: Sequence[Array]) -> Iterator[Array]:
        yield self.curves(ages, Sources.of(np.zeros(1), rate, NOWHERE.centre), lags)[0]


def kept_apart(rate: float, others: list[float], span: float) -> float:
    for other in sorted(others):
        if abs(rate - other) < (least := _APART * max(abs(other), 1 / span)):
            rate = other + least
    return rate


def _summed(times: Array, onsets: Array, rates: Array, weights: Array) -> Array:
    """`[row, source, 1, 1, time]`, from `weights[source, row, power, term]` on τ to a power times an exponential."""
    count, rows, powers, terms = weights.shape
    curves, firsts = np.zeros((count, rows, len(times))), times.searchsorted(onsets).tolist()
    for term in range(terms):
        own, on_terms = rates[:, term], weights[..., term]
        lasts = times.searchsorted(onsets + _NEGLIGIBLE / np.maximum(own, 1e-100), "right").tolist()
        for curve, on_term, first, last, onset, rate in zip(curves, on_terms, firsts, lasts, onsets, own, strict=True):
            if rate < _NONE:
                curve[:, first:last] += on_term.dot(_basis(times[first:last] - onset, rate, powers))
    return curves.transpose(1, 0, 2)[:, :, None, None]


def _basis(ages: Array, rate: float, powers: int) -> Array:
    exponents = ages * -rate
    curve = np.exp(np.minimum(exponents, _LARGEST_GROWTH) if rate < 0 else exponents)
    return curve[None] if powers == 1 else np.array([curve, curve * ages])
