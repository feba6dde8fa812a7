"""The forward pass: a U-Net whose weights are shared by all halvings, so that it treats every time scale alike.

The encoder climbs from the finest halving to the coarsest. The means and maxima of its states summarise the record,
and give the signs of its sources. The decoder comes down again, steered by the summaries, and each cell votes on the
upward starts and their stops. A state stands for two cells.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from catpipe.recovery.finder.pyramid import Halving, features
from catpipe.schema.arrays import Array

Weights = Mapping[str, Array]

SIGNS = ((), (1,), (-1,), (-1, 1))  # that a record's sources may have
CELLS_IN_A_RISE = 6  # in the halving that is trained to vote for it
# The finest halvings are worked through in pieces, to bound the memory. The margin is as far as they can see.
FINE, PIECE, MARGIN = 4, 8192, 384


@dataclass(frozen=True)
class Encoding:
    sign: int
    summaries: Array  # by halving
    coarse: list[Array]  # the states of the halvings that are not worked through in pieces


def encode(weights: Weights, halvings: list[Halving], sign: int) -> Encoding:
    pooled, below = _in_pieces(weights, halvings, sign) if len(halvings[0].values) > 2 * PIECE else ([], None)
    rest = halvings[len(pooled) :]
    coarse = _climb(weights, rest, sign, slice(0, len(rest[0].values)), below)
    pooled += [np.append(state.mean(axis=0), state.max(axis=0)) for state in coarse]
    return Encoding(sign, _relu(_dense(weights, "summary", np.array(pooled))), coarse)


def sign_logits(weights: Weights, encoding: Encoding) -> Array:
    """Of SIGNS, for the trace as the encoding saw it."""
    return _two_layers(weights, "signs", np.append(encoding.summaries.max(axis=0), encoding.summaries[-1]))


def decode(weights: Weights, halvings: list[Halving], encoding: Encoding) -> Iterator[Array]:
    """Votes, a part at a time: by cell, start or stop, and mass, time or scale. Times and scales are in finest cells.

    A cell's mass is the expected number of starts in it.
    """
    summaries, fine = encoding.summaries, len(halvings) - len(encoding.coarse)
    finer, coarser = np.maximum.accumulate(summaries), np.maximum.accumulate(summaries[::-1])[::-1]
    contexts = _two_layers(weights, "context", np.hstack([summaries, finer, coarser]))
    top = None
    for level in reversed(range(fine, len(halvings))):
        top = _descend(weights, encoding.coarse[level - fine], contexts[level], top)
        yield _votes(weights, top, level, 0)[: len(halvings[level].values)]
    assert top is not None
    for piece, inner in _pieces(len(halvings[0].values)):
        states, above = _climb(weights, halvings[:fine], encoding.sign, piece, None), top[_halved(piece, fine + 1)]
        for level in reversed(range(fine)):
            above = _descend(weights, states[level], contexts[level], above)
            yield _votes(weights, above, level, piece.start >> level)[_halved(inner, level)]


def _in_pieces(weights: Weights, halvings: list[Halving], sign: int) -> tuple[list[Array], Array]:
    """The means and maxima of the fine halvings' states, and the last one's states. The decoder repeats the rest."""
    sums, maxima, tops = [], [], []
    for piece, inner in _pieces(len(halvings[0].values)):
        states = _climb(weights, halvings[:FINE], sign, piece, None)
        states = [state[_halved(inner, level + 1)] for level, state in enumerate(states)]
        sums.append([state.sum(axis=0) for state in states])
        maxima.append([state.max(axis=0) for state in states])
        tops.append(states[-1])
    counts = np.array([[len(halving.values)] for halving in halvings[1 : FINE + 1]], tops[0].dtype)
    return list(np.hstack([np.sum(sums, axis=0) / counts, np.max(maxima, axis=0)])), np.concatenate(tops)


def _pieces(length: int) -> Iterator[tuple[slice, slice]]:
    """Each piece with its margins, and where in that the piece itself is."""
    for start in range(0, length, PIECE):
        first = max(start - MARGIN, 0)
        yield slice(first, start + PIECE + MARGIN), slice(start - first, min(start + PIECE, length) - first)


def _halved(cells: slice, times: int) -> slice:
    return slice(cells.start >> times, -(-cells.stop >> times))


def _climb(weights: Weights, halvings: list[Halving], sign: int, cells: slice, below: Array | None) -> list[Array]:
    states = []
    for level, halving in enumerate(halvings):
        shown = features(halving, sign, _halved(cells, level)).astype(weights["read"].dtype)
        state = _convolved(weights, "read", _paired(shown), 1)
        if below is not None:
            state += _dense(weights, "from_finer", _paired(np.tanh(below)))
        below = _block(weights, "encode", state, 2)
        states.append(below)
    return states


def _descend(weights: Weights, encoded: Array, context: Array, above: Array | None) -> Array:
    gain, offset = np.split(context, 2)
    state = encoded * (1 + gain) + offset
    if above is not None:
        state += _dense(weights, "from_coarser", np.tanh(above)).reshape(-1, len(gain))[: len(state)]
    return _block(weights, "refine", _block(weights, "decode", state, 3), 1)


def _votes(weights: Weights, state: Array, level: int, first: int) -> Array:
    logit, shift, scale = _dense(weights, "votes", _relu(state)).reshape(-1, 2, 3).transpose(2, 0, 1)
    time = (first + np.arange(len(shift))[:, None] + shift + 0.5) * 2**level - 0.5
    return np.stack([expit(logit), time, CELLS_IN_A_RISE * 2 ** (level + scale)], axis=2)


def _block(weights: Weights, name: str, state: Array, dilation: int) -> Array:
    hidden = _relu(_convolved(weights, f"{name}.1", state, 1))
    return state + _convolved(weights, f"{name}.2", hidden, dilation)


def _convolved(weights: Weights, name: str, inputs: Array, dilation: int) -> Array:
    before, here, after = np.split(weights[name], 3)
    result = inputs @ here
    result += weights[f"{name}.bias"]
    result[dilation:] += inputs[:-dilation] @ before
    result[:-dilation] += inputs[dilation:] @ after
    return result


def _two_layers(weights: Weights, name: str, inputs: Array) -> Array:
    return _dense(weights, f"{name}.2", _relu(_dense(weights, f"{name}.1", inputs)))


def _dense(weights: Weights, name: str, inputs: Array) -> Array:
    return inputs @ weights[name] + weights[f"{name}.bias"]


def _paired(cells: Array) -> Array:
    if len(cells) % 2:
        cells = np.pad(cells, ((0, 1), (0, 0)))
    return cells.reshape(len(cells) // 2, -1)


def _relu(values: Array) -> Array:
    return np.maximum(values, 0)
