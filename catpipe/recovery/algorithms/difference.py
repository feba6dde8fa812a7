"""Algorithm 1 of the paper, which looks for jumps in m_n, with the bounds of Theorem 1."""

import math
from typing import Annotated

import numpy as np
from pydantic import Field

from catpipe.measurement.noise import Trials
from catpipe.measurement.samples import Design, Samples
from catpipe.recovery import bounds
from catpipe.recovery.bounds import Constants
from catpipe.recovery.events import Columns, events_in
from catpipe.recovery.interface import Detection, Guarantee, Priors, Recovery
from catpipe.schema.arrays import Array
from catpipe.schema.validation import Number, Section

TITLE = "Algorithm 1"
NEEDS = bounds.NEEDS


class Options(Section):
    threshold_factor: Annotated[Number, Field(ge=1)] = 1.0
    """K in the threshold Q = K Q̃."""


def recover(samples: Samples, priors: Priors, options: Options) -> Recovery:
    return Recovery(events_in(recover_trials(Trials(samples), priors, options)))


def recover_trials(samples: Trials, priors: Priors, options: Options) -> Columns:
    c = _constants(samples.design, priors)
    trials, steps = _scan(samples, c, options)
    first = steps.min(axis=1, where=steps > 0, initial=samples.m.shape[1])
    complete = bounds.whole(steps.max(axis=1), samples.m.shape[1])
    estimates = _estimate(samples, c, trials[complete], steps[complete])
    bound = _coefficient_bound(c, samples.design.norms, options)
    return bounds.found(trials, first, c.step, complete, **estimates, coefficient_bound=bound)


def _constants(design: Design, priors: Priors) -> Constants:
    return Constants.of(design, priors, sigma=design.m_level)


def _scan(samples: Trials, c: Constants, options: Options) -> tuple[Array, Array]:
    """Each catalyst's trial, and the step i at which each sensor detects it, which is 0 if that one does not."""
    m, floor, pause = samples.m, _floor(c, samples.design.norms), c.pause
    jumps = np.abs(m[:, 2:] - m[:, 1:-1]) > options.threshold_factor * floor  # row 0 is i = 2
    jumps[:, :-1] &= np.abs(m[:, 3:] - m[:, :-3]) > floor
    trials: list[int] = []
    steps: list[list[int]] = []
    resume: dict[tuple[int, int], int] = {}
    first = 0
    for trial, row, sensor in zip(*bounds.passing(jumps).tolist(), strict=True):
        if (i := row + 2) >= resume.get((trial, sensor), 0):
            resume[trial, sensor] = i + pause
            if trials[-1:] != [trial] or i > first + 1:
                first = i
                trials.append(trial)
                steps.append([0] * len(floor))
            steps[-1][sensor] = i
    return np.array(trials, int), np.array(steps, int).reshape(-1, len(floor))


def _estimate(samples: Trials, c: Constants, trials: Array, steps: Array) -> Columns:
    norms, m, events = samples.design.norms, samples.m, np.arange(len(trials))
    sensors, seen = np.arange(len(norms)), steps > 0
    spans = m[trials[:, None], steps + 1, sensors] - m[trials[:, None], steps - 2, sensors]
    by_norm = np.lexsort((np.array(samples.design.sensors), norms))
    sensor = by_norm[seen[:, by_norm].argmax(axis=1)]
    i, size = steps[events, sensor], np.abs(spans[events, sensor])

    def bend(values: Array) -> Array:
        near = np.broadcast_to(values, m.shape)[trials, i + np.array([[2], [1], [-1], [-2]]), sensor]
        return np.abs((near[0] - near[1]) - (near[2] - near[3]))

    # Theorem 1 times ρ_j, taken at the last line of its proof that still holds ρ_j, and then ρ_j ≤ ρ̂.
    drift = c.lipschitz * norms[sensor]
    rate_bound = (
        _leftovers(c, norms) * (c.fastest - c.slowest) * _faded(c, 3)
        + (2 * drift + bend(samples.clean.s_error) + 4 * c.noise)
        + c.fastest * (3 * drift * c.step + 2 * c.noise)
    ) / size
    rate = np.clip(bend(samples.s) / size, c.slowest, c.fastest)
    return {"rate": rate[:, None], "rate_bound": rate_bound[:, None], "coefficient": np.where(seen, spans, 0.0)}


def _faded(c: Constants, steps: int) -> float:
    """e(nβ) = 1 - exp(-ρ̂nβ)."""
    return -math.expm1(-c.fastest * steps * c.step)


def _leftovers(c: Constants, norms: Array) -> float:
    """α = HR / (exp(ρ̌D) - 1), the most that earlier catalysts can still add."""
    return c.mass * norms.max() / math.expm1(min(c.slowest * c.separation, 700))


def _quiet(c: Constants, norms: Array, steps: int) -> Array:
    """The most that earlier catalysts, background and noise can move m over some steps."""
    return _leftovers(c, norms) * _faded(c, steps) + steps * c.lipschitz * c.step * norms + 2 * c.noise


def _floor(c: Constants, norms: Array) -> Array:
    """Q̃(g) = (α + H‖g‖) e(β) + Lβ‖g‖ + 2σ."""
    return _quiet(c, norms, 1) + c.mass * norms * _faded(c, 1)


def _kept(c: Constants, steps: int) -> float:
    """The least share of a coefficient in m_{n + steps}, for an intake in cell n."""
    return max(1 - _faded(c, steps), 1e-100) * _faded(c, 1) / (c.fastest * c.step)


def _coefficient_bound(c: Constants, norms: Array, options: Options) -> Array:
    """Theorem 1, with v_2 at its largest over the priors."""
    fading = c.mass * norms * (1 - _kept(c, 2))
    return (1 + 2 * options.threshold_factor) * _floor(c, norms) + fading + _quiet(c, norms, 3)


def guarantee(design: Design, priors: Priors, options: Options) -> Guarantee:
    """A coefficient is sure to be found if one of its two jumps must pass Q, and their span then passes Q̃."""
    c, norms = _constants(design, priors), design.norms
    floor = _floor(c, norms)
    jump = (2 * options.threshold_factor * floor + _quiet(c, norms, 2)) / _kept(c, 1)
    span = (floor + _quiet(c, norms, 3)) / _kept(c, 2)
    return Guarantee(_coefficient_bound(c, norms, options), np.maximum(jump, span), bounds.void(design))


def detection(samples: Samples, priors: Priors, options: Options) -> Detection:
    jumps = np.abs(np.diff(samples.m, axis=0, prepend=np.nan))
    threshold = options.threshold_factor * _floor(_constants(samples.design, priors), samples.design.norms)
    return Detection("$|m_n - m_{n-1}|$", jumps, np.broadcast_to(threshold, jumps.shape))
