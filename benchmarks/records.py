"""The score on measured records of nine fields, with no options. Kinds count alike, however many records each has."""

import multiprocessing
import warnings
from concurrent.futures import ProcessPoolExecutor

import pandas as pd

import catpipe
from benchmarks.common import show, timed
from tests import records


def trial(name):
    kind, spare, merge = records.index().loc[name, ["kind", "spare", "merge"]]
    with warnings.catch_warnings(action="ignore", category=catpipe.CatpipeWarning):
        fit, seconds = timed(catpipe.recover, records.RECORDS / f"{name}.csv")
    score = records.score(fit["time"].values, records.marks(name), spare, merge)
    row = {"record": name, "kind": kind, "score": score, "events": fit.sizes["event"]}
    return row | {"warned": bool(fit["verdict"].item()), "seconds": seconds}


def summed(trials):
    return {
        "records": len(trials),
        "score": f"{trials.groupby('kind')['score'].mean().mean():.2f}",
        "that warn": trials["warned"].sum(),
        "median s": trials["seconds"].median(),
        "longest s": trials["seconds"].max(),
    }


def main():
    if not records.RECORDS.exists():
        print(f"\nThe marked records are skipped: {records.RECORDS} is not there.")
        return
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        trials = pd.DataFrame(pool.map(trial, records.index().index))
    rows = [{"kind": kind} | summed(own) for kind, own in trials.groupby("kind")]
    show("Marked records, with no options: F1 of the onsets", [*rows, {"kind": "all"} | summed(trials)])
