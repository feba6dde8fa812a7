"""What catpipe raises and warns when the user has something to mend."""

import difflib
import re
import shlex
from collections.abc import Iterable
from dataclasses import dataclass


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


@dataclass(eq=False)
class AmbiguousError(CatpipeError):
    """A file that can be read in several ways. Each of `choices` is the flags for one, and they end the message."""

    problem: str
    choices: list[list[str]]

    def __str__(self) -> str:
        return f"{self.problem} {' or '.join(map(typed, self.choices))}"


@dataclass(eq=False)
class LineError(CatpipeError):
    """A fault in one line of a table, which `place` names."""

    place: str
    line: int
    problem: str

    def __str__(self) -> str:
        return f"{self.place}: {self.problem}"


class CatpipeWarning(UserWarning):
    """The work goes on, but its result needs care."""


class VerdictWarning(CatpipeWarning):
    """One that a fit also holds, as its `verdict`."""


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
