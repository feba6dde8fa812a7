"""A digest of the code that a stage runs, blind to comments, docstrings, layout and the version of Python."""

import ast
import functools
import hashlib
from pathlib import Path
from typing import Any

from catpipe._moved import present_name

PACKAGE = Path(__file__).parents[1]
# A wheel carries the workflow inside the package; a checkout has it beside the package.
ROOT = PACKAGE / "bundled" if (PACKAGE / "bundled" / "Snakefile").exists() else PACKAGE.parent


@functools.cache
def digest(stage: str, *modules: str) -> str:
    """Of the stage's script, of any further modules, and of all of catpipe that these import."""
    pending, trees = [ROOT / "workflow" / "scripts" / f"{stage}.py", *map(_file, modules)], {}
    while pending:
        if (path := pending.pop()) and path not in trees:
            trees[path], imported = _read(path)
            pending += map(_file, imported)
    return hashlib.sha256("".join(sorted(trees.values())).encode()).hexdigest()


def _file(module: str) -> Path | None:
    path = PACKAGE.joinpath(*present_name(module).split(".")[1:]).with_suffix(".py")
    return path if module.startswith("catpipe.") and path.is_file() else None


@functools.cache
def _read(path: Path) -> tuple[str, list[str]]:
    """The digest of a file's syntax tree, and the modules that it may import."""
    tree, imported = ast.parse(path.read_bytes()), []
    words = []
    pending: list[Any] = [tree]
    while pending:  # `ast.walk` and `ast.dump` take twice as long, at each start of the workflow
        node = pending.pop()
        if isinstance(node, list):
            words.append(f"[{len(node)}")
            pending += node
        elif isinstance(node, ast.AST):
            if isinstance(node, ast.Module | ast.ClassDef | ast.FunctionDef):
                node.body = [statement for statement in node.body if not _is_docstring(statement)]
            imported += _imports(node)
            words.append(type(node).__name__)
            # A new version of Python adds fields, which stay empty in code that does not use them.
            fields = {name: value for name in node._fields if (value := getattr(node, name, None)) not in (None, [])}
            words += fields
            pending += fields.values()
        else:
            words.append(ascii(node))
    return hashlib.sha256(" ".join(words).encode()).hexdigest(), imported


def _is_docstring(statement: ast.stmt) -> bool:
    return isinstance(statement, ast.Expr) and isinstance(statement.value, ast.Constant)


def _imports(node: ast.AST) -> list[str]:
    if isinstance(node, ast.Import):
        return [alias.name for alias in node.names]
    if isinstance(node, ast.ImportFrom):
        return [str(node.module), *(f"{node.module}.{alias.name}" for alias in node.names)]
    return []
