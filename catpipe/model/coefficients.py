"""A coefficient as the grid takes it: averaged, so that a layer thinner than a cell counts for what it is.

    diffusivity of a face = mean across the face of 1 / (mean of 1/D from one centre to the next)

The results broadcast against the grid, and are worked out only along the axes that the formula uses.
"""

from collections.abc import Callable

import numpy as np

from catpipe.model import quadrature
from catpipe.model.space import Line, Space
from catpipe.schema import expressions
from catpipe.schema.arrays import Array


def in_cells(text: str, space: Space) -> Array:
    """The mean over each cell. Where that diverges, it is the value at the centre."""
    used = [axis for axis, name in enumerate(space.axes) if name in expressions.names(text)]
    at_centres = expressions.evaluate(text, **space.points())
    if not used:
        return at_centres
    mean = _averaged(text, space, used[0], space.lines[used[0]].faces, False, lambda along: along)
    return np.where(np.isfinite(mean), mean, at_centres)


def on_faces(text: str, space: Space, axis: int, in_series: bool = False) -> Array:
    """Along `axis`: the value on the low wall, the mean about each face, and the value on the high wall.

    The mean about a face reaches to the centres on its two sides. At a wall there is only one of them.
    """
    line = space.lines[axis]
    if line.name not in expressions.names(text):
        return np.maximum(in_cells(text, space), 0 if in_series else -np.inf)

    def of_a_line(along: Array) -> Array:
        if line.periodic:
            along[[1, -2]] = (along[1] + along[-2]) / 2
        return 1 / along if in_series else along

    edges = np.concatenate([[line.low] * 2, line.centres, [line.high] * 2])
    mean = _averaged(text, space, axis, edges, in_series, of_a_line)
    at_faces = expressions.evaluate(text, **space.points(**{line.name: np.pad(line.faces, 1, "edge")}))
    return np.where(np.isfinite(mean), mean, at_faces)


def strips(text: str, line: Line) -> Array:
    """The faces of the cells, and between them the edges of the layers that lie across this axis."""
    within = [quadrature.cuts(part, line.name, line.faces) for part in expressions.parts(text, line.name)]
    return np.unique(np.concatenate([line.faces, *within]))


def _averaged(
    text: str, space: Space, axis: int, edges: Array, inverse: bool, of_a_line: Callable[[Array], Array]
) -> Array:
    """Between `edges` on lines along `axis`, and then across the lines of each cell.

    A cell has one line for each of its strips, and so mostly one, through its centre. More would let a slanting barrier
    leak, since it would cut only some of the lines of each face.
    """
    name, used = space.axes[axis], expressions.names(text)
    across = {line: strips(text, line) for line in space.lines if line.name in used - {name}}
    middles = np.meshgrid(*((own[:-1] + own[1:]) / 2 for own in across.values()), indexing="ij")
    lines = {line.name: own.ravel() for line, own in zip(across, middles, strict=True)}
    with np.errstate(all="ignore"):
        mean = of_a_line(quadrature.means(text, name, edges, lines, inverse))
        mean = mean.reshape(-1, *(len(own) - 1 for own in across.values()))
        for place, (line, own) in enumerate(across.items(), start=1):
            weighted = np.moveaxis(mean, place, -1) * (np.diff(own) / line.width)
            mean = np.moveaxis(np.add.reduceat(weighted, own.searchsorted(line.faces[:-1]), axis=-1), -1, place)
    others = [line.cells if line in across else 1 for line in space.lines if line.name != name]
    return np.moveaxis(mean.reshape(-1, *others), 0, axis)
