"""Whether the sensors share an event's coefficients. Sensors that do form one *series* of readings."""

from catpipe.schema.arrays import Array


class Unpooled:
    """Each sensor has coefficients of its own, and so is a series."""

    def by_series(self, rows: Array) -> Array:
        """`[column, sensor, time]` as `[series, column, row]`."""
        return rows.transpose(1, 0, 2)

    def summed(self, by_sensor: Array, axis: int = 0) -> Array:
        """Over the sensors of each series."""
        return by_sensor


class Pooled:
    """The physics say what each sensor reads of one source. The one series runs over the sensors, then over time."""

    def by_series(self, rows: Array) -> Array:
        return rows.reshape(1, len(rows), rows.shape[1] * rows.shape[2])

    def summed(self, by_sensor: Array, axis: int = 0) -> Array:
        return by_sensor.sum(axis=axis, keepdims=True)


Pooling = Unpooled | Pooled
