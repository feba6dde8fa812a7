"""What a user asked of the workflow: the configs, `set=` and `only=`."""

import json
import os
from pathlib import Path
from typing import Any, NamedTuple

from catpipe.errors import CatpipeError, suggest
from catpipe.io.yaml import parse_yaml

# From `catpipe run` to the main process. Snakemake would read a --configfile too, as a template that can run code.
CONFIG_VARIABLE, CHANGES_VARIABLE = "CATPIPE_CONFIG", "CATPIPE_CHANGES"
_KEYS = ("set", "only")


class Request(NamedTuple):
    """Files that an override or a mapping among `sources` names are found from `folder`."""

    sources: list[Any]
    overrides: list[str]
    only: list[str]
    folder: Path


def read_request(workflow: Any, config: dict[str, Any]) -> Request:
    """Within another workflow, as a module or an include, `config` is what that one has given or loaded."""
    if len(workflow.included_stack) > 1 and "experiments" in config:
        overrides, only = (_texts(config.get(key)) for key in _KEYS)
        return Request([{"experiments": config["experiments"]}], overrides, only, Path())
    given: dict[str, list[str]] = {key: [] for key in _KEYS}
    # Snakemake's own mapping keeps only the last of equal keys, and turns the name 1.10 into a number.
    for entry in [*json.loads(os.environ.get(CHANGES_VARIABLE, "[]")), *workflow.config_settings.config_args]:
        key, _, value = entry.partition("=")
        if key in given:
            quoted = value.startswith(("[", "'"))  # a list, or text that came through Snakemake's Python interface
            given[key] += _texts(parse_yaml(value, f"--config {entry}", Path())) if quoted else [value]
        elif len(workflow.included_stack) == 1:
            raise CatpipeError(f"--config {key}=…: unknown key; {suggest(key, _KEYS)}, as in set=NAME.KEY=VALUE")
    return Request(_files(workflow), given["set"], given["only"], Path(workflow.rundir))


def _files(workflow: Any) -> list[Path]:
    """Those given, or else config.yaml here or beside the Snakefile."""
    given = [*filter(None, [os.environ.get(CONFIG_VARIABLE)]), *workflow.config_settings.configfiles]
    if given and (len(workflow.included_stack) == 1 or workflow.config.get("experiments")):
        return [Path(name) for name in given]
    here = Path("config.yaml")
    return [here if here.exists() else Path(str(workflow.current_basedir), here)]


def _texts(value: Any) -> list[str]:
    if value is None:
        return []
    return [str(item) for item in (value if isinstance(value, list) else [value])]
