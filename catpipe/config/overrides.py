"""`--set NAME.KEY=VALUE`: a change to one experiment, from the command line."""

import re
from collections.abc import Collection
from pathlib import Path
from typing import Any, NamedTuple

from catpipe.config.keys import covers, path_of, replaced
from catpipe.config.points import defaults
from catpipe.errors import CatpipeError, suggest
from catpipe.io.yaml import parse_yaml
from catpipe.schema.validation import InvalidError


class Override(NamedTuple):
    experiment: str
    key: str
    value: Any


def read_override(text: str, names: Collection[str], folder: Path) -> Override:
    """The value is YAML, and a file that it names is found from `folder`."""
    target, _, value = (part.strip() for part in text.partition("="))
    if not value or "." not in target or target in names:
        example = f"{next(iter(names), 'NAME')}.noise.level=0.01"
        raise CatpipeError(f"--set {text}: give NAME.KEY=VALUE, such as {example}; the value null removes a key")
    name = max((name for name in names if target.startswith(f"{name}.")), key=len, default=None)
    if name is None:
        given = target.split(".")[0]
        raise CatpipeError(f"--set {text}: there is no experiment '{given}'; {suggest(given, names)}")
    key = target.removeprefix(f"{name}.")
    if key in ("name", "extends"):
        raise CatpipeError(f"--set {text}: {key} cannot be set; change it in the config")
    return Override(name, key, parse_yaml(value, f"--set {text}", folder))


def overridden(raw: dict[str, Any], override: Override) -> dict[str, Any]:
    """The experiment with the value in place. A key that it swept is swept no longer."""
    label = f"--set {override.experiment}.{override.key}"
    if override.key.startswith("sweep."):
        path = path_of(override.key, raw)
        known = isinstance(raw.get("sweep"), dict) and path[1] in raw["sweep"]
        return replaced(raw, path if known else ("sweep", override.key.removeprefix("sweep.")), override.value, label)
    path = path_of(override.key, raw)
    if path[0] == "parameters" and path[1:] and path[1] not in re.findall(r"\w+", str(raw)):
        raise InvalidError([f"{label}: no such parameter is declared or used; {suggest(path[1], _declared(raw))}"])
    if isinstance(raw.get("sweep"), dict):
        swept = {key: path_of(key, raw) for key in raw["sweep"]}
        for key, axis in swept.items():
            if covers(axis, path) and axis != path:
                raise InvalidError([f"{label}: the sweep of {key} would overwrite it; set sweep.{key} instead"])
        raw = raw | {"sweep": {key: raw["sweep"][key] for key, axis in swept.items() if not covers(path, axis)}}
    if path[0] == "algorithms":
        raw = {"algorithms": defaults(raw)["algorithms"]} | raw
    return replaced(raw, path, override.value, label)


def _declared(raw: dict[str, Any]) -> list[str]:
    return list(raw["parameters"]) if isinstance(raw.get("parameters"), dict) else []
