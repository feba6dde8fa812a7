"""The score that noise alone passes once in so many readings.

An alarm is the first score above the threshold b. So it cannot come from a score whose *parent*, the earlier score that
is most like it, was above b too. With their correlation r and Owen's function T, that gives Hunter's bound

    alarms a reading ≤ Σ_templates P(score > b, parent ≤ b) = Σ_templates 2 T(b, √((1 - r) / (1 + r)))
"""

import numpy as np
import scipy.optimize
import scipy.special

from catpipe.schema.arrays import Array

_LOWEST, _HIGHEST = 2.0, 12.0  # thresholds; noise passes the last once in 1e32 tries


def likeness(scores: Array) -> Array:
    """Of each template to its parent, from the scores of noise, `[..., time, template]`."""
    both = np.concatenate([scores[..., :-1, :], scores[..., 1:, :]], axis=-1).reshape(-1, 2 * scores.shape[-1])
    both = both / (np.linalg.norm(both, axis=0) + 1e-100)
    return np.abs(np.tril(both.T @ both, -1))[scores.shape[-1] :].max(axis=1).clip(max=1)


def threshold(likenesses: Array, readings: float, sides: int) -> float:
    """For scores that are normal, and of which one sign counts or both."""
    slopes = np.sqrt((1 - likenesses) / (1 + likenesses))

    def excess(level: float) -> float:
        return float(2 * sides * scipy.special.owens_t(level, slopes).sum() * readings - 1)

    if excess(_LOWEST) <= 0 or excess(_HIGHEST) >= 0:
        return _LOWEST if excess(_LOWEST) <= 0 else _HIGHEST
    return float(scipy.optimize.brentq(excess, _LOWEST, _HIGHEST))


def as_squares(level: float, sensors: int) -> float:
    """The sum of so many squared scores that is as rare as one beyond this level."""
    return float(scipy.special.chdtri(sensors, 2 * scipy.special.ndtr(-level)))
