"""The folder that `catpipe recover --out` writes.

`fit.nc` lists the checksums of the files that were written beside it. Only by these does a later fit know a file as its
own, so it never removes or overwrites one that a user has made or changed.
"""

import hashlib
import itertools
import json
import warnings
from dataclasses import replace
from pathlib import Path

import xarray as xr

from catpipe.errors import CatpipeError, CatpipeWarning
from catpipe.io import store
from catpipe.io.text import read_bytes
from catpipe.recovery.output.episode_listing import episode_frame
from catpipe.recovery.output.listing import event_frame, parameter_frame, spell_frame, step_frame
from catpipe.schema.arrays import Table

_FIT = "fit.nc"
_TABLES = ("episodes.csv", "events.csv", "parameters.csv", "steps.csv", "blind.csv")
OUTPUTS = (*_TABLES, _FIT, "fit.png", "map.png", "timeline.png")


def check(out: Path, file: Path) -> None:
    """Before the fit of `file`."""
    if out.is_file() or any((out / name).resolve() == file.resolve() for name in OUTPUTS):
        raise CatpipeError(f"--out {out}: is a file, or its results would overwrite {file}; name another folder")


def write(table: Table, out: Path) -> list[str]:
    """In place of an earlier fit. Returns the names of the files."""
    files = _beside_the_fit(table.to_xarray())
    names = [name for name in OUTPUTS if name in (*files, _FIT)]
    earlier = _earlier(out, names)
    for name in OUTPUTS:
        if (out / name).exists() and name not in earlier:
            fate = f"is now {_set_aside(out / name).name}" if name in names else "was left, but is not of this fit"
            message = f"{out / name}: is not known to be as catpipe wrote it, so it {fate}"
            warnings.warn(message, CatpipeWarning, stacklevel=2)
    checksums = json.dumps({name: _checksum(content) for name, content in files.items()})
    store.write(out / _FIT, replace(table, attrs={**table.attrs, "written": checksums}))
    for name, content in files.items():
        store.write_file(out / name, content)
    for name in earlier - set(names):
        store.remove(out / name)
    return names


def _beside_the_fit(fit: xr.Dataset) -> dict[str, bytes]:
    from catpipe.report import fits, style

    frames = {"episodes.csv": episode_frame(fit)} if fit.attrs["algorithm"] == "fit" else {}
    frames["events.csv"] = event_frame(fit)
    if "parameter" in fit:
        frames["parameters.csv"] = parameter_frame(fit)
    if fit.sizes["step"]:
        frames["steps.csv"] = step_frame(fit)
    if "spell" in fit.dims:
        frames["blind.csv"] = spell_frame(fit)
    files = {name: store.as_csv(frame) for name, frame in frames.items()}
    with style.theme():
        for drawing in (draw(fit) for draw in fits.drawers(fit).values()):
            files[f"{drawing.name}.png"] = style.render(drawing.figure, ("png",))["png"]
    return files


def _checksum(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def _earlier(out: Path, names: list[str]) -> set[str]:
    """The files of an earlier fit. One that lists no checksums gives up only the `names` that are written anew."""
    try:
        fit = store.read(out / _FIT)
    except CatpipeError:
        return set()
    if fit.kind != "fit":
        return set()
    if "written" not in fit.attrs:
        return set(names)
    written = json.loads(fit.attrs["written"])
    present = [name for name in OUTPUTS if (out / name).is_file() and name in written]
    return {_FIT, *(name for name in present if _checksum(read_bytes(out / name)) == written[name])}


def _set_aside(path: Path) -> Path:
    free = next(own for n in itertools.count(1) if not (own := path.with_stem(f"{path.stem}-kept-{n}")).exists())
    try:
        return path.rename(free)
    except OSError as error:
        raise CatpipeError(f"{path}: is in the way ({error.strerror}); move it, or name another folder") from None
