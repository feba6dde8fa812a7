"""Simulated records as the network sees them, with what it should say of them."""

from dataclasses import dataclass

import numpy as np

from catpipe.recovery.finder.network import CELLS_IN_A_RISE, SIGNS
from catpipe.recovery.finder.pyramid import features, pyramid, trace_of
from catpipe.schema.arrays import Array
from training.simulator.draws import one_of
from training.simulator.records import record
from training.simulator.truth import under_way

# A batch has records of one length. Odd lengths occur in every halving.
LENGTHS = {51: 2, 101: 5, 183: 6, 330: 10, 587: 13, 1001: 16, 1770: 17, 3070: 15, 5310: 10, 9400: 4, 19000: 2}
READINGS, FEWEST, MOST = 24_000, 3, 35  # in a batch, and its records
TURNED = 0.2  # the share of records that are shown upside down, which teaches only the signs
BLUR, SCALE_BLUR = 0.7, 0.5  # of a label, in cells and in halvings


@dataclass(frozen=True)
class Batch:
    features: list[Array]  # for each halving, by record, cell and feature
    signs: Array  # by record, as an index of SIGNS
    upright: int  # The first so many records have labels.
    places: Array  # of the labels: the record, the cell among those of all halvings, and 1 for a stop
    labels: Array  # the share of a turn that each place holds, and the shift and the scale that it should vote for


def batch(seed: int, step: int) -> Batch:
    rng = np.random.default_rng([seed, step])
    length = one_of(rng, LENGTHS)
    count = int(np.clip(READINGS // length, FEWEST, MOST))
    upright = count - round(TURNED * count)
    shown, signs, places, labels = [], [], [], []
    for row in range(count):
        simulated = record(rng, length)
        trace = trace_of(simulated.times, simulated.readings)
        halvings = pyramid(trace.values[:length], trace.coverage[:length])
        turns = _in_cells(simulated.turns, trace.times[:length])
        upwards = -1 if signs_of(turns) == (-1,) else 1
        sign = upwards if row < upright else -upwards
        turns["sign"] *= sign
        shown.append([features(halving, sign) for halving in halvings])
        signs.append(SIGNS.index(signs_of(turns)))
        if row < upright:
            place, label = _labels(turns[turns["sign"] > 0], np.array([len(halving.values) for halving in halvings]))
            places.append(np.insert(place, 0, row, axis=1))
            labels.append(label)
    stacked = [np.array(halving, np.float32) for halving in zip(*shown, strict=True)]
    return Batch(stacked, np.array(signs), upright, np.concatenate(places), np.concatenate(labels, dtype=np.float32))


def signs_of(turns: Array) -> tuple[int, ...]:
    return tuple(np.unique(turns["sign"][~turns["stop"]]))


def _in_cells(turns: Array, times: Array) -> Array:
    turns = turns[under_way(turns, times[-1])]
    begin, end = np.maximum(turns["time"], times[0]), np.minimum(turns["time"] + turns["scale"], times[-1])
    first, last = np.interp([begin, end], times, np.arange(len(times)))
    turns["time"] = first
    turns["scale"] = np.maximum(turns["scale"] * (last - first) / np.maximum(end - begin, 1e-9), 1)
    return turns


def _labels(turns: Array, lengths: Array) -> tuple[Array, Array]:
    """Each turn is a mass of 1, blurred about its cell in the halving that suits its scale."""
    suited = np.log2(turns["scale"] / CELLS_IN_A_RISE)[:, None, None]
    centre = np.clip(suited, 0, len(lengths) - 1)
    level = np.rint(centre).astype(int) + np.arange(-1, 2)[:, None]
    position = (turns["time"][:, None, None] + 0.5) / 2.0**level - 0.5
    cell = np.rint(position).astype(int) + np.arange(-2, 3)
    inside = (level >= 0) & (level < len(lengths)) & (cell >= 0) & (cell < lengths[level % len(lengths)])
    mass = inside * np.exp(-(((cell - position) / BLUR) ** 2 + ((level - centre) / SCALE_BLUR) ** 2) / 2)
    mass /= mass.sum(axis=(1, 2), keepdims=True)
    among_all = cell + (np.cumsum(lengths) - lengths)[level % len(lengths)]
    places = np.broadcast_arrays(among_all, turns["stop"][:, None, None].astype(int))
    labels = np.broadcast_arrays(mass, position - cell, suited - level)
    return np.stack(places, axis=-1)[inside], np.stack(labels, axis=-1)[inside]
