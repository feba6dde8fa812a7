"""`catpipe recover`."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import xarray as xr
from threadpoolctl import threadpool_limits

from catpipe.cli import out_folder
from catpipe.cli.flags import as_flags, marks_of
from catpipe.cli.suggestions import commands
from catpipe.errors import AmbiguousError, CatpipeError, counted, some
from catpipe.io.terminal import aligned, printable, wrapped
from catpipe.recovery.interface import Priors
from catpipe.recovery.output.episode_listing import differ_from_events, is_coarse, terminal_rows
from catpipe.recovery.output.listing import event_frame, event_rows, parameter_frame, parameter_rows, shared_words
from catpipe.recovery.output.units import in_unit, persons_unit
from catpipe.recovery.preparation.analysis import analyse
from catpipe.recovery.preparation.settings import Settings
from catpipe.schema.validation import validate

_MOST_ROWS, _MOST_COLUMNS, _MOST_PARAGRAPHS = 30, 4, 6  # what fits on a screen


def main(file: Path, out: Path | None, words: list[str], **flags: Any) -> None:
    """`words` is the command as it was typed."""
    if out:
        out_folder.check(out, file)
    for key in flags.keys() & {"at", "near"}:
        flags[key] = [part.strip() for part in flags[key].split(",")]
    if "missing" in flags:
        flags["missing"] = marks_of(flags["missing"])
    priors = {key: flags.pop(key) for key in Priors.model_fields if key in flags}
    said: list[str] = []

    def say(line: str) -> None:
        if line not in said:
            print(wrapped(line), flush=True)
            said.append(line)

    try:
        settings = validate(Settings, flags, "")
        with threadpool_limits(1, "blas"):
            table = analyse(file, settings, validate(Priors, priors, "") if priors else None, say=say)
    except CatpipeError as error:
        if isinstance(error, AmbiguousError):
            error = commands(error, words, file, flags)
        raise as_flags(error) from None
    fit = table.to_xarray()
    _show_source(fit, file, say)
    as_given = settings.time_unit or (settings.model and "coefficient_unit" not in fit.attrs)
    _show(fit, fit.attrs["time_unit"] if as_given else persons_unit(fit), out)
    if out:
        print(f"Wrote {', '.join(out_folder.write(table, out))} in {out}")


def _show_source(fit: xr.Dataset, file: Path, say: Callable[[str], None]) -> None:
    sensors = list(dict.fromkeys(fit.get("column", fit["sensor"]).values.tolist()))
    outliers = int(fit["outlier"].sum())
    left_out = f"; {outliers:,} left out as outliers" if outliers else ""
    print(printable(f"{file}: {fit.sizes['reading']:,} readings of {some(sensors)}{left_out}"))
    for line in fit.attrs["understood"].splitlines():
        say(line)


def _show(stored: xr.Dataset, unit: str, out: Path | None) -> None:
    """The results, per this `unit` of time."""
    fit = in_unit(stored, unit)
    paragraphs = shared_words(fit, _MOST_PARAGRAPHS)
    if "parameter" in fit:
        rows = parameter_rows(parameter_frame(fit))
        if len(rows) == 1 and len(rows[0]) > _MOST_COLUMNS:
            rows = [{"parameter": name, "estimate": words} for name, words in rows[0].items()]
        print(aligned(rows[: max(_MOST_ROWS, fit.sizes["parameter"])]), end="\n\n")
    if differ_from_events(fit):
        _print_rows(*terminal_rows(fit, _MOST_ROWS), "episode", fit, out)
    elif not fit.sizes["event"]:
        print("\n".join(["No events.", *map(wrapped, paragraphs)]))
        if isinstance(fit.attrs["time_origin"], str) and "spell" not in fit.dims:
            _show_units(fit, stored.attrs["time_unit"])
        return
    sentences = _show_events(fit, out)
    if fit.sizes["group"] == 1:
        paragraphs, sentences = [" ".join(sentences + paragraphs)], []
    for paragraph in filter(None, [" ".join(sentences), *paragraphs]):
        print(wrapped(paragraph))
    _show_units(fit, stored.attrs["time_unit"])


def _show_units(fit: xr.Dataset, own: str) -> None:
    """`own` is the unit of time that it was fitted in."""
    unit = fit.attrs["time_unit"]
    per = unit or "unit of the file's time"
    lengths = f", and durations in {unit}" if unit and fit["duration"].notnull().any() else ""
    has_factors = any(name.startswith("factor[") for name in fit.indexes.get("parameter", ()))
    factors = ", and the factors of inputs," if has_factors else ""
    units = [] if "spell" in fit.dims else [f"Rates and decays{factors} are per {per}{lengths}."]
    if "coefficient_unit" in fit.attrs:
        units.append(f"Coefficients are in kg/h and amounts in kg{'' if units else lengths}.")
    elif not units:
        units.append(f"Coefficients are amounts per {per}{lengths}.")
    if fit.attrs["algorithm"] == "fit":
        units.append("Intervals are 95%.")
    print(" ".join(units))
    if unit != own:
        print(f"Options and written files have {own} as their unit of time, unless you give --time-unit {unit}.")


def _show_events(fit: xr.Dataset, out: Path | None) -> list[str]:
    """Print their table, where they mean something by themselves. The result has sentences on what they share."""
    if not fit.sizes["event"]:
        return ["No event began within the record."]
    if is_coarse(fit) and not fit["duration"].notnull().all():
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
