"""The manual's pictures of the simulator: a panel for each of its functions, and some whole records."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.random import Generator

from catpipe.report import style
from catpipe.schema.arrays import Array
from training.simulator import backgrounds, instruments, noises, schedules, shapes, sources
from training.simulator.records import record

IMAGES = Path(__file__).parents[1] / "docs" / "images"
LENGTH = 400
CELLS = np.arange(LENGTH)
PLAIN = sources.Signal(np.exp(-((CELLS - 40) % 130) / 25) * (CELLS >= 40), np.empty(0, sources.TURN), 20, 30)
BLUE, ORANGE, GREEN = style.PALETTE[:3]

Panel = tuple[str, list[Array]]


def what_sources_do(rng: Generator) -> Iterator[Panel]:
    ages = np.linspace(0, 25, LENGTH)
    for pulse in shapes.PULSES:
        curves = [pulse(rng, fall)(ages) for fall in (2, 6)]
        yield f"pulse: {pulse.__name__}", [curve / curve.max() for curve in curves]
    for filling in shapes.FILLINGS:
        yield f"filling: {filling.__name__}", [filling(rng)(ages / 3) for _ in range(2)]
    for schedule in schedules.SCHEDULES:
        yield f"times: {schedule.__name__}", [np.isin(CELLS, schedule(rng, LENGTH, 14).astype(int))]
    for sizes in schedules.SIZES:
        yield f"sizes: {sizes.__name__}", [np.bincount(CELLS[5::16], sizes(rng, len(CELLS[5::16])))]


def what_hides_them(rng: Generator) -> Iterator[Panel]:
    for background in backgrounds.BACKGROUNDS:
        yield f"background: {background.__name__}", _stacked(background(rng, PLAIN), background(rng, PLAIN))
    for noise in noises.QUICK_NOISES | noises.SLOW_NOISES | noises.ALONE:
        yield f"noise: {noise.__name__}", _stacked(noise(rng, LENGTH, 30), noise(rng, LENGTH, 30))
    readings = PLAIN.values + rng.normal(0, 0.04, LENGTH)
    for flaw in instruments.FLAWS:
        yield f"flaw: {flaw.__name__}", [flaw(rng, readings, 30)]
    for clock in instruments.CLOCKS:
        yield f"clock: {clock.__name__}", [np.where(clock(rng, LENGTH, PLAIN.rise), readings, np.nan)]


def parts(panels: list[Panel]) -> Figure:
    figure, grid = _grid(len(panels), 4, 1.1)
    for axes, (title, curves) in zip(grid, panels, strict=True):
        for curve, colour in zip(curves, (BLUE, ORANGE), strict=False):
            axes.plot(curve, "." if np.isnan(curve).any() else "-", color=colour, linewidth=0.8, markersize=1)
        axes.set_title(title)
    return figure


def records(rng: Generator) -> Figure:
    figure, grid = _grid(21, 3, 0.9)
    for axes in grid:
        own = record(rng, LENGTH)
        axes.plot(own.times, own.readings, color=BLUE, linewidth=0.6)
        for time, scale, stop in own.turns[["time", "scale", "stop"]].tolist():
            axes.axvspan(time, time + scale, color=ORANGE if stop else GREEN, alpha=0.35, linewidth=0)
    keys = {"a rise, from its start and for its scale": GREEN, "the fall after a stop": ORANGE}
    style.legend(figure, [style.key(words, color=colour, linewidth=6, alpha=0.35) for words, colour in keys.items()])
    return figure


def _stacked(*curves: Array) -> list[Array]:
    return [(curve - curve.min()) / np.ptp(curve) - 1.1 * row for row, curve in enumerate(curves)]


def _grid(count: int, columns: int, height: float) -> tuple[Figure, list[Axes]]:
    figure, grid = style.panels(-(-count // columns), columns, 9 / columns, height)
    for axes in grid.flat[count:]:
        axes.remove()
    for axes in grid.flat[:count]:
        axes.set(xticks=[], yticks=[])
    return figure, list(grid.flat[:count])


if __name__ == "__main__":
    with style.theme():
        style.deliver(parts(list(what_sources_do(np.random.default_rng(0)))), IMAGES / "finder_sources.png")
        style.deliver(parts(list(what_hides_them(np.random.default_rng(0)))), IMAGES / "finder_disturbances.png")
        style.deliver(records(np.random.default_rng(0)), IMAGES / "finder_records.png")
