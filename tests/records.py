"""The measured records of many fields, whose onsets are marked as spans of time, and the score of a fit of one."""

import numpy as np
import pandas as pd

from tests.measured import FOLDER

RECORDS, MORE = FOLDER / "records", FOLDER / "records-more"


def index(folder=RECORDS):
    """By record: its `kind`, the false onsets to `spare`, and the time within which onsets `merge`."""
    return pd.read_csv(folder / "INDEX.csv", index_col="record")


def marks(record, folder=RECORDS):
    return pd.read_csv(folder / "MARKS.csv").query("record == @record")


def everything():
    """For each record of both folders its path, its row of the index, and its marks."""
    for folder in (RECORDS, MORE):
        for row in index(folder).itertuples():
            yield folder / f"{row.Index}.csv", row._asdict(), marks(row.Index, folder)


def score(onsets, spans, spare=0, merge=0.0):
    """F1. A `required` span takes one onset. The rest are false, unless they lie in another span or are spared."""
    onsets = np.sort(onsets)
    left = onsets[np.diff(onsets, prepend=-np.inf) > merge].tolist()
    required, optional = spans[spans["required"]], spans[~spans["required"]]
    hits = 0
    for span in required.sort_values("latest").itertuples():  # in this order, spans that overlap get the most hits
        if inside := [time for time in left if span.earliest <= time <= span.latest]:
            left.remove(inside[0])
            hits += 1
    false = sum(not ((optional["earliest"] <= time) & (time <= optional["latest"])).any() for time in left)
    false = max(false - spare, 0)
    if required.empty:
        return float(not false)
    return 2 * hits / (len(required) + hits + false)
