"""Results on disk: NetCDF, CSV, and the rule that no partial file ever has a result's name."""

import os
import re
import shutil
import uuid
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Any

import netCDF4
import numpy as np
from pydantic_core import to_json

from catpipe.errors import CatpipeError
from catpipe.io.locks import check_hdf5_lock
from catpipe.schema.arrays import FORMAT_VERSION, Array, Table, Variable

if TYPE_CHECKING:
    import pandas as pd


@contextmanager
def replacing(path: str | Path) -> Iterator[Path]:
    """Yield a name beside `path` to write to. It becomes `path` once the block has ended well."""
    path = Path(path)
    partial = _beside(path)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield partial
            with partial.open("rb+") as written:
                os.fsync(written.fileno())
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)
    except (OSError, RuntimeError) as error:  # the NetCDF library reports a full disk as a RuntimeError
        raise CatpipeError(
            f"{path}: could not be written ({getattr(error, 'strerror', None) or error}). "
            "Check that the folder is writable and the disk has room, then run the same command again."
        ) from error


def remove(path: Path) -> None:
    """A file, or a folder with all that it holds."""
    try:
        if path.is_dir() and not path.is_symlink():
            shutil.rmtree(path)
        else:
            path.unlink()
    except OSError as error:
        raise CatpipeError(f"{path}: could not be removed ({error.strerror}); check the folder's rights") from None


def _beside(path: Path) -> Path:
    return path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}.partial")


def write(path: str | Path, table: Table) -> None:
    """Write a table as NetCDF-4, with a checksum on every numeric array."""
    with replacing(path) as partial, netCDF4.Dataset(partial, "w") as file:
        file.setncatts(table.header)
        auxiliary = {k: set(v.dims) for k, v in table.coords.items() if v.dims != (k,)}
        for name, variable in {**table.coords, **table.variables}.items():
            stored = _write_variable(file, name, variable, is_coordinate=name in table.coords)
            labels = [k for k, dims in auxiliary.items() if dims <= set(variable.dims)]
            if labels and name in table.variables:
                stored.coordinates = " ".join(labels)


def _write_variable(file: netCDF4.Dataset, name: str, variable: Variable, is_coordinate: bool) -> Any:
    values = np.asarray(variable.values)
    for dim, size in zip(variable.dims, values.shape, strict=True):
        if dim not in file.dimensions:
            file.createDimension(dim, size)
    stored: Any
    if values.dtype.kind in "UO":
        stored = file.createVariable(name, str, variable.dims)
        values = values.astype(object)
    else:
        is_flag = values.dtype.kind == "b"
        values = values.astype(np.int8) if is_flag else values
        by_rows = 1e5 < np.atleast_1d(values)[:1].nbytes < 1e9  # the library's own chunks would pad a large array
        stored = file.createVariable(
            name,
            values.dtype,
            variable.dims,
            fletcher32=values.ndim > 0,
            chunksizes=(1, *values.shape[1:]) if by_rows else None,
            fill_value=np.nan if values.dtype.kind == "f" and not is_coordinate else None,
        )
        if is_flag:
            stored.setncattr("dtype", "bool")  # xarray's mark for booleans
    stored.long_name = variable.long_name
    if values.size and (is_coordinate or not _is_blank(values)):
        stored[...] = values
    return stored


def _is_blank(values: Array) -> bool:
    """Whether it holds only what a variable that was never written reads as. Such a one takes no room."""
    if values.dtype.kind == "O":
        return bool((values == "").all())
    return values.dtype.kind == "f" and bool(np.isnan(values).all())


