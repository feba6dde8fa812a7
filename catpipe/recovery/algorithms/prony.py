"""Algorithm 2 of the paper, which looks for jumps in Δ_n, with the bounds of Theorem 2."""

import functools
import math

import numpy as np

from catpipe.measurement.noise import Trials
from catpipe.measurement.samples import Design, Samples
from catpipe.recovery import bounds
from catpipe.recovery.bounds import Constants, exp
from catpipe.recovery.events import Columns, events_in
from catpipe.recovery.interface import Detection, Guarantee, Priors, Recovery
from catpipe.schema.arrays import Array
from catpipe.schema.validation import Section

TITLE = "Algorithm 2"
NEEDS = bounds.NEEDS


class Options(Section):
    """There are none."""


def recover(samples: Samples, priors: Priors, options: Options) -> Recovery:
    return Recovery(events_in(recover_trials(Trials(samples), priors, options)))


def recover_trials(samples: Trials, priors: Priors, options: Options) -> Columns:
    c = _constants(samples.design, priors)
    trials, cells, local = _scan(samples, c)
    complete = bounds.whole(cells, samples.delta.shape[1])
    near = samples.delta[trials[complete], cells[complete] + np.array([[-2], [1], [2]])]
    return bounds.found(trials, cells, c.step, complete, **_estimate(near, samples.design, c, local[complete, None]))


def _constants(design: Design, priors: Priors) -> Constants:
    return Constants.of(design, priors, gain=abs(design.sampling.frequency))


def _scan(samples: Trials, c: Constants) -> tuple[Array, Array, Array]:
    """The trial and the step ℓ of each detection, with L_ℓ there."""
    norms, pause = samples.design.norms, c.pause
    jumps = np.abs(samples.delta[:, 2:] - samples.delta[:, 1:-1])  # row 0 is ℓ = 2

    @functools.cache
    def threshold(steps_since: int | None) -> tuple[float, list[float]]:
        local = c.lipschitz if steps_since is None else float(_local_lipschitz(c, (steps_since - 3) * c.step))
        return local, _trigger(c, norms, local).tolist()

    places = bounds.passing(jumps > threshold(None)[1])  # no later threshold is lower
    found: list[tuple[int, int, float]] = []
    for trial, row, sensor, jump in zip(*places.tolist(), jumps[*places].tolist(), strict=True):
        since = row + 2 - found[-1][1] if found and found[-1][0] == trial else None
        if since is None or since >= pause:
            local, triggers = threshold(since)
            if jump > triggers[sensor]:
                found.append((trial, row + 2, local))
    trials, cells, constants = np.reshape(found, (-1, 3)).T
    return trials.astype(int), cells.astype(int), constants


def _estimate(near: Array, design: Design, c: Constants, local: Array) -> Columns:
    """`near` has Δ at ℓ - 2, ℓ + 1 and ℓ + 2, each by event and sensor."""
    s, step = design.sampling.frequency, c.step
    before, after, later = near
    span = after - before
    seen = np.abs(span) > _quiet(c, design.norms, local, 3)
    span = np.where(seen, span, 1.0)
    rate = np.clip(((after - later) / (step * span)).real, c.slowest, c.fastest)
    coefficient = (rate * (rate + s) * step**2 * span * exp(rate * step) / (s * np.expm1(-rate * step))).real

    steepest = _local_lipschitz(c, c.separation)
    rate_bound = (_quiet(c, design.norms, steepest, 1) + c.fastest * step * _quiet(c, design.norms, steepest, 3)) / (
        step * np.abs(span)
    ) + (c.fastest + math.expm1(-c.fastest * step) / step)
    rate_bound = np.where(seen, rate_bound, np.nan)
    return {
        "rate": np.where(seen, rate, np.nan),
        "rate_bound": rate_bound,
        "coefficient": np.where(seen, coefficient, 0.0),
        "coefficient_bound": _coefficient_bound(c, design, rate_bound),
    }


def _local_lipschitz(c: Constants, since: Array | float) -> Array:
    """L_ℓ, which adds the slopes of catalysts at least `since` old. L* is its value at D."""
    series = -math.expm1(-c.slowest * (4 * c.step + c.separation))
    return c.lipschitz + c.mass * c.fastest * np.exp(-c.slowest * np.maximum(since, 0)) / series


def _quiet(c: Constants, norms: Array, lipschitz: Array | float, steps: int) -> Array:
    """Q_n(g) = (4n/π) L_ℓ ‖g‖ + 4σ."""
    return 4 * steps / math.pi * lipschitz * norms + 4 * c.noise


def _trigger(c: Constants, norms: Array, lipschitz: Array | float) -> Array:
    """Q_*(g) = Q_1(g) + ρ̂H‖g‖."""
    return _quiet(c, norms, lipschitz, 1) + c.fastest * c.mass * norms


def _coefficient_bound(c: Constants, design: Design, rate_bound: Array | float) -> Array:
    """The first inequality of Theorem 2, with L*, and the rate's bound for its unknown error."""
    error = np.fmin(rate_bound, c.fastest - c.slowest)
    growth = exp(c.step * (3 * error + c.fastest))
    turn = math.hypot(c.slowest * c.step, 2 * math.pi * design.sampling.harmonic)
    slope = 12 / math.pi * _local_lipschitz(c, c.separation) + c.mass * c.fastest
    bias = c.mass * design.norms * (growth - 1 + error * c.step * growth / turn)
    return bias + 2 * math.sqrt(2) * c.step * exp(3 * c.fastest * c.step) * (design.norms * slope + 6 * c.noise)


def guarantee(design: Design, priors: Priors, options: Options) -> Guarantee:
    """A catalyst is sure to be found if one of its two jumps must pass Q_*, wherever the scan has resumed."""
    c = _constants(design, priors)
    steepest = _local_lipschitz(c, (c.pause - 3) * c.step)
    jumps = 2 * _trigger(c, design.norms, steepest) + _quiet(c, design.norms, steepest, 2)
    detectable = math.sqrt(2) * c.step * exp(2 * c.fastest * c.step) * jumps
    coarse = c.step * c.fastest >= 2 * math.pi * abs(design.sampling.harmonic)
    void = "step × the greatest rate is not below 2π × harmonic" if coarse else bounds.void(design)
    return Guarantee(_coefficient_bound(c, design, math.nan), detectable, void)


def detection(samples: Samples, priors: Priors, options: Options) -> Detection:
    c = _constants(samples.design, priors)
    local = np.full(len(samples.m), c.lipschitz)
    for cell in _scan(Trials(samples), c)[1]:
        local[cell + 1 :] = _local_lipschitz(c, (np.arange(1, len(local) - cell) - 3) * c.step)
    jumps = np.abs(np.diff(samples.delta, axis=0, prepend=np.nan))
    return Detection(r"$|\Delta_n - \Delta_{n-1}|$", jumps, _trigger(c, samples.design.norms, local[:, None]))
