"""Galerkin projection on a rational Krylov basis that grows towards its own defect."""

import functools
from collections.abc import Callable

import numpy as np
from numpy.polynomial import chebyshev

from catpipe.errors import CatpipeError
from catpipe.model import shapes
from catpipe.model.description import Heat, Model
from catpipe.model.operators import Generator
from catpipe.schema.arrays import Array
from catpipe.simulation.background import separate
from catpipe.simulation.basis import extended
from catpipe.simulation.limits import afford
from catpipe.simulation.piecewise import Piecewise
from catpipe.simulation.projection import Projection
from catpipe.simulation.resolvents import Resolvent, resolvents
from catpipe.simulation.solution import Entries, Solution
from catpipe.simulation.stepping import BlowUpError, Forcing, integrate

_SMALL_MATRIX = 200  # states; up to here a matrix is not projected
_SHARE = 0.01  # of the tolerance, for each of the background and the time steps
_ROUNDING = 1e-5  # of ‖A‖‖u‖, counted as a source, so that the default tolerance stays above rounding
_BULKY = 1e8  # bytes of basis; below this, trimming it is not worth the time
_PATIENCE = 12  # rounds without halving the defect
_FAR = 3e3  # times the tolerance; from further off, the basis grows by two laps between measurements
_LEADING = 0.03  # of the defect's main direction; one lap reduces that by about as much
_NEARLY = 1e-6  # a defect that stalls below this has met rounding
_WORTH_TRIMMING = 0.9  # of the basis
_MANY_PANELS = 500  # beyond, each is short enough to be looked at twice only


def simulate(model: Model) -> Solution:
    """Solve u' = Au + F until ‖u' - Au - F‖ is within `model.tolerance` of the sources' size at all times."""
    space = model.space
    switches = [(own, time, share) for own in model.catalysts for time, share in own.switches if time < model.horizon]
    contents = list(dict.fromkeys(catalyst.content for catalyst, _, _ in switches))
    afford(min(len(contents) + 1, space.size), space.size)
    matrix = Generator.of(model.operator, space)
    precision = max(_SHARE * model.tolerance, 1e-14)
    drifts, amplitudes = separate(model.background, space, model.horizon, precision)
    # The forcing is written in terms of the rows of `sources`, so a shape that many catalysts share is held once.
    sources = space.mesh.to_plain(np.vstack([shapes.stack([model.initial, *contents], space), drifts]))
    unit = np.eye(len(sources))
    forcing = Forcing(
        np.array([time for _, time, _ in switches]),
        np.array([catalyst.rate for catalyst, _, _ in switches]),
        np.reshape([share * unit[1 + contents.index(own.content)] for own, _, share in switches], (-1, len(unit))),
        amplitudes,
        unit[1 + len(contents) :],
    )
    if not space.lines and space.size <= _SMALL_MATRIX:
        basis = np.eye(space.size)
    else:
        sizes = np.linalg.norm(sources, axis=1, keepdims=True)
        basis = extended(np.zeros((0, space.size)), sources / np.where(sizes > 0, sizes, 1), precision / 10)
        basis = basis if len(basis) else np.eye(1, space.size)
    cycle = functools.cache(lambda: resolvents(model.operator, space, matrix, 1 / model.horizon))
    weights = sources @ basis.T
    basis, path, error, scale = _refine(matrix, cycle, basis, weights[0], forcing.transformed(weights), model.tolerance)
    if basis.nbytes > _BULKY:
        basis, path = _trimmed(basis, path)
    entries = matrix.stiffness.tocoo()
    operator, scale = Entries(entries.row, entries.col, entries.data), scale * space.volume**0.5
    diffusivity = model.operator.diffusivity if isinstance(model.operator, Heat) else "0"
    return Solution(space, operator, space.mesh.from_plain(basis), path, error, scale, diffusivity)


