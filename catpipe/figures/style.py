"""One look for all figures."""

import io
import zlib
from typing import Any, NamedTuple

import matplotlib
import seaborn as sns
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator, NullLocator

from catpipe.arrays import Array
from catpipe.recovery import registry

_PALETTE = sns.color_palette("colorblind")
_COLOURS = {"difference": 0, "prony": 1, "fit": 2}
TRUTH = "0.15"
FLOOR = "An error of 0 is drawn a decade below the least other one."
MARKERS = "oXs^Dv"


class Drawing(NamedTuple):
    name: str
    figure: Figure
    caption: str


def theme() -> Any:
    """A context in which to draw and to render."""
    rc = {"pdf.fonttype": 42, "grid.color": "0.92", "axes.spines.top": False, "axes.spines.right": False}
    return matplotlib.rc_context({**sns.axes_style("whitegrid"), **sns.plotting_context("paper"), **rc, "font.family": "DejaVu Sans"})


def colour(algorithm: str) -> Any:
    """The same in every figure of every experiment."""
    return _PALETTE[_COLOURS.get(algorithm, 3 + zlib.crc32(algorithm.encode()) % 7)]


def title(algorithm: str) -> str:
    words = getattr(registry.find(algorithm), "TITLE", "")
    return f"{algorithm} ({words})" if words else algorithm


def plain(text: object, most: int = 48) -> str:
    """A user's text, kept short and kept from being read as a formula."""
    words = str(text)
    return (words if len(words) <= most else words[: most - 1] + "…").replace("$", r"\$")


def panels(rows: int, columns: int, width: float = 3.3, height: float = 2.3, **shared: Any) -> tuple[Figure, Any]:
    figure = Figure(figsize=(max(width * columns, 6.6), height * rows + 0.6), layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False, **shared)


def logarithmic(axes: Axes, axis: str = "y") -> None:
    """Minor ticks, which are slow to draw, are kept only where the range is short."""
    getattr(axes, f"set_{axis}scale")("log")
    scale = getattr(axes, f"{axis}axis")
    low, high = scale.get_view_interval()
    scale.set_minor_locator(NullLocator() if high > 30 * low else LogLocator(subs=(2, 5) if high > 3 * low else "auto"))


def floor(errors: Array) -> float:
    """Where to draw, on a log scale, an error that is 0 but for rounding."""
    real = errors[errors > 1e-13]
    return float(real.min()) / 10 if real.size else 1e-13


def key(label: str, **style: Any) -> Line2D:
    return Line2D([], [], label=label, **{"color": TRUTH, **style})


def legend(figure: Figure, keys: list[Line2D]) -> None:
    columns = max(int(figure.get_figwidth() * 11 / max(len(str(k.get_label())) + 9 for k in keys)), 1)
    figure.legend(keys, [str(k.get_label()) for k in keys], loc="outside lower center", ncols=columns, frameon=False)


def render(figure: Figure, formats: tuple[str, ...] = ("png", "pdf")) -> dict[str, bytes]:
    """Equal figures give equal bytes."""
    files = {}
    for suffix in formats:
        buffer = io.BytesIO()
        figure.savefig(buffer, format=suffix, dpi=150, metadata={"CreationDate": None} if suffix == "pdf" else None)
        figure.set_layout_engine("none")  # it is slow, and need not run twice
        files[suffix] = buffer.getvalue()
    return files
