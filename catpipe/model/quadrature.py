"""The means of a formula over intervals, however thin its layers are.

A piece of an interval is divided while Lobatto's rule and Simpson's disagree on it, which closes in on an edge, or
while the formula's bounds show that something lies between the nodes.
"""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from catpipe.schema import expressions
from catpipe.schema.arrays import Array
from catpipe.schema.bounds import bounds

EXACT, ROUGH = 1e-8, 1e-2  # of a mean: far below the secants of a fitted edge, and enough to decide on a warning
_NODES = (1 + np.array([-1, -np.sqrt(3 / 7), 0, np.sqrt(3 / 7), 1])) / 2
_LOBATTO, _SIMPSON = np.array([9, 49, 64, 49, 9]) / 180, np.array([1, 0, 4, 0, 1]) / 6
_SMOOTH = 1e-3  # of a piece's range; if the rules agree to this, it has no edge, and Lobatto's error is about 1e-6
_HIDDEN = 0.02  # of the values at the nodes: by how much the bounds may pass them, as they do with no layer
_FAINT = 1e-3  # of the mean over all intervals; what is less, like a Gaussian's tail, needs no relative accuracy
_PARTS = 8  # into which a piece is divided; halving would take three times as many rounds
_FINEST = 64 * np.finfo(float).eps  # of the largest coordinate
_SINGULAR = 0.01  # of a mean; if a sliver of the finest width holds more, the integral diverges
_SLIVER = 1e-4  # of its interval
_AT_ONCE = 30_000  # intervals that are taken together, and pieces that are divided in a round, to bound the memory
_ALIKE = 1e-3  # in the logarithm of their means, for two neighbouring pieces to count as one


class _Pieces(NamedTuple):
    """Each is a `share` of the interval `owner`, and has the mean `value`."""

    owner: Array
    start: Array
    share: float
    value: Array


def means(
    text: str, axis: str, edges: Array, lines: Mapping[str, Array], inverse: bool = False, tolerance: float = EXACT
) -> Array:
    """`[interval, line]`, between `edges` along `axis`, on the lines whose other coordinates are `lines[name][line]`.

    With `inverse`, they are of 1 / max(formula, 0). A mean that diverges is infinite.
    """
    count, step = max(map(len, lines.values()), default=1), max(_AT_ONCE // len(edges), 1)
    blocks = []
    for first in range(0, count, step):
        some = {name: own[first : first + step] for name, own in lines.items()}
        size = (len(edges) - 1) * min(step, count - first)
        pieces = _divided(text, axis, edges, some, inverse, tolerance)
        with np.errstate(invalid="ignore"):
            total = sum(np.bincount(own.owner, own.share * own.value, size) for own in pieces)
        blocks.append(np.reshape(total, (len(edges) - 1, -1)))
    return np.hstack(blocks)


def cuts(text: str, axis: str, edges: Array) -> Array:
    """Places between the `edges` that part a formula in one variable into stretches on which it changes little."""
    pieces = list(_divided(text, axis, edges, {}, False, EXACT))
    order = np.argsort(starts := np.concatenate([own.start for own in pieces]))
    owners, values = (np.concatenate([getattr(own, name) for own in pieces])[order] for name in ("owner", "value"))
    with np.errstate(all="ignore"):
        levels = np.round(np.log(np.abs(values)) / _ALIKE)
    differs = (levels[1:] != levels[:-1]) | (np.sign(values[1:]) != np.sign(values[:-1]))
    return starts[order][1:][differs & (owners[1:] == owners[:-1])]


def _divided(
    text: str, axis: str, edges: Array, lines: Mapping[str, Array], inverse: bool, tolerance: float
) -> Iterator[_Pieces]:
    """The pieces that need no further division, round by round."""
    finest, count = _FINEST * np.abs(edges).max(), max(map(len, lines.values()), default=1)
    inset = np.minimum(finest, np.diff(edges) / 2)  # an edge of the formula at an interval's end needs no search
    start, width = (edges[:-1] + inset)[:, None], (np.diff(edges) - 2 * inset)[:, None]
    owner, share, others = np.arange(len(start) * count), 1.0, lines
    settled = np.zeros(len(owner))
    while len(owner):
        with np.errstate(all="ignore"):
            value, doubt, size, unseen = _examined(text, axis, start, width, others, inverse)
            total = settled + np.bincount(owner, share * size, len(settled))
            faint = _FAINT * np.mean(total, where=np.isfinite(total)) if np.isfinite(total).any() else 0.0
            doubt = share * np.maximum(doubt, np.where(unseen > _HIDDEN * (size + faint), unseen, 0))
            doubtful = doubt > tolerance * (total[owner] + faint)
        start, width = (np.broadcast_to(own, (len(start), len(owner) // len(start))).ravel() for own in (start, width))
        ended = width < _PARTS * finest
        value[ended & (share < _SLIVER) & (share * size > _SINGULAR * total[owner])] = np.inf
        divided = np.flatnonzero(doubtful & ~ended)
        divided = divided[np.argsort(-doubt[divided], kind="stable")[:_AT_ONCE]]
        kept = np.ones(len(owner), bool)
        kept[divided] = False
        yield _Pieces(owner[kept], start[kept], share, value[kept])
        settled += np.bincount(owner[kept], share * size[kept], len(settled))
        owner, width, share = owner[divided].repeat(_PARTS), width[divided, None] / _PARTS, share / _PARTS
        start, width = (start[divided, None] + width * np.arange(_PARTS)).reshape(-1, 1), width.repeat(_PARTS, axis=0)
        others = {name: own[owner % count, None] for name, own in lines.items()}


def _examined(
    text: str, axis: str, start: Array, width: Array, others: Mapping[str, Array], inverse: bool
) -> tuple[Array, Array, Array, Array]:
    """For each piece: the mean, its error at an edge, the mean size, and how far the bounds pass all the nodes."""
    nodes = start + np.multiply.outer(_NODES, width)
    shape = np.broadcast_shapes(nodes.shape, *(own.shape for own in others.values()))
    values = expressions.evaluate(text, **others, **{axis: nodes})
    low, high = bounds(text, **{name: (own, own) for name, own in others.items()}, **{axis: (nodes[0], nodes[-1])})
    if inverse:
        values, low, high = (1 / np.where(own <= 0, 0, own) for own in (values, high, low))
    values = np.broadcast_to(np.where(np.isnan(values), 0, values), shape).reshape(len(_NODES), -1)
    low, high = (np.broadcast_to(own, shape[1:]).ravel() for own in (low, high))
    least, most, mean = values.min(axis=0), values.max(axis=0), _LOBATTO @ values
    error = np.abs(mean - _SIMPSON @ values)
    doubt = np.where(error > _SMOOTH * (most - least), error, 0)
    return mean, doubt, _LOBATTO @ np.abs(values), np.fmax(least - low, high - most)
