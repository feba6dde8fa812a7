"""A square matrix from a Matrix Market or CSV file."""

import functools
from typing import Any

import numpy as np

from catpipe.errors import CatpipeError
from catpipe.schema.validation import File

MAX_STATES = 1_000_000


@functools.lru_cache(maxsize=8)
def read_matrix(file: File) -> Any:
    """A dense or sparse array. In a CSV file, names above or beside the numbers are passed over."""
    with file.path.open("rb") as stream:
        is_market = b"%%matrixmarket" in stream.read(32).lower() or ".mtx" in file.path.suffixes
    matrix = _market(file) if is_market else _table(file)
    file.confirm()
    if matrix.shape[0] != matrix.shape[1]:
        raise CatpipeError(f"{file.path}: holds {matrix.shape[0]} × {matrix.shape[1]} numbers; A must be square")
    return matrix


def _market(file: File) -> Any:
    import gzip
    import io

    import scipy.io
    import scipy.sparse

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


def _table(file: File) -> Any:
    from catpipe.io.table_reader.layout import Layout
    from catpipe.io.table_reader.tables import read_sheet

    sheet = read_sheet(file.path, Layout())
    columns = [i for i in range(len(sheet.names)) if i > 0 or sheet.is_numeric(i)]
    matrix = np.array([sheet.numbers(i) for i in columns]).reshape(len(columns), -1).T
    if not np.isfinite(matrix).all():
        line = sheet.lines[np.argmin(np.isfinite(matrix).all(axis=1))]
        raise CatpipeError(f"{file.path}, line {line}: an entry is empty or not finite; give every entry")
    return matrix
