"""Steps that change the number of events: add those that may pay their price, and drop those that do not.

gain of a response r = ⟨residual, Pr⟩² / ‖Pr‖², where P projects out all that the fit has
"""

import numpy as np

from catpipe.recovery.engine.descent import refine
from catpipe.recovery.engine.model import BURST, Window, duration, respond, rise_time, undithered
from catpipe.recovery.engine.objective import event_price, events_price, signs
from catpipe.recovery.engine.projection import Fit, gram_root, solve
from catpipe.recovery.engine.scan import Scanner, peaks
from catpipe.recovery.engine.unknowns import Tangent, linearise, scales
from catpipe.recovery.sample_fit.problem import squared_norms
from catpipe.schema.arrays import Array

LENIENCY = 0.6  # of its price: a candidate gains more once it is refined, and once the noise no longer includes it
ADDED_AT_ONCE = 12  # the gains of more would no longer hold to first order
_LISTED = 0.3  # of the price: what the quick scan must show for a place to be tried exactly
_LISTED_PRICE = 30  # the most that counts there: with many sensors the scan's scores are scaled to those of one
_MOST_LISTED = 16  # for each width of the scan
_ALL_CELLS = 64  # with no more cells than this, each is tried
_BLUR = 1e-7  # of a candidate's squared norm; what is left of it beyond that is an artefact of linearising
_LEAST_SQUARES = 0.7  # for each degree of freedom; less means that the noise is at its floor, and cannot fall
_LEAST_FREEDOM = 4  # with less, of which the rate and the decay take two, a curve through noise looks perfect
_SPIKY = 5  # cells: an event that lasts no longer can be made of one outlier
_BEYOND_PEAK = 12.0  # the gain that such an event needs from its other readings
_VISIBLE = 2.0  # steps of the rounding: a staircase on a slope can pass for a smaller event
_EARLY = np.geomspace(1e-3, 1, 8)  # shares of the time before the first reading at which an onset is tried
_WIDEST = (6, 24)  # durations of an event and readings more, in the widest scan, which then holds all of it
_SLOPE_RIDGE = 1e-6  # of a derivative's squared norm, lest a useless one absorb a candidate
_HELD = 4  # the precision, in its own scale, that keeps an unknown where the first order holds


def _shortlist(fit: Fit, least: float, positive: bool) -> Array:
    """Times that are worth an exact look."""
    window, kinetics = fit.window, fit.model.kinetics
    edges = window.edges
    if len(edges) <= _ALL_CELLS:
        early = edges[0] - (edges[0] - window.onsets[0]) * _EARLY if window.at_rest else []
        return np.append(early, (edges[1:] + edges[:-1]) / 2)
    scanner, rise = Scanner(fit), rise_time(window.knowledge, kinetics) / window.spacing
    lasts = max(duration(window.knowledge, kinetics) / window.spacing, rise)
    places = []
    for width in np.unique(np.geomspace(2 * rise + 3, _WIDEST[0] * lasts + _WIDEST[1], 3).astype(int)):
        scores = scanner.scores(kinetics, width)
        for own in (scores,) if positive else (scores, -scores):
            places.append(peaks(own, least, int(rise) + 1)[:_MOST_LISTED])
    after = np.unique(np.concatenate(places))
    return (window.times[after] + window.times[after - 1]) / 2


def _with_noise_anew(change: Array, squares: float, fit: Fit) -> Array:
    """A change in the squares as one in -2 log likelihood, when the noise's size is estimated anew after it."""
    used = fit.metric.used.sum()
    squares = max(squares, _LEAST_SQUARES * fit.freedom)
    return used * np.log(np.maximum(1 + change / squares, 1e-12))


