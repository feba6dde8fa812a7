"""A process that runs one rule's script after another, so that libraries are imported once and not for each job.

It is started by its path. Requests come on standard input, and an exit code for each goes to standard output.
"""

import gc
import importlib
import os
import pickle
import queue
import resource
import runpy
import signal
import sys
import threading
from multiprocessing.connection import Connection
from pathlib import Path

YOUNG_OBJECTS = 50_000  # between collections; Python's 700 add a tenth to imports and to drawing


def peak_megabytes() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2 ** (20 if sys.platform == "darwin" else 10)


def _listen(requests: Connection, pending: "queue.SimpleQueue[bytes]") -> None:
    """The input ends when the run does, however that happens. A job under way must not outlive it."""
    try:
        while True:
            pending.put(requests.recv_bytes())
    finally:
        os._exit(0)


def _serve() -> None:
    if signal.getsignal(signal.SIGINT) != signal.SIG_IGN:  # a run in the background ignores it, and so must its jobs
        signal.signal(signal.SIGINT, signal.SIG_DFL)
    gc.set_threshold(YOUNG_OBJECTS)
    sys.path.insert(0, str(Path(__file__).parents[2]))  # the very code whose digest names the results
    importlib.import_module("catpipe")
    del sys.path[0]
    answers = Connection(os.dup(1), readable=False)
    os.dup2(2, 1)  # what a job prints is no answer
    pending: queue.SimpleQueue[bytes] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(Connection(0, writable=False), pending), daemon=True).start()
    while True:
        script, snakemake = pickle.loads(pending.get())
        try:
            runpy.run_path(script, {"snakemake": snakemake}, "__main__")
            code = 0
        except SystemExit as stop:
            code = 1 if stop.code else 0
        answers.send((code, peak_megabytes()))


if __name__ == "__main__":
    _serve()
