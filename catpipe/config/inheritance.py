"""`extends`: one experiment as a change of another."""

from typing import Any

from catpipe.errors import suggest
from catpipe.schema.validation import InvalidError

_REPLACED = {("model", "operator"), ("sweep",)}


def inherited(raw: dict[str, Any], by_name: dict[str, dict[str, Any]], heirs: tuple[str, ...] = ()) -> dict[str, Any]:
    """An experiment with all that it takes over, and with no null left in it."""
    own = dict(raw)
    if (parent := own.pop("extends", None)) is None:
        if isinstance(own.get("algorithms"), dict):  # `fit:` alone names the algorithm
            own["algorithms"] = {name: options or {} for name, options in own["algorithms"].items()}
        return _merged({}, own, ())
    if str(parent) not in by_name:
        raise InvalidError([f"extends: there is no experiment {parent!r}; {suggest(parent, by_name)}"])
    if str(parent) in heirs:
        raise InvalidError([f"extends: {' and '.join(heirs)} go round in a circle; give one of them no extends"])
    base = inherited(by_name[str(parent)], by_name, (*heirs, str(parent)))
    return _merged(base, {"name": None, "description": None, **own}, ())


def _merged(base: Any, change: Any, path: tuple[str, ...]) -> Any:
    if path == ("algorithms",) and isinstance(change, list | str):
        return {str(name): {} for name in ([change] if isinstance(change, str) else change)}
    if not isinstance(change, dict):
        return change
    result = dict(base) if isinstance(base, dict) and path not in _REPLACED else {}
    for key, value in change.items():
        if value is None:
            result.pop(key, None)
        else:
            result[key] = _merged(result.get(key), value, (*path, key))
    return result
