"""The job that fits one file of a user's readings."""

import warnings
from dataclasses import replace

from catpipe.errors import CatpipeWarning
from catpipe.recovery.interface import Priors
from catpipe.recovery.preparation.analysis import analyse
from catpipe.recovery.preparation.settings import Data
from catpipe.schema.arrays import Table
from catpipe.schema.validation import spell


def run(data: Data, priors: Priors | None, cores: int = 1) -> Table:
    """Warnings about the file are stored with its fit, so that the report can show them beside the verdicts."""
    with warnings.catch_warnings(record=True) as caught:
        fit = analyse(data.file.path, data, priors, cores)
    data.file.confirm()
    for warning in caught:
        warnings.warn(warning.message, stacklevel=1)
    ours = [own.message for own in caught if isinstance(own.message, CatpipeWarning)]
    texts = [str(own) for own in ours if not own.is_verdict]
    cautions = [text.removeprefix(str(data.file.path)).lstrip(":, ") for text in texts]
    more = {"parameters": spell({"data": data, "priors": priors}), "cautions": "\n".join(cautions)}
    return replace(fit, attrs={**fit.attrs, **more})
