"""What catpipe raises and warns when the user has something to mend, and the phrases of its messages."""

import difflib
import re
import shlex
from collections.abc import Iterable, Sequence


class CatpipeError(ValueError):
    """Bad input or an unreachable goal. The message names the cause and the mend."""


def typed(flags: list[str]) -> str:
    """Flags with their values, as a shell and the parser take them. A value with a leading dash is joined by =."""
    words: list[str] = []
    for word in flags:
        if words and word.startswith("-") and not re.fullmatch(r"--[a-z][-a-z]*", word):
            words[-1] += f"={word}"
        else:
            words.append(word)
    return shlex.join(words)


class AmbiguousError(CatpipeError):
    """A file that can be read in several ways. Each of `choices` is the flags for one, and they end the message."""

    def __init__(self, problem: str, choices: list[list[str]]) -> None:
        super().__init__(f"{problem} {' or '.join(map(typed, choices))}")
        self.problem, self.choices = problem, choices

    def __reduce__(self) -> tuple[type, tuple[str, list[list[str]]]]:
        return AmbiguousError, (self.problem, self.choices)


class LineError(CatpipeError):
    """A fault in one `line` of a table. `problem` is the message without its place."""

    def __init__(self, message: str, line: int = 0, problem: str = "") -> None:
        super().__init__(message)
        self.line, self.problem = line, problem or message


class CatpipeWarning(UserWarning):
    """The work goes on, but its result needs care."""

    is_verdict = False  # whether the fit holds it too


def some(names: list[str], most: int = 8) -> str:
    """A list for a sentence."""
    return ", ".join(names[:most]) + (f" and {len(names) - most:,} more" if len(names) > most else "")


def listed(words: Sequence[str], last: str = "and") -> str:
    """Such as "a, b and c"."""
    return f" {last} ".join(filter(None, [", ".join(words[:-1]), words[-1]]))


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}" + ("" if count == 1 else "s")


def suggest(word: object, valid: Iterable[str]) -> str:
    """Name the valid word nearest to a wrong one, or list them if none is near."""
    words = list(valid)
    folded = {w.lower(): w for w in words}
    near = difflib.get_close_matches(str(word).lower(), folded, n=1, cutoff=0.6)
    if near:
        return f"did you mean '{folded[near[0]]}'?"
    if not words:
        return "there is none to choose from here"
    return "choose from " + ", ".join(words[:24]) + (", …" if len(words) > 24 else "")
