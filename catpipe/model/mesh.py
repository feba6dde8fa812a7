"""What a discretisation of the user's own adds to its states: their coordinates, and a mass matrix M = C Cᵀ.

The inner product is then ⟨u, g⟩ = gᵀ M u, which is the plain one in the coordinates Cᵀu. The solvers work in those.
"""

import functools
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import scipy

from catpipe.errors import CatpipeError
from catpipe.io.matrix import ArrayFile, read_dense, read_matrix, sized
from catpipe.schema.arrays import Array, Table, Variable

_SYMMETRIC = 1e-12  # of the largest entry: what assembling in another order may leave
_CHECKED_AT_ONCE = 20_000  # states; a larger mass matrix takes long to factorise, which is left to its job


@dataclass(frozen=True)
class Mesh:
    """Meshes with one `key` are the same. The methods take vectors as rows, and without a mass change nothing."""

    key: object = None
    nodes: Mapping[str, Array] = field(default_factory=dict, compare=False)
    mass: Any = field(default=None, compare=False)

    def weighted(self, rows: Array) -> Array:
        """M u."""
        return rows if self.mass is None else rows @ self.mass

    def unweighted(self, rows: Array) -> Array:
        """M⁻¹ u."""
        return rows if self.mass is None else cholesky(self)[1].solve(rows.T).T

    def to_plain(self, rows: Array) -> Array:
        """Cᵀ u."""
        return rows if self.mass is None else rows @ cholesky(self)[0]

    def from_plain(self, rows: Array) -> Array:
        """C⁻ᵀ v, which is M⁻¹ C v."""
        return rows if self.mass is None else self.unweighted(rows @ cholesky(self)[0].T)

    def variables(self) -> dict[str, Variable]:
        if self.mass is None:
            return {}
        entries = self.mass.tocoo()
        parts = {"row": entries.row, "column": entries.col, "value": entries.data}
        return {f"mass_{k}": Variable(("mass_entry",), v, f"{k} of each non-zero entry of M") for k, v in parts.items()}

    @classmethod
    def from_table(cls, table: Table) -> "Mesh":
        nodes, mass = {axis: table[axis] for axis in "xyz" if axis in table.coords}, None
        if "mass_value" in table.variables:
            mass = scipy.sparse.csr_array((table["mass_value"], (table["mass_row"], table["mass_column"])))
        return cls(table.attrs["parameters"], nodes, mass) if nodes or mass is not None else cls()


def read_mesh(size: int, mass: ArrayFile | None, nodes: ArrayFile | None) -> Mesh:
    places = read_dense(nodes, 3 * size, "xyz") if nodes else np.zeros((size, 0))
    if nodes and (places.shape[:1] != (size,) or places.ndim > 2):
        raise CatpipeError(
            f"{nodes.path}: holds {sized(places.shape)} numbers; give a row for each of the {size} states"
        )
    key = (mass, nodes) if mass or nodes else None
    mesh = Mesh(key, dict(zip("xyz", places.reshape(size, -1).T, strict=False)), mass and read_matrix(mass))
    if mass and (mesh.mass.shape[0] != size or abs(mesh.mass - mesh.mass.T).max() > _SYMMETRIC * mesh.mass.max()):
        raise CatpipeError(f"{mass.path}: mass must be a symmetric {size} × {size} matrix, with both its triangles")
    if mass and size <= _CHECKED_AT_ONCE:
        cholesky(mesh)
    return mesh


@functools.lru_cache(maxsize=2)
def cholesky(mesh: Mesh) -> tuple[Any, Any]:
    """The sparse C, and a solver for M. Without pivoting, the LU factors of M are L and D Lᵀ."""
    try:
        factors = scipy.sparse.linalg.splu(mesh.mass.tocsc(), "MMD_AT_PLUS_A", 0, options={"SymmetricMode": True})
        pivots = factors.U.diagonal()
        if (pivots > 0).all() and (factors.perm_r == factors.perm_c).all():
            lower = scipy.sparse.csr_array(factors.L @ scipy.sparse.diags_array(np.sqrt(pivots)))
            return lower[factors.perm_r], factors
    except RuntimeError:  # it is singular
        pass
    raise CatpipeError("mass is not positive definite; take fixed nodes out of K and M, and do not set their rows to 0")
