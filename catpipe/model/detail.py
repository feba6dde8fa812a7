"""Detail of a formula that is too fine for a grid. Each check gives the axes along which more cells are needed."""

import functools
from collections.abc import Mapping

import numpy as np

from catpipe.model import coefficients, quadrature
from catpipe.model.space import Line, Space
from catpipe.schema import expressions
from catpipe.schema.arrays import Array
from catpipe.schema.bounds import bounds

_MISPLACED = 0.25  # of a formula's variation; the centres misplace this much of a box that is two cells wide
_LOST = 0.05  # of the same: by how much the centres may miss a shape's total
_ROUNDING = 1e-9  # of a formula's size; a smaller variation is none
_FOLLOWED, _PARTS, _ROUNDS = 64, 4, 20  # boxes that may hide a peak, their parts along an axis, and the divisions
_PLAIN = 1.5  # a diffusivity that varies by less than this factor bends u too little to matter between two centres
_OF_THE_WHOLE = 0.02  # of a line's resistance, and so of the steady drop along it, that interpolation may misplace
_DEAD = 1e-12  # of the largest diffusivity: what stands for 0, so that resistances can be summed
_SEALED = 1e6  # times a neighbour's resistance: beyond so much, a cell has nothing in common with the point


@functools.lru_cache(maxsize=4096)
def of_shape(text: str, space: Space) -> frozenset[str]:
    """A shape is taken at the centres, so these must give both its form and its total."""
    return _narrow(text, space, {line.name: line.faces for line in _used(text, space)}, _LOST)


@functools.lru_cache(maxsize=1024)
def blurred(text: str, space: Space) -> frozenset[str]:
    """What a cell's mean spreads out. That of a jet carries the right volume, but not at the jet's speed."""
    return _narrow(text, space, {line.name: line.faces for line in _used(text, space)})


@functools.lru_cache(maxsize=1024)
def of_coefficient(text: str, space: Space) -> frozenset[str]:
    """Layers along the grid are averaged rightly, so only what is left within their strips counts."""
    lines = _used(text, space)
    if len(lines) < 2:
        return frozenset()
    return _narrow(text, space, {line.name: coefficients.strips(text, line) for line in lines})


@functools.lru_cache(maxsize=1024)
def of_absorbing_barrier(diffusivity: str, decay: str, space: Space) -> frozenset[str]:
    """A cell's decay acts at its centre, and so on one side of a thin layer that both absorbs and resists."""
    if not expressions.names(diffusivity) & expressions.names(decay):
        return frozenset()
    both = blurred(decay, space) and blurred(decay, space) & blurred(f"1 / {_alive(diffusivity, space)}", space)
    faces = [space.points(**{line.name: line.faces[part] for line in space.lines}) for part in (np.s_[:-1], np.s_[1:])]
    cells = {name: (faces[0][name], faces[1][name]) for name in space.axes}
    (least, most), (weakest, strongest) = bounds(diffusivity, **cells), bounds(decay, **cells)
    shared = (most > _PLAIN * least) & (strongest - weakest > np.max(strongest - weakest) / 2)
    return both if shared.any() else frozenset()


@functools.lru_cache(maxsize=4096)
def at_point(diffusivity: str, place: tuple[float, ...], space: Space) -> frozenset[str]:
    """A point is interpolated linearly in distance, while u is linear in the resistance ∫ dx / D."""
    at = {line.name: line.wrapped(np.array([own])) for line, own in zip(space.lines, place, strict=True)}
    varying = [line for line in _used(diffusivity, space) if _varies_near(diffusivity, line, at)]
    return frozenset(line.name for line in varying if _misread(_alive(diffusivity, space), line, at))


def _used(text: str, space: Space) -> list[Line]:
    return [line for line in space.lines if line.name in expressions.names(text)]


def _alive(diffusivity: str, space: Space) -> str:
    """The diffusivity with a floor above 0."""
    largest = float(np.max(expressions.evaluate(diffusivity, **space.points())))
    return f"max({diffusivity}, {_DEAD * largest or _DEAD!r})"


