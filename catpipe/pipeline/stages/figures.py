"""Which figures an experiment gets."""

import functools
from collections.abc import Iterator, Sequence

import xarray as xr

from catpipe.config.experiment import Scenario
from catpipe.pipeline.stages import trials
from catpipe.pipeline.stages.gathering import Gathering
from catpipe.pipeline.stages.trials import Setting
from catpipe.recovery.preparation.analysis import analyse
from catpipe.report import estimates, fields, fits, outdoors, readings, style
from catpipe.report.phase import phase
from catpipe.report.style import Drawing
from catpipe.report.sweeps import sweeps
from catpipe.schema.arrays import Table
from catpipe.scoring.truth import truth
from catpipe.simulation.entry import from_table


def drawn(job: Gathering, summary: Table, stored: Sequence[Table]) -> tuple[dict[str, bytes], dict[str, str]]:
    """The files by name, and each figure's caption."""
    files: dict[str, bytes] = {}
    captions = {}
    with style.theme():
        for drawing in _simulated(job, summary, stored) if job.experiment.scenarios else _measured(job, stored):
            files |= {f"{drawing.name}.{suffix}": data for suffix, data in style.render(drawing.figure).items()}
            captions[drawing.name] = drawing.caption
    return files, captions


def _simulated(job: Gathering, table: Table, stored: Sequence[Table]) -> Iterator[Drawing]:
    experiment, index = job.experiment, job.first_point
    summary, first, wanted = table.to_xarray(), experiment.scenarios[index], experiment.figures

    def at_first(drawing: Drawing) -> Drawing:
        if not experiment.sweep:
            return drawing
        return drawing._replace(caption=f"{drawing.caption} Here {experiment.label(index)}.")

    if "solution" in wanted:
        yield at_first(fields.solution(from_table(stored[0]), first.model, first.sensors.values()))
    measured = dict(zip(first.sensors, stored[1:], strict=True))
    fit = functools.cache(lambda: _first_fit(measured, first))
    if "samples" in wanted and first.sampling:
        noisy = trials.samples(measured, Setting.of(first, next(iter(first.algorithms))), 0)
        yield at_first(estimates.samples(noisy, first, estimates.point(summary, experiment, index)))
    elif "samples" in wanted and first.assumed:
        yield at_first(readings.fit(fit(), "readings", " of the first trial", list(truth(first).time)))
    if "map" in wanted and first.located_axes:
        yield at_first(fits.drawers(fit())["map"](fit(), "map", " of the first trial", truth(first).place))
        if "spell" in fit().dims:
            yield at_first(outdoors.timeline(fit(), "timeline", " of the first trial"))
    if "estimates" in wanted:
        yield estimates.estimates(summary, experiment, index)
    if "errors" in wanted and first.model.catalysts:
        yield estimates.errors(summary, experiment, index)
    if "contents" in wanted and first.model.catalysts and "content" in summary:
        yield at_first(fields.contents(summary, first.model, "shapes" if first.source_shapes else "sensors"))
    if "sweep" in wanted and summary.sizes["catalyst"]:
        yield from sweeps(summary, experiment)
    if ("phase" in wanted and experiment.varied[1:]) or ("sweep" in wanted and experiment.swept_numbers[1:]):
        yield phase(summary, experiment)


def _first_fit(measured: dict[str, Table], scenario: Scenario) -> xr.Dataset:
    """The store holds a trial's events and not its curve, so the first trial is fitted again."""
    setting = Setting.of(scenario, next(name for name in scenario.algorithms if name not in scenario.own))
    frame, settings = trials.as_file(trials.readings(dict(sorted(measured.items())), setting, 0), setting)
    return analyse(frame, settings, scenario.priors).to_xarray()


def _measured(job: Gathering, stored: Sequence[Table]) -> Iterator[Drawing]:
    for table, ((point, _), *_) in zip(stored, job.places, strict=False):
        label, fit = job.experiment.label(point), table.to_xarray()
        suffix, about = (f"-{point + 1}", f" for {label},") if label else ("", "")
        yield from (draw(fit, name + suffix, about) for name, draw in fits.drawers(fit).items())
