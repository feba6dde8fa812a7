"""The tables of docs/config.md, from the config's own classes. `make reference` rewrites them."""

import ast
import inspect
import itertools
import re
from pathlib import Path

from catpipe.config.experiment import Heading
from catpipe.measurement.logger import ReadingNoise
from catpipe.measurement.noise import Noise
from catpipe.measurement.readings import Schedule
from catpipe.measurement.samples import Sampling
from catpipe.model.description import Axis, Catalyst, Grid, Heat, Matrix, Model, Scalar
from catpipe.model.wind import Puffs, Wind
from catpipe.recovery import registry
from catpipe.recovery.interface import Priors
from catpipe.recovery.preparation.apparatus import Apparatus
from catpipe.recovery.preparation.settings import Data
from catpipe.schema.validation import Section

PAGE = Path(__file__).parents[1] / "docs" / "config.md"
CLASSES = {
    c.__name__: c
    for c in (
        Heading,
        Model,
        Grid,
        Axis,
        Heat,
        Scalar,
        Matrix,
        Catalyst,
        Sampling,
        Schedule,
        Noise,
        Priors,
        Data,
        Apparatus,
        Puffs,
        Wind,
    )
}
CLASSES |= {"ReadingNoise": ReadingNoise}
CLASSES |= {name: registry.find(name).Options for name in registry.names()}


def table(section):
    meanings = {}
    for parent in [section] if section in (ReadingNoise, Wind) else section.__mro__[: section.__mro__.index(Section)]:
        for field, after in itertools.pairwise(ast.parse(inspect.getsource(parent)).body[0].body):
            if isinstance(field, ast.AnnAssign) and isinstance(after, ast.Expr):
                meanings[field.target.id] = after.value.value
    rows = ["| Key | Default | Meaning |", "| --- | --- | --- |"]
    for key, meaning in meanings.items():
        field = section.model_fields[key]
        value = f"[{', '.join(field.default)}]" if isinstance(field.default, tuple) else str(field.default).lower()
        default = "required" if field.is_required() else "" if field.default in (None, (), "") else f"`{value}`"
        rows.append(f"| `{field.alias or key}` | {default} | {meaning} |")
    return "\n".join(rows)


def page():
    return re.sub(r"(<!-- keys of (\w+) -->\n)(\|.*\n)*", lambda m: f"{m[1]}{table(CLASSES[m[2]])}\n", PAGE.read_text())


if __name__ == "__main__":
    PAGE.write_text(page())
