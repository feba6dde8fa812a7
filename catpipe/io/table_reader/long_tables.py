"""A long table of time, sensor and value, as the readings of a model's sensors."""

from dataclasses import replace

import numpy as np
import pandas as pd

from catpipe.errors import AmbiguousError, CatpipeError, some
from catpipe.io.table_reader import names
from catpipe.io.table_reader.layout import Layout
from catpipe.io.table_reader.records import Readings, Record, read_records
from catpipe.io.table_reader.sheet import Sheet, parted


def read_long(sheet: Sheet, layout: Layout, wanted: tuple[str, ...], unit: str | None) -> Readings | None:
    """If the `wanted` sensors are named in the cells of a column, and not above columns.

    `layout.sensors` may then choose among them, and name the column of values.
    """
    index = _column_of_names(sheet, layout, wanted)
    if index is None:
        return None
    asked = [name for text in layout.sensors for name in parted(text, lambda own: own in wanted or sheet.has(own))]
    chosen = [name for name in asked if name in wanted]
    cells = _cells(sheet, index)
    labels = cells.str.lower().map({name.lower(): name for name in chosen or wanted})
    other = (labels.isna() & (cells != "")).to_numpy()
    reason = (
        f"of other sensors than {'those chosen' if chosen else 'the model has'} ({some(list(cells[other].unique()))})"
    )
    sheet = replace(
        sheet.with_column(index, labels.fillna(cells)), groups=(index, *sheet.groups), barred={reason: other}
    )
    columns = tuple(name for name in asked if name not in wanted)
    apart = read_records(sheet, layout.model_copy(update={"sensors": columns, "each": False}), unit=unit, long=True)
    if len(apart.sensors) > 1:
        raise AmbiguousError(
            f"{sheet.source}: any of {some(list(apart.sensors))} may hold the sensors' readings; choose one with",
            [["--sensors", ",".join([*chosen, key])] for key in apart.sensors],
        )
    if layout.each:
        raise CatpipeError(
            "each: a model's sensors are fitted together; drop it, or give --group in place of the model"
        )
    by_group: dict[str, dict[str, Record]] = {}
    for record in apart.records:
        name = max((own for own in wanted if f"{record.group}, ".startswith(f"{own}, ")), key=len)
        by_group.setdefault(record.group[len(f"{name}, ") :], {})[name] = record
    absent = [name for name in chosen or wanted if not any(name in own for own in by_group.values())]
    sensors = [name for name in chosen or wanted if sheet.growing or name not in absent]
    words = f"The column '{sheet.key(index)}' names the sensors."
    if absent:
        words += f" It has no readings of {some(absent)}{' yet' * sheet.growing}."
    return replace(
        apart,
        records=[_side_by_side(group, own, sensors) for group, own in by_group.items()],
        sensors=tuple(sensors),
        group_name=apart.group_name[len(f"{sheet.names[index]}, ") :],
        understood=f"{apart.understood}\n{words}",
        taken=apart.taken._replace(named=True, constant=None),
    )


def _cells(sheet: Sheet, index: int) -> pd.Series:
    return sheet.columns[index].astype(str).str.strip().mask(sheet.columns[index].isna(), "")


def _column_of_names(sheet: Sheet, layout: Layout, wanted: tuple[str, ...]) -> int | None:
    sought, headings = {name.lower() for name in wanted}, {name.lower() for name in sheet.names}
    if not sought or sought & headings:
        return None
    numbered = all(name.isdecimal() and int(name) <= len(sheet.names) for name in sought)  # these may mean columns
    grouped = sheet.find_all(layout.group) if layout.group else []
    for index, name in enumerate(sheet.names):
        labels = index in sheet.groups or names.is_identifier(name)
        if labels or not (sheet.is_numeric(index) or sheet.is_dated(index)):
            found = set(_cells(sheet, index).str.lower().unique()) - {""}
            if numbered:
                if found == sought and len(found) > 1 and index not in grouped:
                    return index
            elif len(found & sought) > (0 if labels or found <= sought else 1):
                return index
    return None


def _side_by_side(group: str, records: dict[str, Record], sensors: list[str]) -> Record:
    """Readings at one time share a row. A time that a sensor repeats gets another."""
    series = {}
    for name, record in records.items():
        repeats = np.arange(len(record.times)) - record.times.searchsorted(record.times)
        series[name] = pd.Series(record.values[:, 0], [record.times, repeats])
    table = pd.DataFrame(series).reindex(columns=sensors).sort_index()
    return Record(group, table.index.get_level_values(0).to_numpy(float), table.to_numpy(float), log=record.log)
