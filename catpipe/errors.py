"""What catpipe raises and warns when the user has something to mend."""

import difflib
from collections.abc import Iterable


class CatpipeError(ValueError):
    """Bad input or an unreachable goal. The message names the cause and the mend."""


class CatpipeWarning(UserWarning):
    """The work goes on, but its result needs care."""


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
