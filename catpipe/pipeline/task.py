"""One job of the workflow, named by a digest of exactly what its result depends on."""

import hashlib
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from catpipe.config.results import OF_READINGS, TABLES
from catpipe.pipeline import code
from catpipe.schema.arrays import FORMAT_VERSION

STORED = ("simulate", "sample", "observe", "recover", "read")
# These results have fixed names, which users rely on. The record says what each was made from.
PUBLISHED = {
    "aggregate": tuple(f"{{name}}/{file}" for file in TABLES),
    "tabulate": tuple(f"{{name}}/{file}" for file in OF_READINGS),
    "draw": ("{name}/figures",),
    "report": ("report.html", "headline.txt"),
}


@dataclass(frozen=True)
class Task:
    """Paths count from `results/`. `seconds` and `megabytes` are rough estimates of the job's needs."""

    stage: str
    key: str
    title: str
    job: Any
    inputs: tuple[str, ...] = ()
    seconds: float = 0.0
    megabytes: float = 0.0
    experiment: str = ""
    """For `aggregate`, `tabulate` and `draw`."""
    batch: bool = False
    """Whether it serves several settings, and can be split."""
    threads: int = 1

    @property
    def wildcard(self) -> str:
        """What tells it from the other jobs of its rule."""
        return self.key if self.stage in STORED else self.experiment

    @property
    def outputs(self) -> tuple[str, ...]:
        if self.stage in STORED:
            return (f"store/{self.stage}/{self.key}.nc",)
        return tuple(pattern.format(name=self.experiment) for pattern in PUBLISHED[self.stage])

    @property
    def path(self) -> str:
        return self.outputs[0]

    @property
    def log(self) -> str:
        return f"logs/{self.stage}/{self.wildcard}.log" if self.wildcard else f"logs/{self.stage}.log"


def key_of(stage: str, depends: Iterable[str]) -> str:
    text = "\n".join([str(FORMAT_VERSION), code.digest(stage), *depends])
    return hashlib.sha256(text.encode()).hexdigest()[:20]
