"""Write the files of lshape.yaml: linear finite elements for u' = κ Δu on an L with insulated walls."""

from pathlib import Path

import numpy as np
import scipy

HERE = Path(__file__).parent
SQUARES = 16  # along a side of the unit square, from which the upper right quarter is cut
DIFFUSIVITY = 0.03

# Each square is two triangles, whose corners count as on the whole grid.
corner = np.arange((SQUARES + 1) ** 2).reshape(SQUARES + 1, -1)
kept = np.minimum(*np.indices((SQUARES, SQUARES))) < SQUARES // 2
a, b, c, d = (own[kept] for own in (corner[:-1, :-1], corner[1:, :-1], corner[1:, 1:], corner[:-1, 1:]))
used, triangles = np.unique(np.hstack([[a, b, c], [a, c, d]]).T.ravel(), return_inverse=True)
triangles = triangles.reshape(-1, 3)
nodes = np.column_stack(np.divmod(used, SQUARES + 1)) / SQUARES

# The gradient of a corner's hat function is the opposite side, turned by a right angle, over twice the area.
area = 0.5 / SQUARES**2
sides = nodes[np.roll(triangles, 1, axis=1)] - nodes[np.roll(triangles, 2, axis=1)]
stiffness = sides @ sides.transpose(0, 2, 1) / (4 * area)
mass = np.broadcast_to(area * (1 + np.eye(3)) / 12, stiffness.shape)

rows, columns = np.repeat(triangles, 3, axis=1).ravel(), np.tile(triangles, 3).ravel()
for name, by_triangle in (("K", -DIFFUSIVITY * stiffness), ("M", mass)):  # K stands for κ Δ, hence the sign
    matrix = scipy.sparse.csr_array((by_triangle.ravel(), (rows, columns)))
    matrix.eliminate_zeros()
    scipy.sparse.save_npz(HERE / f"lshape_{name}.npz", matrix)
np.savetxt(HERE / "lshape_nodes.csv", nodes, "%g", ",", header="x,y", comments="")
