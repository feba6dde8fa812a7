"""A study as a table with a row for each point and algorithm, also in LaTeX."""

import re
from typing import Any

import pandas as pd
import xarray as xr

from catpipe.recovery.events import QUANTITIES
from catpipe.scoring import tables
from catpipe.scoring.words import symbol

_DIGITS, _SWEPT_DIGITS = 3, 6  # of a result, and of a setting, which must be told from its neighbours
_COMMANDS = {"\\": "backslash", "~": "asciitilde", "^": "asciicircum", "<": "less", ">": "greater", "|": "bar"}
_IN_LATEX = {
    **{sign: rf"\{sign}" for sign in "&%$#_{}"},
    **{sign: rf"\text{command}{{}}" for sign, command in _COMMANDS.items()},
    "β": r"$\beta$",
    "σ": r"$\sigma$",
    "[": "{[}",
    "*": "{*}",
    "\n": " ",  # the end of a row would take [ and *
}


def by_point(summary: xr.Dataset) -> pd.DataFrame:
    """Counts are over the trials. Errors are the medians over these, of what was found."""
    errors, counts = tables.overall(tables.of_found(summary), "error"), tables.bounds(summary)
    columns = {
        "trials": summary["ran"].sum("trial"),
        "catalysts": summary["true_time"].count("catalyst"),
        "promised": summary["promised"].sum("catalyst"),
        "detected": summary["detected"].sum(["trial", "catalyst"]),
        **{name: summary[name].sum("trial") for name in ("misses", "false_alarms")},
    }
    for name in (*QUANTITIES, *(own for own in ("place", *tables.WITHOUT_LIMITS) if own in errors)):
        columns[f"{name}_error"] = errors[name].median("trial")
    columns |= {name: counts[name].sum("quantity") for name in ("bounds", "held", "vacuous")}
    columns |= {f"{name}_sharpness": counts["sharpness"].sel(quantity=name, drop=True) for name in QUANTITIES}
    return xr.Dataset(columns).to_dataframe([*tables.swept(summary), "algorithm"]).reset_index()


def as_latex(points: pd.DataFrame) -> str:
    """A `tabular` that needs no package. The counts of the bounds, and columns with nothing in them, are left out."""
    shown = points.drop(columns=["bounds", "held", "vacuous"], errors="ignore").dropna(axis=1, how="all")
    sides = "".join("r" if column.dtype.kind in "fi" else "l" for _, column in shown.items())
    titles = [symbol(name) if "." in name else name.replace("_", " ") for name in shown]
    head = " & ".join(r"\shortstack{" + r"\\".join(map(_cell, title.rsplit(" ", 1))) + "}" for title in titles)
    digits = [_SWEPT_DIGITS if "." in name else _DIGITS for name in shown]
    rows = [" & ".join(map(_cell, row, digits)) + r" \\" for row in shown.itertuples(index=False)]
    lines = [rf"\begin{{tabular}}{{{sides}}}", r"\hline", head + r" \\", r"\hline", *rows, r"\hline", r"\end{tabular}"]
    return "\n".join(lines) + "\n"


def _cell(value: Any, digits: int = _DIGITS) -> str:
    if not isinstance(value, float):
        return str(value).translate(str.maketrans(_IN_LATEX))
    if pd.isna(value):
        return "--"
    return "$" + re.sub(r"e\+?(-?)0*(\d+)", r"\\cdot10^{\1\2}", f"{value:.{digits}g}") + "$"
