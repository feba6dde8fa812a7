"""The job that solves one model."""

from catpipe.arrays import Table
from catpipe.model.description import Model
from catpipe.simulation.solver import simulate
from catpipe.validation import spell


def run(model: Model) -> Table:
    return simulate(model).to_table(spell({"model": model}))
