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
    tables = []
    for frames in (episodes, parameters):
        rows = pd.concat(clocks.align(job.experiment, frames, units).frames).drop(columns="power", errors="ignore")
        swept = _swept(job.experiment, rows.index.get_level_values(0).to_numpy())
        tables.append(pd.concat([swept, rows.reset_index(drop=True)], axis=1))
    return tables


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
    rows = pd.DataFrame(job.index, columns=Stored._fields)
    swept = _swept(job.experiment, rows.pop("point").to_numpy())
    return pd.concat([rows.pop("stage"), swept, rows], axis=1)


def _swept(experiment: Experiment, points: Array) -> pd.DataFrame:
    """The swept values at these points."""
    indices = np.unravel_index(points, experiment.shape) if experiment.sweep else ()
    return pd.DataFrame(
        {key: np.array(own)[i] for (key, own), i in zip(experiment.sweep.items(), indices, strict=True)}
    )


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
            frames[point] = event_frame(fit, "group").assign(point=point)
            counts[point] = {"algorithm": fit.algorithm} | {f"{dim}s": fit.sizes[dim] for dim in ("event", "episode")}
            units[point] = clocks.Unit.of(table)
            episodes[point] = episode_frame(fit, "group").assign(point=point)
            if "parameter" in table.coords:
                named = _parameters(fit)
                fitted[point] = named[named["name"].isin(table["parameter"])].assign(point=point)
            words = " ".join([*table.attrs.get("understood", "").splitlines(), *_of_the_baselines(table)])
            understood[point] = ": ".join(filter(None, [experiment.label(point), words]))
            cautions = table.attrs.get("cautions", "").splitlines()
            warnings += [": ".join(filter(None, [experiment.label(point), caution])) for caution in cautions]
            for group, verdict in zip(table["group"], table["verdict"], strict=True):
                if verdict:
                    warnings.append(": ".join(filter(None, [experiment.label(point), group, verdict])))
    aligned = clocks.align(experiment, frames, units)
    frame = pd.concat(aligned.frames.values(), ignore_index=True)
    points = frame.pop("point").to_numpy(int)
    labels: dict[str, list] = {
        "group": list(groups),
        "event": list(range(1, max(frame["event"], default=0) + 1)),
        "component": list(frame["component"].unique()),
    }
    variables = _gridded(experiment, frame.rename(columns={"episode": "event_episode"}), points, labels, long_names)
    if any(len(own) for own in episodes.values()):
        values = pd.concat(clocks.align(experiment, episodes, units).frames.values()).drop(columns="time_unit")
        own = {"group": labels["group"], "episode": list(range(1, values["episode"].max() + 1))}
        own["sensor"], rows = list(values["sensor"].unique()), values.pop("point").to_numpy(int)
        values = values.rename(columns={name: f"episode_{name}" for name in values.columns.drop(list(own))})
        variables |= _gridded(experiment, values, rows, own, long_names)
        labels |= own
    if fitted:
        names = {"name": "parameter", "value": "parameter_value"}
        values = pd.concat(clocks.align(experiment, fitted, units).frames.values()).drop(columns=["power", "time_unit"])
        values = values.rename(columns=names | {part: f"parameter_value_{part}" for part in ("low", "high", "se")})
        own = {"group": labels["group"], "parameter": list(values["parameter"].unique())}
        variables |= _gridded(experiment, values, values.pop("point").to_numpy(int), own, long_names)
        labels |= own
    coords = sweep_coords(experiment) | {dim: Variable((dim,), values, dim) for dim, values in labels.items()}
    described = [understood[point] for point in sorted(understood)[:_MOST_DESCRIBED]]
    attrs = {"understood": [*described, aligned.sentence], "time_unit": aligned.unit}
    summary = Table("summary of readings", variables, coords, attrs)
    totals = pd.DataFrame(counts).T.sort_index().infer_objects()
    totals = pd.concat([_swept(experiment, totals.index.to_numpy()), totals.reset_index(drop=True)], axis=1)
    return summary, pd.concat([_swept(experiment, points), frame], axis=1), totals, [*aligned.warnings, *warnings]


def _of_the_baselines(fit: Table) -> list[str]:
    """What was chosen for the first records that have a cycle or steps."""
    moving = np.union1d(np.flatnonzero(np.isfinite(fit["period"])), fit["step_group"])[:_MOST_DESCRIBED]
    return [": ".join(filter(None, [fit["group"][index], fit["choices"][index]])) for index in moving]


def _gridded(
    experiment: Experiment, frame: pd.DataFrame, points: Array, labels: dict[str, list], long_names: dict[str, str]
) -> dict[str, Variable]:
    """Each column that is not one of `labels`, on the swept dimensions and these. `points` has each row's."""
    dims, index = (*experiment.sweep, *labels), tuple(pd.Index(labels[dim]).get_indexer(frame[dim]) for dim in labels)
    variables = {}
    for name in frame.columns.drop(list(labels)):
        numeric = frame[name].dtype.kind in "fi"
        shape = (len(experiment.points), *map(len, labels.values()))
        array = np.full(shape, np.nan) if numeric else np.full(shape, "", object)
        array[(points, *index)] = frame[name].to_numpy() if numeric else frame[name].map(str).to_numpy(object)
        variables[name] = Variable(dims, array.reshape(*experiment.shape, *shape[1:]), long_names[name])
    return variables
