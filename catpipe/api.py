"""The library's public functions. Wherever they take a section of the config, a plain mapping will do."""

import functools
import warnings
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr
from threadpoolctl import ThreadpoolController

from catpipe.config.experiment import Experiment, chosen_scenario
from catpipe.config.loading import read_config
from catpipe.errors import CatpipeError, CatpipeWarning, suggest
from catpipe.io import store
from catpipe.io.table_reader import netcdf
from catpipe.io.table_reader.records import Source
from catpipe.measurement import datasets
from catpipe.measurement.logger import ReadingNoise, disturb
from catpipe.measurement.measure import measure
from catpipe.measurement.noise import Noise, perturb
from catpipe.measurement.readings import Observed, Schedule
from catpipe.measurement.readings import observe as take_readings
from catpipe.measurement.samples import Sampling
from catpipe.model import cautions, shapes
from catpipe.model.description import Model
from catpipe.own.results import events_of
from catpipe.pipeline.catalogue import stored as stored
from catpipe.planning.design import Wish
from catpipe.planning.design import design as place_sensors
from catpipe.recovery import entry
from catpipe.recovery.content import sensor_weights
from catpipe.recovery.events import tabulate
from catpipe.recovery.interface import Priors, Recovery
from catpipe.recovery.preparation.analysis import analyse
from catpipe.recovery.preparation.settings import Settings
from catpipe.schema.arrays import Table, Variable
from catpipe.schema.validation import Context, spell, validate
from catpipe.scoring.hypotheses import warnings_of
from catpipe.simulation.entry import from_table, solve
from catpipe.simulation.solution import Solution
from catpipe.simulation.unbounded import UnboundedSolution
from catpipe.watching.monitor import Monitor as Monitor

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Keys = Mapping[str, Any]
_threads = functools.cache(ThreadpoolController)


def load(path: str | Path = "config.yaml") -> dict[str, Experiment]:
    """The experiments of a config by name, with every point of every sweep checked."""
    experiments = read_config(Path(path))
    for name, experiment in experiments.items():
        for warning in warnings_of(experiment):
            warnings.warn(f"{name}: {warning}", CatpipeWarning, stacklevel=2)
    return experiments


def simulate(model: Model | Keys) -> Solution | UnboundedSolution:
    """Solve u' = Au + F. The result has `at(time)`, `integral(start, stop)` and its estimated `error`.

    In an unbounded medium it has `at(time, x=…, y=…)` alone.
    """
    checked = validate(Model, model, "model")
    for caution in cautions.of_model(checked, {}):
        warnings.warn(str(caution), CatpipeWarning, stacklevel=2)
    return solve(checked)


def _sensors(sensors: Keys, solution: Solution | UnboundedSolution) -> dict[str, shapes.Shape]:
    checked: dict[str, shapes.Shape] = validate(shapes.Sensors, sensors, "sensors", Context(space=solution.space))
    if isinstance(solution, Solution):
        for caution in cautions.of_sensors(checked, solution.diffusivity, solution.space):
            warnings.warn(str(caution), CatpipeWarning, stacklevel=3)
    return checked


def _opened(solution: Any) -> Any:
    """A stored solution may be given as its file, or as what xarray has opened of that."""
    path = solution.encoding.get("source", "") if isinstance(solution, xr.Dataset) else solution
    if not isinstance(path, str | Path):
        return solution
    if not Path(path).is_file() or not (table := store.read(path)).kind.endswith("solution"):
        raise CatpipeError(f"{path or 'the dataset'}: is no stored solution; give what simulate or stored returns")
    return from_table(table)


def sample(solution: Solution | str | Path, sensors: Keys, sampling: Sampling | Keys) -> xr.Dataset:
    """The noise-free samples, by `cell` and `sensor`."""
    solved = _opened(solution)
    space = solved.space
    if space.unbounded:
        raise CatpipeError("the paper's samples need a grid; give model.grid, or take readings with observe")
    checked = _sensors(sensors, solved)
    samples = measure(solved, checked, validate(Sampling, sampling, "sampling"))
    return datasets.to_table(samples, datasets.sensor_functions(checked.values(), space), space.coords()).to_xarray()


