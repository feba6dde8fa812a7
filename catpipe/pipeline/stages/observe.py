"""The job that takes one sensor's readings of one solution, under each of several schedules."""

from collections.abc import Mapping, Sequence

import numpy as np

from catpipe.measurement.readings import Observed, Schedule, observe
from catpipe.model import shapes
from catpipe.model.shapes import Shape
from catpipe.schema.arrays import Array, Table, Variable, padded
from catpipe.schema.validation import spell
from catpipe.simulation.entry import from_table


def run(sensor: Shape, schedules: Sequence[Schedule], parameters: str, stored: Table) -> Table:
    """Schedules with fewer readings are padded with NaN. The sensor's name is left out: it changes nothing here."""
    solution = from_table(stored)
    norm = np.nan if solution.space.unbounded else shapes.norm(sensor, solution.space)
    taken = [observe(solution, {"g": sensor}, schedule) for schedule in schedules]
    dims = ("schedule", "reading")
    variables = {
        "value": Variable(dims, padded([own.values for own in taken]), "reading of ⟨u, g⟩"),
        "flow": Variable(dims, padded([own.flows for own in taken]), "reading of ⟨u, A*g⟩"),
        "norm": Variable((), norm, "norm of the sensor"),
    }
    coords = {
        "schedule": Variable(("schedule",), [spell(own) for own in schedules], "the section readings, as JSON"),
        "time": Variable(dims, padded([own.times for own in taken]), "time of the reading"),
    }
    return Table("readings", variables, coords, {"parameters": parameters})


def from_stored(tables: Mapping[str, Table], schedule: Schedule) -> tuple[Observed, Array]:
    """One schedule's readings from each named sensor's stored file, and the sensors' norms."""
    first = next(iter(tables.values()))
    row = list(first["schedule"]).index(spell(schedule))
    taken = np.isfinite(first["time"][row])
    values, flows = (np.stack([table[key][row, taken] for table in tables.values()], 1) for key in ("value", "flow"))
    norms = np.array([table["norm"] for table in tables.values()])
    return Observed(tuple(tables), first["time"][row, taken], values, flows), norms
