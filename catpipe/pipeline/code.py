"""A digest of the code that a stage runs, blind to comments, docstrings, layout and the version of Python."""

import ast
import functools
import hashlib
from pathlib import Path

from catpipe._moved import present_name
from catpipe.io.syntax import fingerprint

PACKAGE = Path(__file__).parents[1]
# A wheel carries the workflow inside the package; a checkout has it beside the package.
ROOT = PACKAGE / "bundled" if (PACKAGE / "bundled" / "Snakefile").exists() else PACKAGE.parent


@functools.cache
def digest(stage: str, *modules: str) -> str:
    """Of the stage's script, of any further modules, of all of catpipe that these import, and of any weights there."""
    pending, trees = [ROOT / "workflow" / "scripts" / f"{stage}.py", *map(_file, modules)], {}
    while pending:
        if (path := pending.pop()) and path not in trees:
            trees[path], imported = _read(path)
            pending += map(_file, imported)
    weights = sorted(file for folder in {path.parent for path in trees} for file in folder.glob("*.npz"))
    text = "".join(sorted(trees.values())).encode()
    return hashlib.sha256(text + b"".join(file.read_bytes() for file in weights)).hexdigest()


@functools.cache
def _file(module: str) -> Path | None:
    if not module.startswith("catpipe."):
        return None
    path = PACKAGE.joinpath(*present_name(module).split(".")[1:]).with_suffix(".py")
    return path if path.is_file() else None


@functools.cache
def _read(path: Path) -> tuple[str, list[str]]:
    return fingerprint(ast.parse(path.read_bytes()))
