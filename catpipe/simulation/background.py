"""Any background as a short sum of shapes times piecewise polynomials."""

import numpy as np
from numpy.polynomial import chebyshev

from catpipe.errors import CatpipeError
from catpipe.model.shapes import Background, background_at
from catpipe.model.space import Space
from catpipe.schema.arrays import Array
from catpipe.simulation.basis import extended
from catpipe.simulation.limits import MAX_PANELS, afford
from catpipe.simulation.piecewise import DEGREE, Piecewise

_NODES = chebyshev.chebpts2(DEGREE)
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_NODES, DEGREE - 1))
_PROBE_TIMES, _PROBE_CELLS = 4096, 256
_THINNEST = 2.0**-38  # of the horizon; a panel this thin holds a jump


def separate(background: Background, space: Space, horizon: float, tolerance: float) -> tuple[Array, Piecewise]:
    """Orthonormal shapes Φ (rows) and amplitudes p with η(t) = p(t) Φ, to `tolerance` of η's size.

    A panel is halved until its series has converged on the whole grid and also matches η on a fine,
    fixed net of times and cells, which catches pulses that fall between the panel's own nodes.
    """
    cells = np.random.default_rng(0).choice(space.size, min(space.size, _PROBE_CELLS), replace=False)
    times = (np.arange(_PROBE_TIMES) + 0.5) * horizon / _PROBE_TIMES
    probe = background_at(background, space, times, cells)
    size = np.abs(probe).max()
    shapes, edges, series = np.zeros((0, space.size)), [0.0], []
    ends = [horizon]
    while ends:
        low, high = edges[-1], ends[-1]
        values = background_at(background, space, low + (high - low) * (_NODES + 1) / 2)
        size = max(size, np.abs(values).max())
        panel = _TO_SERIES @ values
        inside = slice(*np.searchsorted(times, (low, high)))
        fitted = chebyshev.chebvander(2 * (times[inside] - low) / (high - low) - 1, DEGREE - 1) @ panel[:, cells]
        if max(np.abs(panel[-3:]).max(), np.abs(fitted - probe[inside]).max(initial=0)) > tolerance * size:
            if high - low > _THINNEST * horizon:
                ends.append((low + high) / 2)
                continue
            if np.abs(values).max() > 1e6 * np.abs(probe).max() > 0:
                raise CatpipeError(f"model.background is unbounded near t = {low:.6g}; remove the singularity")
            panel[1:] = 0
        shapes = extended(shapes, panel, tolerance * np.linalg.norm(values, axis=1).max())
        series.append(panel @ shapes.T)
        edges.append(ends.pop())
        afford(len(shapes), space.size, len(series))
        if len(series) > MAX_PANELS:
            raise CatpipeError(f"model.background needs over {MAX_PANELS:,} panels; smooth it or shorten the horizon")
    padded = [np.pad(panel, ((0, 0), (0, len(shapes) - panel.shape[1]))) for panel in series]
    return shapes, Piecewise(np.array(edges), np.array(padded))
