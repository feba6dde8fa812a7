"""Random scenarios within the theorems' hypotheses. `python -m tests.scenarios N` tries N of them."""

import sys
from collections import Counter

import numpy as np

from catpipe.config.experiment import Scenario
from catpipe.measurement.measure import measure
from catpipe.measurement.noise import Noise, perturb
from catpipe.measurement.samples import Sampling
from catpipe.model.description import Model
from catpipe.recovery import registry
from catpipe.recovery.events import tabulate
from catpipe.recovery.interface import Priors
from catpipe.schema.validation import validate
from catpipe.scoring.hypotheses import broken
from catpipe.scoring.point import score, truth
from catpipe.simulation.solver import simulate

STATES = 5


def scenario(seed, folder=None):
    """With a folder, it has a mass matrix, whose file is put there."""
    random = np.random.default_rng(seed)
    step, separation = 10 ** random.uniform(-2.6, -1.3), random.uniform(0.2, 2)
    slowest = 10 ** random.uniform(-1, 0.5)
    fastest = slowest * random.choice([1, 1.5, 4, 10])
    count = random.integers(0, 6)
    gaps = separation + 4 * step + random.choice([0, 0, 1], count) * random.uniform(0, 1, count)
    first = step * (random.integers(2, 30) + random.choice([0, 1e-4, 0.9999, random.random(), random.random()]))
    times = first + np.cumsum(gaps) - gaps[:1].sum()
    sensors = random.normal(size=(random.integers(1, 5), STATES))
    sensors *= 10 ** random.uniform(-1, 0.3, (len(sensors), 1))
    # Contents lie along a sensor, where bounds are tightest, or anywhere; some are weak, and one may be unseen.
    contents = np.where(random.random((count, 1)) < 0.5, sensors[-1], random.normal(size=(count, STATES)))
    if count and random.random() < 0.3:
        contents[0] = random.normal(size=STATES)
        contents[0] -= sensors[0] * (contents[0] @ sensors[0]) / (sensors[0] @ sensors[0])
    sizes = random.choice([-1, 1], count) * np.where(
        random.random(count) < 0.5, 1, 10 ** random.uniform(-2.5, 0, count)
    )
    contents *= (sizes / np.linalg.norm(contents, axis=1))[:, None]
    rates = slowest + (fastest - slowest) * random.choice([0, 1, *random.random(2)], count)
    lipschitz, pace = random.choice([0, 10 ** random.uniform(-3, 0)]), random.uniform(0.2, 5)
    wave = random.choice([f"sin({pace}*t)/{pace}", "t", f"exp(-{pace}*t)/{pace}"])
    model = {
        "operator": {
            "kind": "matrix",
            "values": (0.3 * random.normal(size=(STATES, STATES)) - np.eye(STATES)).tolist(),
        },
        "horizon": times.max(initial=first) + step * random.uniform(4.01, 40),
        "initial": random.normal(size=STATES).tolist(),
        "background": [f"{lipschitz * share}*{wave}" for share in sensors[-1] / np.linalg.norm(sensors[-1])],
        "catalysts": [
            {"time": time, "rate": min(rate, fastest), "content": content}
            for time, rate, content in zip(times.tolist(), rates.tolist(), contents.tolist(), strict=True)
        ],
    }
    options = {"difference": {"threshold_factor": random.choice([1.0, 1.0, 2.0])}, "prony": {}}
    if folder:
        sensors = _with_mass(model, sensors, random, folder / f"{seed}.npy")
    return Scenario(
        validate(Model, model, "model"),
        {f"g{i}": tuple(sensor) for i, sensor in enumerate(sensors)},
        Sampling(step=step, substeps=random.choice([1, 10, 100]).item(), harmonic=random.choice([1, 1, -1, 3]).item()),
        Noise(level=random.choice([0, *10 ** random.uniform(-5, -1, 3)]), distribution="worst", seed=seed),
        Priors(rate=(slowest, fastest), separation=separation, lipschitz=lipschitz, mass=np.abs(sizes).max(initial=0)),
        {name: registry.find(name).Options(**given) for name, given in options.items()},
    )


def _with_mass(model, sensors, random, file):
    """The same system in the coordinates v with u = Tv, where M = TᵀT. The answer is the sensors in these."""
    change = np.diag(10 ** random.uniform(-1, 1, STATES)) @ (
        np.eye(STATES) + 0.25 * random.normal(size=(STATES, STATES))
    )
    np.save(file, change.T @ change)
    back, operator = np.linalg.inv(change), model["operator"]
    operator |= {"values": (change.T @ operator["values"] @ change).tolist(), "mass": str(file)}
    model["initial"] = (back @ model["initial"]).tolist()
    model["background"] = [" + ".join(map("{}*({})".format, row, model["background"])) for row in back]
    for catalyst in model["catalysts"]:
        catalyst["content"] = (back @ catalyst["content"]).tolist()
    return sensors @ back.T


def tally(seed, folder=None):
    """Counts by algorithm and kind. Those of a kind that starts with "failed" must be 0."""
    case, counts = scenario(seed, folder), Counter()
    assert not any(broken(case).common + broken(case).own), seed
    samples = perturb(measure(simulate(case.model), case.sensors, case.sampling), case.noise, 0)
    for name, options in case.algorithms.items():
        found = registry.run(name, samples, case.priors, options).events
        events = {
            key: np.asarray(variable.values) for key, variable in tabulate(found, "sensor", len(case.sensors)).items()
        }
        scores = score(case, name, events | {"trial": np.zeros(len(found), int), "note": events["note"].astype(object)})
        sure = np.abs(truth(case).coefficient) > registry.guarantee(name, case.design, case.priors, options).detectable
        counts[name, "detected"] += scores["detected"].sum()
        counts[name, "missed"] += scores["misses"].sum()
        counts[name, "failed: false alarm"] += scores["false_alarms"].sum()
        counts[name, "failed: sure but missed"] += (sure.any(axis=1) & ~scores["detected"][0]).sum()
        for quantity in registry.QUANTITIES:
            error, bound = scores[f"{quantity}_error"], scores[f"{quantity}_bound"]
            counts[name, f"{quantity} bounds"] += np.isfinite(bound).sum()
            counts[name, f"failed: {quantity} bound"] += (error > bound * (1 + 1e-9)).sum()
    return counts


def main(count):
    total = Counter()
    for seed in range(count):
        counts = tally(seed)
        total.update(counts)
        for (name, kind), number in counts.items():
            if number and kind.startswith("failed"):
                print(f"scenario {seed}, {name}, {kind}", flush=True)
    print("\n".join(f"{name:12}{kind:28}{number:8,}" for (name, kind), number in sorted(total.items())))
    sys.exit(any(number for (_, kind), number in total.items() if kind.startswith("failed")))


if __name__ == "__main__":
    main(int(sys.argv[1]))
