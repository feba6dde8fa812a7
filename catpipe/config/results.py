"""The names that the workflow takes for itself in a folder of results."""

import os
import re
from pathlib import Path

RECORD, MARK = ".record.json", "NOT-FROM-THE-LAST-RUN.txt"
TAKEN = ("store", "logs", "report.html", "headline.txt", "readme.md")  # beside the experiments' folders
TABLES = ("summary.nc", "estimates.csv", "points.csv", "points.tex", "index.csv")  # in an experiment's folder
OF_READINGS = ("episodes.csv", "parameters.csv")  # beside them, for an experiment with `data`
_WRITTEN = re.compile(
    r"report\.html|headline\.txt|README\.md|store/\w+/[0-9a-f]{20}\.nc|logs/.+\.log"
    rf"|[^/]+/(figures/[^/]+|{'|'.join(map(re.escape, [*TABLES, *OF_READINGS, MARK]))})"
)
_DEEPEST = 3  # levels below the folder


def is_a_result(path: Path) -> bool:
    """Whether a run wrote this file. Other rules of a larger workflow may keep theirs in the same folder."""
    path = Path(os.path.abspath(path))
    return any(
        _WRITTEN.fullmatch(path.relative_to(folder).as_posix())
        and (folder.name == "results" or (folder / RECORD).exists())
        for folder in path.parents[:_DEEPEST]
    )
