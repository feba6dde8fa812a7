"""The job that gathers an experiment's stored results into its summary and its table of estimates."""

import json
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from catpipe.config.experiment import Experiment
from catpipe.pipeline.stages import clocks
from catpipe.pipeline.stages.gathering import Gathering, Stored, failure_lines
from catpipe.pipeline.stages.versions import versions
from catpipe.recovery.events import FITTED_PARTS, INTERVAL
from catpipe.recovery.output.episode_listing import episode_frame
from catpipe.recovery.output.listing import event_frame, parameter_frame
from catpipe.schema.arrays import Array, Table, Variable
from catpipe.schema.validation import spell
from catpipe.scoring import tables
from catpipe.scoring.by_point import by_point
from catpipe.scoring.hypotheses import warnings_of
from catpipe.scoring.summary import BY_TRIAL, summarise, sweep_coords
from catpipe.scoring.truth import true_parameters
from catpipe.scoring.words import describe

_MOST_DESCRIBED = 20  # files; each stored fit has its own description


def run(job: Gathering, stored: Iterable[Table]) -> tuple[Table, Iterable[pd.DataFrame], pd.DataFrame]:
    """The summary, the parts of the table of estimates, and the table by point."""
    experiment = job.experiment
    if experiment.scenarios:
        summary, warnings = summarise(experiment, _runs(job, stored), job.first_point), warnings_of(experiment)
        labelled = summary.to_xarray()
        frames: Iterable[pd.DataFrame] = tables.estimates(labelled)
        points = by_point(labelled)
    else:
        summary, frame, points, warnings = _measured(job, stored)
        frames = [frame]
    attrs = {
        "title": experiment.name,
        "description": experiment.description,
        "model": "\n".join([*describe(experiment), *summary.attrs.get("understood", ())]),
        "warnings": "\n".join(warnings),
        "failures": "\n".join(failure_lines(experiment, job.failures)),
        "parameters": spell(vars(experiment.points[0])),
        "versions": versions(),
        "sweep": json.dumps(experiment.sweep, ensure_ascii=False),
    }
    if not experiment.scenarios:
        attrs["time_unit"] = summary.attrs["time_unit"]
    variables = {**summary.variables, "failure": _failure(job, summary)}
    return replace(summary, variables=variables, attrs=attrs), frames, points


def of_the_files(job: Gathering, stored: Iterable[Table]) -> list[pd.DataFrame]:
    """The episodes and the parameters. A record without any has one row, which is empty but for its labels."""
    episodes, parameters, units = {}, {}, {}
    for table, places in zip(stored, job.places, strict=True):
        fit, groups = table.to_xarray(), pd.DataFrame({"group": table["group"]})
        for point, _ in places:
            episodes[point] = groups.merge(episode_frame(fit, "group").astype({"episode": "Int64"}), how="left")
            parameters[point] = groups.merge(_parameters(fit), how="left")
            units[point] = clocks.Unit.of(table)
    return [_swept(job.experiment, clocks.align(job.experiment, own, units).rows) for own in (episodes, parameters)]


def _parameters(fit: xr.Dataset) -> pd.DataFrame:
    """With their powers of the unit of time, and with a decay or a lag that was fitted and is not among them."""
    frames = []
    if "parameter" in fit:
        frames.append(parameter_frame(fit, "group").assign(power=np.tile(fit["parameter_power"], fit.sizes["group"])))
    for name, power in (("decay", -1), ("lag", 1)):
        parts = {part.lstrip("_") or "value": fit[name + part].values for part in FITTED_PARTS}
        own = pd.DataFrame({"group": fit["group"].values, "name": name, **parts, "power": power})
        frames.append(own[(own["se"] > 0) & (name not in fit.indexes.get("parameter", ()))])
    return pd.concat(frames)


def index(job: Gathering) -> pd.DataFrame:
    """A row for each stored result of each point. Points share files, and `setting` is the place within one."""
    rows = _swept(job.experiment, pd.DataFrame(job.index, columns=Stored._fields).set_index("point"))
    return pd.concat([rows.pop("stage"), rows], axis=1)


