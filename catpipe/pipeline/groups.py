"""What a cluster is asked for: memory and time for each job, and one submission for many small jobs.

The jobs of a group take turns on one core. It asks for the largest of their memories, and the sum of their times.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from catpipe.pipeline.plan import within_budget
from catpipe.pipeline.task import STORED, Task
from catpipe.pipeline.tasks import SMALL_SECONDS

TURN = "catpipe_turn"  # a resource of which a submission has one, and each job needs one
_GROUP_SECONDS = 300  # of work, beside which the start of a job no longer counts
_MOST_JOBS = 200  # in a group, whose Snakemake looks at all that are left for each one that it starts
_SMALL_MEGABYTES = 1000  # a job that needs more would keep its whole group waiting for a large node
_TURN_SECONDS = 0.3  # that Snakemake adds to each job of a group
_BASE_MEGABYTES, _BASE_MINUTES = 500, 2  # for Python, Snakemake and the libraries
_MEMORY_MARGIN, _TIME_MARGIN = 2, 4  # on the estimates; times differ more between machines


class Group(NamedTuple):
    name: str
    tasks: list[Task]


def pack(due: Sequence[Task], most: Mapping[str, int], numbers: Iterator[int]) -> list[Group]:
    """`most` may limit the jobs in a stage's groups, under a name such as `small_sample`."""
    groups = []
    for stage in STORED:
        small = [task for task in due if task.stage == stage and _is_small(task)]
        name = f"small_{stage}"
        for tasks in within_budget(small, _turn, _GROUP_SECONDS, most.get(name, _MOST_JOBS)):
            if len(tasks) > 1:
                groups.append(Group(f"{name}_{next(numbers)}", tasks))
    return groups


def _is_small(task: Task) -> bool:
    return task.seconds < SMALL_SECONDS and task.megabytes < _SMALL_MEGABYTES


def _turn(task: Task) -> float:
    return task.seconds + _TURN_SECONDS


def megabytes(task: Task) -> int:
    return math.ceil(_BASE_MEGABYTES + _MEMORY_MARGIN * task.megabytes)


def minutes(task: Task, group: Group | None) -> int:
    """Snakemake adds up whole minutes, so the first job of a group asks for the time of all."""
    if group and task is not group.tasks[0]:
        return 0
    seconds = sum(map(_turn, group.tasks)) if group else task.seconds
    return math.ceil(_BASE_MINUTES + _TIME_MARGIN * seconds / 60)
