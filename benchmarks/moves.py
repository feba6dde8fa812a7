"""What each special move and veto of the fit of readings is worth: the scoreboards without it, one at a time.

make bench ONLY=moves SEED=7

A first pass notes in which records each has any effect, and only those are fitted again.
"""

import contextlib
import multiprocessing
import os
import sys
from concurrent.futures import ProcessPoolExecutor
from unittest import mock

import numpy as np
import pandas as pd

from benchmarks import detection, families, records
from benchmarks.common import show
from catpipe.recovery.engine import descent, exchanges, objective, pilot, search, selection, unknowns
from tests.records import RECORDS, index


def unchanged(fit):
    return fit


def plain_cost(fit):
    return unknowns.misfit(fit) + objective.kinetics_price(fit.window, fit.model)


# Each with what stands for it when it is switched off.
MOVES = {
    "one slow event for a run of quick ones": (exchanges._in_place_of_runs, unchanged),
    "more events for a spread of rates": (exchanges._in_place_of_spread, unchanged),
    "one event for two that nearly coincide": (exchanges._merged, unchanged),
    "rates of their own for a weak event": (exchanges._in_place_of_an_event, unchanged),
    "new noise for a doubtful event": (exchanges._retried, unchanged),
    "a sharp event in other cells": (descent.relocate, unchanged),
    "a burst among fading sources": (selection.single_out_bursts, unchanged),
    "a second start": (pilot._alike, lambda one, other: True),
    "a start by plain least squares": (pilot._may_hide_a_misfit, lambda model: False),
    "a lower price where weak events are many": (objective.mirrored_price, lambda leftovers, sign: np.inf),
    "no event within the rounding": (search.visible, lambda fit: np.ones(fit.count, bool)),
    "no event of one reading": (search._beyond_peaks, lambda fit: np.full(fit.count, np.inf)),
    "no lag within a cell": (selection._cost, plain_cost),
}


@contextlib.contextmanager
def replaced(function, other):
    """In every module of catpipe that has imported it."""
    with contextlib.ExitStack() as stack:
        for name, module in list(sys.modules.items()):
            if name.startswith("catpipe.recovery") and vars(module).get(function.__name__) is function:
                stack.enter_context(mock.patch.object(module, function.__name__, other))
        yield


def watched(name, effective):
    function, off = MOVES[name]

    def move(*arguments):
        result, otherwise = function(*arguments), off(*arguments)
        if result is not otherwise and not np.array_equal(result, otherwise):
            effective.add(name)
        return result

    return replaced(function, move)


def trial(record, without):
    """`record` is a marked one's name, or a simulated one's family, seed and number."""
    effective = set()
    with contextlib.ExitStack() as stack:
        for patch in [replaced(*MOVES[without])] if without else [watched(name, effective) for name in MOVES]:
            stack.enter_context(patch)
        row = records.trial(record) if isinstance(record, str) else detection.trial(*record, ["nothing"])[0]
    return row | {"effective": effective}


def summed(rows):
    trials = pd.DataFrame(rows).reindex(columns=["wrong", "false", "hits", "significant", "kind", "score", "seconds"])
    return {
        "wrong fits": int(trials["wrong"].sum()),
        "false events": int(trials["false"].sum()),
        "missed events": int((trials["significant"] - trials["hits"]).sum()),
        "marked records": f"{trials.groupby('kind')['score'].mean().mean():.3f}",
        "seconds": trials["seconds"].sum(),
    }


def main():
    seed = int(os.environ.get("SEED") or 0)
    jobs = [*index().index] if RECORDS.exists() else []
    jobs += [(family, seed, number) for family in families.FAMILIES for number in range(detection.count_of(family))]
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        whole = dict(zip(jobs, pool.map(trial, jobs, [""] * len(jobs)), strict=True))
        rows = [{"without": "nothing", "records it acts in": ""} | summed(list(whole.values()))]
        for name in MOVES:
            own = [job for job in jobs if name in whole[job]["effective"]]
            changed = dict(zip(own, pool.map(trial, own, [name] * len(own)), strict=True))
            rows.append({"without": name, "records it acts in": len(own)} | summed(list((whole | changed).values())))
    show(f"The scoreboard with seed {seed} and the marked records, with no options", rows)
