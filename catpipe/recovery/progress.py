"""A line that shows how far a long task has come."""

import contextlib
import itertools
import sys
from collections.abc import Callable, Iterator
from contextvars import ContextVar

from tqdm import tqdm

busy: ContextVar[bool] = ContextVar("busy", default=False)  # a task within another shows nothing
_on_step: ContextVar[Callable[[], object]] = ContextVar("on_step", default=lambda: None)


@contextlib.contextmanager
def shown(task: str = "fitting", hidden: bool = False) -> Iterator[Callable[[float], object]]:
    """Yields a function that takes the share that is done."""
    bar = tqdm(
        total=1,
        bar_format=task + ": {percentage:3.0f}%, after {elapsed}",
        delay=2,
        mininterval=0.2 if sys.stderr.isatty() else 10,
        miniters=0,
        leave=False,
        disable=hidden or busy.get(),
    )
    token = busy.set(True)
    try:
        with bar:
            yield lambda done: bar.update(max(done - bar.n, 0))
    finally:
        busy.reset(token)


@contextlib.contextmanager
def in_steps(advance: Callable[[float], object], share: float) -> Iterator[None]:
    """So much of a task takes an unknown number of steps, of which there are usually a few dozen."""
    steps = itertools.count(1)
    token = _on_step.set(lambda: advance(share * (1 - 0.97 ** next(steps))))
    try:
        yield
    finally:
        _on_step.reset(token)


def step() -> None:
    _on_step.get()()
