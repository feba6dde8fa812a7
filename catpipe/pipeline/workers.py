"""Run the rules' scripts in processes that stay alive between jobs.

Snakemake starts Python anew for each `script:`, and its imports take ten times as long as a typical job's work. It also
leaves the interpreter's path unquoted.
"""

import os
import signal
import subprocess
import sys
import threading
from collections import defaultdict
from multiprocessing import Pipe
from pathlib import Path
from typing import Any

from catpipe.io.locks import WITHOUT_HDF5_LOCKS
from catpipe.pipeline import worker
from catpipe.pipeline.stages.job import record_failure

_RETIRED_ABOVE = 600  # MB; the libraries take 250, and a process may never return what a large job took
_GRACE = 3  # seconds, in which a run that was interrupted as a whole has ended
_THREADS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")


class _Worker:
    def __init__(self, threads: int) -> None:
        (inlet, self._requests), (self._answers, outlet) = Pipe(duplex=False), Pipe(duplex=False)
        with inlet, outlet:
            self._process = subprocess.Popen(
                [sys.executable, "-P", worker.__file__],
                stdin=inlet.fileno(),
                stdout=outlet.fileno(),
                env=WITHOUT_HDF5_LOCKS | os.environ | dict.fromkeys(_THREADS, str(threads)),
            )

    def run(self, script: Path, snakemake: Any) -> tuple[int, float]:
        """The script's exit code, and the process's peak memory in MB. EOFError or OSError means that it died."""
        self._requests.send((str(script), snakemake))
        return self._answers.recv()

    @property
    def alive(self) -> bool:
        return self._process.poll() is None

    def stop(self) -> int:
        self._requests.close()
        self._answers.close()
        return self._process.wait()


_idle: dict[int, list[_Worker]] = defaultdict(list)  # by the number of threads; `pop` and `append` are atomic


def run(script: Path, job: Any) -> int:
    """The script's exit code. `job` is what the script knows as `snakemake`."""
    process = _take(job.threads)
    try:
        exit_code, megabytes = process.run(script, job)
    except (EOFError, OSError):
        ending = process.stop()
        if ending == -signal.SIGINT:
            _pass_on_interrupt()
            raise KeyboardInterrupt from None
        how = signal.strsignal(-ending) if ending < 0 else f"exit code {ending}"
        cause = f"the job's process died ({how}); if it ran out of memory, give it more or make the problem smaller"
        record_failure(job.log[0], job.params.title, cause)
        return 1
    if exit_code or megabytes > _RETIRED_ABOVE:  # a failed job may have left a library in a bad state
        process.stop()
    else:
        _idle[job.threads].append(process)
    return exit_code


def _pass_on_interrupt() -> None:
    """Ctrl-C reaches Snakemake too. After an interrupt of the job alone, it would wait for that job forever."""
    timer = threading.Timer(_GRACE, os.kill, (os.getpid(), signal.SIGINT))
    timer.daemon = True
    timer.start()


def _take(threads: int) -> _Worker:
    while True:
        try:
            process = _idle[threads].pop()
        except IndexError:
            return _Worker(threads)
        if process.alive:
            return process


def dismiss() -> None:
    for processes in _idle.values():
        while processes:
            processes.pop().stop()
