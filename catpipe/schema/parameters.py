"""Names that the expressions and numbers of a file may use."""

import keyword
from typing import Any

from catpipe.schema import expressions
from catpipe.schema.validation import Context, InvalidError, Number, validate

_TAKEN = {*expressions.FUNCTIONS, *expressions.CONSTANTS, *expressions.VARIABLES, *keyword.kwlist}


def resolve(raw: Any) -> tuple[dict[str, float], list[str]]:
    """The values, and the problems. Parameters may use each other in any order; a faulty one stands as 1."""
    if not isinstance(raw, dict):
        return {}, ["parameters: give a mapping of names to numbers"]
    unfit = [name for name in raw if not str(name).isidentifier() or name in _TAKEN]
    pending = {name: value for name, value in raw.items() if name not in unfit}
    values: dict[str, float] = {}
    while True:
        known, problems = len(values), []
        for name in [name for name in pending if name not in values]:
            try:
                values[name] = validate(Number, pending[name], f"parameters.{name}", Context(values))
            except InvalidError as error:
                problems += error.problems
        if len(values) == known:
            problems += [f"parameters.{name}: is taken or is not a plain word; choose another name" for name in unfit]
            return dict.fromkeys(pending, 1.0) | values, problems