def observe(
    solution: Solution | UnboundedSolution | str | Path, sensors: Keys, readings: Schedule | Keys
) -> xr.Dataset:
    """The noise-free readings ⟨u(t), g⟩, as `value` by `time` and `sensor`."""
    solved = _opened(solution)
    observed = take_readings(solved, _sensors(sensors, solved), validate(Schedule, readings, "readings"))
    return observed.to_table().to_xarray()


def _disturbed(readings: xr.Dataset, noise: Noise | Keys, trial: int) -> xr.Dataset:
    if "noise" in readings.attrs or trial < 0 or set(getattr(readings.get("value"), "dims", ())) != {"time", "sensor"}:
        raise CatpipeError("add_noise takes what sample or observe returns, without noise, and a trial from 0")
    checked = validate(ReadingNoise, dict(noise), "noise")
    clean = readings["value"].transpose("time", "sensor")
    names = tuple(map(str, clean["sensor"].values))
    noisy = disturb(Observed(names, clean["time"].values, clean.values, np.zeros(clean.shape)), checked, trial)
    return readings.assign(value=clean.copy(data=noisy.values)).assign_attrs(noise=spell(checked))


def add_noise(samples: xr.Dataset, noise: Noise | Keys, trial: int = 0) -> xr.Dataset:
    """Noise-free samples or readings with the draw that the workflow adds in this trial."""
    if "cell" not in samples.dims:
        return _disturbed(samples, noise, trial)
    clean = datasets.from_dataset(samples)
    if clean.design.noise_level or trial < 0:
        raise CatpipeError("add_noise takes samples without noise, and a trial from 0")
    noisy = datasets.to_table(perturb(clean, validate(Noise, noise, "noise"), trial), {}, {}).to_xarray()
    return samples.assign(noisy.data_vars).assign_attrs(noisy.attrs)


def recover(
    data: Source, priors: Priors | Keys | None = None, algorithm: str | Callable[..., Any] = "fit", **options: Any
) -> xr.Dataset:
    """The events in samples, or in readings given as a file, a table of pandas or xarray, or an array with `step`.

    Each prior may also be given as a keyword, such as `rate=(2, 40)`. Other keywords are the algorithm's
    options for samples, and the keys of the config's `data` for readings. `algorithm` may be a function of your own.
    """
    given = dict(priors or {}) | {key: options.pop(key) for key in Priors.model_fields if key in options}
    if callable(algorithm):
        if not (isinstance(data, xr.Dataset) and "sensor" in data.coords):
            raise CatpipeError("a function of your own takes what sample, observe or add_noise returns")
        result = algorithm(data.copy(deep=True), validate(Priors, given, "priors") if given else None, **options)
        name = getattr(algorithm, "__name__", "the function")
        return _with_contents(Recovery(events_of(result, datasets.sensor_names(data), name)), data, name)
    with _threads().limit(limits=1, user_api="blas"):  # the matrices are small, and threads only slow them
        if isinstance(data, xr.Dataset) and datasets.holds_samples(data):
            recovery = entry.recover(datasets.from_dataset(data), algorithm, validate(Priors, given, "priors"), options)
            return _with_contents(recovery, data, algorithm)
        settings = validate(Settings, {"algorithm": algorithm, **options}, "")
        return analyse(data, settings, validate(Priors, given, "priors") if given else None).to_xarray()


def predict(fit: xr.Dataset | str | Path, times: Any, **logged: Any) -> xr.Dataset:
    """The readings and the source that a fit, or its file, implies at these times, with 95% bands.

    Each keyword gives a logged column at those times, in place of the fit's own log from the first of them on.
    """
    from catpipe.recovery.prediction.predict import predicted  # it brings in the whole engine

    if isinstance(fit, str | Path):
        fit = netcdf.open_dataset(fit)
    if not isinstance(fit, xr.Dataset) or fit.attrs.get("catpipe_kind") != "fit":
        raise CatpipeError("predict takes what recover returns for readings, or the name of a fit.nc")
    with _threads().limit(limits=1, user_api="blas"):
        return predicted(fit, times, logged)


