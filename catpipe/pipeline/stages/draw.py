"""The job that draws an experiment's figures."""

import json
from collections.abc import Sequence

from catpipe.pipeline.stages.gathering import Gathering
from catpipe.schema.arrays import Table


def run(job: Gathering, summary: Table, stored: Sequence[Table]) -> dict[str, str | bytes]:
    """The files of the folder of figures. `stored` is the first point's solution and samples, or the fits."""
    if job.experiment.scenarios and not job.experiment.figures:
        return {"captions.json": "{}"}
    from catpipe.pipeline.stages.figures import drawn  # Matplotlib takes half a second to import

    files, captions = drawn(job, summary, stored)
    return {**files, "captions.json": json.dumps(captions, ensure_ascii=False, indent=1)}
