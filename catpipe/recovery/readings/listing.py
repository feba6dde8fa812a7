"""The events of a fit of readings, as a long table."""

import math
import re

import pandas as pd
import xarray as xr

from catpipe.recovery.events import QUANTITIES, TABULATED

_PARTS = ("", "_low", "_high", "_se")


def event_frame(fit: xr.Dataset, label: str = "") -> pd.DataFrame:
    """One row for each event and component. `label` heads the groups' column, in place of its own name."""
    names = [name + suffix for name in QUANTITIES for suffix in ("", "_low", "_high")]
    errors = [f"{name}_se" for name in QUANTITIES]
    decays = [f"decay{suffix}" for suffix in _PARTS] if fit["decay_se"].max() > 0 else []
    amounts = [f"amount{suffix}" for suffix in _PARTS]
    table = fit[[*names, *errors, *decays, "note", *amounts, "group"]].isel(group=fit["event_group"])
    frame = table.to_dataframe(["event", "component"]).reset_index("component").reset_index(drop=True)
    columns = ["event", "component", *names, *errors, *decays, "note", *amounts]
    label, frame["event"] = label or fit.attrs["group_name"], frame["event_number"]
    result = frame[columns]
    if label:
        result.insert(0, f"group {label}" if label in columns else label, frame["group"])
    return result


def event_rows(frame: pd.DataFrame, labels: list[str]) -> list[dict[str, str]]:
    """Events in words: the columns `labels`, and each estimate with its interval to a fitting precision."""
    names = [name for name in (*TABULATED, "decay") if name in frame and frame[name].notna().any()]
    return [
        {label: str(row[label]) for label in labels}
        | {name: _with_interval(*(row[name + part] for part in _PARTS)) for name in names}
        | ({"note": row["note"]} if frame["note"].any() else {})
        for row in frame.to_dict("records")
    ]


def shared_words(fit: xr.Dataset) -> list[str]:
    """Paragraphs on what was estimated and chosen for a record as a whole. Each sentence stands once."""
    groups = [str(group) for group in fit["group"].values]
    holders: dict[str, list[str]] = {}
    for index, group in enumerate(groups):
        own = fit.isel(group=index)
        names = ("decay", "lag") if len(groups) == 1 else ("lag",)  # the decays of groups stand in the table
        estimates = {n: _with_interval(*(own[n + part].item() for part in _PARTS)) for n in names if own[f"{n}_se"] > 0}
        sentences = [f"The {name} is {words}." for name, words in estimates.items()]
        for sentence in filter(None, [*sentences, *re.split(r"(?<=\.) ", own["choices"].item())]):
            holders.setdefault(sentence, []).append(group)
    paragraphs: dict[str, list[str]] = {}
    for sentence, those in holders.items():
        label = "" if those == groups else f"{fit.attrs['group_name']} {', '.join(those)}:"
        paragraphs.setdefault(label, []).append(sentence)
    return [" ".join([label, *sentences]).strip() for label, sentences in paragraphs.items()]


def _with_interval(value: float | str, low: float, high: float, error: float) -> str:
    if isinstance(value, str):
        parse = pd.Timestamp if value[4:5] == "-" else pd.Timedelta
        reach = max(parse(high) - parse(value), parse(value) - parse(low)).total_seconds() if error > 0 else 0
        return f"{value} ± {float(f'{reach:.2g}'):g} s" if reach > 0 else value
    if value == math.inf:
        return "burst"
    if not error > 0:
        return "-" if math.isnan(value) else f"{value:.10g}" if error == 0 else f"{value:.7g}"
    digits = min(max(math.ceil(math.log10(max(abs(value), error) / error)) + 2, 4), 15)
    return f"{value:.{digits}g} [{low:.{digits}g}, {high:.{digits}g}]"