def _swept(experiment: Experiment, rows: pd.DataFrame) -> pd.DataFrame:
    """Rows that are indexed by their point, after its swept values."""
    indices = np.unravel_index(rows.index.to_numpy(int), experiment.shape) if experiment.sweep else ()
    swept = {key: np.array(own)[i] for (key, own), i in zip(experiment.sweep.items(), indices, strict=True)}
    return pd.concat([pd.DataFrame(swept), rows.reset_index(drop=True)], axis=1)


def _failure(job: Gathering, summary: Table) -> Variable:
    """By point and, where the summary has that dimension, by algorithm."""
    experiment = job.experiment
    algorithms = list(summary["algorithm"]) if "algorithm" in summary.coords else []
    causes = np.full((len(experiment.points), max(len(algorithms), 1)), "", object)
    for point, algorithm, cause in job.failures:
        causes[point, algorithms.index(algorithm) if algorithms else 0] = cause
    sizes = dict(zip(experiment.sweep, experiment.shape, strict=True))
    if algorithms:
        sizes["algorithm"] = len(algorithms)
    return Variable(tuple(sizes), causes.reshape(tuple(sizes.values())), "why there is no result, if its job failed")


def _runs(job: Gathering, stored: Iterable[Table]) -> Iterator[tuple[int, str, dict[str, Array]]]:
    scenarios = job.experiment.scenarios
    for table, places in zip(stored, job.places, strict=True):
        arrays = {name: table[name] for name, variable in table.variables.items() if "event" in variable.dims}
        for point, setting in places:
            rows = slice(*np.searchsorted(table["event_setting"], [setting, setting + 1]))
            columns = [list(table["sensor"]).index(name) for name in scenarios[point].components]
            events = {
                name: values[rows, columns] if values.ndim == 2 else values[rows] for name, values in arrays.items()
            }
            events["trial"] = table["event_trial"][rows]
            for name in BY_TRIAL:
                events[name] = table[name][setting, : scenarios[point].noise.trials]
            if "period" in table.variables:
                events |= _baseline(table, setting, scenarios[point].noise.trials)
            if axes := scenarios[point].located_axes:
                events |= _places(table, rows, axes)
            if names := list(true_parameters(scenarios[point])):
                order = [list(table["parameter"]).index(name) for name in names]
                for name in (f"parameter_value{part}" for part in INTERVAL):
                    events[name] = table[name][setting, : scenarios[point].noise.trials][:, order]
            yield point, table.attrs["algorithm"], events


def _baseline(table: Table, setting: int, trials: int) -> dict[str, Array]:
    own = table["step_setting"] == setting
    steps = {name: table[name][own] for name in ("step_time", "step_time_se", "step_size", "step_trial")}
    return steps | {f"period{part}": table[f"period{part}"][setting, :trials] for part in INTERVAL}


def _places(table: Table, rows: slice, axes: tuple[str, ...]) -> dict[str, Array]:
    """Of the events in these rows, with their regions."""
    places = {f"place{part}": np.column_stack([table[axis + part][rows] for axis in axes]) for part in INTERVAL}
    pieces = slice(*np.searchsorted(table["region_event"], [rows.start, rows.stop]))
    regions = {name: table[name][pieces] for name in ("region_centre", "region_extent")}
    return places | regions | {"region_event": table["region_event"][pieces] - rows.start}


