"""The job that samples one solution with one sensor, under each of several samplings."""

from collections.abc import Sequence

import numpy as np

from catpipe.measurement.datasets import PRECISION, SAMPLING_NAMES, sensor_functions
from catpipe.measurement.measure import measure
from catpipe.measurement.samples import LONG_NAMES, Sampling, labelled
from catpipe.model.shapes import Shape
from catpipe.schema.arrays import Table, Variable, padded
from catpipe.simulation.solution import Solution


def run(sensor: Shape, samplings: Sequence[Sampling], parameters: str, stored: Table) -> Table:
    """Samplings with fewer cells are padded with NaN. The sensor's name is left out: it changes nothing here."""
    solution = Solution.from_table(stored)
    taken = [measure(solution, {"g": sensor}, sampling) for sampling in samplings]
    cells = max(len(samples.m) for samples in taken)

    dims = ("sampling", "cell")
    variables = labelled({name: padded([samples.columns()[name] for samples in taken]) for name in LONG_NAMES}, dims)
    variables["norm"] = Variable((), taken[0].design.norms[0], "norm of the sensor")
    variables["precision"] = Variable(("sampling",), [samples.design.precision for samples in taken], PRECISION)
    for name, own in sensor_functions([sensor], solution.space).items():
        variables[name] = Variable(own.dims[1:], np.asarray(own.values)[0], own.long_name)
    coords = {
        key: Variable(("sampling",), [getattr(sampling, key) for sampling in samplings], words)
        for key, words in SAMPLING_NAMES.items()
    } | {
        "cell": Variable(("cell",), np.arange(cells), "index n of the cell"),
        "time": Variable(dims, padded([samples.times for samples in taken]), "start of the cell"),
    }
    return Table("samples", variables, coords | solution.space.coords(), {"parameters": parameters, "noise_level": 0.0})
