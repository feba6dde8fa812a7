"""What every job has: a log, and an error without a traceback."""

import sys
import time
import traceback
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from catpipe.errors import CatpipeError, CatpipeWarning
from catpipe.pipeline.worker import peak_megabytes

_ERROR, _DONE = "error: ", "done in "
EVERYWHERE = " (every setting fails)"  # it ends the error of a job that is not worth splitting


@contextmanager
def logged(log: str, title: str) -> Iterator[None]:
    """Note a job's warnings, time and memory in its log. If it fails, say why in one line and exit."""
    start, lines, cause = time.perf_counter(), [], ""
    _write(log, [title])  # the sign that it began
    with warnings.catch_warnings(record=True) as caught:
        try:
            yield
        except CatpipeError as error:
            cause = str(error)
        except MemoryError:
            cause = "out of memory; give the job more, or make the problem smaller"
        except Exception as error:
            cause = f"unexpected {error!r}; this is a fault of catpipe, and {log} has the details"
            lines.append(traceback.format_exc())
    for warning in caught:
        lines.append(f"warning: {warning.message}")
        if warning.category is CatpipeWarning:
            print(lines[-1], file=sys.stderr)
    if cause:
        record_failure(log, title, cause, lines)
        sys.exit(1)
    lines.append(f"{_DONE}{time.perf_counter() - start:.2f} s, in a process of {peak_megabytes():.0f} MB")
    _write(log, [title, *lines])


def record_failure(log: str, title: str, cause: str, details: Sequence[str] = ()) -> None:
    cause = "; ".join(cause.splitlines())
    _write(log, [title, *details, _ERROR + cause])
    print(f"{_ERROR}{title}: {cause}", file=sys.stderr, flush=True)


def recorded_failure(log: Path, since: int) -> str:
    """Why a job failed that began at or after that time in nanoseconds; nothing if none began, or it ended well."""
    with suppress(OSError):
        if log.stat().st_mtime_ns >= since:
            last = log.read_text(encoding="utf-8", errors="replace").rstrip("\n").rpartition("\n")[2]
            if last.startswith(_ERROR):
                return last.removeprefix(_ERROR)
            if last and not last.startswith(_DONE):  # Snakemake leaves an empty log for a job that never began
                return "the job ended without a word; a cluster does that to one that runs out of memory or time"
    return ""


def _write(log: str, lines: Sequence[str]) -> None:
    with suppress(OSError):  # a full disk must not hide the message
        Path(log).write_text("\n".join(lines) + "\n", encoding="utf-8", errors="replace")
