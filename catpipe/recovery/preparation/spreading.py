"""Recover from many records at once, on several cores."""

import contextlib
import multiprocessing
import os
import signal
import threading
import time
from collections.abc import Callable, Iterator, Sequence

from threadpoolctl import threadpool_limits

from catpipe.recovery import progress
from catpipe.recovery.interface import Recovery
from catpipe.recovery.preparation.setup import Series

_SECONDS_A_RECORD, _SECONDS_A_VALUE = 0.15, 1.5e-4  # roughly, to fit
_WORTH_SPREADING = 3.0  # seconds, which is twice what it takes to start processes


def recover_all(recover: Callable[[Series], Recovery], records: Sequence[Series], cores: int | None) -> list[Recovery]:
    """The results are the same on any number of cores. By default all are used."""
    import loky  # unlike multiprocessing, it does not run a user's script anew in each process

    seconds = sum(_SECONDS_A_RECORD + _SECONDS_A_VALUE * series.record.values.size for series in records)
    workers = min(cores or loky.cpu_count(), len(records))
    with contextlib.ExitStack() as stack:
        advance = stack.enter_context(progress.shown())
        results: Iterator[Recovery] = map(recover, records)
        if workers > 1 and seconds > _WORTH_SPREADING and not multiprocessing.current_process().daemon:
            stack.enter_context(_without_the_working_folder())
            pool = loky.ProcessPoolExecutor(workers, initializer=_prepare, initargs=(os.getpid(),))
            stack.push(lambda error, *_: pool.shutdown(kill_workers=error is not None))
            results = (future.result() for future in [pool.submit(recover, series.alone()) for series in records])
        recoveries = []
        for recovery in results:
            recoveries.append(recovery)
            advance(len(recoveries) / len(records))
    return recoveries


@contextlib.contextmanager
def _without_the_working_folder() -> Iterator[None]:
    """New processes would look for modules there first, where a user's random.py would hide Python's."""
    given = "PYTHONSAFEPATH" in os.environ
    os.environ.setdefault("PYTHONSAFEPATH", "1")
    try:
        yield
    finally:
        if not given:
            del os.environ["PYTHONSAFEPATH"]


def _prepare(parent: int) -> None:
    """A worker shows no progress, leaves Ctrl-C to its parent, and ends with it however that ends."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()
    threadpool_limits(1, "blas")
    progress.busy.set(True)
