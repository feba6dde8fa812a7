"""Samples as labelled arrays, and back."""

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING

import numpy as np

from catpipe.errors import CatpipeError
from catpipe.measurement.noise import Noise
from catpipe.measurement.samples import LONG_NAMES, MIN_CELLS, Design, Samples, Sampling, labelled
from catpipe.model import shapes
from catpipe.model.space import Space
from catpipe.schema.arrays import Table, Variable
from catpipe.schema.validation import validate

if TYPE_CHECKING:
    import xarray as xr

PRECISION = "numerical error of m_n"
SAMPLING_NAMES = {"step": "time step β", "substeps": "number of substeps N", "harmonic": "harmonic k"}


def sensor_functions(sensors: Iterable[shapes.Shape], space: Space) -> dict[str, Variable]:
    """What it takes to rebuild a content from its coefficients."""
    functions, dims = shapes.stack(sensors, space), ("sensor", *space.dims)
    variables = {"sensor_function": Variable(dims, functions.reshape(-1, *space.shape), "the sensor g")}
    if space.mesh.mass is not None:
        variables["sensor_dual"] = Variable(dims, space.mesh.weighted(functions), "the mass matrix times g")
    return variables


def to_table(samples: Samples, more: Mapping[str, Variable], coords: Mapping[str, Variable]) -> Table:
    design, dims = samples.design, ("cell", "sensor")
    variables = labelled(samples.columns(), dims) | {
        "delta_real": Variable(dims, samples.delta.real, "real part of Δ_n = m_{s,n} - m_{0,n}"),
        "delta_imag": Variable(dims, samples.delta.imag, "imaginary part of Δ_n"),
        "norm": Variable(("sensor",), design.norms, "norm of the sensor"),
        "precision": Variable((), design.precision, PRECISION),
    }
    labels = {
        "cell": Variable(("cell",), np.arange(len(samples.m)), "index n of the cell"),
        "time": Variable(("cell",), samples.times, "start of the cell"),
        "sensor": Variable(("sensor",), list(design.sensors), "sensor"),
    } | {key: Variable((), getattr(design.sampling, key), words) for key, words in SAMPLING_NAMES.items()}
    attrs: dict[str, object] = {"noise_level": design.sigma, "noise_distribution": design.distribution}
    if design.m_level is not None:
        attrs |= {"noise_of_m": design.m_level, "no_bounds": design.void}
    return Table("samples", variables | dict(more), labels | dict(coords), attrs)


def from_stored(tables: Mapping[str, Table], sampling: Sampling) -> Samples:
    """One sampling from each named sensor's stored file."""
    first = next(iter(tables.values()))
    row = np.argmax(np.all([first[key] == getattr(sampling, key) for key in SAMPLING_NAMES], axis=0))
    cells = np.isfinite(first["time"][row])
    columns = {name: np.stack([table[name][row, cells] for table in tables.values()], axis=1) for name in LONG_NAMES}
    norms = np.array([table["norm"] for table in tables.values()])
    precision = max(float(table["precision"][row]) for table in tables.values())
    return Samples.from_columns(Design(sampling, tuple(tables), norms, precision=precision), columns)


def stored_functions(tables: Mapping[str, Table]) -> tuple[dict[str, Variable], dict[str, Variable]]:
    """The `sensor_functions` in these files, and the coordinates of their space."""
    first = next(iter(tables.values()))
    variables = {
        name: own._replace(dims=("sensor", *own.dims), values=np.stack([table[name] for table in tables.values()]))
        for name, own in first.variables.items()
        if name.startswith("sensor_")
    }
    return variables, {name: own for name, own in first.coords.items() if name in ("state", "x", "y", "z")}


def sensor_names(dataset: "xr.Dataset") -> tuple[str, ...]:
    """A stored file has one sensor, and no name for it."""
    return tuple(map(str, np.ravel(dataset.variables.get("sensor", "g"))))


def holds_samples(dataset: "xr.Dataset") -> bool:
    return "cell" in dataset.dims and "m" in dataset


def from_dataset(dataset: "xr.Dataset") -> Samples:
    """Read what `catpipe.sample` returns, or one sampling of a stored file. σ is unknown if it is not stated."""
    source = dataset.encoding.get("source", "the samples")
    if dataset.sizes.get("sampling", 1) > 1:
        raise CatpipeError(f"{source}: holds several samplings; save one, chosen with .isel(sampling=…)")
    dataset = dataset.squeeze("sampling") if "sampling" in dataset.dims else dataset
    needed = [name for name in (*LONG_NAMES, *SAMPLING_NAMES, "norm") if name != "s_error"]
    if missing := [name for name in needed if name not in dataset.variables]:
        raise CatpipeError(f"{source}: lack {', '.join(missing)}; give what catpipe.sample returns")
    arrays, sensors = dict(dataset.variables), sensor_names(dataset)
    if "s_error" not in arrays:
        arrays["s_error"] = arrays["s"] * np.nan
    sizes = {"cell": dataset.sizes["cell"], "sensor": len(sensors)}
    columns = {name: arrays[name].set_dims(sizes).to_numpy() for name in LONG_NAMES}
    taken = ~np.isnan(columns["m"]).all(axis=1)
    columns = {name: values[taken] for name, values in columns.items()}
    whole = np.array_equal(dataset["cell"].values[taken], np.arange(max(taken.sum(), MIN_CELLS)))
    if not whole or not all(np.isfinite(columns[name]).all() for name in LONG_NAMES if name != "s_error"):
        raise CatpipeError(f"{source}: have gaps or are too few; give every cell from 0, and at least {MIN_CELLS}")
    stated = {
        key: dataset.attrs[f"noise_{key}"] for key in ("level", "distribution") if f"noise_{key}" in dataset.attrs
    }
    noise = validate(Noise, stated, f"{source}: noise")
    design = Design(
        validate(Sampling, {key: arrays[key].values.item() for key in SAMPLING_NAMES}, f"{source}: sampling"),
        sensors,
        np.broadcast_to(arrays["norm"].values, sizes["sensor"]),
        noise.level if "level" in stated else None,
        noise.distribution,
        float(dataset["precision"]) if "precision" in dataset else 0.0,
        dataset.attrs.get("noise_of_m"),
        dataset.attrs.get("no_bounds", ""),
    )
    return Samples.from_columns(design, columns)
