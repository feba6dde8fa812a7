"""Sites in a measured wind: a puff simulator that shares no code with catpipe's, and the scores of a list of leaks."""

from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy.signal

import catpipe
from tests import measured

RELEASES = measured.FOLDER / "releases"
PPM = 1e6 * 8.314462 * 288.15 / (101325 * 0.016043)  # of a kilogram of methane in a cubic metre
START = pd.Timestamp("2024-05-01")
RING = {f"s{n}": [55 * np.sin(a), 45 * np.cos(a), 2.4] for n, a in enumerate(np.arange(8) * np.pi / 4, start=1)}
EQUIPMENT = {"tank": [0, 0, 4], "east well": [28, -14, 1.5], "west well": [-27, 12, 1.5], "flare": [20, 20, 3]}
# The stretches in which gas appears at METEC with no listed release.
UNLISTED = [("2022-05-11T02:55Z", "2022-05-11T16:20Z"), ("2022-05-12T08:03Z", "2022-05-12T09:48Z")]
AREAS = {
    "metec": {"x": [-60, 70], "y": [-45, 40], "z": 2},
    "chilbolton": {"x": [35, 85], "y": [0, 105], "z": 0.3},
    "ginninderra": {"x": [-70, 35], "y": [-60, 65], "z": 0.3},
}


class Release(NamedTuple):
    """In seconds and kg/h."""

    start: float
    stop: float
    candidate: str
    rate: float


def _wandering(random, count, steps):
    """With a variance of 1, and correlated over so many steps."""
    keep = np.exp(-1 / steps)
    return scipy.signal.lfilter([np.sqrt(1 - keep**2)], [1, -keep], random.normal(size=count), zi=[random.normal()])[0]


def wandering_wind(seed, hours, step=60.0, swing=90.0):
    """By the time that ends each step. It swings slowly by so many degrees, and meanders by 15."""
    random, times = np.random.default_rng(seed), np.arange(0, hours * 3600 + 1, step)
    slow, quick, gusts = (_wandering(random, len(times), seconds / step) for seconds in (3 * 3600, 120, 3600))
    coming = random.uniform(0, 360) + swing * slow + 15 * quick
    return pd.DataFrame({"time": times, "speed": 2.5 * np.exp(0.4 * gusts), "direction": coming % 360})


def puff_train(wind, source, start, stop, sensors, across=0.3, upward=0.1, each=1.0, oldest=400):
    """ppm by time and sensor, for 1 kg/h let go as one puff every so many seconds."""
    times = wind["time"].to_numpy()
    ticks = np.arange(times[0] - oldest, times[-1], each) + each
    rows = wind.iloc[np.minimum(times.searchsorted(ticks - each / 2), len(times) - 1)]
    speed, angle = rows["speed"].to_numpy(), np.radians(rows["direction"].to_numpy())
    steps = each * np.array([-speed * np.sin(angle), -speed * np.cos(angle), np.hypot(speed, 0.3)])
    ends, result = steps.cumsum(axis=1), np.zeros((len(times), len(sensors)))
    on = np.flatnonzero((times > start) & (times < stop + oldest))
    now = ticks.searchsorted(times[on] - each / 2)[:, None]
    born = now - np.arange(int(oldest / each))
    east, north, distance = ends[:, now] - (ends - steps / 2)[:, born]
    mass = ((ticks[born] - each / 2 > start) & (ticks[born] - each / 2 < stop)) * each / 3600
    level, upright = 0.25 + (across * distance) ** 2, 0.25 + (upward * distance) ** 2
    for column, (x, y, z) in enumerate(sensors):
        sideways = np.exp(-((x - source[0] - east) ** 2 + (y - source[1] - north) ** 2) / (2 * level)) / level
        vertical = sum(np.exp(-((z - height) ** 2) / (2 * upright)) for height in (source[2], -source[2]))
        result[on, column] = (mass * sideways * vertical / np.sqrt(upright)).sum(axis=1) * PPM / (2 * np.pi) ** 1.5
    return result


def readings_of(wind, releases, seed=0, scatter=0.1, drift=0.0, vane=0.0, sensors=RING, **widths):
    """`scatter` is relative, with Gamma's law. The true wind is turned by `vane`."""
    random, true = np.random.default_rng(seed), wind.assign(direction=wind["direction"] + vane)
    signal = np.zeros((len(wind), len(sensors)))
    for own in releases:
        signal += own.rate * puff_train(true, EQUIPMENT[own.candidate], own.start, own.stop, sensors.values(), **widths)
    steps = 6 * 3600 / np.median(np.diff(wind["time"]))
    baselines = 2 + np.array([0.1 * random.normal() + drift * _wandering(random, len(wind), steps) for _ in sensors]).T
    values = (
        signal * random.gamma(scatter**-2, scatter**2, signal.shape) + baselines + random.normal(0, 0.03, signal.shape)
    )
    return pd.DataFrame(values, columns=list(sensors)).assign(time=wind["time"].to_numpy())[["time", *sensors]]


