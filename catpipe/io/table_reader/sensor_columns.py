"""Which columns hold readings, and whether they can be sensors of one system."""

import re

import numpy as np
import pandas as pd

from catpipe.errors import AmbiguousError, CatpipeError
from catpipe.io.table_reader import names
from catpipe.io.table_reader.sheet import Sheet, some
from catpipe.io.table_reader.time_column import in_step
from catpipe.schema.arrays import Array

_COUNTING = 0.9  # of a counter's steps are equal; the rest are lost rows and restarts
_FEWEST = 5  # values, from which a column's nature can be judged


def find_sensors(
    sheet: Sheet, taken: list[int], times: Array, labels: pd.Series, states: bool
) -> tuple[list[int], dict[int, str]]:
    """The columns of readings, and what each other column of numbers is.

    `states` says that the columns are a model's states, of which one may well stay constant or rise steadily.
    """
    numeric = [
        i
        for i, name in enumerate(sheet.names)
        if i not in taken and name.lower() not in names.ROW_NAMES and not sheet.is_dated(i) and sheet.is_numeric(i)
    ]
    if not numeric:
        raise CatpipeError(
            f"{sheet.source}: has no column of readings, or they are all missing; name one with --sensors"
        )
    codes = labels.factorize()[0]
    roles = {i: sheet.auxiliary.get(i, "" if states else _role(sheet, i, times, codes)) for i in numeric}
    # If nothing else is left, the readings may be constant, as when nothing happened, or be counts.
    for allowed in ({""}, {"bookkeeping"}, {"constant"}, set(roles.values())):
        if sensors := [i for i in numeric if roles[i] in allowed]:
            break
    return sensors, {i: role for i, role in roles.items() if i not in sensors}


def _role(sheet: Sheet, index: int, times: Array, labels: Array) -> str:
    """What a column of numbers is, if it is no sensor."""
    name, values = sheet.names[index], sheet.numbers(index)
    known = np.isfinite(values) & np.isfinite(times)
    by_record = pd.Series(values[known]).groupby(labels[known])
    if not (by_record.max() > by_record.min()).any():
        return "constant"
    own = values[known]
    steps, whole = np.diff(own), not (own % 1).any()
    if whole and len(own) >= _FEWEST and (steps == 1).mean() > _COUNTING:
        return "a counter"
    if in_step(times, values) or (len(name) > 1 and names.tells_time(name) and (steps >= 0).mean() > _COUNTING):
        return "a clock"
    if whole and (names.is_bookkeeping(name) or (names.is_identifier(name) and (steps == 0).mean() > _COUNTING)):
        return "a label" if names.is_identifier(name) or len(np.unique(own)) < _FEWEST else "bookkeeping"
    return ""


def refuse_own_clocks(sheet: Sheet, sensors: list[int], time: int, times: Array, roles: dict[int, str]) -> None:
    """Records that stand side by side, each with its own column of times, cannot share the first."""
    for index in range(max(time, sensors[0]), sensors[-1]):
        if roles.get(index) == "a clock" and names.tells_time(sheet.names[index]):
            same = np.allclose(sheet.numbers(index) - times, np.nanmin(sheet.numbers(index)), 1e-9, 0, True)
        elif sheet.is_dated(index) and sheet.is_dated(time):
            same = sheet.text(index).equals(sheet.text(time))
        else:
            continue
        if not same and names.words(sheet.names[index]).strip("0123456789 ") and _alike(sheet, index, time):
            after = next(i for i in sensors if i > index)
            raise AmbiguousError(
                f"{sheet.source}: has records side by side, with their times in columns {time + 1} and {index + 1}; "
                "choose one with",
                [["--time", sheet.key(t), "--sensors", sheet.key(s)] for t, s in ((time, sensors[0]), (index, after))],
            )


def _alike(sheet: Sheet, one: int, other: int) -> bool:
    """Whether two names differ only in their numbers and single letters."""
    stems = [[w for w in re.findall(r"[^\W\d_]+", sheet.names[i].lower()) if len(w) > 1] for i in (one, other)]
    return stems[0] == stems[1]


def refuse_unlike(sheet: Sheet, sensors: list[int], values: Array) -> None:
    """Columns are fitted together unless their units, their names or a column of 0 and 1 speak against it."""
    called = [sheet.names[i] for i in sensors]
    units = [sheet.units[i] or names.unit_in(sheet.names[i]) for i in sensors]
    quantities = [names.quantity(name) for name in called]
    flags = [name for name, own in zip(called, values.T, strict=True) if set(np.unique(own[own == own])) == {0, 1}]
    known = set(filter(None, quantities))
    same_unit = len(set(map(str.lower, units))) == 1 and units[0]
    if flags:
        reason = f"column '{flags[0]}' holds only 0 and 1"
    elif len(set(map(str.lower, filter(None, units)))) > 1:
        reason = "their units differ"
    elif len(known) > 1 or (known & names.AMBIENT and not all(quantities) and not same_unit):
        reason = "their names are those of unlike quantities"
    else:
        return
    listed = [f"{n} ({unit})" if unit and unit not in n else n for n, unit in zip(called, units, strict=True)]
    raise AmbiguousError(
        f"{sheet.source}: the columns {some(listed, 24)} may not be sensors of one system, since {reason}; "
        "name those that are, or fit each by itself, with",
        [["--sensors", sheet.key(sensors[0])], ["--each"]],
    )
