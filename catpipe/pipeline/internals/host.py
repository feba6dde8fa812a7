"""The Snakemake workflow that holds catpipe's rules: what is read of it, and which of its methods are wrapped.

Snakemake's handlers will not do. `onstart` comes after it has chosen the jobs, a module's handlers are dropped, and no
job that needs a failed one is ever run.
"""

import functools
import itertools
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from snakemake.exceptions import WorkflowError
from snakemake_interface_common.exceptions import ApiError

from catpipe.config.experiment import LONGEST_NAME
from catpipe.errors import CatpipeError
from catpipe.pipeline import supervision, workers
from catpipe.pipeline.folder import Failed, Folder
from catpipe.pipeline.groups import TURN
from catpipe.pipeline.internals.executor import Refusals, mended
from catpipe.pipeline.internals.progress import quietly
from catpipe.pipeline.request import Invocation


class StoppedError(CatpipeError, ApiError):
    """Snakemake shows this kind without a traceback, unless it passes through a Snakefile."""


@contextmanager
def _plainly() -> Iterator[None]:
    try:
        yield
    except (CatpipeError, WorkflowError) as error:
        for cause in (error, error.__context__):  # Snakemake wraps what an input function raises
            if isinstance(cause, CatpipeError):
                raise StoppedError(str(cause)) from None
        raise


def invocation(workflow: Any) -> Invocation:
    """This holds only while catpipe's Snakefile is being read."""
    return Invocation(
        nested=len(workflow.included_stack) > 1,
        in_job=not workflow.is_main_process,
        config_arguments=list(workflow.config_settings.config_args),
        config_files=list(workflow.config_settings.configfiles),
        has_experiments=bool(workflow.config.get("experiments")),
        storage=workflow.storage_settings.default_storage_provider,
        started_in=Path(workflow.rundir),
        beside_snakefile=Path(str(workflow.current_basedir)),
        results=Path(workflow.modifier.path_modifier.replace_prefix("results/", "output")),
    )


def host_of(workflow: Any, asked: Invocation) -> "Host":
    """One workflow may use catpipe's as a module several times, with different prefixes."""
    if not hasattr(workflow, "catpipe_host"):
        workflow.catpipe_host = Host(workflow, not asked.nested, asked.in_job)
    host: Host = workflow.catpipe_host
    return host


