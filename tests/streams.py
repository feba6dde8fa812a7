"""Long records for a watch, one time unit apart and in units of their noise, from closed forms."""

import itertools

import numpy as np
import pandas as pd
import scipy.signal

import catpipe
from tests.traces import response

DAY = 144  # readings, one every ten minutes
NOISES = ("white", "correlated", "wandering", "daily cycle", "Student 3", "counts")


def coloured(random, count, time):
    keep = np.exp(-1 / time)
    return scipy.signal.lfilter([np.sqrt(1 - keep**2)], [1, -keep], random.normal(size=count), zi=[random.normal()])[0]


def noise(random, kind, count):
    """The wandering one is a random walk under white noise. The cycle has two harmonics, and 5 to 30 times its size.

    Counts have a mean of 0.5.
    """
    white = random.normal(size=count)
    if kind == "correlated":
        return coloured(random, count, 5)
    if kind == "Student 3":
        return random.standard_t(3, count) / np.sqrt(3)
    if kind == "counts":
        return random.poisson(0.5, count) / np.sqrt(0.5)
    if kind == "wandering":
        return white + np.cumsum(random.normal(0, 0.1, count))
    if kind == "daily cycle":
        phases = 2 * np.pi * np.arange(count) / DAY + random.uniform(0, 7)
        return white + random.uniform(5, 30) * (np.sin(phases) + 0.3 * np.sin(2 * phases + random.uniform(0, 7)))
    return white


def pulses(count, onsets, peak=8.0, rise=5.0, fall=50.0):
    """With these time constants."""
    unit = response(np.arange(0, 5 * fall, 0.05), [(0, 1 / rise, 1)], 1 / fall).max()
    return response(np.arange(count, dtype=float), [(onset, 1 / rise, peak / unit) for onset in onsets], 1 / fall)


def frame(values, dated=False):
    times = pd.date_range("2025-03-01", periods=len(values), freq="10min") if dated else np.arange(len(values))
    return pd.DataFrame({"time": times, "level": np.round(values + 20, 4)})


def watched(readings, every=1e6, pieces=(), **options):
    """All that a monitor says of them, if they are cut at these rows."""
    monitor, ends = catpipe.Monitor(every, **options), [0, *pieces, len(readings)]
    said = [own for start, stop in itertools.pairwise(ends) for own in monitor.update(readings[start:stop])]
    return said + monitor.finish()


def of_kind(messages, *kinds):
    return [message for message in messages if message["kind"] in kinds]
