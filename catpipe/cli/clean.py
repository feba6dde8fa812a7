"""`catpipe clean`."""

import re
from contextlib import nullcontext
from pathlib import Path

from catpipe.config.loading import read_config
from catpipe.io import store
from catpipe.io.locks import locked
from catpipe.pipeline.plan import Plan
from catpipe.pipeline.record import lasting_setbacks
from catpipe.pipeline.task import STORED

_RESULTS = Path("results")
_OURS = re.compile(r"[0-9a-f]{20}\.nc|\.[0-9a-f]{20}\.nc\.[0-9a-f]{8}\.partial")


def main(config: Path, remove: bool) -> None:
    """Only files that the workflow names in its own way are ever listed."""
    plan = Plan(read_config(config), setbacks=lasting_setbacks(_RESULTS))
    with locked(_RESULTS) if remove and _RESULTS.is_dir() else nullcontext():
        stored = [path for stage in STORED for path in sorted((_RESULTS / "store" / stage).glob("*"))]
        ours = [path for path in stored if _OURS.fullmatch(path.name) and path.is_file()]
        unneeded = [path for path in ours if path.stem not in plan.tasks[path.parent.name]]
        size = sum(path.lstat().st_size for path in unneeded) / 1e6
        for path in unneeded:
            print(path)
            if remove:
                store.remove(path)
    ending = "removed" if remove else f"not needed by {config}"
    if unneeded and not remove:
        ending += "; add --remove to remove them"
    print(f"{len(unneeded)} stored file(s), {size:.1f} MB, {ending}")
