"""Matrices and vectors from Matrix Market, NumPy, MATLAB and text files. Nothing is ever unpickled."""

import functools
import re
from typing import Any

import numpy as np
import pydantic
import scipy

from catpipe.errors import CatpipeError, suggest
from catpipe.schema.arrays import Array
from catpipe.schema.validation import File
from catpipe.schema.written import Text

MAX_STATES = 1_000_000


class ArrayFile(File):
    """A file of numbers. One of several arrays in it is chosen by its name, as in `system.mat:K`."""

    name: str = ""

    @pydantic.model_validator(mode="wrap")
    @classmethod
    def _with_name(cls, raw: Any, read: Any) -> Any:
        if not (isinstance(raw, str) and (named := re.fullmatch(r"(?i)(.*\.(?:npz|mat)):(\w+)", raw))):
            return read(raw)
        file = read(Text(named[1], raw.folder) if isinstance(raw, Text) else named[1])
        return file.model_copy(update={"name": named[2]})


@functools.lru_cache(maxsize=8)
def read_matrix(file: ArrayFile) -> Any:
    """A sparse square array."""
    numbers = _read(file)
    if numbers.ndim != 2 or numbers.shape[0] != numbers.shape[1] or numbers.shape[0] > MAX_STATES:
        mend = f"a matrix must be square, with at most {MAX_STATES:,} rows"
        raise CatpipeError(f"{file.path}: holds {sized(numbers.shape)} numbers; {mend}")
    return scipy.sparse.csr_array(numbers)


@functools.lru_cache(maxsize=64)
def read_dense(file: ArrayFile, most: int, columns: str = "") -> Array:
    """At `most` so many numbers. Of a table with a header, the `columns` with these letters are taken."""
    numbers = _read(file, columns)
    if np.prod(numbers.shape) > most:
        raise CatpipeError(f"{file.path}: holds {sized(numbers.shape)} numbers, which is too many for the states")
    return numbers.toarray() if scipy.sparse.issparse(numbers) else numbers


def sized(shape: tuple[int, ...]) -> str:
    return " × ".join(map(str, shape or (1,)))


def _read(file: ArrayFile, columns: str = "") -> Any:
    """Dense or sparse, as the file has it."""
    with file.path.open("rb") as stream:
        is_market = b"%%matrixmarket" in stream.read(32).lower() or ".mtx" in file.path.suffixes
    if file.path.suffix.lower() in (".npy", ".npz", ".mat"):
        numbers = _binary(file)
    else:
        numbers = _market(file) if is_market else _table(file, columns)
    file.confirm()
    return numbers


def _binary(file: ArrayFile) -> Any:
    try:
        arrays = _arrays_in(file)
    except Exception as error:  # these readers raise many kinds on a damaged file
        mend = "save plain numbers with numpy.save, scipy.sparse.save_npz or MATLAB's save -v7; objects are not read"
        raise CatpipeError(f"{file.path}: cannot be read ({str(error).split('.')[0]}); {mend}") from None
    name = file.name or (next(iter(arrays)) if len(arrays) == 1 else None)
    if name not in arrays:
        raise CatpipeError(f"{file.path}: name one of its arrays, as {file.path.name}:NAME; {suggest(name, arrays)}")
    numbers = arrays[name]
    entries = numbers.data if scipy.sparse.issparse(numbers) else numbers
    if numbers.dtype.kind not in "fiub" or not np.isfinite(entries).all():
        mend = "write a complex system as a real one of twice the size"
        raise CatpipeError(f"{file.path}: give finite real numbers; {mend}")
    return numbers.astype(float)


def _arrays_in(file: ArrayFile) -> dict[str, Any]:
    with file.path.open("rb") as stream:
        if file.path.suffix.lower() == ".mat":
            arrays = {name: own for name, own in scipy.io.loadmat(stream).items() if not name.startswith("__")}
        elif isinstance(loaded := np.load(stream, allow_pickle=False), np.ndarray):
            arrays = {"": loaded}
        else:
            arrays = {"": scipy.sparse.load_npz(file.path)} if {"format", "data"} <= set(loaded) else dict(loaded)
    for array in arrays.values():
        if hasattr(array, "check_format"):  # an index out of range would crash the process
            array.check_format(full_check=True)
    return arrays


def _market(file: File) -> Any:
    import gzip
    import io

    from catpipe.io.text import decode

    try:
        data = file.path.read_bytes()
        lines = decode(gzip.decompress(data) if file.path.suffix == ".gz" else data, file.path).splitlines()
        data = "".join(f"{line.strip()}\n" for line in lines if line.strip()).encode()
        rows, columns, entries, _, field, _ = scipy.io.mminfo(io.BytesIO(data))
        if max(rows, columns) > MAX_STATES or entries > 2 * len(data) or field == "complex":
            raise ValueError(f"give all the entries of a real matrix with at most {MAX_STATES:,} rows")
        if any("," in line for line in lines if not line.lstrip().startswith("%")):
            raise ValueError("write decimals with a point, and spaces between numbers")
        matrix = scipy.sparse.csr_array(scipy.io.mmread(io.BytesIO(data)), dtype=float)
        if not np.isfinite(matrix.data).all():
            raise ValueError("every entry must be finite")
    except (ValueError, OSError, OverflowError, EOFError) as error:
        raise CatpipeError(f"{file.path}: not usable as Matrix Market: {error}") from None
    return matrix


def _table(file: File, letters: str) -> Any:
    """Names above or beside the numbers are passed over."""
    from catpipe.io.table_reader.layout import Layout
    from catpipe.io.table_reader.tables import read_sheet

    sheet = read_sheet(file.path, Layout())
    columns = [i for i in range(len(sheet.names)) if i > 0 or sheet.is_numeric(i)]
    if letters and any(re.search("[a-zA-Z]", name) for name in sheet.names):
        last = max(i for i, letter in enumerate(letters) if not i or sheet.has(letter))
        columns = [sheet.find(letter) for letter in letters[: last + 1]]
    matrix = np.array([sheet.numbers(i) for i in columns]).reshape(len(columns), -1).T
    if not np.isfinite(matrix).all():
        line = sheet.lines[np.argmin(np.isfinite(matrix).all(axis=1))]
        raise CatpipeError(f"{file.path}, line {line}: an entry is empty or not finite; give every entry")
    return matrix
