"""Samples as labelled arrays, and back."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from catpipe.errors import CatpipeError
from catpipe.measurement.noise import Noise
from catpipe.measurement.samples import LONG_NAMES, MIN_CELLS, Design, Samples, Sampling, labelled
from catpipe.schema.arrays import Table, Variable
from catpipe.schema.validation import validate

if TYPE_CHECKING:
    import xarray as xr

PRECISION = "numerical error of m_n"
SAMPLING_NAMES = {"step": "time step β", "substeps": "number of substeps N", "harmonic": "harmonic k"}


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
    attrs = {"noise_level": design.sigma, "noise_distribution": design.distribution}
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


def holds_samples(dataset: "xr.Dataset") -> bool:
    return "cell" in dataset.dims and "m" in dataset


def from_dataset(dataset: "xr.Dataset") -> Samples:
    """Read what `catpipe.sample` returns, or one sampling of a stored file. σ is unknown if it is not stated."""
    source = dataset.encoding.get("source", "the samples")
    if dataset.sizes.get("sampling", 1) > 1:
        raise CatpipeError(f"{source}: holds several samplings; save one, chosen with .isel(sampling=…)")
    dataset = dataset.squeeze("sampling") if "sampling" in dataset.dims else dataset
    dataset = dataset if "sensor" in dataset.variables else dataset.assign_coords(sensor="g")
    needed = [name for name in (*LONG_NAMES, *SAMPLING_NAMES, "norm") if name != "s_error"]
    if missing := [name for name in needed if name not in dataset.variables]:
        raise CatpipeError(f"{source}: lack {', '.join(missing)}; give what catpipe.sample returns")
    dataset = dataset.dropna("cell", how="all", subset=["m"])
    if "s_error" not in dataset:
        dataset = dataset.assign(s_error=dataset["s"] * np.nan)
    table = dataset[[*LONG_NAMES, "norm"]]
    table = table if "sensor" in table.dims else table.expand_dims("sensor")
    columns = {name: table[name].transpose("cell", "sensor").to_numpy() for name in LONG_NAMES}
    whole = np.array_equal(table["cell"], np.arange(max(table.sizes["cell"], MIN_CELLS)))
    if not whole or not all(np.isfinite(columns[name]).all() for name in LONG_NAMES if name != "s_error"):
        raise CatpipeError(f"{source}: have gaps or are too few; give every cell from 0, and at least {MIN_CELLS}")
    stated = {
        key: dataset.attrs[f"noise_{key}"] for key in ("level", "distribution") if f"noise_{key}" in dataset.attrs
    }
    noise = validate(Noise, stated, f"{source}: noise")
    design = Design(
        validate(Sampling, {key: dataset[key].item() for key in SAMPLING_NAMES}, f"{source}: sampling"),
        tuple(map(str, table["sensor"].to_numpy())),
        table["norm"].to_numpy(),
        noise.level if "level" in stated else None,
        noise.distribution,
        float(dataset["precision"]) if "precision" in dataset else 0.0,
    )
    return Samples.from_columns(design, columns)
