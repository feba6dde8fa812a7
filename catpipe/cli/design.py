"""`catpipe design`."""

import re
import sys
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from catpipe.config.experiment import chosen_scenario
from catpipe.config.loading import read_config
from catpipe.errors import CatpipeError
from catpipe.io import store
from catpipe.io.terminal import wrapped
from catpipe.planning.design import Wish, design
from catpipe.schema.arrays import Table
from catpipe.schema.validation import validate

_OUTPUTS = ("sensors.yaml", "design.png", "design.nc")


def main(config: Path, overrides: list[str], only: list[str], point: int, out: Path | None, **flags: Any) -> None:
    if out and (out.is_file() or any((out / name).resolve() == config.resolve() for name in _OUTPUTS)):
        raise CatpipeError(f"--out {out}: is a file, or its results would overwrite {config}; name another folder")
    name, scenario = chosen_scenario(read_config(config, overrides=overrides, only=only, planning=True), only, point)
    flags["within"] = _ranges(flags["within"])
    try:
        with threadpool_limits(1, "blas"):
            table = design(name, scenario, validate(Wish, flags, ""))
    except CatpipeError as error:
        raise CatpipeError(re.sub(rf"(?m)^({'|'.join(Wish.model_fields)})\b(?=[.:])", r"--\1", str(error))) from None
    if verdict := table.attrs["verdict"]:
        print(f"warning: {name}: {verdict}", file=sys.stderr)
    print(table.attrs["sensors"] + wrapped(_summary(table)))
    if out:
        _write(table, out)
        print(f"Wrote {', '.join(_OUTPUTS)} in {out}")


def _ranges(texts: list[str]) -> dict[str, str]:
    pairs = [part.partition("=") for text in texts for part in text.split(",")]
    if not all(sign for _, sign, _ in pairs):
        raise CatpipeError("--within: give each axis with its range, such as x=0:4,y=1:2")
    return {axis.strip(): ends for axis, _, ends in pairs}


def _summary(table: Table) -> str:
    words = f"With these {len(table['sensor'])} sensors, nine sources in ten get their {table.attrs['target']} "
    words += f"with a standard error of at most {table['error']:.2g}."
    if np.isfinite(table["present_error"]):
        words += f" With the configured sensors, that is {table['present_error']:.2g}."
    if share := float(table["blind_share"]):
        words += f" {float(f'{100 * share:.2g}'):g}% of the sources are in blind spots."
    return words


def _write(table: Table, out: Path) -> None:
    from catpipe.report import style
    from catpipe.report.design import design as drawing

    store.write_file(out / "sensors.yaml", table.attrs["sensors"])
    store.write(out / "design.nc", table)
    with style.theme():
        store.write_file(out / "design.png", style.render(drawing(table.to_xarray()).figure, ("png",))["png"])