def read(path: str | Path) -> Table:
    """Read what `write` wrote."""
    try:
        with netCDF4.Dataset(path) as file:
            file.set_auto_mask(False)
            attrs = {name: file.getncattr(name) for name in file.ncattrs()}
            kind = attrs.pop("catpipe_kind")
            check_version(path, attrs.pop("format_version"))
            labels = set(file.dimensions)
            variables = {}
            for name, stored in file.variables.items():
                labels.update(getattr(stored, "coordinates", "").split())
                values = np.asarray(stored[...])
                values = values.astype(bool) if "dtype" in stored.ncattrs() else values
                variables[name] = Variable(stored.dimensions, values, stored.long_name)
    except (OSError, RuntimeError, KeyError, AttributeError, UnicodeError) as error:
        check_hdf5_lock(path)
        raise CatpipeError(
            f"{path}: this stored file is damaged ({getattr(error, 'strerror', None) or error}). "
            "Delete it and run the same command again: it will be made anew."
        ) from error
    coords = {name: variables.pop(name) for name in list(variables) if name in labels}
    return Table(kind, variables, coords, attrs)


def check_version(path: str | Path, version: int) -> None:
    if version > FORMAT_VERSION:
        raise CatpipeError(
            f"{path}: has format {version}, and this catpipe reads up to {FORMAT_VERSION}. Upgrade catpipe."
        )


def write_file(path: str | Path, content: str | bytes) -> None:
    with replacing(path) as partial:
        partial.write_bytes(content.encode() if isinstance(content, str) else content)


def sync_folder(path: Path) -> None:
    """So that a file's new name outlasts a power cut. Some network file systems cannot, and need not."""
    descriptor = os.open(path, os.O_RDONLY)
    with suppress(OSError):
        os.fsync(descriptor)
    os.close(descriptor)


def write_folder(path: str | Path, files: Mapping[str, str | bytes]) -> None:
    """Write a folder whole or not at all. A job of a run that was killed may have made one meanwhile."""
    partial = _beside(Path(path))
    try:
        for name, content in files.items():
            write_file(partial / name, content)
        shutil.rmtree(path, ignore_errors=True)
        partial.rename(path)
    finally:
        shutil.rmtree(partial, ignore_errors=True)


def read_folder(path: str | Path) -> dict[str, bytes]:
    return {file.name: file.read_bytes() for file in Path(path).iterdir()}


def write_csv(path: str | Path, frames: Iterable["pd.DataFrame"]) -> None:
    """One table from its parts, which have the same columns and are never all held at once."""
    with replacing(path) as partial, partial.open("wb") as file:
        for number, frame in enumerate(frames):
            file.write(as_csv(frame, header=not number))


def as_csv(frame: "pd.DataFrame", header: bool = True) -> bytes:
    """A CSV file in which no text can become a spreadsheet's formula.

    Each different value of a column is spelled once, which makes this several times as quick as `to_csv`.
    """
    columns = []
    for _, column in frame.items():
        codes, values = column.factorize()
        texts = _numerals(values.to_numpy()) if values.dtype == float else list(map(_cell, values))
        columns.append(np.array([*texts, ""], object)[codes].tolist())  # a missing value has the code -1
    titles = [map(_cell, frame.columns)] if header else []
    return "\n".join([*map(",".join, chain(titles, zip(*columns, strict=True))), ""]).encode()


def _numerals(values: Array) -> list[str]:
    """As `repr` gives them. The JSON writer is far quicker, and differs only for those that need an exponent."""
    texts = to_json(values.tolist()).decode()[1:-1].split(",")
    for index in np.flatnonzero((np.abs(values) < 1e-4) | (np.abs(values) >= 1e16)).tolist():
        texts[index] = repr(values.item(index))
    return texts


def _cell(value: Any) -> str:
    text = str(inert(value))
    return '"' + text.replace('"', '""') + '"' if re.search(r'[",\r\n]', text) else text


def inert(value: Any) -> Any:
    """A cell as a CSV file holds it."""
    if not isinstance(value, str) or not value.lstrip(" ").startswith(("=", "+", "-", "@", "\t", "\r", "\n")):
        return value
    try:
        float(re.sub(r"(?<=\d):(?=\d)", "", value))  # a time before 0, such as -1:30:00, is as harmless as a number
    except ValueError:
        return "'" + value
    return value
