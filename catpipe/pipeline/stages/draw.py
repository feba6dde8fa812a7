"""The job that draws an experiment's figures."""

import json
import warnings
from collections.abc import Iterator, Sequence

from catpipe.config.experiment import Experiment
from catpipe.measurement.datasets import from_stored
from catpipe.measurement.noise import perturb
from catpipe.pipeline.stages.gathering import Gathering
from catpipe.report import estimates, fields, readings, style
from catpipe.report.style import Drawing
from catpipe.report.sweeps import sweeps
from catpipe.schema.arrays import Table
from catpipe.simulation.solution import Solution


def run(job: Gathering, summary: Table, stored: Sequence[Table]) -> dict[str, str | bytes]:
    """The files of the folder of figures. `stored` is the first point's solution and samples, or the fits."""
    files: dict[str, str | bytes] = {}
    captions = {}
    with style.theme(), warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # of medians of nothing
        for drawing in (
            _simulated(job.experiment, summary, stored) if job.experiment.scenarios else _measured(job, stored)
        ):
            files |= {f"{drawing.name}.{suffix}": data for suffix, data in style.render(drawing.figure).items()}
            captions[drawing.name] = drawing.caption
    return files | {"captions.json": json.dumps(captions, ensure_ascii=False, indent=1)}


def _simulated(experiment: Experiment, table: Table, stored: Sequence[Table]) -> Iterator[Drawing]:
    summary, first, wanted = table.to_xarray(), experiment.scenarios[0], experiment.figures

    def at_first(drawing: Drawing) -> Drawing:
        return drawing._replace(caption=drawing.caption + f" Here {experiment.label(0)}." * bool(experiment.sweep))

    if "solution" in wanted:
        yield at_first(fields.solution(Solution.from_table(stored[0]), first.model))
    if "samples" in wanted:
        clean = from_stored(dict(zip(first.sensors, stored[1:], strict=True)), first.sampling)
        yield at_first(
            estimates.samples(perturb(clean, first.noise, 0), first, estimates.point(summary, experiment, 0))
        )
    if "estimates" in wanted:
        yield estimates.estimates(summary, experiment)
    if "errors" in wanted and first.model.catalysts:
        yield estimates.errors(summary, experiment)
    if "contents" in wanted and first.model.catalysts and "content" in summary:
        yield at_first(fields.contents(summary, first.model))
    if "sweep" in wanted and summary.sizes["catalyst"]:
        yield from sweeps(summary, experiment)


def _measured(job: Gathering, stored: Sequence[Table]) -> Iterator[Drawing]:
    for table, ((point, _), *_) in zip(stored, job.places, strict=False):
        label = job.experiment.label(point)
        yield readings.fit(table.to_xarray(), f"fit-{point + 1}" if label else "fit", label and f" for {label},")
