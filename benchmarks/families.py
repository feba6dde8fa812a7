"""Families of random records with a known truth, made through the public interface."""

from dataclasses import dataclass, field, replace

import numpy as np
import scipy.linalg

import catpipe

BURST = float("inf")


@dataclass(frozen=True)
class Case:
    """`told` is what any fit needs, such as a model, and `ranges` is what an honest user could add."""

    model: dict
    readings: dict
    noise: dict
    ranges: dict
    sensors: dict = field(default_factory=lambda: {"y": 1})
    told: dict = field(default_factory=dict)
    pink: float = 0.0
    """The standard deviation of a noise that is added, whose power falls as 1/f."""
    growth: float = 0.0
    """By how much the cycle's size changes over the record, as a share of it."""

    def record(self):
        clean = catpipe.observe(catpipe.simulate(self.model), self.sensors, self.readings)
        noisy = catpipe.add_noise(clean, self.noise | {"distribution": "gaussian"})
        times, random = clean["time"].values, np.random.default_rng(self.noise["seed"])
        more = self.pink * pink_noise(random, len(times))
        if self.growth:
            cycle = catpipe.add_noise(0 * clean, {"cycle": self.noise["cycle"]})["value"].values[:, 0]
            more += self.growth * np.sin(random.uniform(0, 6) + 3 * times / times[-1]) * cycle
        return noisy.assign(value=noisy["value"] + more[:, None])


