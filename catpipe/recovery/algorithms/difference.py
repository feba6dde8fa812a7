"""Algorithm 1 of the paper, which looks for jumps in m_n, with the bounds of Theorem 1."""

import math
from typing import Annotated

import numpy as np
from pydantic import Field

from catpipe.measurement.samples import Design, Samples
from catpipe.recovery import bounds
from catpipe.recovery.bounds import Constants
from catpipe.recovery.interface import Detection, Estimate, Event, Guarantee, Priors, Recovery
from catpipe.schema.arrays import Array
from catpipe.schema.validation import Number, Section

TITLE = "Algorithm 1"
NEEDS = bounds.NEEDS


class Options(Section):
    threshold_factor: Annotated[Number, Field(ge=1)] = 1.0
    """K in the threshold Q = K Q̃."""


def recover(samples: Samples, priors: Priors, options: Options) -> Recovery:
    c = _constants(samples.design, priors)
    norms, m = samples.design.norms, samples.m
    floor = _floor(c, norms)
    jumps = np.abs(np.diff(m, axis=0))[1:] > options.threshold_factor * floor  # row 0 is i = 2
    jumps[:-1] &= np.abs(m[3:] - m[:-3]) > floor
    catalysts: list[dict[int, int]] = []  # each as the detection step of every sensor that saw it
    resume = [0] * len(norms)
    for row, sensor in np.argwhere(jumps).tolist():
        if (i := row + 2) >= resume[sensor]:
            resume[sensor] = i + c.pause
            if not catalysts or i > min(catalysts[-1].values()) + 1:
                catalysts.append({})
            catalysts[-1][sensor] = i
    bound = _coefficient_bound(c, norms, options)
    return Recovery([_estimate(samples, c, seen, bound) for seen in catalysts])


def _constants(design: Design, priors: Priors) -> Constants:
    return Constants.of(design, priors, sigma=design.m_level)


def _estimate(samples: Samples, c: Constants, seen: dict[int, int], coefficient_bound: Array) -> Event:
    norms, m, first = samples.design.norms, samples.m, min(seen.values())
    if max(seen.values()) + 2 >= len(m):
        return bounds.time_alone(first, c.step)
    coefficients = np.zeros(len(norms))
    for sensor, i in seen.items():
        coefficients[sensor] = m[i + 1, sensor] - m[i - 2, sensor]
    sensor = min(seen, key=lambda k: (norms[k], samples.design.sensors[k]))
    i, size = seen[sensor], abs(coefficients[sensor])

    def bend(values: Array) -> float:
        return abs((values[i + 2, sensor] - values[i + 1, sensor]) - (values[i - 1, sensor] - values[i - 2, sensor]))

    # Theorem 1 times ρ_j, taken at the last line of its proof that still holds ρ_j, and then ρ_j ≤ ρ̂.
    drift = c.lipschitz * norms[sensor]
    rate_bound = (
        _leftovers(c, norms) * (c.fastest - c.slowest) * _faded(c, 3)
        + (2 * drift + bend(samples.s_error) + 4 * c.noise)
        + c.fastest * (3 * drift * c.step + 2 * c.noise)
    ) / size
    return Event(
        Estimate(first * c.step, c.step),
        Estimate(min(max(bend(samples.s) / size, c.slowest), c.fastest), rate_bound),
        Estimate(coefficients, coefficient_bound),
    )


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