def _narrow(text: str, space: Space, edges: Mapping[str, Array], lost: float = np.inf) -> frozenset[str]:
    """The axes along which the values in the middles of the boxes between `edges` are far from the means."""
    if not edges:
        return frozenset()
    middles = dict(zip(edges, np.ix_(*((own[:-1] + own[1:]) / 2 for own in edges.values())), strict=True))
    usual = float(np.median(expressions.evaluate(text, **space.points())))
    excess, noise = f"({text}) - {usual!r}", _ROUNDING * abs(usual)
    seen, axes = expressions.evaluate(excess, **middles), set()
    volumes = functools.reduce(np.multiply.outer, map(np.diff, edges.values()))
    for axis, name in enumerate(edges):
        lines = {key: np.broadcast_to(middles[key], seen.shape).take(0, axis).ravel() for key in edges if key != name}
        means = quadrature.means(excess, name, edges[name], lines, tolerance=quadrature.ROUGH)
        values, weights = (np.moveaxis(own, axis, 0).reshape(means.shape) for own in (seen, volumes))
        with np.errstate(all="ignore"):
            errors = weights * (values - means) / ((weights * (np.abs(means) + noise)).sum() or 1)
            if not (np.abs(errors).sum() <= _MISPLACED and abs(errors.sum()) <= lost):
                axes.add(name)
    return frozenset(edges if len(edges) > 1 and not axes and _hides(excess, edges, seen, noise) else axes)


def _hides(text: str, edges: Mapping[str, Array], seen: Array, noise: float) -> bool:
    """Whether a peak lies between the lines that passes all that was `seen` by its whole range."""
    middle, reach = (seen.max() + seen.min()) / 2, 1.5 * np.ptp(seen) + noise
    starts, widths = np.ix_(*(own[:-1] for own in edges.values())), np.ix_(*map(np.diff, edges.values()))
    steps = np.indices((_PARTS,) * len(edges)).reshape(len(edges), -1)
    for _ in range(_ROUNDS):
        boxes = {name: (start, start + width) for name, start, width in zip(edges, starts, widths, strict=True)}
        values = expressions.evaluate(text, **{name: (low + high) / 2 for name, (low, high) in boxes.items()})
        if (np.abs(values - middle) > reach).any():
            return True
        least, most = bounds(text, **boxes)
        beyond = np.fmax(most - middle, middle - least)
        likely = np.flatnonzero(beyond > reach)
        if not len(likely):
            break
        likely = likely[np.argsort(-beyond.flat[likely], kind="stable")[:_FOLLOWED]]
        widths = tuple(np.broadcast_to(own, beyond.shape).flat[likely][:, None] / _PARTS for own in widths)
        starts = tuple(
            np.broadcast_to(own, beyond.shape).flat[likely][:, None] + width * step
            for own, width, step in zip(starts, widths, steps, strict=True)
        )
    return False


def _varies_near(diffusivity: str, line: Line, at: Mapping[str, Array]) -> bool:
    """Within the cells that a point is shared among. Where it is 0 at the point itself, u has no value to compare."""
    low, high = at[line.name][0] + np.array([-1.5, 1.5]) * line.width
    if line.periodic and (low < line.low or high > line.high):
        low, high = line.low, line.high
    box = {name: (own, own) for name, own in at.items()} | {line.name: (max(low, line.low), min(high, line.high))}
    least, most = bounds(diffusivity, **box)
    return bool(most > _PLAIN * least and expressions.evaluate(diffusivity, **at) > 0)


def _misread(diffusivity: str, line: Line, at: Mapping[str, Array]) -> bool:
    """Whether interpolation misplaces more resistance than the faces on either side have, or too much of the whole."""
    where, others = at[line.name], {name: own for name, own in at.items() if name != line.name}
    edges = np.union1d(line.centres, [line.low, *where, line.high])
    means = quadrature.means(diffusivity, line.name, edges, others, inverse=True, tolerance=quadrature.ROUGH)
    summed = np.append(0, np.cumsum(means[:, 0] * np.diff(edges)))
    at_centres, whole = summed[edges.searchsorted(line.centres)], summed[-1]
    turns = np.round((line.nearest(line.centres, where) - line.centres) / line.length)
    misplaced = abs(line.interpolation(where)[0] @ (at_centres + turns * whole) - summed[edges.searchsorted(where[0])])
    faces = np.diff(at_centres, append=[at_centres[0] + whole] if line.periodic else [])
    face = int(np.floor((where[0] - line.low) / line.width - 0.5))
    face = face if line.periodic else min(max(face, 0), len(faces) - 1)
    beside = [faces[own % len(faces)] for own in (face - 1, face + 1) if line.periodic or 0 <= own < len(faces)]
    limits = [max(beside), min(beside) * _SEALED] if beside else []
    return bool(misplaced > min([*limits, _OF_THE_WHOLE * whole]))
