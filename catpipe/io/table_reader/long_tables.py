"""A long table of time, sensor and value, as readings of a model's sensors."""

from dataclasses import replace

import numpy as np

from catpipe.io.table_reader.layout import Layout
from catpipe.io.table_reader.records import Readings, Record, read_records
from catpipe.io.table_reader.sheet import Sheet


def read_long(sheet: Sheet, layout: Layout, wanted: tuple[str, ...], unit: str | None) -> Readings | None:
    """If the `wanted` sensors are named in the cells of a column, and not above columns."""
    if not wanted or any(map(sheet.has, wanted)):
        return None
    for index in range(len(sheet.names)):
        if not sheet.is_numeric(index) and set(wanted) <= set(sheet.text(index)):
            apart = read_records(sheet, layout.model_copy(update={"group": sheet.key(index)}), unit=unit)
            records = {record.group: record for record in apart.records}
            times = np.unique(np.concatenate([records[name].times for name in wanted]))
            values = np.full((len(times), len(wanted)), np.nan)
            for place, name in enumerate(wanted):
                values[times.searchsorted(records[name].times), place] = records[name].values[:, 0]
            return replace(apart, records=[Record("", times, values)], sensors=wanted, group_name="")
    return None
