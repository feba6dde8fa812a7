"""What an event is worth: one that might be added by Rao's score test, and one that is there by Wald's.

gain of a curve r = ⟨residual, Pr⟩² / ‖Pr‖², where P projects out the weights and the events' own unknowns
strength of an event = what leaving it out would add to the misfit, to first order, once all else has adjusted
its odds = exp((strength - penalty) / 2), or those of the rise that the network found there if they are higher
"""

from typing import NamedTuple

import numpy as np
import scipy.special

from catpipe.recovery.engine.solver.descent import refine
from catpipe.recovery.engine.solver.objective import stop_penalties
from catpipe.recovery.engine.solver.projection import gram_root
from catpipe.recovery.engine.solver.solution import Fit
from catpipe.recovery.engine.solver.unknowns import scales
from catpipe.recovery.engine.terms.penalties import RARELY, further_penalty, place_penalty
from catpipe.recovery.responses.interface import Sources
from catpipe.recovery.sample_fit.problem import squared_norms
from catpipe.schema.arrays import Array

_BLUR = 1e-7  # of a curve's squared norm; what is left of it beyond that is an artefact of linearising
_LEAST_SQUARES = 0.7  # for each degree of freedom; less means that the noise is at its floor, and cannot fall
_BORNE_OUT = 0.5  # of its penalty: what the event at an unlikely rise must gain, where the events are held
_PROBES = 40  # onsets, which show the dispersion to about a fifth
_TESTABLE = 1e-3  # of the information on a direction, that a sensor and the others must each hold
_HELD = 4  # the precision, in its own scale, that keeps an unknown where the first order holds


class ScoreTest(NamedTuple):
    fit: Fit
    gram: Array  # by series, the products of the sources' projected columns and then of the residual
    blocks: Array  # by source, the indices of its columns
    ridges: Array
    heights: Array

    @classmethod
    def of(cls, fit: Fit, sources: Sources) -> "ScoreTest":
        return cls.of_curves(fit, fit.model.kinetics.curves(fit.window.times, sources))

    @classmethod
    def of_curves(cls, fit: Fit, raw: Array) -> "ScoreTest":
        """`raw` is `[source, component, sensor, time]`."""
        columns, tangent = fit.metric.whitened(raw.reshape(-1, *raw.shape[2:])), fit.tangent
        own, of_weights = tangent.free < fit.layout.rate, fit.columns.products(columns)
        of_slopes = (tangent.slopes.products(columns) - tangent.along.transpose(0, 2, 1) @ of_weights)[:, own]
        slope_root = gram_root(tangent.products[:, own][..., own], _BLUR * tangent.slopes.sizes[:, own])
        pulls, squares = columns.along(fit.residual)[:, None], squared_norms(fit.residual)[:, None, None]
        gram = np.block([[columns.gram, pulls.transpose(0, 2, 1)], [pulls, squares]])
        for root, products, basis in ((fit.root, of_weights, fit.columns), (slope_root, of_slopes, tangent.slopes)):
            shares = root @ np.concatenate([products, basis.along(fit.residual)[:, : products.shape[1], None]], axis=2)
            gram -= shares.transpose(0, 2, 1) @ shares
        blocks = np.arange(len(columns.rows)).reshape(raw.shape[:2])
        ridges = (_BLUR * columns.sizes + 1e-200)[:, blocks][..., None] * np.eye(raw.shape[1])
        return cls(fit, gram, blocks, ridges, np.abs(raw).max(axis=(2, 3)))

    def gains(self, positive: bool) -> Array:
        """In -2 log likelihood, each with the sign of its source."""
        gram, blocks = self.gram, self.blocks
        products, pivots = gram[:, blocks, -1], gram[:, blocks[:, :, None], blocks[:, None]] + self.ridges
        weights = np.linalg.solve(pivots, products[..., None])[..., 0]
        if positive:
            weights = np.maximum(weights, 0)
        gains = -with_noise_anew(-(weights * products).sum(axis=(0, 2)), gram[:, -1, -1].sum(), self.fit)
        return np.copysign(np.maximum(gains, 0), (weights * self.heights).sum(axis=(0, 2)))

    def after(self, source: int) -> "ScoreTest":
        """What is left once this one has been added."""
        rows = self.gram[:, self.blocks[source]]
        pivots = rows[..., self.blocks[source]] + self.ridges[:, source]
        return self._replace(gram=self.gram - rows.transpose(0, 2, 1) @ np.linalg.solve(pivots, rows))


def with_noise_anew(change: Array, squares: float, fit: Fit) -> Array:
    """A change in the squares as one in -2 log likelihood, when the noise's size is estimated anew after it."""
    squares = max(squares, _LEAST_SQUARES * fit.freedom)
    return fit.metric.used.sum() * np.log(np.maximum(1 + change / squares, 1e-12))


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
    return with_noise_anew(strengths(fit), fit.squares, fit) / penalties(fit) * visible(fit, fit.contributions)


def visible(fit: Fit, curves: Array) -> Array:
    """Which of these are high enough to matter, and higher than the rounding of the readings could have made them."""
    return (np.abs(curves).max(axis=2) > fit.model.noise.least_heights(fit.window)).any(axis=1)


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


def chances_of(fit: Fit) -> tuple[Array, Array, Array]:
    """By event: whether it is reported, whether it stands for a likely rise, and the chance that it is real."""
    if not fit.count:
        return np.zeros(0, bool), np.zeros(0, bool), np.zeros(0)
    rises, margin = fit.window.rises, margins(fit) / dispersion(fit)
    if fit.window.held is not None:  # the likelihood takes the shape as exact, and so has no say in the chance
        kept = visible(fit, fit.contributions) & (rises["likely"] | (margin > _BORNE_OUT))
        return kept, rises["likely"], rises["chance"]
    found, of_the_fit = found_chances(fit), scipy.special.expit((margin - 1) * penalties(fit) / 2)
    return np.ones(fit.count, bool), found > 0, np.maximum(found, of_the_fit)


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