class Host:
    """`alone` says that the workflow has no rules but catpipe's. A job's process has no `folders`."""

    def __init__(self, workflow: Any, alone: bool, in_job: bool) -> None:
        self.folders: list[Folder] = []
        self.errors: list[CatpipeError] = []
        """Those met while the Snakefile was read. They are raised once it has been."""
        self._workflow, self._alone, self._in_job = workflow, alone, in_job
        self._refusals, self._on_cluster = Refusals(), False
        for name in ("check", "_build_dag", "create_report", "execute"):
            own = getattr(self, f"_{name.lstrip('_')}")
            setattr(workflow, name, _plainly()(functools.partial(own, getattr(workflow, name))))

    def _check(self, check: Callable[[], None]) -> None:
        if self.errors:
            raise self.errors[0]
        check()

    def _build_dag(self, build_dag: Callable[[], None]) -> None:
        dag = self._workflow.dag
        # A wildcard that ends in twenty repeats is taken for rules that call each other without end.
        repeated = dag.periodic_wildcard_detector.is_periodic
        dag.periodic_wildcard_detector.is_periodic = lambda name: repeated(name) if len(name) > LONGEST_NAME else None
        dag.forcefiles.update(path for folder in self.folders for path in folder.outdated())
        build_dag()
        if self._on_cluster:
            self._group(dag.needrun_jobs())

    def _group(self, jobs: Iterable[Any]) -> None:
        """Jobs that do not need each other share a group only up to the number in `group_components`."""
        settings, numbers = self._workflow.group_settings, itertools.count(1)
        due = {str(job.output[0]) for job in jobs if job.output and job.name not in settings.overwrite_groups}
        sizes = dict(settings.group_components)
        for folder in self.folders:
            sizes |= {group.name: len(group.tasks) for group in folder.group(due, sizes, numbers)}
        settings.group_components = sizes

    def _create_report(self, create_report: Callable[..., None], *arguments: Any, **keywords: Any) -> None:
        made = [path for folder in self.folders for path in folder.recall_last_run()]
        if self._alone and not self._workflow.dag_settings.targets:
            self._workflow.dag_settings = replace(self._workflow.dag_settings, targets=frozenset(made))
        create_report(*arguments, **keywords)

    def _execute(self, execute: Callable[..., None], executor_plugin: Any, **settings: Any) -> None:
        workflow, executor = self._workflow, executor_plugin.common_settings
        if workflow.dag_settings.forceall:
            for folder in self.folders:
                folder.forget_splits()
        if executor.dryrun_exec or executor.touch_exec:
            execute(executor_plugin=executor_plugin, **settings)
            return
        execute = functools.partial(execute, executor_plugin=mended(executor_plugin, self._refusals), **settings)
        if self._in_job or not executor.local_exec:
            workflow.register_resource(TURN, 1)
        with ExitStack() as stack:
            stack.callback(workers.dismiss)
            if self._in_job:
                workflow.execution_settings.keep_going = True  # with the other jobs of a group
                execute()
                return
            if self._alone:
                self._streamline(executor.local_exec)
            if self._alone and not workflow.output_settings.verbose:
                stack.enter_context(quietly(executor.local_exec))
            stack.enter_context(self._as_one_run())
            self._on_cluster = not executor.local_exec
            attempt = functools.partial(self._attempt, execute)
            supervision.run(self.folders, attempt, self._alone, spawns=self._on_cluster or not self._alone)

    def _streamline(self, local: bool) -> None:
        # Jobs have no use for these, and would fail if a file were broken or moved in the meantime.
        self._workflow.config_settings.configfiles, self._workflow.config_settings.config_args = [], []
        if local:  # the limit spares a cluster's scheduler; its timer delays the end by 1 s
            self._workflow.scheduling_settings.max_jobs_per_timespan = None

    @contextmanager
    def _as_one_run(self) -> Iterator[None]:
        """However many attempts a run takes, the user's handlers are called once: `onerror` after the last."""
        workflow = self._workflow
        asked, on_error = workflow.dag_settings, workflow._onerror
        logs: list[Any] = []
        workflow._onerror = logs.append
        try:
            yield
        finally:
            workflow.dag_settings, workflow._onerror = asked, on_error
            for log in logs:
                on_error(log)

    def _attempt(self, execute: Callable[[], None], targets: list[str]) -> supervision.Setback | None:
        """The first attempt has no `targets` but the user's. A later one makes these, and forces nothing."""
        workflow = self._workflow
        if targets:
            forced = {"forceall": False, "forcetargets": False, "forcerun": frozenset()}
            workflow.dag_settings = replace(workflow.dag_settings, targets=frozenset(targets), **forced)
            workflow.execution_settings.no_hooks = True
        workflow.scheduler = None  # so that the failures of the last attempt are not taken for this one's
        try:
            execute()
        except WorkflowError as error:
            if self._refusals.final:
                raise CatpipeError(
                    f"the scheduler refused job after job: {self._refusals.final} "
                    "Check the partition, the account and --jobs, then run the same command again."
                ) from None
            scheduler = workflow.scheduler
            if not scheduler or not scheduler.failed or scheduler.running or set(scheduler.open_jobs):
                raise  # after an interrupt, jobs that could run have not
            asked = {str(path) for job in workflow.dag.jobs for path in job.output}
            return supervision.Setback(error, [self._failed(job) for job in scheduler.failed], asked)
        return None

    def _failed(self, submission: Any) -> Failed:
        jobs = submission.jobs if submission.is_group() else [submission]
        return Failed([str(job.output[0]) for job in jobs if job.output], self._refusals.words.get(submission, ""))
