"""`catpipe recover`."""

import re
import warnings
from pathlib import Path
from typing import Any

import xarray as xr
from threadpoolctl import threadpool_limits

from catpipe.errors import CatpipeError
from catpipe.io import store
from catpipe.io.terminal import aligned, wrapped
from catpipe.recovery.interface import Priors
from catpipe.recovery.readings.analysis import analyse
from catpipe.recovery.readings.listing import event_frame, event_rows, shared_words
from catpipe.recovery.readings.settings import Settings
from catpipe.schema.validation import validate

_OUTPUTS = ("events.csv", "fit.nc", "fit.png")


def main(file: Path, out: Path | None, **flags: Any) -> None:
    if out and (out.is_file() or any((out / name).resolve() == file.resolve() for name in _OUTPUTS)):
        raise CatpipeError(f"--out {out}: is a file, or its results would overwrite {file}; name another folder")
    for key in {"sensors", "at"} & flags.keys():  # a comma within brackets belongs to the name
        flags[key] = [part.strip() for part in re.split(r",(?![^()\[\]]*[)\]])", flags[key])]
    priors = {key: flags.pop(key) for key in Priors.model_fields if key in flags}
    try:
        with threadpool_limits(1, "blas"):
            table = analyse(file, validate(Settings, flags, ""), validate(Priors, priors, "") if priors else None)
    except CatpipeError as error:
        raise CatpipeError("\n".join(map(_as_flag, str(error).splitlines()))) from None
    fit = table.to_xarray()
    _show(fit, file)
    if out:
        from catpipe.report import readings, style

        store.write_csv(out / "events.csv", event_frame(fit))
        store.write(out / "fit.nc", table)
        with style.theme(), warnings.catch_warnings(action="ignore"):  # of letters that the font lacks
            store.write_file(out / "fit.png", style.render(readings.fit(fit).figure, ("png",))["png"])
        print(f"Wrote {', '.join(_OUTPUTS)} in {out}")


def _as_flag(problem: str) -> str:
    """Name the flag in place of the config's key."""
    match = re.match(r"(?:priors\.)?(\w+)(?:\.\d+)?(: .*)", problem)
    known = match and match[1] in Settings.model_fields | Priors.model_fields
    return f"--{match[1].replace('_', '-')}{match[2]}" if match and known else problem


def _show(fit: xr.Dataset, file: Path) -> None:
    sensors, unit = list(fit["sensor"].values), fit.attrs["time_unit"]
    names = ", ".join(sensors[:8]) + f" and {len(sensors) - 8} more" * (len(sensors) > 8)
    outliers = int(fit["outlier"].sum())
    print(
        f"{file}: {fit.sizes['reading']:,} readings of {names}"
        + f"; {outliers:,} left out as outliers" * bool(outliers)
    )
    if fit.sizes["event"]:
        frame = event_frame(fit)
        if fit.sizes["group"] == 1:
            frame = frame.drop(columns="decay", errors="ignore")
        print(aligned(event_rows(frame, list(frame.columns[: frame.columns.get_loc("component") + 1]))))
    else:
        print("No events.")
    for paragraph in shared_words(fit):
        print(wrapped(paragraph))
    if fit.sizes["event"]:
        per = unit or "unit of the file's time"
        print(f"Rates and decays are per {per}." + (" Intervals are 95%." if fit.attrs["algorithm"] == "fit" else ""))