def _measured(job: Gathering, stored: Iterable[Table]) -> tuple[Table, pd.DataFrame, pd.DataFrame, list[str]]:
    """Events on the swept dimensions, then `group`, `event` and `component`; their rows; their counts by point."""
    experiment, frames, warnings = job.experiment, {}, []
    long_names = {"time_unit": "unit of time of the rates, the coefficients and time_se"}
    groups: dict[str, None] = {}
    understood, fitted, units, episodes, counts = {}, {}, {}, {}, {}
    for table, places in zip(stored, job.places, strict=True):
        long_names |= {name: variable.long_name for name, variable in {**table.coords, **table.variables}.items()}
        groups |= dict.fromkeys(table["group"])
        fit = table.to_xarray()
        for point, _ in places:
            frames[point] = event_frame(fit, "group")
            counts[point] = {"algorithm": fit.algorithm} | {f"{dim}s": fit.sizes[dim] for dim in ("event", "episode")}
            units[point] = clocks.Unit.of(table)
            episodes[point] = episode_frame(fit, "group")
            if "parameter" in table.coords:
                named = _parameters(fit)
                fitted[point] = named[named["name"].isin(table["parameter"])]
            words = " ".join([*table.attrs.get("understood", "").splitlines(), *_of_the_baselines(table)])
            understood[point] = ": ".join(filter(None, [experiment.label(point), words]))
            cautions = table.attrs.get("cautions", "").splitlines()
            warnings += [": ".join(filter(None, [experiment.label(point), caution])) for caution in cautions]
            for group, verdict in zip(table["group"], table["verdict"], strict=True):
                if verdict:
                    warnings.append(": ".join(filter(None, [experiment.label(point), group, verdict])))
    aligned = clocks.align(experiment, frames, units)
    parts: dict[tuple[str, ...], pd.DataFrame] = {}
    parts["event", "component"] = aligned.rows.rename(columns={"episode": "event_episode"})
    if any(len(own) for own in episodes.values()):
        rows = clocks.align(experiment, episodes, units).rows.drop(columns="time_unit")
        measures = rows.columns.drop(["group", "episode", "sensor"])
        parts["episode", "sensor"] = rows.rename(columns={name: f"episode_{name}" for name in measures})
    if fitted:
        names = {"name": "parameter"} | {part[1:] or "value": f"parameter_value{part}" for part in FITTED_PARTS}
        rows = clocks.align(experiment, fitted, units).rows.drop(columns="time_unit")
        parts[("parameter",)] = rows.rename(columns=names)
    variables = sweep_coords(experiment)
    for dims, rows in parts.items():
        labels = {"group": list(groups)} | {dim: list(rows[dim].unique()) for dim in dims}
        variables |= _gridded(experiment, rows, labels, long_names)
    described = [understood[point] for point in sorted(understood)[:_MOST_DESCRIBED]]
    attrs = {"understood": [*described, aligned.sentence], "time_unit": aligned.unit}
    summary = Table.of("summary of readings", variables, (), **attrs)
    totals = _swept(experiment, pd.DataFrame(counts).T.sort_index().infer_objects())
    return summary, _swept(experiment, aligned.rows), totals, aligned.warnings + warnings


def _of_the_baselines(fit: Table) -> list[str]:
    """What was chosen for the first records that have a cycle or steps."""
    moving = np.union1d(np.flatnonzero(np.isfinite(fit["period"])), fit["step_group"])[:_MOST_DESCRIBED]
    return [": ".join(filter(None, [fit["group"][index], fit["choices"][index]])) for index in moving]


def _gridded(
    experiment: Experiment, rows: pd.DataFrame, labels: dict[str, list], words: dict[str, str]
) -> dict[str, Variable]:
    """The `labels`, and each other column on the swept dimensions and these. Rows are indexed by their point."""
    index = rows.index.to_numpy(int), *(pd.Index(labels[dim]).get_indexer(rows[dim]) for dim in labels)
    shape = tuple(map(len, labels.values()))
    variables = {dim: Variable((dim,), values, dim) for dim, values in labels.items()}
    for name in rows.columns.drop(list(labels)):
        numeric = rows[name].dtype.kind in "fi"
        array = np.full((len(experiment.points), *shape), np.nan if numeric else "", float if numeric else object)
        array[index] = rows[name].to_numpy() if numeric else rows[name].map(str).to_numpy(object)
        variables[name] = Variable((*experiment.sweep, *labels), array.reshape(*experiment.shape, *shape), words[name])
    return variables
