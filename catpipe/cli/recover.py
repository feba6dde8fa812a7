"""`catpipe recover`."""

import re
import shlex
import warnings
from pathlib import Path
from typing import Any

import xarray as xr
from threadpoolctl import threadpool_limits

from catpipe.errors import AmbiguousError, CatpipeError
from catpipe.io import store
from catpipe.io.table_reader.cells import is_number
from catpipe.io.table_reader.sheet import counted, some
from catpipe.io.terminal import aligned, printable, wrapped
from catpipe.recovery.interface import Priors
from catpipe.recovery.output.episode_listing import differ_from_events, episode_frame, is_coarse, terminal_rows
from catpipe.recovery.output.listing import event_frame, event_rows, parameter_frame, parameter_rows, shared_words
from catpipe.recovery.preparation.analysis import analyse
from catpipe.recovery.preparation.settings import Settings
from catpipe.schema.arrays import Table
from catpipe.schema.validation import validate

_OUTPUTS = ("episodes.csv", "events.csv", "parameters.csv", "fit.nc", "fit.png", "map.png")
_MOST_ROWS, _MOST_PARAGRAPHS = 30, 6  # what fits on a screen


def main(file: Path, out: Path | None, words: list[str], **flags: Any) -> None:
    """`words` is the command as it was typed."""
    if out and (out.is_file() or any((out / name).resolve() == file.resolve() for name in _OUTPUTS)):
        raise CatpipeError(f"--out {out}: is a file, or its results would overwrite {file}; name another folder")
    for key in {"sensors", "at"} & flags.keys():  # a comma within brackets belongs to the name
        flags[key] = [part.strip() for part in re.split(r",(?![^()\[\]]*[)\]])", flags[key])]
    if "missing" in flags:  # a comma within a number is its decimal mark
        flags["missing"] = [
            m for given in flags["missing"] for m in ([given] if is_number(given) else given.split(","))
        ]
    priors = {key: flags.pop(key) for key in Priors.model_fields if key in flags}
    try:
        with threadpool_limits(1, "blas"):
            table = analyse(file, validate(Settings, flags, ""), validate(Priors, priors, "") if priors else None)
    except AmbiguousError as error:
        commands = [shlex.join(["catpipe", *_amended(words, choice)]) for choice in error.choices]
        raise CatpipeError("\n    ".join([error.problem, *commands])) from None
    except CatpipeError as error:
        raise CatpipeError("\n".join(map(_as_flag, str(error).splitlines()))) from None
    _show(table.to_xarray(), file, out)
    if out:
        print(f"Wrote {', '.join(_write(table, out))} in {out}")


def _write(table: Table, out: Path) -> list[str]:
    """The names of the files."""
    from catpipe.report import maps, readings, style

    fit = table.to_xarray()
    frames = {"episodes.csv": episode_frame(fit)} if fit.attrs["algorithm"] == "fit" else {}
    frames["events.csv"] = event_frame(fit)
    if "parameter" in fit:
        frames["parameters.csv"] = parameter_frame(fit)
    for name, frame in frames.items():
        store.write_csv(out / name, frame)
    store.write(out / "fit.nc", table)
    with style.theme(), warnings.catch_warnings(action="ignore"):  # of letters that the font lacks
        drawings = [readings.fit(fit), maps.located(fit)] if "area" in fit else [readings.fit(fit)]
        for drawing in drawings:
            store.write_file(out / f"{drawing.name}.png", style.render(drawing.figure, ("png",))["png"])
    return [*frames, "fit.nc", *(f"{drawing.name}.png" for drawing in drawings)]


def _amended(words: list[str], flags: list[str]) -> list[str]:
    """A command with these flags in place of any that it has of the same names."""
    names = [flag for flag in flags if flag.startswith("--")]
    pairs = zip(words, ["", *words], strict=False)
    return [word for word, before in pairs if word.partition("=")[0] not in names and before not in names] + flags


def _as_flag(problem: str) -> str:
    """Name the flag in place of the config's key."""
    match = re.match(r"(?:priors\.)?(\w+)(?:\.\d+)?(: .*)", problem)
    known = match and match[1] in Settings.model_fields | Priors.model_fields
    return f"--{match[1].replace('_', '-')}{match[2]}" if match and known else problem


def _show(fit: xr.Dataset, file: Path, out: Path | None) -> None:
    sensors = list(dict.fromkeys(fit.get("column", fit["sensor"]).values.tolist()))
    outliers = int(fit["outlier"].sum())
    left_out = f"; {outliers:,} left out as outliers" if outliers else ""
    print(printable(f"{file}: {fit.sizes['reading']:,} readings of {some(sensors)}{left_out}"))
    for line in fit.attrs["understood"].splitlines():
        print(wrapped(line))
    paragraphs = shared_words(fit, _MOST_PARAGRAPHS)
    if "parameter" in fit:
        print(aligned(parameter_rows(parameter_frame(fit))[:_MOST_ROWS]), end="\n\n")
    if differ_from_events(fit):
        _print_rows(*terminal_rows(fit, _MOST_ROWS), "episode", fit, out)
    elif not fit.sizes["event"]:
        print("\n".join(["No events.", *map(wrapped, paragraphs)]))
        return
    sentences = _show_events(fit, out)
    if fit.sizes["group"] == 1:
        paragraphs, sentences = [" ".join(sentences + paragraphs)], []
    for paragraph in filter(None, [" ".join(sentences), *paragraphs]):
        print(wrapped(paragraph))
    per = fit.attrs["time_unit"] or "unit of the file's time"
    print(f"Rates and decays are per {per}." + (" Intervals are 95%." if fit.attrs["algorithm"] == "fit" else ""))


def _show_events(fit: xr.Dataset, out: Path | None) -> list[str]:
    """Print their table, where they mean something by themselves. The result has sentences on what they share."""
    if not fit.sizes["event"]:
        return ["No event began within the record."]
    if is_coarse(fit):
        return [f"The curve is made of {counted(fit.sizes['event'], 'event')}: {_where('event', out)}."]
    frame = event_frame(fit)
    if fit.sizes["group"] == 1:
        frame = frame.drop(columns="decay", errors="ignore")
    labels = list(frame.columns[: frame.columns.get_loc("component") + (fit.sizes["component"] > 1)])
    rows, sentences = event_rows(frame, labels, _MOST_ROWS)
    if differ_from_events(fit):
        print("\nThe episodes are made of these events:")
    _print_rows(rows, len(frame), "event", fit, out)
    return sentences


def _print_rows(rows: list[dict[str, str]], total: int, noun: str, fit: xr.Dataset, out: Path | None) -> None:
    print(aligned(rows))
    if len(rows) < total:
        more = counted(total - len(rows), "more row")
        print(f"… and {more}, of {fit.sizes[noun]:,} {noun}s in all; {_where(noun, out)}.")


def _where(noun: str, out: Path | None) -> str:
    return f"{out / f'{noun}s.csv'} has them all" if out else f"give --out DIR, and {noun}s.csv has them all"
