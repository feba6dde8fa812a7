"""The paper's samples from readings that determine them."""

import numpy as np

from catpipe.errors import CatpipeError
from catpipe.measurement.forming import carried, form_samples
from catpipe.measurement.readings import Observed
from catpipe.measurement.samples import MIN_CELLS, Design, Samples, Sampling
from catpipe.recovery.preparation.setup import Series

_EVEN = 0.01  # of a step, by which a time may be off the even grid
_BOUND = 4  # standard deviations, which stand for a bound on the noise


def resample(series: Series) -> Samples:
    """Join the readings of `setup.columns` by straight lines, and sample that with β = substeps × their spacing."""
    setup, record, settings = series.setup, series.columns, series.settings
    to_flows, norms = setup.flows()
    source, count = setup.columns.source, len(record.times)
    spacing = np.ptp(record.times) / (count - 1)
    edges = np.arange(count) * spacing
    if np.isnan(record.values).any() or np.abs(record.times - record.times[0] - edges).max() > _EVEN * spacing:
        raise CatpipeError(f"{source}: the paper's samples need an even time grid without gaps; use --algorithm fit")
    if count <= MIN_CELLS * settings.substeps:
        raise CatpipeError(f"{source}: {count} readings are too few for {MIN_CELLS} steps; lower --substeps")
    states = record.values if setup.mix is None else record.values @ setup.mix
    observed = Observed(tuple(setup.sensors), edges, states, record.values @ to_flows)
    sampling = Sampling(step=spacing * settings.substeps, substeps=settings.substeps)

    # Third differences leave noise alone, times √20. Three quarters of Gaussian noise lie within 1.15 σ.
    error = settings.noise
    if error is None:
        roughest = np.quantile(np.abs(np.diff(record.values, 3, axis=0)), 0.75, axis=0).max()
        error = _BOUND * float(roughest) / 1.15 / np.sqrt(20)
    gain = 1 if setup.mix is None else np.abs(setup.mix).sum(axis=0).max()
    flow = np.abs(to_flows).sum(axis=0).max()
    return form_samples(observed, carried(Design(sampling, observed.sensors, norms), error * gain, error * flow))
