"""What a user asked of the workflow: the configs, `set=` and `only=`."""

import json
import os
from pathlib import Path
from typing import Any, NamedTuple

from catpipe.errors import CatpipeError, suggest
from catpipe.io.yaml import parse_yaml

# The words of `catpipe run`, as JSON. Snakemake would read a --configfile too, as a template that can run code.
COMMAND_VARIABLE = "CATPIPE_COMMAND"
_KEYS = ("set", "only")


class Invocation(NamedTuple):
    """How Snakemake was started, and how it came to catpipe's Snakefile."""

    nested: bool
    """Within another workflow, as a module or an include."""
    in_job: bool
    config_arguments: list[str]
    config_files: list[Path]
    has_experiments: bool
    """Whether the outermost workflow's config has."""
    storage: str | None
    """The default storage provider."""
    started_in: Path
    beside_snakefile: Path
    results: Path
    """A workflow that uses this one as a module may have moved it."""


class Request(NamedTuple):
    """Files that an override or a mapping among `sources` names are found from `folder`."""

    sources: list[Any]
    overrides: list[str]
    only: list[str]
    folder: Path


def read_request(asked: Invocation, config: dict[str, Any]) -> Request:
    """Within another workflow, `config` is what that one has given or loaded."""
    if asked.storage:
        raise CatpipeError(
            f"--default-storage-provider {asked.storage}: catpipe cannot tell whether results under a storage prefix "
            "are out of date. Drop the provider and the prefix; to put results/ elsewhere, give -d FOLDER."
        )
    if asked.nested and "experiments" in config:
        overrides, only = (_texts(config.get(key)) for key in _KEYS)
        return Request([{"experiments": config["experiments"]}], overrides, only, Path())
    command = json.loads(os.environ.get(COMMAND_VARIABLE, "{}"))
    given: dict[str, list[str]] = {key: command.get(key, []) for key in _KEYS}
    # Snakemake's own mapping keeps only the last of equal keys, and turns the name 1.10 into a number.
    for entry in asked.config_arguments:
        key, _, value = entry.partition("=")
        if key in given:
            quoted = value.startswith(("[", "'"))  # a list, or text that came through Snakemake's Python interface
            given[key] += _texts(parse_yaml(value, f"--config {entry}", Path())) if quoted else [value]
        elif not asked.nested:
            raise CatpipeError(f"--config {key}=…: unknown key; {suggest(key, _KEYS)}, as in set=NAME.KEY=VALUE")
    return Request(_files(asked, command), given["set"], given["only"], asked.started_in)


def _files(asked: Invocation, command: dict[str, Any]) -> list[Path]:
    """Those given, or else config.yaml in the working folder, which -d may have moved."""
    given = [*filter(None, [command.get("config")]), *asked.config_files]
    if given and (not asked.nested or asked.has_experiments):
        return [Path(name) for name in given]
    here = Path("config.yaml")
    for path in (here, (asked.started_in if command else asked.beside_snakefile) / here):
        if path.exists():
            return [path]
    raise no_such_config(here)


def no_such_config(path: Path) -> CatpipeError:
    return CatpipeError(f"{path}: there is no such file; name a config, or write one with `catpipe init`")


def _texts(value: Any) -> list[str]:
    if value is None:
        return []
    return [str(item) for item in (value if isinstance(value, list) else [value])]
