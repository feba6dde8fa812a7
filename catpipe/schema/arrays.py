"""Labelled arrays without xarray, whose import would double the cost of a small job."""

import base64
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple

import numpy as np
import numpy.typing as npt
from pydantic import PlainValidator

if TYPE_CHECKING:
    import xarray as xr

Array = npt.NDArray[Any]
FORMAT_VERSION = 1


def packed(array: Array) -> tuple[str, tuple[int, ...], str]:
    return array.dtype.str, array.shape, base64.b64encode(array.tobytes()).decode()


def _unpacked(parts: Any) -> Array:
    return np.frombuffer(base64.b64decode(parts[2]), parts[0]).reshape(parts[1])


Packed = Annotated[Array, PlainValidator(_unpacked)]
"""An array that is read from JSON as `packed` wrote it: exactly, by its type, its shape and its bytes."""


class Variable(NamedTuple):
    dims: tuple[str, ...]
    values: npt.ArrayLike
    long_name: str


@dataclass(frozen=True)
class Table:
    """The content of one NetCDF file. `kind` says which format it has."""

    kind: str
    variables: Mapping[str, Variable]
    coords: Mapping[str, Variable] = field(default_factory=dict)
    attrs: Mapping[str, Any] = field(default_factory=dict)

    @classmethod
    def of(cls, kind: str, variables: Mapping[str, Variable], labels: Collection[str] = (), **attrs: Any) -> "Table":
        """Its coordinates are the `labels`, and each variable that is named as its only dimension."""
        coords = {name: own for name, own in variables.items() if name in labels or own.dims == (name,)}
        return cls(kind, {name: own for name, own in variables.items() if name not in coords}, coords, attrs)

    def __getitem__(self, name: str) -> Array:
        return np.asarray((self.variables.get(name) or self.coords[name]).values)

    @property
    def header(self) -> dict[str, Any]:
        return {"catpipe_kind": self.kind, "format_version": FORMAT_VERSION, **self.attrs}

    def to_xarray(self) -> "xr.Dataset":
        import xarray as xr

        def labelled(group: Mapping[str, Variable]) -> dict[str, Any]:
            return {k: (v.dims, np.asarray(v.values), {"long_name": v.long_name}) for k, v in group.items()}

        return xr.Dataset(labelled(self.variables), labelled(self.coords), self.header)


def padded(rows: list[Array]) -> Array:
    """Arrays of unlike sizes as the rows of a matrix, with NaN after the end of each."""
    size = max(row.size for row in rows)
    return np.array([np.pad(row.ravel(), (0, size - row.size), constant_values=np.nan) for row in rows])


def true_runs(flags: Array) -> Array:
    """`[run, end]`: the index at which each begins, and the one after its last."""
    return np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2)
