"""What happens around Snakemake's run: before it the lock and the record, and after it the care of failures.

Snakemake's handlers will not do. `onstart` comes after it has chosen the jobs, a module's handlers are dropped, and no
job that needs a failed one is ever run. So the methods of the workflow that do these things are wrapped.
"""

import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Any, Protocol

from snakemake.exceptions import WorkflowError

from catpipe.errors import CatpipeError
from catpipe.io import store
from catpipe.pipeline import record, workers
from catpipe.pipeline.plan import Plan, Setbacks
from catpipe.pipeline.internals.progress import quietly
from catpipe.pipeline.stages.job import recorded_failure
from catpipe.pipeline.task import PUBLISHED


class Supervised(Protocol):
    plan: Plan
    results: Path
    ungrouped: set[str]

    def prepare(self) -> None: ...


@contextmanager
def plain_errors() -> Iterator[None]:
    """Snakemake would wrap any exception in a traceback."""
    try:
        yield
    except CatpipeError as error:
        print(f"error: {error}", file=sys.stderr, flush=True)
        os._exit(1)


def supervise(workflow: Any, launch: Supervised) -> None:
    """One workflow may use catpipe's as a module several times, with different prefixes."""
    if hasattr(workflow, "catpipe_launches"):
        workflow.catpipe_launches.append(launch)
        return
    launches = workflow.catpipe_launches = [launch]
    execute, build_dag, create_report = workflow.execute, workflow._build_dag, workflow.create_report
    alone = len(workflow.included_stack) == 1

    def build_dag_with_outdated() -> None:
        workflow.dag.forcefiles.update(_outdated(launches))
        build_dag()

    def report_unless_outdated(*arguments: Any, **keywords: Any) -> None:
        with plain_errors():
            if outdated := _outdated(launches):
                raise CatpipeError(f"{outdated[0]}: is not from this config; run the workflow before --report")
        create_report(*arguments, **keywords)

    def execute_with_care(executor_plugin: Any, **settings: Any) -> None:
        executor = executor_plugin.common_settings
        if executor.dryrun_exec or executor.touch_exec:
            execute(executor_plugin=executor_plugin, **settings)
            return
        if alone:  # jobs have no use for these, and would fail if a file were broken or moved in the meantime
            workflow.config_settings.configfiles, workflow.config_settings.config_args = [], []
        if alone and executor.local_exec:  # the limit spares a cluster's scheduler; its timer delays the end by 1 s
            workflow.scheduling_settings.max_jobs_per_timespan = None
        with quietly(executor.local_exec) if alone and not workflow.output_settings.verbose else nullcontext():
            _run(workflow, launches, alone, lambda: execute(executor_plugin=executor_plugin, **settings))

    workflow.execute, workflow._build_dag = execute_with_care, build_dag_with_outdated
    workflow.create_report = report_unless_outdated


def _outdated(launches: list[Supervised]) -> list[str]:
    return [str(own.results / path) for own in launches for path in record.outdated(own.plan, own.results)]


def _run(workflow: Any, launches: list[Supervised], alone: bool, execute: Callable[[], None]) -> None:
    """Run the plan. If jobs fail, run what can do without them, until nothing more fails.

    `alone` says that the workflow has no rules but catpipe's.
    """
    with plain_errors():
        for results in {launch.results for launch in launches}:
            store.lock(results)
        for launch in launches:
            launch.prepare()
            for name in record.mark_strangers(launch.plan, launch.results):
                print(f"note: {launch.results / name} is from another config, and is marked so", file=sys.stderr)
    try:
        error = first_error = _attempt(workflow, execute)
        while error and _ran_to_its_end(workflow):
            with plain_errors():
                targets = [target for launch in launches for target in _replan(workflow, launch)]
            if not targets:
                break
            forced = {"forceall": False, "forcetargets": False, "forcerun": frozenset()}
            workflow.dag_settings = replace(workflow.dag_settings, targets=frozenset(targets), **forced)
            error = _attempt(workflow, execute)
    finally:
        workers.dismiss()
    for launch in launches:
        _announce(launch)
    # Where the jobs of a failed batch or group have all succeeded alone, nothing is amiss.
    if first_error and (error or not alone or launches[0].plan.setbacks.causes):
        raise first_error


def _attempt(workflow: Any, execute: Callable[[], None]) -> WorkflowError | None:
    workflow.scheduler = None  # so that the failures of the last attempt are not taken for this one's
    try:
        execute()
    except WorkflowError as error:
        return error
    return None


def _ran_to_its_end(workflow: Any) -> bool:
    """Whether jobs failed and all others that could run have run, which is not so after an interrupt."""
    scheduler = workflow.scheduler
    if not scheduler or not scheduler.failed:
        return False
    return not (scheduler.running or set(scheduler.open_jobs))


def _replan(workflow: Any, launch: Supervised) -> list[str]:
    """Take note of the jobs that failed, and give the results that were asked for and can still be had."""
    plan = launch.plan
    by_path = {str(launch.results / path): task for task in plan for path in task.outputs}
    split, causes, ungrouped = set(plan.setbacks.split), dict(plan.setbacks.causes), set()
    for failed in workflow.scheduler.failed:
        for job in failed.jobs if failed.is_group() else [failed]:
            if task := by_path.get(job.output[0] if job.output else ""):
                if failed.is_group() and task.key not in launch.ungrouped:
                    ungrouped.add(task.key)
                elif task.batch:
                    split.add(task.key)
                else:
                    causes[task.key] = recorded_failure(launch.results / task.log)
    launch.ungrouped |= ungrouped
    launch.plan = Plan(plan.experiments, plan.only, Setbacks(frozenset(split), causes))
    launch.prepare()
    asked = {str(path) for job in workflow.dag.jobs for path in job.output}
    possible = [launch.results / path for task in launch.plan if task.stage in PUBLISHED for path in task.outputs]
    return [str(path) for path in possible if str(path) in asked and not path.exists()]


def _announce(launch: Supervised) -> None:
    if (headline := launch.results / "headline.txt").exists():
        text = headline.read_text(encoding="utf-8")
        print(f"\n{text}\nResults: {launch.results.absolute()}; start with report.html", flush=True)
