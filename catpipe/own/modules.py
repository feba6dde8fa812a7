"""A user's file, with the local modules that it imports: those beside it, and others that are not installed.

They are read once, without being run. A job runs the very text that was read, which is what names its result.
"""

import ast
import functools
import importlib.abc
import importlib.util
import sys
import sysconfig
import traceback
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

from catpipe.errors import CatpipeError
from catpipe.io.syntax import fingerprint

MAIN = "__algorithm__"  # the file's own name as a module, since its stem may be that of an installed one


class Module(NamedTuple):
    path: Path
    text: bytes
    digest: str


def read_modules(path: Path) -> dict[str, Module]:
    """By the name under which each is imported."""
    modules, pending = {}, {MAIN: path}
    while pending:
        name, file = pending.popitem()
        try:
            text = file.read_bytes() if file.exists() else b""  # a package needs no __init__.py
            digest, imported = fingerprint(ast.parse(text, file))
        except (OSError, SyntaxError, ValueError) as error:
            raise CatpipeError(f"{file}, line {getattr(error, 'lineno', 0) or 1}: {error.args[0]}") from None
        modules[name] = Module(file, text, digest)
        for wanted in imported:
            dots = len(wanted) - len(wanted.lstrip("."))
            parents = name.split(".")[: name.count(".") + 1 + (file.stem == "__init__") - dots] if dots else []
            found = _located([*parents, *wanted[dots:].split(".")], path.parent)
            pending |= {own: place for own, place in found if own not in modules}
    return modules


def _located(parts: list[str], folder: Path) -> Iterator[tuple[str, Path]]:
    """A local module and the packages above it. One that is installed goes before a namesake in the folder."""
    if parts[0] in ("", "catpipe", *sys.stdlib_module_names):
        return
    spec = importlib.util.find_spec(parts[0])
    if spec and (where := spec.origin or next(iter(spec.submodule_search_locations or []), "")):
        if _is_installed(where):
            return
        if not any((folder / (parts[0] + ending)).exists() for ending in ("", ".py")):
            folder = Path(where).parents[Path(where).stem == "__init__"]
    for count in range(1, len(parts) + 1):
        stem = folder.joinpath(*parts[:count])
        if stem.with_suffix(".py").is_file() and not (stem / "__init__.py").is_file():
            yield ".".join(parts[:count]), stem.with_suffix(".py")
        elif parts[count - 1] and stem.is_dir():
            yield ".".join(parts[:count]), stem / "__init__.py"


def _is_installed(file: str) -> bool:
    """One that is built into Python has no file."""
    libraries = [sysconfig.get_path("stdlib"), *filter(_holds_packages, sys.path)]
    return not Path(file).exists() or any(map(Path(file).is_relative_to, libraries))


@functools.cache
def _holds_packages(folder: str) -> bool:
    return folder.endswith(("site-packages", "dist-packages")) or any(Path(folder).glob("*.dist-info"))


class _Importer(importlib.abc.Loader):
    def __init__(self, modules: Mapping[str, Module]) -> None:
        self._modules = modules

    def find_spec(self, name: str, *_: Any) -> Any:
        if not (module := self._modules.get(name)):
            return None
        within = [str(module.path.parent)] if module.path.stem == "__init__" else None
        return importlib.util.spec_from_file_location(name, module.path, loader=self, submodule_search_locations=within)

    def exec_module(self, module: ModuleType) -> None:
        path, text, _ = self._modules[module.__name__]
        exec(compile(text, path, "exec"), vars(module))


@contextmanager
def running(modules: Mapping[str, Module]) -> Iterator[ModuleType]:
    """Import the file, and forget it afterwards: the process goes on to other jobs. Errors get their file and line."""
    before, path, importer = set(sys.modules), list(sys.path), _Importer(modules)
    sys.meta_path.insert(0, importer)
    try:
        yield importlib.import_module(MAIN)
    except (Exception, SystemExit) as error:
        files = {str(module.path) for module in modules.values()}
        frames = [frame for frame in traceback.extract_tb(error.__traceback__) if frame.filename in files]
        place = f"{frames[-1].filename}, line {frames[-1].lineno}" if frames else modules[MAIN].path
        kind = "" if isinstance(error, CatpipeError) else f"{type(error).__name__}: "
        raise CatpipeError(f"{place}: {kind}{error}") from None
    finally:
        sys.meta_path.remove(importer)
        sys.path[:] = path
        files_of = {name: getattr(sys.modules[name], "__file__", None) or "" for name in sys.modules.keys() - before}
        local = {name: file for name, file in files_of.items() if name in modules or _is_stray(name, file)}
        for name in local:
            del sys.modules[name]
    if unseen := [file for name, file in local.items() if name not in modules]:
        mend = f"put it beside {modules[MAIN].path.name} or on PYTHONPATH, and name it in an import statement"
        raise CatpipeError(f"{unseen[0]}: was imported in a way that would hide its edits from the workflow; {mend}")


def _is_stray(name: str, file: str) -> bool:
    return file.endswith(".py") and not _is_installed(file) and not name.startswith(("catpipe.", "__"))
