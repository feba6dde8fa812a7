"""`catpipe check`."""

import sys
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from catpipe.config.experiment import Experiment, Scenario
from catpipe.config.loading import read_config
from catpipe.io.terminal import aligned
from catpipe.pipeline.plan import Plan
from catpipe.pipeline.record import lasting_setbacks
from catpipe.pipeline.task import STORED
from catpipe.scoring.hypotheses import guarantee, warnings_of
from catpipe.scoring.limits import largest_steps
from catpipe.scoring.truth import truth

_RESULTS = Path("results")
_LISTED = 12  # points of a sweep


def main(config: Path, overrides: list[str], only: list[str]) -> None:
    valid = read_config(config, overrides=overrides, only=only)
    experiments = {name: experiment for name, experiment in valid.items() if name in only or not only}
    for name, experiment in experiments.items():
        count = len(experiment.points)
        print(f"{name}: {count:,} {'points' if count > 1 else 'point'}")
        where = " at point 1" if experiment.sweep else ""
        for index in range(min(count, _LISTED) if experiment.sweep else 0):
            print(f"  {index + 1}. {experiment.label(index)}")
        if count > _LISTED:
            print(f"  and {count - _LISTED:,} more")
        if experiment.code:
            print(f"  It {experiment.code}. A check only reads it.")
        if experiment.scenarios and (rows := _limits(experiment)):
            print(f"  What the theorems are sure to detect{where}:")
            print("    " + aligned(rows).replace("\n", "\n    "))
        if experiment.scenarios:
            _show_expected(experiment.scenarios[0], where)
        for warning in warnings_of(experiment):
            print(f"warning: {name}: {warning}", file=sys.stderr)
        print()
    jobs = []
    for stage, tasks in Plan(experiments, setbacks=lasting_setbacks(_RESULTS)).tasks.items():
        stored = sum((_RESULTS / task.path).exists() for task in tasks.values()) if stage in STORED else 0
        if tasks:
            jobs.append(f"{len(tasks):,} {stage}" + (f" ({stored:,} stored)" if stored else ""))
    print(f"{config} is valid. Jobs: {', '.join(jobs)}.")


def _limits(experiment: Experiment) -> list[dict[str, str]]:
    scenario, rows = experiment.scenarios[0], []
    for name in scenario.algorithms:
        if promise := guarantee(scenario, name):
            steps = largest_steps(scenario, name)
            for sensor, size, step in zip(scenario.sensors, promise.detectable, steps, strict=True):
                above, up_to = f"{size:.3g}", "-" if step is None else f"{step:.3g}" if step else "no step"
                if promise.void:
                    above, up_to = f"none: {promise.void}", "-"
                row = {"algorithm": name, "sensor": sensor, "any coefficient above": above}
                rows.append(row | {"these catalysts, at any step up to": up_to})
    return rows


def _show_expected(scenario: Scenario, where: str) -> None:
    if not scenario.assumed:
        return
    from catpipe.scoring.expected import expected  # it brings in the whole fit, which takes a second

    with threadpool_limits(1, "blas"):
        limits = expected(scenario)
    if not limits:
        return
    true, rows = truth(scenario), []
    for j in np.flatnonzero(np.isfinite(limits.time))[:_LISTED]:
        strongest, burst = np.abs(true.size[j]).argmax(), true.burst[j]
        errors = {
            "time": limits.time[j],
            "rate": limits.rate[j],
            "strength": (limits.amount if burst else limits.coefficient)[j, strongest],
            **({"place": limits.place[j]} if scenario.located_axes else {}),
        }
        size, weakest = abs(true.size[j, strongest]), limits.weakest[j]
        row = {"catalyst": f"{j + 1} (burst)" if burst else str(j + 1)}
        row |= {name: f"{error:.2g}" if error > 0 else "-" for name, error in errors.items()}
        row["its own strength"] = f"{size:.3g}" + (": too weak to be sure of" if size < weakest else "")
        rows.append(row | {"weakest detected": f"{weakest:.2g}" if np.isfinite(weakest) else "-"})
    print(f"  The standard errors to expect of fit{where}:")
    print("    " + aligned(rows).replace("\n", "\n    "))
    if len(rows) < len(true.time):
        print(f"    That is for {len(rows)} of the {len(true.time):,} catalysts.")
    if limits.parameters:
        print("    " + ", ".join(f"{name}: {error:.2g}" for name, error in limits.parameters.items()))
