"""One look for all figures."""

import contextlib
import io
import itertools
import math
import warnings
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import matplotlib.style
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator, MaxNLocator, NullLocator

from catpipe.errors import CatpipeError
from catpipe.io import store
from catpipe.recovery import registry
from catpipe.schema.arrays import Array

# Seaborn's palettes `colorblind` and `deep`, and its look. To import it takes as long as to draw a figure.
PALETTE = ["#0173b2", "#de8f05", "#029e73", "#d55e00", "#cc78bc", "#ca9161", "#fbafe4", "#949494", "#56b4e9"]
DEEP = ["#4c72b0", "#dd8452", "#55a868", "#c44e52", "#8172b3", "#937860", "#da8bc3", "#8c8c8c", "#ccb974", "#64b5cd"]
_LOOK = {
    **dict.fromkeys(("font.size", "axes.labelsize", "axes.titlesize"), 9.6),
    **dict.fromkeys(("xtick.labelsize", "ytick.labelsize", "legend.fontsize"), 8.8),
    **dict.fromkeys(("axes.spines.top", "axes.spines.right"), False),
    "lines.linewidth": 1.2,
    "lines.markersize": 4.8,
    "xtick.major.pad": 7,
    "ytick.major.pad": 6,
    "font.family": "DejaVu Sans",
    "pdf.fonttype": 42,
    "grid.color": "0.92",
    "legend.frameon": True,
}
_COLOURED = ("difference", "prony", "fit")
TRUTH = "0.15"
_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_DPI = 150
_FORMATS = ("png", "pdf", "svg", "jpg")
EXPECTED: dict[str, Any] = {
    "label": "expected of fit",
    "color": TRUTH,
    "marker": "_",
    "markersize": 11,
    "linestyle": ":",
}
MARKERS = "oXs^Dv"


class Drawing(NamedTuple):
    name: str
    figure: Figure
    caption: str


@contextlib.contextmanager
def theme() -> Iterator[None]:
    """A context in which to draw and to render. A letter that the font lacks, or a median of nothing, is no fault."""
    with matplotlib.style.context(["seaborn-v0_8-whitegrid", _LOOK]), warnings.catch_warnings(action="ignore"):
        yield


def colour_map(name: str) -> Any:
    import seaborn

    return seaborn.color_palette(name, as_cmap=True)


def colour(algorithm: str, among: Iterable[str]) -> Any:
    """Those of catpipe have the same in every figure. The others take the rest of the palette in turn."""
    names = list(dict.fromkeys([*_COLOURED, *among]))
    return PALETTE[names.index(algorithm) % len(PALETTE)]


def title(algorithm: str) -> str:
    words = registry.part(algorithm, "TITLE")
    return f"{algorithm} ({words})" if words else plain(algorithm)


def algorithm_keys(names: Any, **look: Any) -> list[Line2D]:
    return [key(title(name), color=colour(name, names), **look) for name in names]


def plain(text: object, most: int = 48) -> str:
    """A user's text, kept short and kept from being read as a formula."""
    words = str(text)
    return (words if len(words) <= most else words[: most - 1] + "…").replace("$", r"\$")


