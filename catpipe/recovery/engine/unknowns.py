"""The nonlinear unknowns as one vector, with their limits, their prior and the fit's derivatives in them.

The vector has the events' times; their encoded rates; and the shared rate, decay and logarithm of the lag. Of the
rates, either the events' own or the shared one are free.
"""

import functools
from dataclasses import dataclass, replace

import numpy as np

from catpipe.recovery.engine.model import BURST, Kinetics, Knowledge, Model, Window, jumps, respond, rise_time
from catpipe.recovery.engine.projection import Fit, raw_columns
from catpipe.schema.arrays import Array

SHARED = slice(-3, None)
RATE, DECAY, LAG = -3, -2, -1
_NUDGE = 1e-6  # of an unknown's scale, for a difference quotient
_SHORTEST_LAG = 0.02  # of the spacing; a shorter one is only a shift in time
_JUST_AFTER = 1e-3  # of a cell; a burst at the very time of a reading would show in it


def shared_codes(knowledge: Knowledge, kinetics: Kinetics) -> Array:
    rate = 0.0 if kinetics.rate == BURST else kinetics.rate
    return np.append(knowledge.encode(np.array([rate, kinetics.decay])), np.log(kinetics.lag or 1))


def vector_of(knowledge: Knowledge, model: Model) -> Array:
    rates = knowledge.encode(np.where(model.rates == BURST, 0, model.rates))
    return np.concatenate([model.times, rates, shared_codes(knowledge, model.kinetics)])


def moved(window: Window, model: Model, vector: Array) -> Model:
    """The model at another vector. What has not moved keeps its exact value."""
    knowledge, count, old = window.knowledge, len(model.times), model.kinetics
    changed = vector != vector_of(knowledge, model)
    own, (rate, decay) = knowledge.decode(vector[count : 2 * count]), knowledge.decode(vector[[RATE, DECAY]])
    rates = np.where(changed[count : 2 * count], np.clip(own, *knowledge.rates), model.rates)
    kinetics = old._replace(
        rate=float(np.clip(rate, *knowledge.rates)) if changed[RATE] else old.rate,
        decay=float(np.clip(decay, *knowledge.decays)) if changed[DECAY] else old.decay,
        lag=float(np.clip(np.exp(vector[LAG]), *knowledge.lags)) if changed[LAG] else old.lag,
    )
    if not old.spread:
        rates = np.where(rates == BURST, BURST, kinetics.rate)
    elif not window.anchor and (rates < BURST).any():
        typical = knowledge.decode(knowledge.encode(rates[rates < BURST]).mean())
        kinetics = kinetics._replace(rate=float(np.clip(typical, *knowledge.rates)))
    return replace(model, times=vector[:count], rates=rates, kinetics=kinetics)


def limits(window: Window, model: Model) -> tuple[Array, Array]:
    """Both are the present value for an unknown that is not free."""
    knowledge, kinetics, count = window.knowledge, model.kinetics, len(model.times)
    ends = np.tile(vector_of(knowledge, model), (2, 1))
    if count or not (window.at_rest or window.anchor):  # without events, only the initial state shows the decay
        ends[:, DECAY] = knowledge.encode(np.array(knowledge.decays))
    if not count:
        return ends[0], ends[1]
    if not knowledge.pinned:
        before, after = window.cells(model.times)
        sudden = jumps(window, model) & (model.times > window.edges[0])
        ends[:, :count] = np.where(
            sudden, [before + _JUST_AFTER * (after - before), after], np.array(window.onsets)[:, None]
        )
    fading = np.flatnonzero(model.rates < BURST)
    if kinetics.spread:
        ends[:, count + fading] = knowledge.encode(np.array(knowledge.rates))[:, None]
    elif len(fading) and kinetics.rate > 0:
        ends[:, RATE] = knowledge.encode(np.array(knowledge.rates))
    if kinetics.stages and knowledge.lags[0] < knowledge.lags[1]:
        ends[:, LAG] = np.log(np.maximum(knowledge.lags, _SHORTEST_LAG * window.spacing))
    return ends[0], ends[1]


def scales(window: Window, model: Model) -> Array:
    """How far each unknown can move before the fit changes out of recognition."""
    count = len(model.times)
    return np.append(np.full(count, rise_time(window.knowledge, model.kinetics) + window.spacing), np.ones(count + 3))