def dated(frame):
    return frame.assign(time=START + pd.to_timedelta(frame["time"], "s"))


def model_of(wind, folder, sensors=RING, **keys):
    """With the wind written to a file. The keys replace `candidates`."""
    wind.to_csv(folder / "wind.csv", index=False)
    columns = {"file": str(folder / "wind.csv"), "speed": "speed", "from": "direction"}
    return {
        "model": {"unbounded": ["x", "y", "z"], "operator": {"kind": "puffs", "gas": "methane", "wind": columns}},
        "sensors": {name: {"at": [float(own) for own in place]} for name, place in sensors.items()},
    } | (keys or {"candidates": {name: {"at": place} for name, place in EQUIPMENT.items()}})


def random_releases(seed, hours, together=False):
    """One in each six hours, of one to three hours. If they come `together`, a second begins during each."""
    random, releases = np.random.default_rng([seed, 1]), []
    for slot in range(int(hours // 6)):
        start, names = 3600 * (6 * slot + random.uniform(0.5, 1.5)), random.permutation(list(EQUIPMENT))
        for name in names[: 1 + together]:
            length = 3600 * random.uniform(1, 3)
            releases.append(Release(start, start + length, str(name), float(np.exp(random.normal(0.3, 0.6)))))
            start += length / 2
    return releases


def leaks_in(fit):
    """A row for each event, with its times in seconds after the first reading."""
    one = fit.isel(component=0)
    columns = ["coefficient", "coefficient_low", "coefficient_high", "amount", "x", "y", "note"]
    frame = pd.DataFrame({name: one[name].values for name in [*columns, *["candidate"] * ("candidate" in one)]})
    return frame.assign(start=one["elapsed"].values, stop=(one["elapsed"] + one["duration"]).values)


def matched(releases, leaks):
    """For each release, the row of the leak that shares the most time with it, or None. No row serves twice."""

    def likeness(release, leak):
        shared = min(release.stop, leak.stop) - max(release.start, leak.start)
        whole = max(release.stop, leak.stop) - min(release.start, leak.start)
        return shared / whole * (2 if getattr(leak, "candidate", "") == release.candidate else 1)

    pairs = sorted(
        ((likeness(own, leak), n, leak.Index) for n, own in enumerate(releases) for leak in leaks.itertuples()),
        reverse=True,
    )
    rows = [None] * len(releases)
    for share, number, row in pairs:
        if share > 0 and rows[number] is None and row not in rows:
            rows[number] = row
    return rows


def measured_model(site, locate=False):
    folder = RELEASES / site
    wind = {"file": str(folder / "wind.csv"), "speed": "speed_m_s", "from": "direction_from_deg"}
    air = {"pressure": 84000} if site == "metec" else {"pressure": "pressure_Pa", "temperature": "temperature_K"}
    sources = {"locate": AREAS[site]} if locate else {"candidates": {"file": str(folder / "sources.csv")}}
    operator = {"kind": "puffs", "gas": "methane", "wind": wind, **air}
    return {
        "model": {"unbounded": ["x", "y", "z"], "operator": operator},
        "sensors": {"file": str(folder / "sensors.csv")},
        **sources,
    }


def measured_fit(site, locate=False):
    return catpipe.recover(RELEASES / site / "readings.csv", model=measured_model(site, locate))


def seconds_in(site, times):
    """After the site's first reading."""
    first = pd.to_datetime(pd.read_csv(RELEASES / site / "readings.csv", nrows=1)["time"][0])
    return (pd.to_datetime(pd.Series(times)) - first).dt.total_seconds().to_numpy()


def releases_at(site):
    """With the table that they come from. One that was on at the first reading counts from there."""
    table = pd.read_csv(RELEASES / site / "releases.csv")
    starts, stops = (seconds_in(site, table[name]).clip(0) for name in ("start", "end"))
    rates = table["rate_kg_h" if site == "metec" else "weighed_rate_kg_h"]
    return list(map(Release, starts, stops, table["source"], rates)), table


def score_at(site, leaks):
    """A leak that lies mostly in an unlisted stretch is left out."""
    for first, last in (seconds_in(site, own) for own in UNLISTED * (site == "metec")):
        shared = leaks["stop"].clip(upper=last) - leaks["start"].clip(lower=first)
        leaks = leaks[shared <= (leaks["stop"] - leaks["start"]) / 2]
    releases, table = releases_at(site)
    rows = matched(releases, leaks)
    seen = [number for number, row in enumerate(rows) if row is not None]
    found, true = leaks.loc[[rows[number] for number in seen]], pd.DataFrame(releases).loc[seen]
    rates, mass = true["rate"].to_numpy(), sum(own.rate * (own.stop - own.start) / 3600 for own in releases)
    score = {
        "releases": len(releases),
        "found": len(found),
        "false": len(leaks) - len(found),
        "within a factor of 2": int((np.abs(np.log2(found["coefficient"] / rates)) <= 1).sum()),
        "in their intervals": int(((found["coefficient_low"] <= rates) & (rates <= found["coefficient_high"])).sum()),
        "error of the mass": float(leaks["amount"].sum() / mass - 1),
    }
    if "candidate" in leaks:
        return score | {"right candidate": int((found["candidate"] == true["candidate"].to_numpy()).sum())}
    if "x_m" not in table:
        table = table.merge(pd.read_csv(RELEASES / site / "sources.csv"), "left", left_on="source", right_on="name")
    offsets = found[["x", "y"]].to_numpy() - table.loc[seen, ["x_m", "y_m"]].to_numpy()
    return score | {"median error, m": float(np.median(np.linalg.norm(offsets, axis=1)))}


def watch_at(site, every):
    """An alarm answers for a release if its onset lies within that, or up to half an hour before it."""
    monitor, releases = catpipe.Monitor(every, model=measured_model(site)), releases_at(site)[0]
    said = pd.DataFrame(monitor.update(RELEASES / site / "readings.csv") + monitor.finish())
    alarms = said[said["kind"] == "alarm"]
    onsets, raised = (seconds_in(site, alarms[key].tolist()) for key in ("time", "raised"))
    answers = np.array([(own.start - 1800 <= onsets) & (onsets <= own.stop) for own in releases])
    firsts = np.array([raised[own].min(initial=np.inf) for own in answers])
    starts, stops = np.array([own[:2] for own in releases]).T
    unlisted = np.zeros(len(alarms), bool)
    for first, last in (seconds_in(site, own) for own in UNLISTED * (site == "metec")):
        unlisted |= (first - 1800 <= onsets) & (onsets <= last)
    denied = alarms["id"].isin(said["id"][said["message"].fillna("").str.contains("no event there")])
    return {
        "releases": len(releases),
        "with an alarm": int(np.isfinite(firsts).sum()),
        "while on": int((firsts <= stops).sum()),
        "median delay, min": float(np.median(firsts - starts) / 60),
        "their alarms": int(answers.any(axis=0).sum()),
        "of these, denied": int((denied & answers.any(axis=0)).sum()),
        "false alarms": int((~answers.any(axis=0) & ~unlisted).sum()),
    }


FAILURES = ("dies", "dies with noise", "sticks", "wild", "high", "jumps", "deaf", "vane", "anemometer")


def with_a_failure(kind, wind, readings, seed=0, sensor=None, span=None):
    """The wind, the readings, the instrument's name, and the times from which and to which it has failed.

    By default that is for 2 to 12 hours, in a sensor that is drawn by how much gas it has read in that time.
    """
    random, wind, readings = np.random.default_rng([seed, 3]), wind.copy(), readings.copy()
    start = random.uniform(0.15, 0.85) * wind["time"].max()
    start, stop = span or (start, min(start + 3600 * random.uniform(2, 12), wind["time"].max()))
    rows = readings["time"].between(start, stop)
    gas = readings[rows].drop(columns="time").std()
    sensor = sensor or random.choice(gas.index, p=gas / gas.sum())
    own, noise = readings.loc[rows, sensor], random.normal(size=rows.sum())
    if kind == "vane":
        wind.loc[rows, "direction"] = wind.loc[rows, "direction"].iloc[0]
    elif kind == "anemometer":
        wind.loc[rows, "speed"] = wind.loc[rows, "speed"].iloc[0] * random.integers(2)
    else:
        readings.loc[rows, sensor] = {
            "dies": 0.0,
            "dies with noise": 0.03 * noise,
            "sticks": own.iloc[0],
            "wild": own + random.uniform(0, 3) + random.uniform(1, 3) * noise,
            "high": own + random.uniform(4, 8) + random.uniform(0.5, 1) * noise,
            "jumps": own + random.choice([-1, 1]) * random.uniform(1, 2),
            "deaf": readings[sensor].quantile(0.2) + 0.03 * noise,
        }[kind]
    return wind, readings, kind if kind in ("vane", "anemometer") else f"sensor {sensor}", (start, stop)
