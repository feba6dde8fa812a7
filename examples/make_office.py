"""Simulate office.csv: a working day's CO₂, with the people and the window logged, and a visit that is not."""

from pathlib import Path

import numpy as np
import pandas as pd

OUTDOORS, FOR_A_PERSON = 420, 250  # ppm, and ppm an hour
AIR_CHANGES = {"shut": 0.8, "open": 5}  # an hour
people = {"07:00": 0, "08:30": 1, "09:10": 3, "12:00": 0, "13:20": 2, "15:00": 4, "16:30": 1, "17:30": 0}
window = {"07:00": "shut", "10:40": "open", "11:05": "shut", "14:20": "open", "14:45": "shut", "16:30": "open"}

times = pd.date_range("2026-03-02 07:00", "2026-03-02 19:00", freq="min", name="time")
clock = times.strftime("%H:%M")
log = pd.DataFrame({"people": clock.map(people), "window": clock.map(window)}, times)
present = log["people"].ffill() + 2 * ((clock >= "12:30") & (clock < "12:50"))  # two cleaners

co2 = [460.0]
for count, state in zip(present[:-1], log["window"].ffill(), strict=False):
    steady = OUTDOORS + FOR_A_PERSON * count / AIR_CHANGES[state]
    co2.append(steady + (co2[-1] - steady) * np.exp(-AIR_CHANGES[state] / 60))
log.insert(0, "co2", np.rint(co2 + np.random.default_rng(1).normal(0, 8, len(co2))).astype(int))
log.astype({"people": "Int64"}).to_csv(Path(__file__).with_name("office.csv"))
