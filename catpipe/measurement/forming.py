"""The paper's samples from readings of ⟨u, g⟩ and ⟨u, A*g⟩, with the noise that these carry into them."""

from dataclasses import replace

import numpy as np

from catpipe.measurement.logger import ReadingNoise
from catpipe.measurement.measure import from_traces
from catpipe.measurement.readings import Observed, Schedule
from catpipe.measurement.samples import Design, Samples, Sampling
from catpipe.schema.arrays import Array
from catpipe.simulation.piecewise import Piecewise

_SLACK = 1e-6  # of a reading's step, for rounding


def form_samples(observed: Observed, design: Design) -> Samples:
    """Join the readings by straight lines, and sample that. The first reading is at 0."""
    pairs = np.stack([observed.values, observed.flows], axis=2)
    lines = np.stack([pairs[1:] + pairs[:-1], pairs[1:] - pairs[:-1]], axis=1) / 2
    samples = from_traces([Piecewise(observed.times, lines[:, :, i]) for i in range(len(observed.sensors))], design)
    return replace(samples, s_error=np.full(samples.m.shape, np.nan))  # the readings do not show it


def carried(design: Design, in_values: float, in_flows: float) -> Design:
    """The design with the bounds on the samples' noise that follow from those on the readings'.

    m_n takes two values and the mean flow over β. m_{s,n} integrates s · value - flow over β, and divides by β².
    """
    sampling = design.sampling
    return replace(
        design,
        noise_level=(abs(sampling.frequency) * in_values + in_flows) / sampling.step,
        m_level=2 * in_values / sampling.step + in_flows,
    )


def design_of(
    sampling: Sampling, schedule: Schedule, noise: ReadingNoise, sensors: tuple[str, ...], norms: Array
) -> Design:
    """What an algorithm is told of samples that are formed from simulated readings."""
    per_step = sampling.step / schedule.step
    void = ""
    if schedule.jitter or schedule.gaps or per_step < 1 - _SLACK or abs(per_step - round(per_step)) > _SLACK:
        void = "the ends of the steps lie between readings"
    elif schedule.lag or not noise.bounded:
        void = "the readings' errors have no bound σ"
    design = Design(sampling, sensors, norms, distribution=noise.distribution, void=void)
    return carried(design, noise.level + noise.resolution / 2, noise.of_flows)
