"""`fit` on the paper's experiment, beside the paper's algorithms."""

import numpy as np

import catpipe
from benchmarks.common import show, timed
from tests import paper

CASES = {
    "difference": ("difference", {}),
    "prony": ("prony", {}),
    "fit, m": ("fit", {"inputs": "m"}),
    "fit": ("fit", {}),
}


def main():
    rows = []
    for title, times, lipschitz in (
        ("paper", paper.TIMES, 0.01),
        ("off the grid", paper.OFF_GRID, 0.01),
        ("L = 1", paper.TIMES, 1),
    ):
        clean = paper.samples(times=times, background=f"x*sin({lipschitz}*t)")
        for name, (algorithm, options) in CASES.items():
            found = paper.trials(clean, 100, algorithm, lipschitz=lipschitz, **options)
            time, rate, coefficient = np.median([paper.errors(events, times) for events in found], axis=0)
            rows.append(
                {
                    "case": title,
                    "algorithm": name,
                    "time, steps": time,
                    "rate, %": 100 * rate,
                    "sensor x, %": 100 * coefficient,
                }
            )
    show("Median errors over 100 trials", rows)

    clean, quiet, rows = paper.samples(times=paper.OFF_GRID), paper.samples(times=()), []
    for name in ("fit, m", "fit"):
        found = paper.trials(clean, 1000, "fit", **CASES[name][1])
        right = [events for events in found if events.sizes["event"] == 3]
        row = {"algorithm": name, "with 3 events": len(right)}
        row |= {
            q: f"{share.min():.1%} to {share.max():.1%}" for q, share in paper.coverage(right, paper.OFF_GRID).items()
        }
        alarms = sum(events.sizes["event"] > 0 for events in paper.trials(quiet, 1000, "fit", **CASES[name][1]))
        rows.append(row | {"event-free records with an alarm": alarms})
    show("1,000 trials off the grid: coverage of the 95% intervals, from the worst to the best parameter", rows)

    # The samples do not depend on A, and with A = I the long record's solution would pass exp(50).
    records = {1: paper.samples(value=-1), 10: paper.samples(value=-1, repeats=10)}
    rows = []
    for name, (algorithm, options) in CASES.items():
        seconds = {length: [] for length in records}
        for trial in range(30):
            for length, clean in records.items():
                noisy = catpipe.add_noise(clean, {"level": 1e-3}, trial)
                seconds[length].append(timed(catpipe.recover, noisy, paper.PRIORS, algorithm, **options)[1])
        short, long = (1e3 * np.median(seconds[length]) for length in records)
        rows.append({"algorithm": name, "paper, ms": short, "10 × record and events, ms": long, "ratio": long / short})
    show("Median time of a trial", rows)
