"""What the commands that read a file of readings share."""

import re

from catpipe.errors import CatpipeError
from catpipe.io.table_reader.cells import is_number
from catpipe.recovery.interface import Priors
from catpipe.recovery.preparation.settings import Settings

_KEYS = {*Settings.model_fields, *Priors.model_fields, "false_alarm_every"}


def marks_of(missing: list[str]) -> list[str]:
    """The marks in each --missing. A comma within a number is its decimal mark."""
    return [mark for given in missing for mark in ([given] if is_number(given) else given.split(","))]


def as_flags(error: CatpipeError) -> CatpipeError:
    """With the flags named in place of the config's keys."""
    return CatpipeError("\n".join(map(_as_flag, str(error).splitlines())))


def _as_flag(problem: str) -> str:
    match = re.match(r"(?:priors\.)?(\w+)(?:\.\d+)?(: .*)", problem)
    return f"--{match[1].replace('_', '-')}{match[2]}" if match and match[1] in _KEYS else problem
