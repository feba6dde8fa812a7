"""The commands among which to choose where a file can be read in several ways. Each is tried before it is shown."""

import shlex
import warnings
from pathlib import Path
from typing import Any

from catpipe.errors import AmbiguousError, CatpipeError, typed
from catpipe.recovery.preparation.analysis import measurements
from catpipe.recovery.preparation.settings import Settings
from catpipe.schema.validation import validate

_MOST_COMMANDS = 8  # more would bury the first, which are the likeliest
_MOST_TRIALS = 24  # each reads the file


def commands(error: AmbiguousError, words: list[str], file: Path, flags: dict[str, Any]) -> CatpipeError:
    """The error with whole commands. `words` is the one that was typed, and `flags` are its settings.

    A choice that raises a further question gives way to the answers to that. If none lets the file be read, the
    result is the first fault that they meet.
    """
    lines: list[str] = []
    pending, faults = list(error.choices), []
    for _ in range(_MOST_TRIALS):
        if not pending or len(lines) == _MOST_COMMANDS:
            break
        choice = pending.pop(0)
        try:
            with warnings.catch_warnings(action="ignore"):
                measurements(file, validate(Settings, flags | _as_settings(choice), ""))
            lines.append(f"{shlex.join(['catpipe', *_without(words, choice)])} {typed(choice)}")
        except AmbiguousError as further:
            pending += [_without(choice, more) + more for more in further.choices]
        except CatpipeError as fault:
            faults.append(CatpipeError(f"{fault} (with {typed(choice)})"))
    return CatpipeError("\n    ".join([error.problem, *dict.fromkeys(lines)])) if lines else [*faults, error][0]


def _as_settings(choice: list[str]) -> dict[str, Any]:
    settings: dict[str, Any] = {}
    rest = iter(choice)
    for flag in rest:
        key = flag.removeprefix("--").replace("-", "_")
        settings[key] = True if Settings.model_fields[key].annotation is bool else next(rest)
    return settings


def _without(words: list[str], choice: list[str]) -> list[str]:
    """A command less those of its flags, with their values, that the choice gives anew."""
    names = ["--" + key.replace("_", "-") for key, value in _as_settings(choice).items() if value is not True]
    pairs = zip(words, ["", *words], strict=False)
    return [word for word, before in pairs if word.partition("=")[0] not in names and before not in names]