def pink_noise(random, count):
    size = 4 * count  # so that it does not end where it began
    spectrum = np.fft.rfft(random.standard_normal(size))[1:] / np.sqrt(np.arange(1, size // 2 + 1))
    noise = np.fft.irfft(np.append(0, spectrum))
    return noise[:count] / noise.std()


def between(random, low, high, size=None):
    """Uniform in the logarithm."""
    return np.exp(random.uniform(np.log(low), np.log(high), size))


def onsets(random, count, readings, gap):
    """In steps, at least `gap` apart, and clear of the record's ends."""
    first, last = max(0.04 * readings, 4), 0.93 * readings - gap * (count - 1)
    return np.sort(random.uniform(first, last, count)) + gap * np.arange(count)


def height(rate, decay):
    """The peak of the response to a unit source, whose rate is above the decay or 0."""
    if rate in (0, BURST):
        return 1 if rate else 1 / decay
    return (decay / rate) ** (decay / (rate - decay)) / rate


def scalar(random, readings, decay, times, rates, heights, schedule=None, noise=None):
    """Arguments are in steps and in units of the noise. The record gets units, an offset and a drift of its own."""
    step, level = between(random, 0.01, 100), between(random, 1e-3, 10)
    rates = np.broadcast_to(rates, len(times))
    catalysts = [
        {"time": t * step, "rate": r / step, "content": level * h / height(r / step, decay / step)}
        for t, r, h in zip(times, rates, heights, strict=True)
    ]
    model = {
        "operator": {"kind": "scalar", "value": -decay / step},
        "horizon": readings * step,
        "initial": level * random.choice([0, random.uniform(0, 20)]),
        "catalysts": catalysts,
    }
    schedule, noise = dict(schedule or {}), dict(noise or {})
    for section, key, unit in ((schedule, "lag", step), (noise, "correlation", step), (noise, "resolution", level)):
        section[key] = section.get(key, 0) * unit
    seed = int(random.integers(2**31))
    logger = {"level": level, "seed": seed, "offset": level * random.uniform(-200, 200)}
    logger["drift"] = level * noise.pop("drift", random.uniform(-5, 5)) / (readings * step)
    slowest, fastest = (min(rates) / 3, max(rates) * 3) if len(times) else (2 * decay, 20 * decay)
    ranges = {"decay": (decay / 2 / step, 2 * decay / step), "rate": (slowest / step, fastest / step)}
    timing = {"step": step, "seed": seed, "jitter": random.choice([0, 0.6])}
    return Case(model, timing | schedule, logger | noise, ranges)


def sparse(random, kinetics, heights=(8, 100), **more):
    """A few events with some room between them. `kinetics` gives their rates from the decay and their number."""
    readings, count = int(random.integers(500, 1600)), int(random.integers(2, 8))
    decay = between(random, 0.015, 0.1)
    times = onsets(random, count, readings, min(2 / decay, 0.08 * readings))
    return scalar(random, readings, decay, times, kinetics(decay, count), between(random, *heights, count), **more)


def fading_rates(random):
    """Shared in half of the records."""
    return lambda decay, count: decay * between(random, 3, 10, random.choice([1, count]))


def fading(random):
    return sparse(random, fading_rates(random))


def correlated(random):
    return sparse(random, fading_rates(random), (15, 150), noise={"correlation": between(random, 1, 8)})


def both_signs(random):
    case = sparse(random, fading_rates(random), (15, 150), noise={"correlation": between(random, 1, 20)})
    catalysts = [own | {"content": own["content"] * random.choice([1, -1])} for own in case.model["catalysts"]]
    return replace(case, model=case.model | {"catalysts": catalysts})


def glitches_and_gaps(random):
    schedule = {"gaps": random.uniform(0.02, 0.15)}
    return sparse(random, fading_rates(random), schedule=schedule, noise={"outliers": 0.01})


def switches(random):
    readings, count, decay = int(random.integers(500, 1600)), int(random.integers(2, 8)), between(random, 0.03, 0.3)
    levels = np.where(np.arange(count) % 2, 0, between(random, 8, 100, count))
    return scalar(
        random, readings, decay, onsets(random, count, readings, 0.06 * readings), 0, np.diff(levels, prepend=0)
    )


def bursts(random):
    return sparse(random, lambda decay, count: BURST)


def bursts_and_fading(random):
    rates = fading_rates(random)
    return sparse(random, lambda decay, count: np.where(random.random(count) < 0.5, BURST, rates(decay, count)))


def frequent(random):
    """The mean distance is two to four decay times, so that many events overlap."""
    readings, decay = int(random.integers(1200, 2500)), between(random, 0.05, 0.15)
    count = int(readings * decay / random.uniform(2, 4))
    rate = random.choice([decay * between(random, 4, 20), BURST], p=[0.75, 0.25])
    return scalar(random, readings, decay, onsets(random, count, readings, 3), rate, between(random, 6, 40, count))


def three_decades(random):
    return sparse(random, fading_rates(random), (4, 4000))


def rounded_onsets(random):
    return sparse(random, fading_rates(random), (15, 300), schedule={"lag": between(random, 1, 5)})


def several_sensors(random):
    """Each sensor reads one cell of a grid, and each event has another size in each."""
    case, count = sparse(random, fading_rates(random), (5, 40)), int(random.integers(2, 7))
    catalysts = [c | {"content": list(c["content"] * random.uniform(0.1, 1, count))} for c in case.model["catalysts"]]
    model = case.model | {"grid": {"x": {"range": [0, count], "cells": count}}, "catalysts": catalysts}
    sensors = {f"s{i}": list(row) for i, row in enumerate(np.eye(count))}
    return Case(model, case.readings, case.noise, case.ranges, sensors)


def compartments(random):
    """Doses enter the first of two compartments, and one or both are read. The fit is told the matrix."""
    loss, out, back = between(random, 0.15, 0.6, 3)
    operator = {"kind": "matrix", "values": [[-loss - out, back], [out, -back]], "states": ["plasma", "tissue"]}
    readings, count, step = int(random.integers(300, 900)), int(random.integers(2, 6)), 0.1
    rates = np.broadcast_to(between(random, 0.6, 3, random.choice([1, count])), count)
    catalysts = [
        {"time": time * step, "rate": rate, "content": [rate * between(random, 20, 200), 0]}
        for time, rate in zip(onsets(random, count, readings, 0.1 * readings), rates, strict=True)
    ]
    sensors = {name: {"state": name} for name in operator["states"][: random.integers(1, 3)]}
    told = {"model": {"model": {"operator": operator}, "sensors": sensors, "shapes": {"dose": {"state": "plasma"}}}}
    model = {"operator": operator, "horizon": readings * step, "catalysts": catalysts}
    noise = {"level": 1, "seed": int(random.integers(2**31)), "offset": random.uniform(0, 20)}
    return Case(model, {"step": step}, noise, {"rate": (0.3, 6)}, sensors, told)


def short(random):
    readings, count, decay = int(random.integers(30, 61)), int(random.integers(1, 3)), between(random, 0.08, 0.25)
    times = 0.8 * onsets(random, count, readings, 0.3 * readings)
    rate = decay * between(random, 3, 8)
    return scalar(random, readings, decay, times, rate, between(random, 15, 100, count), noise={"drift": 0})


def quiet(**draws):
    def family(random):
        noise = {key: between(random, *ends) for key, ends in draws.items()}
        return scalar(random, int(between(random, 100, 2000)), between(random, 0.015, 0.1), [], 1, [], noise=noise)

    return family


def curved_drift(random):
    case = quiet()(random)
    horizon, size = case.model["horizon"], case.noise["level"] * between(random, 3, 100)
    pace, gain = random.uniform(2, 12) / horizon, -case.model["operator"]["value"]
    model = case.model | {"background": f"{size * gain}*sin({pace}*t + {random.uniform(0, 6)})"}
    return Case(model, case.readings, case.noise, case.ranges)


def lasting(random):
    """Each source is on for a half to five times the system's memory, and all are at least as long as six readings."""
    readings, count, decay = int(random.integers(800, 2500)), int(random.integers(2, 9)), between(random, 0.04, 0.2)
    times = onsets(random, count, readings, min(8 / decay, 0.1 * readings))
    durations = np.clip(between(random, 0.5, 5, count) / decay, 6, 0.06 * readings)
    case = scalar(random, readings, decay, times, 0, between(random, 15, 100, count) / -np.expm1(-decay * durations))
    durations *= case.readings["step"]
    catalysts = [own | {"duration": duration} for own, duration in zip(case.model["catalysts"], durations, strict=True)]
    ranges = {"decay": case.ranges["decay"], "duration": (durations.min() / 2, 2 * durations.max())}
    return replace(case, model=case.model | {"catalysts": catalysts}, ranges=ranges)


def with_cycle(family, turns=None, periods=None, sizes=(3, 100)):
    """So many `turns` in the record, or `periods` in readings. It has up to three harmonics, and its size may drift."""

    def cyclic(random):
        case = family(random)
        period = (
            case.model["horizon"] / between(random, *turns)
            if turns
            else between(random, *periods) * case.readings["step"]
        )
        shares = np.append(1, random.uniform(-0.5, 0.5, random.integers(3)))
        amplitudes = case.noise["level"] * between(random, *sizes) * shares
        cycle = {"period": period, "amplitudes": list(amplitudes), "delay": random.uniform(0, period)}
        growth = random.choice([0, random.uniform(0.05, 0.3)])
        return replace(
            case, noise=case.noise | {"cycle": cycle}, ranges=case.ranges | {"period": period}, growth=growth
        )

    return cyclic


def with_step(family):
    def stepped(random):
        case = family(random)
        size = case.noise["level"] * between(random, 5, 100) * random.choice([1, -1])
        step = {"time": case.model["horizon"] * random.uniform(0.05, 0.95), "size": size}
        return replace(case, noise=case.noise | {"steps": [step]})

    return stepped


def with_pink(family):
    def pink(random):
        case = family(random)
        return replace(case, pink=case.noise["level"] * between(random, 0.5, 3))

    return pink


def clear(random):
    return sparse(random, fading_rates(random), (25, 150))


def long_and_quiet(random):
    return scalar(random, int(random.integers(500, 2500)), between(random, 0.015, 0.1), [], 1, [])


HUM = {"periods": (3, 25), "sizes": (1, 20)}
FAMILIES = {
    "fading sources": fading,
    "fading, in correlated noise": correlated,
    "both signs, in correlated noise": both_signs,
    "fading, with glitches and gaps": glitches_and_gaps,
    "switches": switches,
    "bursts": bursts,
    "bursts beside fading sources": bursts_and_fading,
    "frequent and overlapping": frequent,
    "sizes over three decades": three_decades,
    "rounded onsets": rounded_onsets,
    "several sensors": several_sensors,
    "compartments": compartments,
    "30 to 60 readings": short,
    "lasting sources": lasting,
    "fading, on a cycle": with_cycle(fading, (4, 30)),
    "lasting, on a cycle": with_cycle(lasting, (4, 30)),
    "fading, with hum": with_cycle(fading, **HUM),
    "fading, with a step of the baseline": with_step(fading),
    "fading, in 1/f noise": with_pink(clear),
    "none: a cycle": with_cycle(long_and_quiet, (4, 30)),
    "none: hum": with_cycle(long_and_quiet, **HUM),
    "none: a step of the baseline": with_step(quiet()),
    "none: 1/f noise": with_pink(quiet()),
    "none: white noise": quiet(),
    "none: correlated noise": quiet(correlation=(1, 10)),
    "none: wandering noise": quiet(correlation=(30, 1000)),
    "none: drift": curved_drift,
    "none: rounding": quiet(resolution=(1, 30), drift=(10, 300)),
}


def significance(case, times):
    """Each event's size over its standard error, in a fit that is told the true times, kinetics and noise.

    That fit also has an offset, a slope and an initial state for each sensor.
    """
    catalysts, step = case.model["catalysts"], case.readings["step"]
    if not catalysts:
        return np.zeros(0)
    fine = {"step": step / 8, "lag": case.readings.get("lag", 0)}
    columns = []
    for catalyst in catalysts:
        alone = case.model | {"initial": 0, "background": 0, "catalysts": [catalyst | {"time": 0}]}
        response = catpipe.observe(catpipe.simulate(alone), case.sensors, fine)["value"]
        columns.append(
            [np.interp(times - catalyst["time"], response["time"], own, left=0) for own in response.values.T]
        )
    matrix = np.atleast_2d(case.model["operator"].get("values", case.model["operator"].get("value")))
    nuisance = [times**0, times / times[-1], *np.exp(np.outer(np.linalg.eigvals(matrix).real, times))]
    nuisance += [times >= own["time"] for own in case.noise.get("steps", ())]
    distance = np.abs(times - times[:, None]) / (case.noise.get("correlation") or 1e-9 * step)
    root = np.linalg.cholesky(np.exp(-distance)) * case.noise["level"]
    information = 0
    for own in np.transpose(columns, (1, 0, 2)):
        events, rest = (scipy.linalg.solve_triangular(root, np.transpose(part), lower=True) for part in (own, nuisance))
        events -= rest @ np.linalg.lstsq(rest, events)[0]
        information = information + events.T @ events
    return np.linalg.inv(information).diagonal() ** -0.5
