"""`script` takes the place of Snakemake's function of that name, and hands catpipe's scripts to the workers."""

import inspect
from pathlib import Path
from typing import Any

from snakemake.exceptions import SpawnedJobError
from snakemake.iocontainers import Snakemake
from snakemake.script import script as start_anew

from catpipe.pipeline import code, workers

_SPECIAL = ("conda_env", "container_img", "env_modules", "shadow_dir", "bench_record")
_GIVEN = ("input", "output", "params", "wildcards", "threads", "resources", "log")


def script(*arguments: Any, **keywords: Any) -> None:
    """Scripts that are not catpipe's, or that a user has given an environment, are left to Snakemake."""
    given = inspect.signature(start_anew).bind(*arguments, **keywords).arguments
    path = Path(str(given["basedir"]), str(given["path"])).resolve()
    if path.parent != (code.ROOT / "workflow" / "scripts").resolve() or any(given.get(name) for name in _SPECIAL):
        start_anew(*arguments, **keywords)
    elif workers.run(path, Snakemake(*(given[name] for name in _GIVEN), {}, given["rulename"], None)):
        raise SpawnedJobError  # the job has said why
