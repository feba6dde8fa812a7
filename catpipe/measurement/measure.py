"""Samples from a solution u and A*g alone. The sources play no part."""

from collections.abc import Mapping

import numpy as np

from catpipe.measurement.samples import Design, Samples, Sampling, count_cells
from catpipe.model import shapes
from catpipe.schema.arrays import Array
from catpipe.simulation.piecewise import Piecewise
from catpipe.simulation.solution import Solution

_CHUNK = 2000  # cells at a time, to stay in the processor's cache


def measure(solution: Solution, sensors: Mapping[str, shapes.Shape], sampling: Sampling) -> Samples:
    """The noise-free samples of each sensor."""
    space = solution.space
    norms = np.array([shapes.norm(shape, space) for shape in sensors.values()])
    largest = np.sqrt(space.volume) * np.linalg.norm(solution.path.coefficients[:, 0], axis=1).max()
    precision = norms.max() * (solution.error * solution.scale + 1e-14 * largest / sampling.step)
    return from_traces(
        traces_of(solution, sensors), Design(sampling, tuple(sensors), norms, precision=float(precision))
    )


def traces_of(solution: Solution, sensors: Mapping[str, shapes.Shape]) -> list[Piecewise]:
    """For each sensor, the pair of functions ⟨u(t), g⟩ and ⟨u(t), A*g⟩."""
    space, traces = solution.space, []
    for g in (shapes.values(shape, space) for shape in sensors.values()):
        pair = np.stack([space.mesh.weighted(g), solution.operator.adjoint(g)], axis=1)
        traces.append(solution.path.project(solution.basis @ pair * space.volume))
    return traces


def from_traces(traces: list[Piecewise], design: Design) -> Samples:
    """Samples from each sensor's pair of functions."""
    cells = count_cells(traces[0].edges[-1], design.sampling.step)
    chunks = [np.arange(first, min(first + _CHUNK, cells) + 1) for first in range(0, cells, _CHUNK)]
    by_sensor = [np.hstack([_samples(trace, chunk, design.sampling) for chunk in chunks]) for trace in traces]
    m, s, m_s, m_0, s_error = np.stack(by_sensor, axis=2)
    return Samples(design, m.real, s.real, m_s, m_0.real, s_error.real)


def _samples(trace: Piecewise, indices: Array, sampling: Sampling) -> Array:
    """Integrate by Gauss's rule on pieces that lie in one cell and one panel, where u is a polynomial."""
    step, fine = sampling.step, sampling.step / sampling.substeps
    edges = indices * step
    state, flow = trace.at(edges).T
    cuts = np.union1d(edges, trace.edges[(trace.edges > edges[0]) & (trace.edges < edges[-1])])
    cell = np.searchsorted(edges, cuts[:-1], side="right") - 1
    nodes, weights = np.polynomial.legendre.leggauss(18 + 2 * abs(sampling.harmonic))
    lengths = np.diff(cuts)[:, None]
    delays = (cuts[:-1] - edges[cell])[:, None] + lengths * (nodes + 1) / 2
    values = trace(edges[cell, None] + delays)

    def integral(integrand: Array) -> Array:
        return np.add.reduceat((integrand * lengths / 2) @ weights, np.searchsorted(cuts, edges[:-1]))

    # exp(-st) integrates to 0 over a cell, so taking off the values at its start only removes cancellation.
    rise, flow_rise = values[..., 0] - state[cell, None], values[..., 1] - flow[cell, None]
    wave = np.exp(-sampling.frequency * delays)
    flow_integral = integral(values[..., 1])
    later = edges[:-1] + fine
    quotient = (trace.at(later)[:, 0] - state[:-1]) / (later - edges[:-1])
    return np.array(
        [
            (np.diff(state) - flow_integral) / step,
            (quotient - flow[:-1]) / step,
            integral(wave * (sampling.frequency * rise - flow_rise)) / step**2,
            -flow_integral / step**2,
            (quotient - trace.derivative().at(edges[:-1])[:, 0]) / step,
        ]
    )
