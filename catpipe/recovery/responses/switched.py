"""The response under a scalar decay that changes at logged times, and has one value in each logged state.

    u' = -K(t) u + source

The source, the system and each stage of the lag form a chain of first-order stages. Between two of the times that
matter all their rates are constant, so one exact step leads from each to the next. The slopes are secants.
"""

import math
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import scipy.linalg.lapack

from catpipe.recovery.responses.exponential import Exponential, kept_apart
from catpipe.recovery.responses.interface import BURST, NUDGE, Lags, Response, Slope, Sources
from catpipe.recovery.responses.parameters import Parameters
from catpipe.schema.arrays import Array

_SETTLED = 8  # lags, after which a sensor has forgotten how it began


class Switched(Exponential):
    """From each of the `times` on, the state is the one of `names` that `states` has the index of."""

    def __init__(self, decays: tuple[float, float], span: float, names: Sequence[str], times: Array, states: Array):
        self.plain, self.times, self.states = Exponential(decays, span), times, states
        self.span, ones = span, np.ones(len(names))
        self.parameters = Parameters(tuple(f"decay[{name}]" for name in names), np.outer(ones, decays), ones / span)

    def response(self, codes: Array) -> Response:
        return Switching(self, codes)

    def with_decay(self, decay: float) -> Response:
        return Switching(self, self.plain.with_decay(decay).codes.repeat(len(self.parameters.names)))


@dataclass(frozen=True, eq=False)
class Switching(Response):
    physics: Switched
    codes: Array

    @property
    def _typical(self) -> Response:
        return self.physics.plain.response(self.codes.mean(keepdims=True))

    @property
    def memory(self) -> float:
        return self._typical.memory

    def driven(self, times: Array, onsets: Array, sizes: Array, rates: Array, lags: Lags) -> Array:
        """`[row, time]`, after `sizes[row, onset]`. Each row has a rate, and either all are bursts or none."""
        physics = self.physics
        nodes = np.unique(np.concatenate([times, onsets, physics.times[physics.times < times[-1]]]))
        spells = np.maximum(physics.times.searchsorted(nodes[:-1], "right") - 1, 0)
        decays = physics.parameters.decode(self.codes)
        stages, taken = [decays[physics.states[spells]]], decays.tolist()
        for lag in lags:
            taken.append(kept_apart(1 / lag, taken, physics.span))
            stages.append(taken[-1])
        if rates[0] < BURST:
            stages.insert(0, np.array([[kept_apart(rate, taken, physics.span)] for rate in rates.tolist()]))
        impulses = np.zeros((len(sizes), len(nodes)))
        np.add.at(impulses.T, nodes.searchsorted(onsets), sizes.T)
        return _chained(np.diff(nodes), stages, impulses)[:, nodes.searchsorted(times)] / math.prod(lags)

    def curves(self, times: Array, sources: Sources, lags: Lags) -> Array:
        curves = np.zeros((len(sources.onsets), len(times)))
        for alike in filter(np.any, (sources.rates < BURST, sources.rates == BURST)):
            curves[alike] = self.driven(times, sources.onsets[alike], np.eye(alike.sum()), sources.rates[alike], lags)
        return curves[:, None, None]

    def slopes(self, times: Array, sources: Sources, lags: Lags, wanted: Collection[Slope]) -> dict[Slope, Array]:
        here, slopes = self.curves(times, sources, lags), dict[Slope, Array]()
        if "onsets" in wanted:  # backwards, so that a burst at the time of a reading stays in its cell
            step = NUDGE * self.physics.span / len(times)
            slopes["onsets"] = (here - self.curves(times, sources._replace(onsets=sources.onsets - step), lags)) / step
        if "rates" in wanted:
            steps = NUDGE * np.maximum(sources.rates, 1 / self.physics.span)
            quicker = self.curves(times, sources._replace(rates=sources.rates + steps), lags)
            slopes["rates"] = (quicker - here) / steps[:, None, None, None]
        if "lag" in wanted:
            slopes["lag"] = (self.curves(times, sources, tuple(lag * (1 + NUDGE) for lag in lags)) - here) / NUDGE
        slopes = {name: own[None] for name, own in slopes.items()}
        if "parameters" in wanted:
            table = self.physics.parameters
            steps = np.where(self.codes + NUDGE > table.limits[1], -NUDGE, NUDGE)
            others = np.array([self.moved(own).curves(times, sources, lags) for own in self.codes + np.diag(steps)])
            slopes["parameters"] = ((others - here).T / (steps * table.steepness(self.codes))).T
        return slopes

    def states(self, times: Array, modes: Array | None = None, lags: Lags = ()) -> Array:
        curve = self.driven(times, times[:1] - _SETTLED * sum(lags), np.ones((1, 1)), np.array([BURST]), lags)[None]
        return curve if modes is None else modes[..., None] * curve

    def templates(self, ages: Array, rate: float, lags: Lags, axes: Sequence[Array]) -> Iterator[Array]:
        return self._typical.templates(ages, rate, lags, axes)


def _chained(cells: Array, rates: list, impulses: Array) -> Array:
    """The content of the last stage at each node, after `impulses[row, node]` into the first.

    A stage's rate is a number, or has one for each row or cell. What an earlier stage passes on within a cell is the
    convolution of the exponentials from it to this one, which is their divided difference.
    """
    contents, passed = list[Array](), list[Array]()
    for stage, rate in enumerate(rates):
        kept = np.exp(-rate * cells)
        passed.append(kept)
        inflow = np.zeros(impulses.shape) if stage else impulses
        for earlier in reversed(range(stage)):
            passed[earlier] = (passed[earlier] - passed[earlier + 1]) / (rate - rates[earlier])
            inflow[:, 1:] += passed[earlier] * contents[earlier][:, :-1]
        bands = np.zeros((*inflow.shape, 2))
        bands[:, :-1, 1] = -kept
        solved = scipy.linalg.lapack.dtbtrs(bands.reshape(-1, 2).T, inflow.reshape(-1, 1), uplo="L", diag="U")[0]
        contents.append(solved.reshape(inflow.shape))
    return contents[-1]
