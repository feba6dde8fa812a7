"""Which columns hold readings, and whether they can be sensors of one system."""

import re

import numpy as np
import pandas as pd

from catpipe.errors import AmbiguousError, CatpipeError, some
from catpipe.io.table_reader import names
from catpipe.io.table_reader.sheet import Sheet
from catpipe.io.table_reader.time_column import in_step
from catpipe.schema.arrays import Array

_COUNTING = 0.9  # of a counter's steps are equal; the rest are lost rows and restarts
_FEWEST = 5  # values, from which a column's nature can be judged
_MOST_CODES = 16  # different whole numbers; a column with more measures something
_SPARSE = 0.2  # of the fullest column's readings: one with fewer is a log of events, such as meals
_RISE, _CLEAR = 5, 10  # over so many readings, noise alone hardly changes by so many of its usual steps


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
    roles = {i: sheet.auxiliary.get(i) or ("" if states else _role(sheet, i, times, codes)) for i in numeric}
    # If nothing else is left, the readings may be constant, as when nothing happened, or be counts.
    for allowed in ({""}, {"bookkeeping"}, {"an error"}, {"a code"}, {"constant"}, set(roles.values())):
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
    if whole and names.is_code(name) and len(np.unique(own)) <= _MOST_CODES:
        return "a code"
    return "an error" if own.min() >= 0 and names.error_of(name, sheet.names) is not None else ""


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
    """Columns are fitted together unless their units, their names or the look of their values speak against it."""
    called = [sheet.names[i] for i in sensors]
    units = [sheet.units[i] or names.unit_in(sheet.names[i]) for i in sensors]
    quantities = [names.quantity(name) for name in called]
    errors = {owner for name in sheet.names for owner in names.error_of(name, called) or ()}
    has_error = [name in errors for name in called]
    odd = _oddities(sheet, sensors, values, units)
    known = set(filter(None, quantities))
    same_unit = len(set(map(str.lower, units))) == 1 and units[0]
    if odd:
        reason = next(f"column '{called[place]}' {words}" for place, words in odd.items())
    elif len(set(map(str.lower, filter(None, units)))) > 1:
        reason = "their units differ"
    elif len(known) > 1 or (known & names.AMBIENT and not all(quantities) and not same_unit):
        reason = "their names are those of unlike quantities"
    elif len(set(has_error)) > 1 and not all(_alike(sheet, sensors[0], i) for i in sensors):
        reason = "only some have their errors beside them"
    else:
        return

    def likelihood(place: int) -> tuple[bool, ...]:
        measured = place not in odd and quantities[place] not in names.INCIDENTAL
        return measured, _shows_events(values[:, place]), quantities[place] not in names.WEATHER, has_error[place]

    likeliest = sensors[max(range(len(sensors)), key=likelihood)]
    listed = [f"{n} ({unit})" if unit and unit not in n else n for n, unit in zip(called, units, strict=True)]
    raise AmbiguousError(
        f"{sheet.source}: the columns {some(listed, 24)} may not be sensors of one system, since {reason}; "
        "name those that are, or fit each by itself, with",
        [["--sensors", sheet.key(likeliest)], ["--each"]],
    )


def _oddities(sheet: Sheet, sensors: list[int], values: Array, units: list[str]) -> dict[int, str]:
    """What is odd about those columns, by their places among the `sensors`, that do not look like the most varied."""
    known = np.isfinite(values)
    distinct = [np.unique(own[read]) for own, read in zip(values.T, known.T, strict=True)]
    chief = int(np.argmax([len(own) for own in distinct]))
    odd = {}
    for place, own in enumerate(distinct):
        sparse = known[:, place].sum() < _SPARSE * known[:, chief].sum()
        few = len(own) < _FEWEST and len(distinct[chief]) > _MOST_CODES and not (own % 1).any()
        if set(own) == {0, 1}:
            odd[place] = "holds only 0 and 1"
        elif not (few or sparse) or _alike(sheet, sensors[place], sensors[chief]):
            continue
        elif few:
            odd[place] = "holds only a few whole numbers"
        elif units[place] != units[chief] or not (units[chief] or known[:, [place, chief]].all(axis=1).any()):
            odd[place] = "has values in only a few rows"
    return odd


def _shows_events(values: Array) -> bool:
    """Whether a column changes quickly anywhere, and by far more than its noise."""
    values = values[np.isfinite(values)]
    steps = np.abs(np.diff(values))
    if len(values) <= _RISE or not steps.any():
        return False
    return bool(np.abs(values[_RISE:] - values[:-_RISE]).max() > _CLEAR * np.median(steps[steps > 0]))