def candidates(fit: Fit, leniency: float, most: int, price: float | None = None) -> tuple[Array, Array]:
    """The times of the events that forward selection adds while each gains `leniency` times its price, and their gains.

    A gain is exact to first order: the present events may shift and change their sizes. It has the sign of its event.
    A `price` that is given holds for events of either sign, even where only one is allowed.
    """
    window, kinetics = fit.window, fit.model.kinetics
    knowledge, components = window.knowledge, window.knowledge.response.components
    positive = knowledge.positive and not price
    least = min(event_price(window, fit.count + 1), _LISTED_PRICE) if price is None else price
    times = _shortlist(fit, np.sqrt(_LISTED * least), positive)
    if not len(times):
        return times, times
    rates = np.full(len(times), kinetics.rate)
    raw = respond(knowledge.response, window.times - times[:, None], rates, kinetics)
    columns, sizes = fit.metric.columns(raw.reshape(-1, *raw.shape[2:]))
    tangent = linearise(fit)
    stacked = np.concatenate([columns, fit.residual[:, None]], axis=1)
    gram = stacked @ stacked.transpose(0, 2, 1)
    own = tangent.free < 2 * fit.count
    slopes = tangent.jacobian[:, own]
    slope_root = gram_root(slopes @ slopes.transpose(0, 2, 1), _SLOPE_RIDGE * tangent.sizes[:, own])
    for root, basis in ((fit.root, fit.columns), (slope_root, slopes)):
        shares = root @ (basis @ stacked.transpose(0, 2, 1))
        gram -= shares.transpose(0, 2, 1) @ shares

    blocks = np.arange(len(times) * components).reshape(-1, components)
    ridges = (_BLUR * sizes + 1e-200)[:, blocks][..., None] * np.eye(components)
    present = signs(fit)
    counts = {sign: int((present == sign).sum()) for sign in (1, -1)}
    chosen: list[int] = []
    gains = []
    heights = np.abs(raw).max(axis=(2, 3))
    while len(chosen) < min(most, len(times)) and fit.freedom > (len(chosen) + 1) * (len(gram) * components + 2):
        products, pivots = gram[:, blocks, -1], gram[:, blocks[:, :, None], blocks[:, None]] + ridges
        weights = np.linalg.solve(pivots, products[..., None])[..., 0]
        if positive:
            weights = np.maximum(weights, 0)
        gain = -_with_noise_anew(-(weights * products).sum(axis=(0, 2)), gram[:, -1, -1].sum(), fit)
        rising = (weights * heights).sum(axis=(0, 2)) >= 0
        needed = leniency * (_prices(window, counts, rising) if price is None else np.full(len(gain), price))
        gain[chosen] = 0
        best = int(np.argmax(gain - needed))
        if gain[best] <= needed[best]:
            break
        chosen.append(best)
        gains.append(gain[best] if rising[best] else -gain[best])
        counts[1 if rising[best] else -1] += 1
        rows = gram[:, blocks[best]]
        gram -= rows.transpose(0, 2, 1) @ np.linalg.solve(pivots[:, best], rows)
    return times[chosen], np.array(gains)


def _prices(window: Window, counts: dict[int, int], rising: Array) -> Array:
    """Of one more event, for each of these signs."""
    up, down = counts[1], counts[-1]
    return np.where(rising, events_price(window, up + 1, down), events_price(window, up, down + 1)) - events_price(
        window, up, down
    )


def with_events_at(fit: Fit, times: Array) -> Fit:
    if not len(times):
        return fit
    return solve(fit.window, fit.model.adding(times, np.full(len(times), fit.model.kinetics.rate)), fit.metric)


