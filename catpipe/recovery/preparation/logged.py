"""Match a record's log to the model: which states the decay passes through, and which source each column drives."""

import numpy as np

from catpipe.errors import CatpipeError, suggest
from catpipe.io.table_reader.logs import Log, Logged
from catpipe.recovery.preparation.apparatus import Apparatus
from catpipe.recovery.preparation.setup import Series
from catpipe.recovery.responses.trains import Train
from catpipe.schema.arrays import Array


def checked_log(series: Series) -> Log:
    """Without the states of the decay that are over before anything depends on them."""
    record, readings, log = series.record, series.setup.readings, []
    first = record.times[0]
    if series.settings.from_rest:
        first = min([first, *(own.times[0] for own in record.log if own.kind != "decay_by" and len(own.times))])
    for column in record.log:
        if column.kind == "decay_by":
            if (current := column.times.searchsorted(first, "right") - 1) < 0:
                raise CatpipeError(
                    f"decay_by: in {readings.name_of(record)}, '{column.name}' has no value yet at "
                    f"{readings.clock.brief(first)}; fill it in there, or give a later start"
                )
            column = column._replace(times=column.times[current:], values=column.values[current:])
        log.append(column)
    return tuple(log)


def trains_of(log: Log, apparatus: Apparatus | None, extent: Array | None) -> tuple[Train, ...]:
    """Unless the system begins at rest, `extent` has the times of the first reading and the last.

    Under a plain decay, an input that is on at first is then taken to have been on long before. That only changes the
    initial state, but a sensor that lags has settled by then.
    """
    trains = []
    for column in (own for own in log if own.kind != "decay_by"):
        times, sizes, dosed = column.times.copy(), column.values, column.kind == "doses"
        if not dosed:
            sizes = np.diff(sizes, prepend=0)
            if extent is not None and not apparatus and (times[:1] <= extent[0]).any():
                times[0] -= extent[-1] - extent[0]
        trains.append(Train(column.name, dosed, _component(column, apparatus), times, sizes))
    return tuple(trains)


def _component(column: Logged, apparatus: Apparatus | None) -> int:
    key, name = column.kind, column.name
    if not apparatus:
        if column.shape:
            raise CatpipeError(f"{key}: only a model file has shapes such as '{column.shape}'; give '{name}' alone")
        return 0
    if apparatus.locate or apparatus.model.wind:
        raise CatpipeError(f"{key}: a logged source needs one of the model's shapes, and no locate or measured wind")
    shapes = list(apparatus.sources)
    if column.shape in shapes:
        return shapes.index(column.shape)
    if column.shape:
        raise CatpipeError(f"{key}: the model has no source '{column.shape}'; {suggest(column.shape, shapes)}")
    if len(shapes) > 1:
        raise CatpipeError(f"{key}: say which of {', '.join(shapes)} the column drives, as in {name}={shapes[0]}")
    return 0
