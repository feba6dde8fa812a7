"""The score on measured records of sixteen kinds, with no options. Kinds count alike, however many records each has."""

import multiprocessing
import warnings
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd
import scipy.ndimage
import scipy.signal
import scipy.stats

import catpipe
from benchmarks.common import show, timed
from tests import records


def plain_peaks(path):
    """The starts of the peaks that are three times the noise and a tenth of the highest, after a light smoothing."""
    times, values = pd.read_csv(path).dropna().to_numpy().T[:2]
    values = values * np.sign(scipy.stats.skew(values))
    smooth = scipy.ndimage.gaussian_filter1d(values, 2)
    noise = scipy.stats.median_abs_deviation(np.diff(values), scale="normal") / np.sqrt(2)
    peaks, _ = scipy.signal.find_peaks(smooth, prominence=max(3 * noise, 0.1 * np.ptp(smooth)))
    return np.interp(scipy.signal.peak_widths(smooth, peaks, rel_height=0.8)[2], np.arange(len(times)), times)


def trial(name):
    path, row, marks = next(own for own in records.everything() if own[0].stem == name)
    with warnings.catch_warnings(action="ignore", category=catpipe.CatpipeWarning):
        fit, seconds = timed(catpipe.recover, path)
    starts = {"score": fit["episode_start"].dropna("episode").values, "find_peaks": plain_peaks(path)}
    scores = {key: records.score(own, marks, row["spare"], row["merge"]) for key, own in starts.items()}
    return (
        {"folder": path.parent.name, "kind": row["kind"], "warned": bool(fit["verdict"].item())}
        | scores
        | {"seconds": seconds}
    )


def summed(trials):
    return {
        "records": len(trials),
        "score": f"{trials.groupby('kind')['score'].mean().mean():.2f}",
        "find_peaks": f"{trials.groupby('kind')['find_peaks'].mean().mean():.2f}",
        "that warn": trials["warned"].sum(),
        "median s": trials["seconds"].median(),
        "longest s": trials["seconds"].max(),
    }


def main():
    if not records.RECORDS.exists():
        print(f"\nThe marked records are skipped: {records.RECORDS} is not there.")
        return
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        trials = pd.DataFrame(pool.map(trial, [path.stem for path, _, _ in records.everything()]))
    marked = trials[trials["kind"] != "quiet"]
    groups = [*trials.groupby("kind"), *marked.groupby("folder"), ("all but the quiet", marked)]
    rows = [{"kind": name} | summed(own) for name, own in groups]
    show("Marked records, with no options: F1 of the episodes' starts", rows)
    bands = marked.groupby(pd.cut(marked["score"], [0, 0.6, 0.8, np.inf], right=False), observed=True)["warned"]
    show("Their warnings", [{"score": str(band), "records": len(own), "that warn": own.sum()} for band, own in bands])
