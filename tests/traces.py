"""Simulated readings of u' = -Ku + sources, from the closed form."""

import numpy as np
import pandas as pd
import scipy.signal

DECAY = 0.5
EVENTS = ((5.03, 2.0, 2.0), (17.71, 3.5, -1.5))  # time, rate, coefficient


def response(times, events, decay=DECAY):
    total = np.zeros(len(times))
    for time, rate, size in events:
        on = slice(*np.searchsorted(times, [time, time + 80 / decay if rate else np.inf]))
        total[on] += size * (np.exp(-rate * (times[on] - time)) - np.exp(-decay * (times[on] - time))) / (decay - rate)
    return total


def trace(generator, events=EVENTS, count=600, keep=0.0, noise=0.02):
    """Uneven times about 0.05 apart, an initial state, an offset, a drift, and AR(1) noise."""
    times = (np.arange(count) + generator.uniform(-0.3, 0.3, count)) * 0.05
    shocks = scipy.signal.lfilter([np.sqrt(1 - keep**2)], [1, -keep], generator.standard_normal(count + 100))[100:]
    values = response(times, events) + 0.5 * np.exp(-DECAY * times) + 0.3 + 0.002 * times + noise * shocks
    return pd.DataFrame({"time": times, "level": values})


def coverage(fits, events=EVENTS):
    return {
        name: np.mean(
            [(fit[f"{name}_low"].values.ravel() <= true) & (true <= fit[f"{name}_high"].values.ravel()) for fit in fits]
        )
        for name, true in zip(("time", "rate", "coefficient"), np.transpose(events), strict=True)
    }