def prior(window: Window, model: Model) -> tuple[Array, Array]:
    """The centre and the precision of a Gaussian prior on the vector.

    It holds the events' own rates together, the shared unknowns near what other windows have shown, and a jump near
    the middle of its cell, with the variance of a uniform distribution there.
    """
    knowledge, count = window.knowledge, len(model.times)
    centre = vector_of(knowledge, model)
    precision = np.zeros((len(centre), len(centre)))
    if not knowledge.pinned:
        before, after = window.cells(model.times)
        sudden = np.flatnonzero(jumps(window, model) & (model.times > before))
        centre[sudden], precision[sudden, sudden] = (before + after)[sudden] / 2, 12 / (after - before)[sudden] ** 2
    if model.kinetics.spread and len(own := count + np.flatnonzero(model.rates < BURST)):
        centre[own] = centre[RATE]
        # Without an anchor the typical rate is unknown too, and only the differences are held.
        precision[np.ix_(own, own)] = (np.eye(len(own)) - (not window.anchor) / len(own)) / model.kinetics.spread**2
    if window.anchor:
        centre[SHARED], precision[SHARED, SHARED] = window.anchor
    return centre, precision


def misfit(fit: Fit) -> float:
    """The squares of the whitened residual, and the prior's."""
    if not (fit.window.anchor or fit.model.kinetics.spread or jumps(fit.window, fit.model).any()):
        return fit.squares
    centre, precision = prior(fit.window, fit.model)
    offset = vector_of(fit.window.knowledge, fit.model) - centre
    return fit.squares + float(offset @ precision @ offset)


@dataclass(frozen=True)
class Tangent:
    """A fit to first order in its `free` unknowns, with the linear ones projected out (Kaufman's Jacobian)."""

    fit: Fit
    free: Array
    jacobian: Array
    """`[series, unknown, row]`."""
    along: Array
    """How the weights would take up each derivative: `[series, column, unknown]`."""
    sizes: Array
    """The derivatives' squared norms before any projection, by series."""
    raw: Array
    """The derivatives as they are: `[unknown, sensor, time]`."""

    @functools.cached_property
    def information(self) -> Array:
        return (self.jacobian @ self.jacobian.transpose(0, 2, 1)).sum(axis=0)

    @functools.cached_property
    def pull(self) -> Array:
        """Half the descent of the squares."""
        return (self.jacobian @ self.fit.residual[..., None]).sum(axis=0)[:, 0]

    @functools.cached_property
    def quadratic(self) -> tuple[Array, Array]:
        """The same two with the prior: the misfit after a step δ is less by 2 gradient·δ - δ·curvature·δ."""
        window, model, free = self.fit.window, self.fit.model, self.free
        centre, precision = prior(window, model)
        gradient = self.pull - (precision @ (vector_of(window.knowledge, model) - centre))[free]
        return self.information + precision[np.ix_(free, free)], gradient


@functools.lru_cache(maxsize=1)  # one step often begins with the fit with which the last one ended
def linearise(fit: Fit) -> Tangent:
    low, high = limits(fit.window, fit.model)
    return linearise_in(fit, np.flatnonzero(low < high))


def linearise_in(fit: Fit, free: Array) -> Tangent:
    window, model, count = fit.window, fit.model, fit.count
    knowledge = window.knowledge
    vector, steps = vector_of(knowledge, model), _NUDGE * scales(window, model)
    raw = np.empty((len(free), *fit.metric.used.shape))
    ages = window.times - model.times[:, None]

    def quotient(events: Array, ages: Array, rates: Array, step: Array) -> Array:
        change = respond(knowledge.response, ages, rates, model.kinetics)
        change -= fit.responses if len(events) == count else fit.responses[events]
        return fit.weighted(change, events, 1 / step)

    if len(events := free[free < count]):  # backwards, which never takes a jump out of its cell's end
        raw[free < count] = quotient(events, ages[events] + steps[events, None], model.rates[events], -steps[events])
    own = (free >= count) & (free < 2 * count)
    if len(events := free[own] - count):
        raw[own] = quotient(events, ages[events], knowledge.decode(vector[free[own]] + _NUDGE), steps[free[own]])
    for place in np.flatnonzero(free >= 2 * count):
        raw[place] = fit.combined(raw_columns(window, _nudged(knowledge, model, free[place] - len(vector))) - fit.raw)
        raw[place] /= _NUDGE
    derivatives, sizes = fit.metric.columns(raw)
    along = fit.root.transpose(0, 2, 1) @ (fit.root @ (fit.columns @ derivatives.transpose(0, 2, 1)))
    return Tangent(fit, free, derivatives - along.transpose(0, 2, 1) @ fit.columns, along, sizes, raw)


def _nudged(knowledge: Knowledge, model: Model, which: int) -> Model:
    """With one shared unknown a little larger, whatever its range."""
    kinetics, code = model.kinetics, shared_codes(knowledge, model.kinetics)[which] + _NUDGE
    if which == RATE:
        return replace(model, rates=np.where(model.rates == BURST, BURST, knowledge.decode(code)))
    if which == DECAY:
        return replace(model, kinetics=kinetics._replace(decay=float(knowledge.decode(code))))
    return replace(model, kinetics=kinetics._replace(lag=float(np.exp(code))))
