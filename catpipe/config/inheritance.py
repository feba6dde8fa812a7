"""An experiment as a series of changes: the one that it `extends`, its entry in each file, and the overrides."""

from collections.abc import Mapping, Sequence
from typing import Any

from catpipe.config.keys import KeyPath
from catpipe.config.overrides import Override, overridden
from catpipe.errors import suggest
from catpipe.schema.validation import InvalidError

_NOT_INHERITED = ("name", "description")
_REPLACED_BY_HEIRS = (("model", "operator"), ("sweep",))


def resolved(
    name: str, entries: Mapping[str, list[dict[str, Any]]], overrides: Sequence[Override], heirs: tuple[str, ...] = ()
) -> dict[str, Any]:
    """An experiment with all that it takes over, and with no null left in it."""
    first, *later = entries[name]
    parent = next((entry["extends"] for entry in reversed(entries[name]) if "extends" in entry), None)
    if parent is None:
        base = {}
        if isinstance(first.get("algorithms"), dict):  # `fit:` alone names the algorithm
            first = first | {"algorithms": {key: options or {} for key, options in first["algorithms"].items()}}
    elif str(parent) not in entries:
        raise InvalidError([f"extends: there is no experiment '{parent}'; {suggest(parent, entries)}"])
    elif str(parent) in heirs:
        raise InvalidError([f"extends: {' and '.join(heirs)} go round in a circle; give one of them no extends"])
    else:
        base = resolved(str(parent), entries, overrides, (*heirs, str(parent)))
    raw = _merged({key: base[key] for key in base if key not in _NOT_INHERITED}, first, (), _REPLACED_BY_HEIRS)
    for entry in later:
        raw = _merged(raw, entry, (), ())
    raw.pop("extends", None)
    for override in overrides:
        if override.experiment == name:
            raw = _merged({}, overridden(raw, override), (), ())
    return raw


def _merged(base: Any, change: Any, path: KeyPath, replaced: tuple[KeyPath, ...]) -> Any:
    """Mappings merge, unless they are at a path in `replaced` or differ in their `kind`."""
    if path == ("algorithms",) and isinstance(change, list | str):
        return {str(name): {} for name in ([change] if isinstance(change, str) else change)}
    if path == ("data",) and isinstance(change, str):
        return {"file": change}
    if not isinstance(change, dict):
        return change
    result = dict(base) if isinstance(base, dict) and path not in replaced else {}
    if path == ("model", "operator") and change.get("kind", result.get("kind")) != result.get("kind"):
        result = {}
    for key, value in change.items():
        if value is None:
            result.pop(key, None)
        else:
            result[key] = _merged(result.get(key), value, (*path, key), replaced)
    return result
