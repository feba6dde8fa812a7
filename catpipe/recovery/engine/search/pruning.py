"""What each event is worth, and the fit without those that do not pay their penalty.

strength of an event = what leaving it out would add to the misfit, to first order, once all else has adjusted
"""

import numpy as np
import scipy.special

from catpipe.recovery.engine.solver.descent import refine
from catpipe.recovery.engine.solver.objective import stop_penalties
from catpipe.recovery.engine.solver.score_test import ScoreTest, with_noise_anew
from catpipe.recovery.engine.solver.solution import Fit
from catpipe.recovery.engine.solver.unknowns import scales
from catpipe.recovery.engine.terms.penalties import RARELY, further_penalty, place_penalty
from catpipe.schema.arrays import Array

_PROBES = 40  # onsets, which show the dispersion to about a fifth
_TESTABLE = 1e-3  # of the information on a direction, that a sensor and the others must each hold
_HELD = 4  # the precision, in its own scale, that keeps an unknown where the first order holds


def _precisions(fit: Fit) -> Array:
    """Of each event's coefficients, if only the weights are unknown: `[series, event, component, component]`."""
    blocks = fit.root[..., fit.spans["events"]].reshape(*fit.root.shape[:2], *fit.coefficients.shape[1:])
    covariances = np.einsum("srei,srej->seij", blocks, blocks)
    held = np.einsum("seii->sei", covariances) == 0  # at 0, where only one sign is allowed
    return np.linalg.inv(covariances + held[..., None] * np.eye(held.shape[2])) * ~held[..., None]


def scores(fit: Fit) -> Array:
    """For each event, the squares that would be added without it if nothing but the weights could adjust."""
    return np.einsum("sei,seij,sej->e", fit.coefficients, _precisions(fit), fit.coefficients)


def strengths(fit: Fit) -> Array:
    tangent, at, sites, precision = fit.tangent, fit.layout, fit.model.sites, _precisions(fit)
    (count, components), free = fit.coefficients.shape[1:], tangent.free
    weighted = np.einsum("secd,sed->sec", precision, fit.coefficients)
    alone = (weighted * fit.coefficients).sum(axis=(0, 2))
    if not len(free):
        return alone
    # An event's own unknowns go with it. The shared ones are held, because their derivatives hold the event too.
    others, events = np.tile(np.arange(at.size) < at.rate, (count, 1)), np.arange(count)
    others[events[:, None], np.column_stack([at.onsets, at.rates, at.durations, at.places[sites]])] = False
    others = others[:, free]
    along = tangent.along[:, fit.spans["events"]].reshape(-1, count, components, len(free)) * others[:, None]
    pull = np.einsum("sec,secn->en", weighted, along)
    scaled = (precision @ along).transpose(1, 0, 2, 3).reshape(count, -1, len(free))
    curvature = along.transpose(1, 3, 0, 2).reshape(count, len(free), -1) @ scaled
    curvature += tangent.curvature * others[:, None] * others[..., None]
    curvature += np.diag(1e-9 * tangent.slopes.sizes.sum(axis=0) + _HELD / scales(fit.window, fit.model)[free] ** 2)
    return alone - (pull * np.linalg.solve(curvature, pull[..., None])[..., 0]).sum(axis=1)


def penalties(fit: Fit) -> Array:
    """What each event adds to the penalty."""
    window, signs, sites = fit.window, fit.signs, fit.model.sites
    total = (np.bincount(sites)[sites] == 1) * place_penalty(window) + stop_penalties(window, fit.model)
    for sign in set(signs.tolist()):
        total[signs == sign] += further_penalty(window, np.delete(signs, np.argmax(signs == sign)), sign)
    return np.maximum(total, 1)


def margins(fit: Fit) -> Array:
    """Each event's strength over its penalty. It is 0 for one that is too low to matter."""
    if not fit.count or fit.freedom < 2:  # with less, a curve through noise looks perfect
        return np.zeros(fit.count)
    return with_noise_anew(strengths(fit), fit.squares, fit) / penalties(fit) * visible(fit)


def visible(fit: Fit) -> Array:
    """Which events are high enough to matter, and higher than the rounding of the readings could have made them."""
    return (np.abs(fit.contributions).max(axis=2) > fit.model.noise.least_heights(fit.window)).any(axis=1)


def dispersion(fit: Fit) -> float:
    """How much more the residual resembles an event than its noise model allows, as a ratio of variances."""
    window = fit.window
    if window.options.located or not fit.model.noise.correlated.any():
        return 1.0
    probes = fit.model.kinetics.sources(np.linspace(window.times[0], window.times[-1], _PROBES + 2)[1:-1])
    return max(float(np.abs(ScoreTest.of(fit, probes).gains(False)).mean()) / fit.coefficients.shape[0], 1.0)


def disagreement(fit: Fit) -> float:
    """How much harder a sensor pulls the fit away from the others than its noise can, as a ratio of variances.

    It is 1 unless the score test finds such a sensor.
    """
    used, ratios = fit.window.used, [1.0]
    if not fit.count or fit.window.series == len(used):
        return 1.0
    of_weights, of_the_rest = fit.root @ fit.columns.projected, fit.tangent.root(fit.reaches) @ fit.tangent.jacobian
    slopes = np.vstack([of_weights[0], of_the_rest[0]]).reshape(-1, *used.shape).swapaxes(0, 1)
    for own, residual in zip(slopes, fit.residual.reshape(used.shape), strict=True):
        shares, directions = np.linalg.eigh(own @ own.T)
        testable = (shares > _TESTABLE) & (shares < 1 - _TESTABLE)
        scores = (directions.T[testable] @ (own @ residual)) ** 2 / (shares * (1 - shares))[testable]
        if len(scores) and scipy.special.chdtrc(len(scores), scores.sum()) < RARELY / len(used):
            ratios.append(float(scores.mean()))
    return max(ratios)


def found_chances(fit: Fit) -> Array:
    """By event, that of the likely rise for which it stands, or 0. The network knows no places and no wind."""
    window, chances = fit.window, np.zeros(fit.count)
    for rise in window.rises[window.rises["likely"]] if fit.count and not window.options.one_by_one else ():
        distances = np.abs(fit.model.times - rise["time"])
        if distances.min() < rise["scale"] + 2 * window.spacing:
            chances[distances.argmin()] = max(chances[distances.argmin()], rise["chance"])
    return chances


def _superfluous(fit: Fit, factor: float) -> list[int]:
    """The events below their penalty, less those beside a still weaker one, whose going may be their gain."""
    if (count := fit.window.count) is not None:
        return [int(strengths(fit).argmin())] if fit.count > count else []
    margin, rank = margins(fit) / factor, np.argsort(np.argsort(fit.model.times))
    dropped: list[int] = []
    for event in np.argsort(margin)[: (margin < 1).sum()]:
        if all(abs(rank[event] - rank[other]) > 1 for other in dropped):
            dropped.append(event)
    return dropped


def pruned(fit: Fit, factor: float = 1.0) -> Fit:
    """With only the events that pay their penalty times this factor or, if their number is given, the strongest."""
    while weak := _superfluous(fit, factor):
        fit = refine(fit.having(fit.model.without(weak)), steps=3)
    return fit