def _refine(
    matrix: Generator,
    cycle: Callable[[], list[Resolvent]],
    basis: Array,
    initial: Array,
    forcing: Forcing,
    tolerance: float,
) -> tuple[Array, Piecewise, float, float]:
    """Solve in the basis, measure the defect, and add resolvents of its main directions, until it is small."""
    size = max(forcing.size, np.linalg.norm(initial) / forcing.amplitudes.edges[-1], 1e-150)
    matrix_norm, symmetric = matrix.norm, matrix.symmetric
    allowed = _SHARE * tolerance * size
    projection = Projection(matrix, basis)
    errors: list[float] = []

    def is_futile(state: Array) -> bool:
        least = max(size, _ROUNDING * matrix_norm * np.linalg.norm(state))
        return bool(np.linalg.norm(state @ projection.sketched_defect) > _FAR * tolerance * least)

    while True:
        basis, reduced = projection.basis, projection.reduced
        padding = np.eye(len(initial), len(basis))
        blow_up = None
        try:
            start, within = initial @ padding, forcing.transformed(padding)
            path, in_time = integrate(reduced, symmetric, start, within, allowed, is_futile)
            states = _snapshots(path, forcing.times[np.isinf(forcing.rates)])
        except BlowUpError as error:
            # The projection of a stable but non-normal A may be unstable: only a larger basis can tell.
            if symmetric:
                raise
            blow_up, in_time, states = error, np.inf, np.eye(len(basis))
        scale = max(size, _ROUNDING * matrix_norm * np.linalg.norm(states, axis=1).max())
        defects = states @ projection.sketched_defect / scale
        in_space = np.linalg.norm(defects, axis=1).max()
        in_background = allowed if len(forcing.shapes) else 0.0
        errors.append(in_space + (in_time + in_background) / scale)
        if errors[-1] <= tolerance and path.edges[-1] == forcing.amplitudes.edges[-1]:
            return basis, path, float(errors[-1]), float(scale)
        laps = 2 if errors[-1] > _FAR * tolerance else 1  # far from the goal, measuring less often saves time
        mixes, strengths, _ = np.linalg.svd(defects, full_matrices=False)
        leading = mixes[:, strengths >= min(max(_LEADING**laps * strengths[0], tolerance / 2), strengths[0])].T @ states
        block = (matrix @ (leading @ basis).T).T - (leading @ reduced.T) @ basis
        stalled = len(errors) > _PATIENCE and not min(errors[-_PATIENCE:]) < min(errors[:-_PATIENCE]) / 2
        hopeless = stalled and not _NEARLY < min(errors) < np.inf  # a travelling front converges late
        if hopeless or not projection.grow(block, cycle() * laps):
            raise blow_up or CatpipeError(
                f"the solver cannot reach model.tolerance {tolerance:g}: its defect stays at {min(errors):.1e}. "
                "Raise model.tolerance above that."
            )


def _trimmed(basis: Array, path: Piecewise) -> tuple[Array, Piecewise]:
    """Drop the directions that no panel of the path uses beyond its own rounding."""
    sizes = np.abs(path.coefficients).max(axis=(1, 2), keepdims=True) + 1e-300
    _, strengths, directions = np.linalg.svd((path.coefficients / sizes).reshape(-1, len(basis)), full_matrices=False)
    used = directions[: max(np.count_nonzero(strengths > 1e-14), 1)]
    return (used @ basis, path.project(used.T)) if len(used) < _WORTH_TRIMMING * len(basis) else (basis, path)


def _snapshots(path: Piecewise, bursts: Array) -> Array:
    """The path at its start, at each burst, and at four times in each panel, or fewer where the panels are many."""
    nodes = np.array([1.0, -0.75, -0.2, 0.4])[: 4 if len(path.edges) < _MANY_PANELS else 2]
    values = chebyshev.chebvander(nodes, path.coefficients.shape[1] - 1) @ path.coefficients
    return np.vstack([path.at(np.append(path.edges[0], bursts)), *values])
