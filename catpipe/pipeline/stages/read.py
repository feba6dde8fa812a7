"""The job that fits one file of a user's readings."""

from dataclasses import replace

from catpipe.recovery.interface import Priors
from catpipe.recovery.readings.analysis import analyse
from catpipe.recovery.readings.settings import Data
from catpipe.schema.arrays import Table
from catpipe.schema.validation import spell


def run(data: Data, priors: Priors | None) -> Table:
    fit = analyse(data.file.path, data, priors)
    data.file.confirm()
    return replace(fit, attrs={**fit.attrs, "parameters": spell({"data": data, "priors": priors})})
