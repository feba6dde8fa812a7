"""Which figures an experiment gets."""

import warnings
from collections.abc import Iterator, Sequence

from catpipe.config.experiment import Scenario
from catpipe.errors import CatpipeWarning
from catpipe.pipeline.stages import trials
from catpipe.pipeline.stages.gathering import Gathering
from catpipe.pipeline.stages.trials import Setting
from catpipe.recovery.readings.analysis import analyse
from catpipe.report import estimates, fields, readings, style
from catpipe.report.style import Drawing
from catpipe.report.sweeps import sweeps
from catpipe.schema.arrays import Table
from catpipe.simulation.solution import Solution


def drawn(job: Gathering, summary: Table, stored: Sequence[Table]) -> tuple[dict[str, bytes], dict[str, str]]:
    """The files by name, and each figure's caption."""
    files: dict[str, bytes] = {}
    captions = {}
    with style.theme(), warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # of medians of nothing
        for drawing in _simulated(job, summary, stored) if job.experiment.scenarios else _measured(job, stored):
            files |= {f"{drawing.name}.{suffix}": data for suffix, data in style.render(drawing.figure).items()}
            captions[drawing.name] = drawing.caption
    return files, captions


def _simulated(job: Gathering, table: Table, stored: Sequence[Table]) -> Iterator[Drawing]:
    experiment, index = job.experiment, job.first_point
    summary, first, wanted = table.to_xarray(), experiment.scenarios[index], experiment.figures

    def at_first(drawing: Drawing) -> Drawing:
        return drawing._replace(caption=drawing.caption + f" Here {experiment.label(index)}." * bool(experiment.sweep))

    if "solution" in wanted:
        yield at_first(fields.solution(Solution.from_table(stored[0]), first.model))
    if "samples" in wanted:
        measured = dict(zip(first.sensors, stored[1:], strict=True))
        if first.sampling:
            noisy = trials.samples(measured, Setting.of(first, next(iter(first.algorithms))), 0)
            yield at_first(estimates.samples(noisy, first, estimates.point(summary, experiment, index)))
        else:
            yield at_first(_first_fit(measured, first))
    if "estimates" in wanted:
        yield estimates.estimates(summary, experiment, index)
    if "errors" in wanted and first.model.catalysts:
        yield estimates.errors(summary, experiment, index)
    if "contents" in wanted and first.model.catalysts and "content" in summary:
        yield at_first(fields.contents(summary, first.model, "shapes" if first.source_shapes else "sensors"))
    if "sweep" in wanted and summary.sizes["catalyst"]:
        yield from sweeps(summary, experiment)


def _first_fit(measured: dict[str, Table], scenario: Scenario) -> Drawing:
    """The store holds a trial's events and not its curve, so the first trial is fitted again."""
    setting = Setting.of(scenario, next(iter(scenario.algorithms)))
    frame, settings = trials.as_file(trials.readings(dict(sorted(measured.items())), setting, 0), setting)
    with warnings.catch_warnings(action="ignore", category=CatpipeWarning):  # the summary has the verdict
        fit = analyse(frame, settings, scenario.priors).to_xarray()
    truth = [catalyst.time for catalyst in scenario.model.catalysts]
    return readings.fit(fit, "readings", " of the first trial", truth)


def _measured(job: Gathering, stored: Sequence[Table]) -> Iterator[Drawing]:
    for table, ((point, _), *_) in zip(stored, job.places, strict=False):
        label = job.experiment.label(point)
        yield readings.fit(table.to_xarray(), f"fit-{point + 1}" if label else "fit", label and f" for {label},")
