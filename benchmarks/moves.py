"""What each proposal of the fit of readings is worth: the scoreboards without it, one at a time.

make bench ONLY=moves SEED=7 SHARE=0.5      with half of the simulated records; MARKED=1 adds the marked ones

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

from benchmarks import detection, families, locating, records
from benchmarks.common import show
from catpipe.recovery.engine.search import loop, significance
from tests.records import RECORDS, everything

PLUMES, CROWDED = 12, (5000, 6003, 6019)  # of three sources; and the seeds of some whose sources overlap
# Without these there would be no fit to speak of, or with one set of parameters nothing to do.
NEEDED = ("more_events", "other_profiles", "other_cycles", "other_steps", "other_lags", "other_parameters")
MOVES = {move.__name__: move for move in loop.PROPOSALS if move.__name__ not in NEEDED}
# Each with what stands for it when it is switched off.
OTHERS = {
    "no event within the rounding": (significance.visible, lambda fit, curves: np.ones(len(curves), bool)),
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
    function, off = OTHERS[name]

    def step(*arguments):
        result, otherwise = function(*arguments), off(*arguments)
        if result is not otherwise and (isinstance(result, list) or not np.array_equal(result, otherwise)):
            effective.add(name)
        return result

    return replaced(function, step)


def moves(without, effective):
    first_gain = loop._first_gain

    def step(fit, move):
        better, failed = (fit, []) if move is MOVES.get(without) else first_gain(fit, move)
        if better is not fit:
            effective.add(move.__name__)
        return better, failed

    return replaced(first_gain, step)


def trial(record, without):
    """`record` is a marked one's name, a plume's seed, or a simulated one's family, seed and number."""
    effective = set()
    with contextlib.ExitStack() as stack:
        stack.enter_context(moves(without, effective))
        for name in OTHERS:
            stack.enter_context(replaced(*OTHERS[name]) if name == without else watched(name, effective))
        if isinstance(record, int):
            row = {"miscounted": not locating.trial(next(iter(locating.SETTINGS)), record, 3)["right"]}
        else:
            row = records.trial(record) if isinstance(record, str) else detection.trial(*record, ["nothing"])[0]
    return row | {"effective": effective}


def summed(rows):
    columns = ["wrong", "false", "hits", "significant", "covered", "intervals", "miscounted", "kind", "score"]
    trials = pd.DataFrame(rows).reindex(columns=columns)
    row = {
        "wrong fits": int(trials["wrong"].sum()),
        "false events": int(trials["false"].sum()),
        "missed events": int((trials["significant"] - trials["hits"]).sum()),
        "coverage": f"{trials['covered'].sum() / trials['intervals'].sum():.3f}",
        "miscounted plumes": int(trials["miscounted"].sum()),
    }
    marked = trials.groupby("kind")["score"].mean()
    return row | ({"marked records": f"{marked.mean():.3f}"} if len(marked) else {})


def main():
    seed, share = int(os.environ.get("SEED") or 0), float(os.environ.get("SHARE") or 1)
    jobs = [path.stem for path, _, _ in everything()] if os.environ.get("MARKED") and RECORDS.exists() else []
    jobs += [*CROWDED, *range(1000 * seed, 1000 * seed + round(share * PLUMES))]
    for family in families.FAMILIES:
        jobs += [(family, seed, number) for number in range(round(share * detection.count_of(family)))]
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        whole = dict(zip(jobs, pool.map(trial, jobs, [""] * len(jobs)), strict=True))
        rows = [{"without": "nothing", "records it acts in": ""} | summed(list(whole.values()))]
        for name in (*MOVES, *OTHERS):
            own = [job for job in jobs if name in whole[job]["effective"]]
            changed = dict(zip(own, pool.map(trial, own, [name] * len(own)), strict=True))
            rows.append({"without": name, "records it acts in": len(own)} | summed(list((whole | changed).values())))
    show(f"{len(jobs)} records with seed {seed}, with no options", rows)