def design(
    experiment: Experiment | str | Path,
    sensors: int | None = None,
    only: str | None = None,
    point: int = 1,
    **wish: Any,
) -> xr.Dataset:
    """Where to put so many point `sensors`, for an experiment or for the one called `only` in a config.

    The other keywords are `error`, `keep`, `within` and `where`, as for `catpipe design`.
    """
    names = [only] if only else []
    if isinstance(experiment, Experiment):
        experiments = {experiment.name: experiment}
    else:
        experiments = read_config(Path(experiment), only=names, planning=True)
    with _threads().limit(limits=1, user_api="blas"):
        table = place_sensors(
            *chosen_scenario(experiments, names, point), validate(Wish, {"sensors": sensors, **wish}, "")
        )
    if verdict := table.attrs["verdict"]:
        warnings.warn(verdict, CatpipeWarning, stacklevel=2)
    return table.to_xarray()


def plot(result: xr.Dataset | str | Path, path: str | Path | None = None, figure: str = "fit") -> "Figure":
    """Draw what `recover` or `design` returned, or its file. It is saved at `path` or, without one, left to pyplot.

    `figure` is `"fit"`, `"map"` for sources with places, or `"timeline"` for leaks in outdoor air.
    """
    from catpipe.report import fits, readings, style  # matplotlib takes as long to import as all the rest
    from catpipe.report.design import design as draw_design

    if isinstance(result, str | Path):
        result = netcdf.open_dataset(result)
    kind = result.attrs.get("catpipe_kind") if isinstance(result, xr.Dataset) else None
    if kind not in ("fit", "events", "design"):
        raise CatpipeError("plot takes what recover or design returns, or the name of a fit.nc or a design.nc")
    drawers: dict[str, Any] = fits.drawers(result) if kind == "fit" else {"fit": readings.events}
    if kind == "design":
        drawers = dict.fromkeys(("fit", "map"), draw_design)
    if figure not in drawers:
        raise CatpipeError(f"figure: this result has no {figure!r}; {suggest(figure, drawers)}")
    with style.theme():
        return style.deliver(drawers[figure](result).figure, path)


def _with_contents(recovery: Recovery, data: xr.Dataset, algorithm: str) -> xr.Dataset:
    """The table of events, with their contents on the grid where the samples come with their sensors' functions."""
    sensors = datasets.sensor_names(data)
    coords = {
        "event": Variable(("event",), np.arange(len(recovery.events)) + 1, "event, in order of time"),
        "sensor": Variable(("sensor",), list(sensors), "sensor"),
    }
    variables = tabulate(recovery.events, "sensor", len(sensors))
    variables["noise_estimate"] = Variable((), recovery.noise_level, "the algorithm's estimate of σ")
    if "sensor_function" in data and "sensor" in data.dims:
        functions = data.variables["sensor_function"].transpose("sensor", ...)
        duals = data.variables.get("sensor_dual", functions).transpose("sensor", ...)
        gram = functions.values.reshape(len(functions), -1) @ duals.values.reshape(len(functions), -1).T
        volume = data["norm"].values[0] ** 2 / gram[0, 0]
        weights = sensor_weights(np.asarray(variables["coefficient"].values), volume * gram)
        dims = tuple(map(str, functions.dims[1:]))
        contents = np.tensordot(weights, functions.values, 1)
        variables["content"] = Variable(("event", *dims), contents, "content in the sensors' span")
        for name in sorted({*dims, "x", "y", "z"} & data.variables.keys()):
            own = data.variables[name]
            coords[name] = Variable(tuple(map(str, own.dims)), own.values, own.attrs.get("long_name", name))
    return Table("events", variables, coords, {"algorithm": algorithm}).to_xarray()
