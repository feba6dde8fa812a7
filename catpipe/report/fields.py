"""Figures of functions on the space: the solution, and the catalysts' contents."""

import functools
from collections.abc import Iterable
from typing import Any

import numpy as np
import scipy
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.tri import Triangulation

from catpipe.model.description import Model
from catpipe.model.mesh import Mesh
from catpipe.model.shapes import Point, Shape
from catpipe.model.space import Line, Space
from catpipe.report import style
from catpipe.report.style import TRUTH, Drawing
from catpipe.schema.arrays import Array
from catpipe.simulation.solution import Solution
from catpipe.simulation.unbounded import UnboundedSolution

_MOST = 4  # catalysts
_DOTS = 8000  # square points that the dots of all nodes cover, which is about a panel


def _colours(values: Array) -> dict[str, object]:
    low, high = min(np.nanmin(values), 0), max(np.nanmax(values), 0)
    if min(-low, high) > 0.05 * max(-low, high):
        return {"cmap": style.colour_map("vlag"), "vmin": -max(-low, high), "vmax": max(-low, high)}
    return {"cmap": style.colour_map("mako"), "vmin": low, "vmax": high if high > low else 1}


def _plane(axes: Axes, space: Space, values: Array, colours: dict[str, Any]) -> Any:
    """A field in 2-D, or its middle layer in 3-D."""
    axes.set(**dict(zip(("xlabel", "ylabel"), space.points(), strict=False)))
    axes.grid(False)
    if nodes := space.mesh.nodes:
        axes.locator_params(nbins=3)
        if len(nodes) == 2 and len(triangles := _triangles(space.mesh)):
            mesh = Triangulation(nodes["x"], nodes["y"], triangles)
            return axes.tripcolor(mesh, values, shading="gouraud", rasterized=True, **colours)
        depth = nodes.get("z", np.zeros(space.size))
        away = np.abs(depth - np.median(depth))
        shown = away <= np.quantile(away, space.size ** (-1 / 3))  # about one layer of nodes
        size = _DOTS / shown.sum()
        return axes.scatter(nodes["x"][shown], nodes["y"][shown], size, values[shown], rasterized=True, **colours)
    first, second = space.lines[:2]
    layer = values if values.ndim == 2 else values[:, :, values.shape[2] // 2]
    extent = (first.low, first.high, second.low, second.high)
    return axes.imshow(layer.T, origin="lower", extent=extent, aspect="auto", **colours)


@functools.lru_cache(maxsize=1)
def _triangles(mesh: Mesh) -> Array:
    """Any three nodes that the mass matrix joins lie in one element. Delaunay's triangles would fill holes and bays."""
    if mesh.mass is None:
        return np.zeros((0, 3))
    later = scipy.sparse.triu(mesh.mass != 0, 1, "csr")
    first, second = later.nonzero()
    edge, third = later[first].multiply(later[second]).nonzero()
    return np.column_stack([first[edge], second[edge], third])


def _layer(space: Space) -> str:
    depths = np.sort(space.points().get("z", []), axis=None)
    return f" at about z = {depths[len(depths) // 2]:.3g}" if len(depths) else ""


def _window(solved: UnboundedSolution, sensors: Iterable[Shape]) -> Space:
    """The part of an unbounded medium to show. In 3-D it is the layer through the middle of what lies in it."""
    points = np.array([point.at for point in (*solved.sources, *sensors) if isinstance(point, Point)])
    margin = 0.3 * np.ptp(points, axis=0).max() or np.sqrt(solved.medium.diffusivity * solved.horizon) or 1.0
    cells = (300,) if points.shape[1] == 1 else (60, 40, 1)
    ends = zip(solved.space.axes, points.min(axis=0) - margin, points.max(axis=0) + margin, cells, strict=False)
    return Space(tuple(Line(*own) for own in ends))


def solution(solved: Solution | UnboundedSolution, model: Model, sensors: Iterable[Shape]) -> Drawing:
    space, horizon = solved.space if isinstance(solved, Solution) else _window(solved, sensors), solved.horizon
    within = {line.name: line.centres for line in space.lines if model.unbounded}
    if len(space.points()) > 1:
        figure, grid = style.panels(1, 4, width=2.6, height=2.0, sharey=True)
        states = solved.at(horizon * np.arange(1, 5) / 4, **within)
        for axes, state in zip(grid[0], states, strict=True):
            image = _plane(axes, space, state.values, _colours(states.values))
            axes.set_title(f"t = {state['time']:.3g}")
            axes.label_outer()
        figure.colorbar(image, ax=grid, label="u")
        return Drawing("solution", figure, f"The solution at four times{_layer(space)}.")

    figure, ((axes,),) = style.panels(1, 1, height=2.4)
    times = np.linspace(0, horizon, 601)
    axis, along = next(iter(space.points().items()), ("", np.zeros(0)))
    shown = np.argsort(along)[:: space.size // 1000 + 1] if axis else slice(10)
    if isinstance(solved, Solution):
        values = solved.path.at(times) @ solved.basis[:, shown]
    else:
        values = solved.at(times, **within).values
    if axis:
        image = axes.pcolormesh(times, along[shown], values.T, rasterized=True, **_colours(values))
        figure.colorbar(image, label="u")
        axes.grid(False)
    else:
        for state, name, colour in zip(values.T, space.states, style.DEEP, strict=False):
            axes.plot(times, state, color=colour, label=style.plain(name))
        style.legend(figure, list(axes.lines))
    for catalyst in model.catalysts[:50]:
        axes.axvline(catalyst.time, color="0.7", linestyle=":")
    axes.set(xlabel="time", ylabel=axis or "u", xlim=(0, horizon))
    return Drawing("solution", figure, "The solution. Dotted lines mark the intakes.")


def contents(summary: xr.Dataset, model: Model, spanning: str) -> Drawing:
    space, count, names = model.space, min(len(model.catalysts), _MOST), list(summary["algorithm"].values)
    true, rebuilt = summary["true_content"].values, summary["content"].values
    caption = f"The contents h{_layer(space)}, true and rebuilt from the first trial's coefficients. "
    caption += f"Only their part in the {spanning}' span can be rebuilt."
    if len(space.points()) > 1:
        figure, grid = style.panels(count, 1 + len(names), width=2.5, height=1.9, sharex=True, sharey=True)
        for j, row in enumerate(grid):
            for axes, name, values in zip(row, ["truth", *names], [true[j], *rebuilt[:, j]], strict=True):
                figure.colorbar(_plane(axes, space, values, _colours(true[j] if name == "truth" else rebuilt[:, j])))
                axes.set_title(f"catalyst {j + 1}, {style.plain(name, 16)}")
                axes.label_outer()
        return Drawing("contents", figure, caption)

    figure, grid = style.panels(1, count)
    axis, along = next(iter(space.points().items()), ("", np.zeros(0)))
    shown = np.argsort(along) if axis else slice(20)
    places = along[shown] if axis else [style.plain(name, 12) for name in space.states[shown]]
    look: dict[str, object]
    for j, axes in enumerate(grid[0]):
        look = {"linewidth": 5, "alpha": 0.25} if axis else {"marker": "+", "markersize": 14, "linestyle": ""}
        axes.plot(places, true[j, shown], color=TRUTH, **look)
        for i, name in enumerate(names):
            look = {"linestyle": ("-", "--", ":")[i % 3]} if axis else {"marker": style.MARKERS[i % 6], "linestyle": ""}
            axes.plot(places, rebuilt[i, j, shown], color=style.colour(name, names), **look)
        axes.set(xlabel=axis or "state", ylabel="content h", title=f"catalyst {j + 1}")
    style.legend(figure, [style.key("truth", linewidth=5, alpha=0.25), *style.algorithm_keys(names)])
    return Drawing("contents", figure, caption)
