"""The job that fits one file of a user's readings."""

from dataclasses import replace

from catpipe.arrays import Table
from catpipe.readings.analysis import analyse
from catpipe.readings.settings import Data
from catpipe.recovery.interface import Priors
from catpipe.validation import spell


def run(data: Data, priors: Priors | None) -> Table:
    fit = analyse(data.file.path, data, priors)
    return replace(fit, attrs={**fit.attrs, "parameters": spell({"data": data, "priors": priors})})
