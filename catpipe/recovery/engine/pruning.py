"""Drop the events that do not pay their price.

strength of an event = what leaving it out would add to the misfit, to first order, once all else has adjusted
"""

import numpy as np

from catpipe.recovery.engine.descent import refine
from catpipe.recovery.engine.objective import further_price, place_price, stop_prices
from catpipe.recovery.engine.offers import with_noise_anew
from catpipe.recovery.engine.solution import Fit
from catpipe.recovery.engine.traits import felt_for, least_heights
from catpipe.recovery.engine.unknowns import scales
from catpipe.recovery.sample_fit.problem import squared_norms
from catpipe.schema.arrays import Array

_LEAST_FREEDOM = 2  # with less, a curve through noise looks perfect
_SPIKY = 5  # cells: an event that lasts no longer can be made of one outlier
_BEYOND_PEAK = 12.0  # the gain that such an event needs from its other readings
_HELD = 4  # the precision, in its own scale, that keeps an unknown where the first order holds


def _precisions(fit: Fit) -> Array:
    """Of each event's coefficients, if only the weights are unknown: `[series, event, component, component]`."""
    blocks = fit.root[:, :, : fit.event_columns].reshape(*fit.root.shape[:2], *fit.coefficients.shape[1:])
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
    along = tangent.along[:, : fit.event_columns].reshape(-1, count, components, len(free)) * others[:, None]
    pull = np.einsum("sec,secn->en", weighted, along)
    scaled = (precision @ along).transpose(1, 0, 2, 3).reshape(count, -1, len(free))
    curvature = along.transpose(1, 3, 0, 2).reshape(count, len(free), -1) @ scaled
    curvature += tangent.curvature * others[:, None] * others[..., None]
    curvature += np.diag(1e-9 * tangent.sizes.sum(axis=0) + _HELD / scales(fit.window, fit.model)[free] ** 2)
    return alone - (pull * np.linalg.solve(curvature, pull[..., None])[..., 0]).sum(axis=1)


def margins(fit: Fit) -> Array:
    """Each event's strength over its price. It is 0 for one that is not `visible`."""
    if not fit.count or fit.freedom < _LEAST_FREEDOM:
        return np.zeros(fit.count)
    window, signs, sites = fit.window, fit.signs, fit.model.sites
    prices = (np.bincount(sites)[sites] == 1) * place_price(window) + stop_prices(window, fit.model)
    for sign in set(signs.tolist()):
        prices[signs == sign] += further_price(window, np.delete(signs, np.argmax(signs == sign)), sign)
    margin = with_noise_anew(strengths(fit), fit.squares, fit) / np.maximum(prices, 1) * visible(fit)
    spiky = felt_for(window.knowledge, fit.model.kinetics) < _SPIKY * window.spacing
    # Noise that grows with the level blurs the readings after any peak, so that they could show nothing.
    if spiky and window.knowledge.glitches and not fit.model.noise.growth.any():
        margin = np.minimum(margin, _beyond_peaks(fit) / _BEYOND_PEAK)
    return margin


def _beyond_peaks(fit: Fit) -> Array:
    """What each event gains by itself if its highest reading is a glitch. Noise with heavy tails has many such."""
    heights = np.abs(fit.contributions)
    highest = np.arange(heights.shape[2]) == heights.argmax(axis=2, keepdims=True)
    events, glitches = (fit.metric.whitened(raw).projected for raw in (fit.contributions, highest.astype(float)))
    target = events + fit.residual[:, None]
    shares = (events * glitches).sum(axis=2, keepdims=True) / (squared_norms(glitches)[..., None] + 1e-200)
    events = events - shares * glitches
    return np.maximum((events * target).sum(axis=(0, 2)), 0) ** 2 / (squared_norms(events).sum(axis=0) + 1e-200)


def visible(fit: Fit) -> Array:
    """Which events are high enough to matter, and higher than the rounding of the readings could have made them."""
    return (np.abs(fit.contributions).max(axis=2) > least_heights(fit.window, fit.model.noise)).any(axis=1)


def _superfluous(fit: Fit) -> list[int]:
    """The events below their price, less those beside a still weaker one, whose going may be their gain."""
    if (count := fit.window.count) is not None:
        return [int(strengths(fit).argmin())] if fit.count > count else []
    margin, rank = margins(fit), np.argsort(np.argsort(fit.model.times))
    dropped: list[int] = []
    for event in np.argsort(margin)[: (margin < 1).sum()]:
        if all(abs(rank[event] - rank[other]) > 1 for other in dropped):
            dropped.append(event)
    return dropped


def pruned(fit: Fit) -> Fit:
    """With only the events that pay their price or, if their number is given, with the strongest."""
    while weak := _superfluous(fit):
        fit = refine(fit.having(fit.model.without(weak)), steps=3)
    return fit
