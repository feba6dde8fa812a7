"""Subclasses of whichever executor the user chose, through the interface that all executor plugins share."""

import asyncio
import re
import shlex
import sys
import threading
from dataclasses import replace
from typing import Any

from snakemake_interface_executor_plugins.executors.base import SubmittedJobInfo
from snakemake_interface_executor_plugins.executors.remote import RemoteExecutor

_MOST_REFUSALS = 5  # in a row. One job that is too large for the cluster gives three, with its retries.
_DOZE = 0.1  # seconds between looks at whether the run has ended


class Refusals:
    """The jobs that a cluster's scheduler would not take, with its words. Submissions come from several threads."""

    def __init__(self) -> None:
        self.words: dict[Any, str] = {}
        self.accepted: set[Any] = set()
        self.final = ""
        """The words that ended the run."""
        self._in_a_row, self._lock = 0, threading.Lock()

    def accept(self, job: Any) -> None:
        with self._lock:
            self.accepted.add(job)
            self.words.pop(job, None)
            self._in_a_row = 0

    def refuse(self, job: Any, message: str) -> None:
        words = " ".join(re.split(r"\n\s", message)[0].split())  # the whole command follows, indented
        with self._lock:
            if words not in self.words.values():
                print(f"error: the scheduler refused a job: {words}", file=sys.stderr, flush=True)
            self.words[job] = words
            self._in_a_row += 1
            if self._in_a_row == _MOST_REFUSALS and not self.final:
                self.final = words
                print("No more jobs are submitted. Any that were accepted may finish.", file=sys.stderr, flush=True)


def mended(plugin: Any, refusals: Refusals) -> Any:
    """The plugin, with an executor that starts Python safely and, on a cluster, heeds refusals."""
    base: Any = plugin.executor

    class Quoting(base):
        def get_python_executable(self) -> str:
            """Snakemake leaves the path unquoted, and lets a job import from the working folder."""
            python = super().get_python_executable()
            return f"{shlex.quote(python)} -P" if python == sys.executable else str(python)

    class Heeding(Quoting):
        """Snakemake takes a refusal for a job that ran and failed, and goes on to submit all the others."""

        def run_job(self, job: Any) -> None:
            if refusals.final:
                self.workflow.scheduler.error_callback(job)
                return
            try:
                super().run_job(job)
            except Exception as error:  # in a plugin's own thread it would be lost, and the run would wait forever
                self.report_job_error(SubmittedJobInfo(job), msg=str(error.__context__ or error))

        def report_job_submission(self, job_info: SubmittedJobInfo, *arguments: Any, **keywords: Any) -> None:
            refusals.accept(job_info.job)
            super().report_job_submission(job_info, *arguments, **keywords)

        def report_job_error(self, job_info: SubmittedJobInfo, msg: str | None = None, **keywords: Any) -> None:
            if job_info.job in refusals.accepted:
                super().report_job_error(job_info, msg=msg, **keywords)
                return
            refusals.refuse(job_info.job, msg or "it gave no reason")
            if refusals.final:
                self.workflow.scheduler.exit_gracefully()
            self.workflow.scheduler.error_callback(job_info.job)

        async def sleep(self) -> None:
            """The run cannot end during this pause between status checks, which lasts up to three minutes."""
            pause = asyncio.ensure_future(super().sleep())
            while self.wait and not pause.done():
                await asyncio.wait([pause], timeout=_DOZE)

    return replace(plugin, executor=Heeding if issubclass(base, RemoteExecutor) else Quoting)
