"""Strengths, places, the vane's error and the puffs' width, by Fisher's scoring under their priors."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import scipy.sparse

from catpipe.recovery.leaks.scatter import ALIKE
from catpipe.recovery.leaks.state import Leak, State, spanned
from catpipe.schema.arrays import Array

# The priors' standard deviations. A vane is set by eye or by compass. The textbook classes of the air's stability
# change a width by a factor of two either way.
VANE, WIDTH = 10.0, 0.35
_STRENGTH = 3.0  # e-folds: all that is assumed of it, about its present value
_SECANTS = (0.5, 0.02)  # in degrees, and in the width's logarithm
_SECANT_IN_SPACE = 1e-3  # of the area's diagonal
_LONGEST = (1.0, 0.1, 5.0, 0.3)  # steps: in a log strength, of the diagonal, in degrees, in the log width
_STEPS, _SETTLED = 12, 0.1  # the most that are taken, and the gain that is worth another
_RARER = 4.0  # in the objective, for each e-fold of a located leak's strength
_WIDTHS = (0.03, 1.0)


def _sought(state: State) -> Array:
    return np.flatnonzero(state.site.area.widths)


def _air_offsets(state: State) -> Array:
    """From the priors' middles, in their standard deviations."""
    return np.array([state.plumes.vane / VANE, np.log(state.plumes.breeze.across / state.site.across) / WIDTH])


def _rarity(state: State) -> float:
    """Large leaks are rare. Without this, a vast one far away may explain what grazes a sensor."""
    return _RARER if state.site.area.dimensions else 0.0


def local(state: State, leaks: Sequence[Leak], air: bool) -> tuple[Array, Array]:
    """The gradient and the information, with which the objective is about -2 gradient · δ + δᵀ information δ.

    δ has each leak's log strength and its sought coordinates, and then any turn of the vane and log width.
    """
    rows, area, sought = spanned(leaks), state.site.area, _sought(state)
    excess, signal = state.excess(rows), state.signal(rows)
    roots = np.sqrt(state.scatter.weights(excess, signal) * state.site.used[:, rows] / ALIKE)
    cells = np.arange(roots.size).reshape(roots.shape)
    changed = [state.plumes.changed(turn=_SECANTS[0]), state.plumes.changed(across=np.exp(_SECANTS[1]))] * air
    each, step, entries = 1 + len(sought), _SECANT_IN_SPACE * area.diagonal, []
    for number, leak in enumerate(leaks):
        slopes = {number * each: leak.unit}
        for column, axis in enumerate(sought, start=number * each + 1):
            place = tuple(np.add(leak.place, step * (np.arange(area.axes) == axis)).tolist())
            slopes[column] = (replace(leak, place=place).under(state.plumes).unit - leak.unit) / step
        for column, (plumes, secant) in enumerate(zip(changed, _SECANTS, strict=False), start=len(leaks) * each):
            slopes[column] = (leak.under(plumes).unit - leak.unit) / secant
        own = slice(leak.rows.start - rows.start, leak.rows.stop - rows.start)
        for column, slope in slopes.items():
            entries.append(
                ((leak.strength * slope * roots[:, own]).ravel(), cells[:, own].ravel(), np.full(slope.size, column))
            )
    values, *indices = map(np.concatenate, zip(*entries, strict=True))
    reaches = np.array([*[_STRENGTH, *area.widths[sought]] * len(leaks), *[VANE, WIDTH] * air])
    jacobian = scipy.sparse.csc_array((values, indices), shape=(roots.size, len(reaches)))
    gradient = jacobian.T @ (roots * (excess - signal)).ravel()
    gradient[: len(leaks) * each : each] -= _rarity(state) / 2
    if air:
        gradient[-2:] -= _air_offsets(state) / reaches[-2:]
    return gradient, (jacobian.T @ jacobian).toarray() + np.diag(reaches**-2.0)


def refined(state: State, leaks: Sequence[Leak], air: bool = False, steps: int = _STEPS) -> tuple[State, list[Leak]]:
    """With these of its leaks at their best, and those leaks. If the `air` is fitted too, they must be all."""
    leaks = list(leaks)
    if not leaks:
        return replace(state, plumes=state.as_given) if air else state, leaks
    rows, sought = spanned(leaks), _sought(state)
    longest = np.array(
        [*[_LONGEST[0], *[_LONGEST[1] * state.site.area.diagonal] * len(sought)] * len(leaks), *_LONGEST[2:] * air]
    )

    def value(own: State) -> float:
        rarity = _rarity(own) * sum(np.log(leak.strength) for leak in own.leaks)
        return own.misfit(rows) + float((_air_offsets(own) ** 2).sum()) + rarity

    now = value(state)
    for _ in range(steps):
        gradient, information = local(state, leaks, air)
        step = np.linalg.solve(information, gradient)
        if gradient @ step < _SETTLED:
            break
        step = _shortened(step, longest, len(leaks), air)
        trials = (_moved(state, leaks, share * step, air) for share in (1, 0.3))
        if not (better := next((trial for trial in trials if value(trial[0]) < now), None)):
            break
        (state, leaks), now = better, value(better[0])
    return state, leaks


def _shortened(step: Array, longest: Array, count: int, air: bool) -> Array:
    """Each leak's part keeps its direction. One that is vague does not hold the others back."""
    excess = np.abs(step / longest)
    shared = max(excess[len(step) - 2 * air :].max(initial=0), 1)
    each = excess[: len(step) - 2 * air].reshape(count, -1)
    return step / np.append(np.repeat(np.maximum(each.max(axis=1), shared), each.shape[1]), [shared] * (2 * air))


def _moved(state: State, leaks: list[Leak], step: Array, air: bool) -> tuple[State, list[Leak]]:
    plumes, sought, moved = state.plumes, _sought(state), []
    if air:
        across = np.clip(plumes.breeze.across * np.exp(step[-1]), *_WIDTHS) / plumes.breeze.across
        plumes = plumes.changed(turn=step[-2], across=across)
    for leak, own in zip(leaks, step[: len(step) - 2 * air].reshape(len(leaks), -1), strict=True):
        place = np.array(leak.place)
        if len(sought):
            place[sought] = np.clip(place[sought] + own[1:], *state.site.area.ends[sought].T)
        other = replace(leak, place=tuple(place.tolist()), strength=leak.strength * np.exp(own[0]))
        moved.append(other.under(plumes) if air or len(sought) else other)
    return replace(state, plumes=plumes).replacing(leaks, moved), moved
