"""Dotted keys, such as `model.catalysts.0.rate`, which sweeps and overrides both use."""

import re
from typing import Any

from catpipe.schema.validation import InvalidError

KeyPath = tuple[str, ...]


def path_of(key: str, raw: Any) -> KeyPath:
    """The steps from `raw` to a key. A name that holds dots itself, such as the sensor 1.10, is one step."""
    parts, path = re.sub(r"\[(\d+)\]", r".\1", key).split("."), []
    while parts:
        names = {str(name): value for name, value in raw.items()} if isinstance(raw, dict) else {}
        count = next((n for n in range(len(parts), 1, -1) if ".".join(parts[:n]) in names), 1)
        path.append(".".join(parts[:count]))
        parts, raw = parts[count:], names.get(path[-1])
    return tuple(path)


def covers(outer: KeyPath, inner: KeyPath) -> bool:
    return inner[: len(outer)] == outer


def replaced(raw: Any, path: KeyPath, value: Any, label: str) -> Any:
    """A copy of `raw` with `value` at `path`. Null removes a key. `label` names the change in errors."""
    if not path:
        return value
    if isinstance(raw, list):
        if not (path[0].isdecimal() and int(path[0]) < len(raw)):
            raise InvalidError([f"{label}: '{path[0]}' is no place in a list of {len(raw)}; count from 0"])
        items = [replaced(item, path[1:], value, label) if i == int(path[0]) else item for i, item in enumerate(raw)]
        return [item for item in items if item is not None]
    if not isinstance(raw, dict | None):
        raise InvalidError([f"{label}: the config has a single value where '{path[0]}' would be; shorten the key"])
    result = {str(name): item for name, item in (raw or {}).items()}
    result[path[0]] = replaced(result.get(path[0]), path[1:], value, label)
    return {name: item for name, item in result.items() if item is not None}
