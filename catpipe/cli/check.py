"""`catpipe check`."""

import sys
from pathlib import Path

from catpipe.config.experiment import Experiment
from catpipe.config.loading import read_config
from catpipe.io.terminal import aligned
from catpipe.pipeline.plan import Plan, Setbacks
from catpipe.pipeline.record import read_record
from catpipe.pipeline.task import STORED
from catpipe.scoring.hypotheses import guarantee, warnings_of
from catpipe.scoring.limits import largest_steps

_RESULTS = Path("results")
_LISTED = 12  # points of a sweep


def main(config: Path, overrides: list[str], only: list[str]) -> None:
    valid = read_config(config, overrides=overrides, only=only)
    experiments = {name: experiment for name, experiment in valid.items() if name in only or not only}
    for name, experiment in experiments.items():
        count = len(experiment.points)
        print(f"{name}: {count:,} point{'s' * (count > 1)}")
        for index in range(min(count, _LISTED) if experiment.sweep else 0):
            print(f"  {index + 1}. {experiment.label(index)}")
        if count > _LISTED:
            print(f"  and {count - _LISTED:,} more")
        if experiment.scenarios and (rows := _limits(experiment)):
            print(f"  What the theorems are sure to detect{' at point 1' * bool(experiment.sweep)}:")
            print("    " + aligned(rows).replace("\n", "\n    "))
        for warning in warnings_of(experiment):
            print(f"warning: {name}: {warning}", file=sys.stderr)
        print()
    jobs = []
    for stage, tasks in Plan(experiments, setbacks=Setbacks(read_record(_RESULTS).split)).tasks.items():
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
                rows.append(
                    {
                        "algorithm": name,
                        "sensor": sensor,
                        "any coefficient above": f"none: {promise.void}" if promise.void else f"{size:.3g}",
                        "these catalysts, at any step up to": "-"
                        if promise.void or step is None
                        else f"{step:.3g}"
                        if step
                        else "no step",
                    }
                )
    return rows