def strengths(tangent: Tangent) -> Array:
    """What leaving out each event would add to the misfit, to first order, once all else has adjusted."""
    fit, free = tangent.fit, tangent.free
    count, components = fit.coefficients.shape[1:]
    blocks = np.arange(count * components).reshape(count, components)
    covariance = fit.root.transpose(0, 2, 1) @ fit.root
    precision = np.linalg.inv(covariance[:, blocks[:, :, None], blocks[:, None]])
    weighted = np.einsum("secd,sed->sec", precision, fit.coefficients)
    alone = (weighted * fit.coefficients).sum(axis=(0, 2))
    if not len(free):
        return alone
    # An event's own unknowns go with it. The shared ones are held, because their derivatives hold the event too.
    others = (free < 2 * count) & (free % max(count, 1) != np.arange(count)[:, None])
    along = tangent.along[:, blocks] * others[:, None]
    pull = np.einsum("sec,secn->en", weighted, along)
    scaled = (precision @ along).transpose(1, 0, 2, 3).reshape(count, -1, len(free))
    curvature = along.transpose(1, 3, 0, 2).reshape(count, len(free), -1) @ scaled
    curvature += tangent.quadratic[0] * others[:, None] * others[..., None]
    curvature += np.diag(1e-9 * tangent.sizes.sum(axis=0) + _HELD / scales(fit.window, fit.model)[free] ** 2)
    return alone - (pull * np.linalg.solve(curvature, pull[..., None])[..., 0]).sum(axis=1)


def margins(fit: Fit) -> Array:
    """Each event's strength over its price. It is 0 for one that is not `visible`."""
    if not fit.count:
        return np.zeros(0)
    if fit.freedom < _LEAST_FREEDOM:
        return np.zeros(fit.count)
    window, own = fit.window, signs(fit)
    rising, falling = int((own > 0).sum()), int((own < 0).sum())
    whole = events_price(window, rising, falling)
    prices = np.where(
        own > 0,
        whole - events_price(window, max(rising - 1, 0), falling),
        whole - events_price(window, rising, max(falling - 1, 0)),
    )
    margin = _with_noise_anew(strengths(linearise(fit)), fit.squares, fit) / np.maximum(prices, 1) * visible(fit)
    spiky = duration(window.knowledge, fit.model.kinetics) < _SPIKY * window.spacing
    # Noise that grows with the level blurs the readings after any peak, so that they could show nothing.
    if spiky and window.knowledge.glitches and not fit.model.noise.growth.any():
        margin = np.minimum(margin, _beyond_peaks(fit) / _BEYOND_PEAK)
    return margin


def _beyond_peaks(fit: Fit) -> Array:
    """What each event gains by itself if its highest reading is a glitch. Noise with heavy tails has many such."""
    heights = np.abs(fit.contributions)
    highest = heights == heights.max(axis=2, keepdims=True)
    events, glitches = (fit.metric.columns(raw)[0] for raw in (fit.contributions, highest.astype(float)))
    target = events + fit.residual[:, None]
    shares = (events * glitches).sum(axis=2, keepdims=True) / (squared_norms(glitches)[..., None] + 1e-200)
    events = events - shares * glitches
    return np.maximum((events * target).sum(axis=(0, 2)), 0) ** 2 / (squared_norms(events).sum(axis=0) + 1e-200)


def visible(fit: Fit) -> Array:
    """Which events are higher than the rounding of the readings could have made them."""
    knowledge = fit.window.knowledge
    least = _VISIBLE * knowledge.resolution * undithered(knowledge.resolution, fit.model.noise)
    return (np.abs(fit.contributions).max(axis=2) > least).any(axis=1)


def _weakest_apart(fit: Fit, margin: Array) -> Array:
    """The events below their price, less those beside a still weaker one, whose going may be their gain."""
    rank = np.argsort(np.argsort(fit.model.times))
    dropped: list[int] = []
    for event in np.argsort(margin)[: (margin < 1).sum()]:
        if all(abs(rank[event] - rank[other]) > 1 for other in dropped):
            dropped.append(event)
    return np.array(dropped, int)


def without(fit: Fit, events: Array) -> Fit:
    model = fit.model.keeping(np.setdiff1d(np.arange(fit.count), events))
    if model.kinetics.spread and (model.rates < BURST).sum() < 2 and not fit.window.anchor:
        model = model.with_rate(
            model.kinetics._replace(spread=0.0, rate=model.rates.min() if len(model.rates) else model.kinetics.rate)
        )
    return solve(fit.window, model, fit.metric)


def pruned(fit: Fit) -> Fit:
    """With only the events that pay their price."""
    while len(weak := _weakest_apart(fit, margins(fit))):
        fit = refine(without(fit, weak), steps=3)
    return fit
