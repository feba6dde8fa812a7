"""The job that puts all experiments on one page."""

import base64
import json
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from importlib.resources import files
from typing import Any

import jinja2
import xarray as xr

from catpipe.config.results import OF_READINGS, TABLES
from catpipe.io import store
from catpipe.io.table_reader.cells import is_number
from catpipe.io.terminal import aligned
from catpipe.pipeline.stages.gathering import Chapter
from catpipe.pipeline.stages.versions import versions
from catpipe.recovery.events import FITTED_PARTS, INTERVAL
from catpipe.recovery.output.episode_listing import episode_rows
from catpipe.recovery.output.listing import event_rows, parameter_rows
from catpipe.schema.arrays import Table
from catpipe.scoring import tables

_MOST_EVENTS = 40
_HEADLINED, _MOST_FAILURES = 2, 10  # what fits on a terminal
_ERRORS = (
    "Counts are over all points and trials. Errors are medians over these, of what was found: RMS for times, "
    "relative RMS for rates, relative ℓ² for coefficients. A bound is vacuous if it says no more than the priors do, "
    "and is then counted apart."
)


def run(chapters: Sequence[Chapter], paths: Iterable[str]) -> tuple[str, str]:
    """The page, and a few lines for the terminal. `paths` has each chapter's summary and figures, where they exist."""
    sections, remaining = [], iter(paths)
    for chapter in chapters:
        section = chapter._asdict() | {"headline": "no results"}
        if chapter.has_summary:
            section |= _results(store.read(next(remaining)))
        if chapter.has_figures:
            section["figures"] = _figures(store.read_folder(next(remaining)))
        sections.append(section)
    template = (files("catpipe.report") / "report.html").read_text(encoding="utf-8")
    makers: dict[str, list[str]] = defaultdict(list)
    for section in sections:
        makers[section.get("versions") or versions()].append(section["name"])
    page = jinja2.Template(template, autoescape=True, trim_blocks=True).render(sections=sections, makers=makers)
    return page, _headline(sections)


def _headline(sections: list[dict[str, Any]]) -> str:
    lines = [f"{section['name']}: {section['headline']}" for section in sections[:_HEADLINED]]
    if len(sections) > _HEADLINED:
        lines.append(f"Also: {', '.join(section['name'] for section in sections[_HEADLINED:])}")
    failures = [f"Failed in {section['name']}: {line}" for section in sections for line in section["failures"]]
    lines += failures[:_MOST_FAILURES]
    if len(failures) > _MOST_FAILURES:
        lines.append(f"The report has {len(failures) - _MOST_FAILURES:,} more failures.")
    return "\n".join(lines) + "\n"


def _results(table: Table) -> dict[str, Any]:
    summary, attrs, of_bounds = table.to_xarray(), table.attrs, []
    if table.kind == "summary":
        counts = tables.bounds(summary)
        rows, of_bounds, legend = tables.comparison(summary, counts), tables.sharpness(counts), _ERRORS
        headline = f"median errors over {summary['ran'].any('algorithm').sum().item():,} trials\n{aligned(rows)}"
    else:
        rows, sentences, count = _events(summary)
        if count > len(rows):
            sentences.append(f"The first {len(rows)} of {count:,} rows are shown.")
        legend = " ".join([*sentences, "Intervals are 95%."]) if rows else "No event was found."
        headline = f"{count} row(s) of events"
    texts = {key: attrs[key].splitlines() for key in ("model", "warnings")}
    return texts | {
        "tables": [own for own in (_parameters(table), _episodes(summary), rows, of_bounds) if own],
        "versions": attrs["versions"],
        "files": TABLES if table.kind == "summary" else TABLES + OF_READINGS,
        "legend": legend,
        "headline": headline,
    }


def _figures(folder: Mapping[str, bytes]) -> list[dict[str, Any]]:
    return [
        {
            "name": name,
            "caption": caption,
            "png": base64.b64encode(folder[f"{name}.png"]).decode(),
            "width": int.from_bytes(folder[f"{name}.png"][16:20]) * 2 // 3,  # from the PNG's header
        }
        for name, caption in json.loads(folder["captions.json"]).items()
    ]


def _events(summary: xr.Dataset) -> tuple[list[dict[str, str]], list[str], int]:
    frame = summary.drop_dims(["parameter", "episode", "sensor"], errors="ignore").to_dataframe(summary["time"].dims)
    frame = frame[frame["time"].notna() & (frame["time"] != "")].reset_index()
    labels = [str(dim) for dim in summary["time"].dims if dim != "group" or any(summary["group"].values)]
    if summary.sizes["component"] == 1:
        labels.remove("component")
    if frame["time_unit"].nunique() > 1:
        labels.insert(labels.index("event"), "time_unit")
    for name in frame.columns.intersection([own + end for own in ("time", "stop") for end in INTERVAL]):
        # beside dates, numbers are stored as text
        frame[name] = frame[name].astype(object).map(_number_or_date)
    return *event_rows(frame, labels, _MOST_EVENTS), len(frame)


def _number_or_date(time: float | str) -> float | str:
    return float(time) if isinstance(time, str) and is_number(time) else time


def _episodes(summary: xr.Dataset) -> list[dict[str, str]]:
    """Those of a user's readings, if any is made of several events, or if there are no events."""
    if "episode_start" not in summary:
        return []
    numbers = summary["event_episode"]
    if numbers.count() and not (numbers.diff("event") == 0).any():
        return []
    names = {name: str(name).removeprefix("episode_") for name in summary if str(name).startswith("episode_")}
    dims = summary["episode_start"].dims
    frame = summary[list(names)].to_dataframe(dims).rename(columns=names).dropna(subset="height").reset_index()
    labels = [str(dim) for dim in dims if dim == "episode" or summary.sizes[dim] > 1]
    return episode_rows(frame[:_MOST_EVENTS], labels)


def _parameters(table: Table) -> list[dict[str, str]]:
    """Those that were fitted to a user's readings."""
    if table.kind == "summary" or "parameter" not in table.coords:
        return []
    names = {"parameter": "name"} | {f"parameter_value{part}": part[1:] or "value" for part in FITTED_PARTS}
    values = table.to_xarray()[list(names)[1:]]
    frame = values.to_dataframe(values["parameter_value"].dims).dropna(how="all").reset_index().rename(columns=names)
    return parameter_rows(frame if frame["group"].any() else frame.drop(columns="group"))[:_MOST_EVENTS]