def distinct(texts: Sequence[object], most: int) -> list[str]:
    """Each as `plain` gives it. If that makes two alike, they start near their first difference, or are numbered."""
    words = [str(text) for text in texts]
    alike = itertools.takewhile(lambda letters: len(set(letters)) == 1, zip(*words, strict=False))
    shared = max(len(list(alike)) - most // 3, 0)
    for labels in ([plain(word, most) for word in words], [plain("…" + word[shared:], most) for word in words]):
        if len(set(labels)) == len(words):
            return labels
    return [f"{number}. {plain(word, most)}" for number, word in enumerate(words, start=1)]


def panels(rows: int, columns: int, width: float = 3.3, height: float = 2.3, **shared: Any) -> tuple[Figure, Any]:
    figure = Figure(figsize=(max(width * columns, 6.6), height * rows + 0.6), layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False, **shared)


def logarithmic(axes: Axes, axis: str = "y") -> None:
    """Ticks in plain text and few in number: formulas and minor ticks are slow to draw."""
    getattr(axes, f"set_{axis}scale")("log")
    scale = getattr(axes, f"{axis}axis")
    low, high = scale.get_view_interval()
    scale.set_minor_locator(NullLocator())
    if high < 50 * low:
        scale.set_major_locator(LogLocator(subs=(1, 2, 5)) if high > 5 * low else MaxNLocator(4))
        scale.set_major_formatter("{x:.3g}")
    else:
        scale.set_major_formatter(lambda value, _: "10" + str(round(math.log10(value))).translate(_RAISED))


def note(axes: Axes, text: str, place: Any, offset: tuple[int, int], **look: Any) -> None:
    """Small and centred, unless `look` says otherwise. The offset is in points."""
    usual: dict[str, Any] = {"textcoords": "offset points", "ha": "center", "size": "small"}
    axes.annotate(text, place, offset, **usual | look)


def level(axes: Axes, height: float, words: str, **line: Any) -> None:
    """A line across the panel, which is named at its right end."""
    axes.axhline(height, **line)
    note(axes, words, (1, height), (0, 4), xycoords=axes.get_yaxis_transform(), ha="right", color="0.3")


def marks(axes: Axes, times: Array, share: float, marker: str = "v", **look: Any) -> None:
    """At this share of the panel's height."""
    usual: dict[str, Any] = {"transform": axes.get_xaxis_transform(), "color": TRUTH, "markersize": 4}
    axes.plot(times, [share] * len(times), marker, **usual | look)


def mark_zero(axes: Axes, errors: Array, height: float) -> None:
    """Say that the line at this height stands for no error at all, if there is one."""
    if (errors < height).any():
        level(axes, height, "no error", color="0.6", linewidth=0.6, zorder=0)


def floor(errors: Array) -> float:
    """Where to draw, on a log scale, an error that is 0 but for rounding."""
    real = errors[errors > 1e-13]
    return float(real.min()) / 10 if real.size else 1e-12


def key(label: str, **style: Any) -> Line2D:
    return Line2D([], [], label=label, **{"color": TRUTH, **style})


def legend(figure: Figure, keys: list[Line2D]) -> None:
    columns = max(int(figure.get_figwidth() * 13 / max(len(str(k.get_label())) + 9 for k in keys)), 1)
    figure.legend(keys, [str(k.get_label()) for k in keys], loc="outside lower center", ncols=columns, frameon=False)


def render(figure: Figure, formats: tuple[str, ...] = ("png", "pdf")) -> dict[str, bytes]:
    """Equal figures give equal bytes."""
    # `savefig` would draw the figure once more for each format, only to lay it out.
    figure.set_dpi(_DPI)
    if engine := figure.get_layout_engine():
        engine.execute(figure)
    figure.set_layout_engine(None)
    files = {}
    for suffix in formats:
        buffer = io.BytesIO()
        figure.savefig(buffer, format=suffix, dpi=_DPI, metadata={"CreationDate": None} if suffix == "pdf" else None)
        files[suffix] = buffer.getvalue()
    return files


def deliver(figure: Figure, path: str | Path | None) -> Figure:
    """Save a figure in the format that its name ends with, or hand it to pyplot, which a notebook then shows."""
    if path is None:
        import matplotlib.pyplot

        return matplotlib.pyplot.figure(FigureClass=lambda **_: figure)  # type: ignore[arg-type]
    suffix = Path(path).suffix.lower().lstrip(".")
    if suffix not in _FORMATS:
        raise CatpipeError(f"{path}: end the name with one of .{', .'.join(_FORMATS)}")
    store.write_file(path, render(figure, (suffix,))[suffix])
    return figure
