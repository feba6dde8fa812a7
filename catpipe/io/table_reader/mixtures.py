"""Tables in which several records are mixed: subjects or quantities in a long table, and a clock that restarts."""

import itertools
import re
import warnings

import numpy as np
import pandas as pd

from catpipe.errors import AmbiguousError, CatpipeWarning, some, typed
from catpipe.io.table_reader import names
from catpipe.io.table_reader.sheet import Sheet
from catpipe.io.table_reader.summer_time import direction
from catpipe.schema.arrays import Array

_FEWEST = 4  # readings in a record, on average
_OVERLAP = 5  # readings of each run within the other's span; with fewer, rows are merely out of order
ROUGHER = 1.3  # records that are this much rougher when merged than alone are not readings of one curve
_MOST_LABELS = 6  # columns that are tried in pairs
_ADVANCING = 0.9  # of the steps within one record; the rest may repeat a time


def refuse_mixed(sheet: Sheet, rows: pd.DataFrame, groups: list[int], taken: list[int]) -> list[int]:
    """Stop if another column, or two, tell records apart. Returns the columns that only number replicates.

    `rows` has the `time`, the `label` and one `value` of each row that is to be fitted.
    """
    others = [i for i in range(len(sheet.names)) if i not in taken and _may_label(sheet, i)]
    if not others:
        return []
    rows = rows.dropna().drop_duplicates()
    candidates = {i: sheet.columns[i][rows.index].factorize(use_na_sentinel=False)[0] for i in others}
    candidates = {i: keys for i, keys in candidates.items() if 0 < keys.max(initial=0) < len(keys) / _FEWEST}
    replicates = [i for i in candidates if re.match(r"rep(licate|eat|etition)?\b", names.words(sheet.names[i]))]
    if not candidates:
        return []
    base = rows["label"].factorize()[0]
    if replicates and _in_order(rows["time"], _combined(base, candidates[replicates[0]])):
        return replicates
    order = sorted(set(candidates) - set(replicates), key=lambda i: not names.is_identifier(sheet.names[i]))
    ordered = _in_order(rows["time"], base)
    singles, pairs = [(i,) for i in order], itertools.combinations(order[:_MOST_LABELS], 2)
    for chosen in [*singles, *([] if ordered else pairs)]:
        keys = _combined(base, *(candidates[i] for i in (*chosen, *replicates)))
        if keys.max() == base.max() or _FEWEST * (keys.max() + 1) > len(keys) or not _in_order(rows["time"], keys):
            continue
        labelled = all(names.is_identifier(sheet.names[i]) or not sheet.is_numeric(i) for i in chosen)
        flags = ["--group", ",".join(sheet.key(i) for i in (*groups, *chosen))]
        if (not ordered and _overlap(rows["time"], base, keys)) or (labelled and _rougher(rows, base, keys)):
            called = " with ".join(f"'{sheet.names[i]}'" for i in chosen)
            examples = some(list(sheet.columns[chosen[0]][rows.index].astype(str).str.strip().unique()), 4)
            whole = "each group" if groups else "the table"
            raise AmbiguousError(
                f"{sheet.source}: the column {called} ({examples}) splits {whole} into records that must not be "
                "merged; fit each by itself with",
                [flags],
            )
        if len(chosen) == 1 and names.is_identifier(sheet.names[chosen[0]]):
            key, mend = sheet.key(chosen[0]), typed(flags)
            message = f"{sheet.source}: column '{key}' changes within a record; if it names several, give {mend}"
            warnings.warn(message, CatpipeWarning, stacklevel=2)
    return replicates


def _may_label(sheet: Sheet, index: int) -> bool:
    """Whether a column has words or whole numbers, or is named as an identifier."""
    if sheet.is_dated(index):
        return False
    if not sheet.is_numeric(index) or names.is_identifier(sheet.names[index]):
        return True
    return all(re.fullmatch(r"\d+(\.0)?", cell.strip()) for cell in sheet.examples(index))


def _combined(*keys: Array) -> Array:
    return pd.MultiIndex.from_arrays(keys).factorize()[0]


def _in_order(times: pd.Series, keys: Array) -> bool:
    """Whether the time runs one way within each key, and hardly ever repeats."""
    steps = times.groupby(keys).diff().dropna()
    forwards, backwards = (steps > 0).sum(), (steps < 0).sum()
    return bool(min(forwards, backwards) == 0 and max(forwards, backwards) >= _ADVANCING * len(steps))


def _overlap(times: pd.Series, base: Array, keys: Array) -> bool:
    """Whether records of one group share a stretch of time."""
    order = np.lexsort((times.to_numpy(), base))
    changes = np.count_nonzero(np.diff(keys[order]))
    return bool(changes >= keys.max() + _FEWEST)


def _rougher(rows: pd.DataFrame, merged: Array, apart: Array) -> bool:
    """Whether readings that follow each other in time differ more in the merged records than in the separate ones."""
    order = np.argsort(rows["time"].to_numpy(), kind="stable")
    values = rows["value"].iloc[order]
    rough, smooth = (values.groupby(keys[order]).diff().abs().mean() for keys in (merged, apart))
    return bool(rough > ROUGHER * smooth)


def find_runs(rows: pd.DataFrame) -> Array:
    """For the rows of one record, the number of times that its clock has restarted before each."""
    runs, times = np.zeros(len(rows), int), rows["time"].to_numpy()
    steps = np.diff(times)
    if (steps >= 0).all() or (steps <= 0).all():
        return runs
    fresh = np.flatnonzero(~rows[["time", "value"]].duplicated().to_numpy())  # a logger may be read out twice
    times = times[fresh] * direction(steps)
    jumps = (np.flatnonzero(np.diff(times) < 0) + 1).tolist()
    if _OVERLAP * (len(jumps) + 1) > len(times):
        return runs
    first = 0
    for jump, end in zip(jumps, [*jumps[1:], len(times)], strict=False):
        before, after = times[first:jump], times[jump:end]
        if min(((a >= b.min()) & (a <= b.max())).sum() for a, b in ((before, after), (after, before))) >= _OVERLAP:
            runs[fresh[jump] :] += 1
            first = jump
    # Runs over the very same times that show one curve are replicates.
    if (rows["time"].value_counts() == runs.max() + 1).all() and not _rougher(rows, 0 * runs, runs):
        return 0 * runs
    return runs
