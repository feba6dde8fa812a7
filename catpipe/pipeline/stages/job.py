"""What every job has: a log, and an error without a traceback."""

import gc
import resource
import sys
import time
import traceback
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from catpipe.errors import CatpipeError, CatpipeWarning


@contextmanager
def logged(log: str, title: str) -> Iterator[None]:
    """Note a job's warnings, time and memory in its log. If it fails, say why in one line and exit."""
    start, lines, failure = time.perf_counter(), [title], ""
    with warnings.catch_warnings(record=True) as caught:
        try:
            yield
        except CatpipeError as error:
            failure = str(error)
        except MemoryError:
            failure = "out of memory; give the job more, or make the problem smaller"
        except Exception as error:
            failure = f"unexpected {error!r}; this is a fault of catpipe, and {log} has the details"
            lines.append(traceback.format_exc())
    for warning in caught:
        lines.append(f"warning: {warning.message}")
        if warning.category is CatpipeWarning:
            print(lines[-1], file=sys.stderr)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2 ** (20 if sys.platform == "darwin" else 10)
    lines.append(f"error: {failure}" if failure else f"done in {time.perf_counter() - start:.2f} s and {peak:.0f} MB")
    with suppress(OSError):  # a full disk must not hide the message
        Path(log).write_text("\n".join(lines) + "\n", encoding="utf-8")
    gc.freeze()  # the process is about to end, and a last collection would add a tenth to a small job
    if failure:
        sys.exit(f"error: {title}: {failure}")
