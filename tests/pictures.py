"""The manual's pictures that no command draws. `make pictures` writes them."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import catpipe
from catpipe.model.scene import Scene
from catpipe.report import maps, style
from tests import paper, pulses
from tests.runs import ROOT

BLUE, ORANGE = style.PALETTE[:2]


def overview():
    """Readings, the sources found in them, and their places."""
    fit = catpipe.recover(ROOT / "examples/chimneys.csv", model=ROOT / "examples/chimneys.model.yaml")
    figure = Figure(figsize=(10, 2.5), layout="constrained")
    readings, events, site = figure.subplots(1, 3, width_ratios=[1, 1, 1.35])
    times = fit["reading_elapsed"].values
    readings.plot(times, fit["value"], ".", color="0.55", markersize=1.5)
    readings.plot(times, fit["fitted"], color=style.TRUTH, linewidth=0.7)
    readings.set(title="From six sensors' readings …", xlabel="hours", ylabel="concentration")
    scene = Scene(*(fit[key].values for key in ("area", "sensor_place", "wind_place")), fit["wind"].values[0])
    maps.ground(site, scene, (0, 1), ["km", "km"], list(fit["sensor"].values))
    for number, colour in enumerate((BLUE, ORANGE)):
        event = fit.isel(event=number, component=0)
        ages = times - event["time"].item()
        source = np.where(ages > 0, event["coefficient"].item() * np.exp(-event["rate"].item() * ages), 0)
        events.fill_between(times, source, color=colour, alpha=0.7, linewidth=0)
        site.plot(event["x"], event["y"], "o", color=colour, markersize=9, zorder=6)
    events.set(title="… to when each source began, and how it faded …", xlabel="hours", ylabel="strength")
    site.set_title("… and where it is")
    return figure


def terms():
    """One catalyst, and what a sensor reads of it."""
    catalyst = {"time": 2, "rate": 1.5, "content": 3}
    model = {"operator": {"kind": "scalar", "value": -0.5}, "horizon": 10, "background": "0.1 + 0.015*t"}
    quiet, full = (
        catpipe.observe(catpipe.simulate(model | {"initial": 0.2, "catalysts": own}), {"g": 1}, {"step": 0.1})
        for own in ([], [catalyst])
    )
    figure = Figure(figsize=(7, 4), layout="constrained")
    above, below = figure.subplots(2, sharex=True)
    times = np.linspace(2, 10, 400)
    above.fill_between(times, 3 * np.exp(-1.5 * (times - 2)), color=BLUE, alpha=0.35)
    below.plot(
        full["time"], catpipe.add_noise(full, {"level": 0.04, "distribution": "gaussian"})["value"], ".", color="0.5"
    )
    below.plot(full["time"], full["value"], color=BLUE)
    below.plot(quiet["time"], quiet["value"], "--", color=ORANGE)
    for axes, words, point, place in (
        (above, "coefficient: its strength\nas it begins", (2, 3), (3, 2.5)),
        (above, "time: when\nit begins", (2, 0), (0.2, 1)),
        (above, "rate: how fast it fades", (2.8, 0.9), (4, 1.5)),
        (above, "amount: the shaded area", (2.6, 0.4), (4.6, 0.55)),
        (below, "the rise lasts while\nthe catalyst does", (2.35, 0.95), (0, 1.1)),
        (below, "decay: how fast the system forgets", (5, 0.93), (5.8, 1.25)),
        (below, "background", (5, 0.29), (5.6, 0.03)),
    ):
        axes.annotate(words, point, place, arrowprops={"arrowstyle": "->", "color": style.TRUTH})
    above.set(title="A catalyst", ylabel="source", ylim=(0, 3.3))
    below.set(title="The readings that it causes", xlabel="time", ylabel="reading", ylim=(-0.05, 1.6))
    return figure


def stages():
    """A record whose shape holds, beside one whose shape does not."""
    figure = Figure(figsize=(10, 3.6), layout="constrained")
    columns = figure.subplots(2, 2, sharex=True, sharey="row", height_ratios=[2.2, 1]).T
    titles = "The shape holds: the likelihood decides", "It does not: the found rises stand"
    for (above, below), shape, title in zip(columns, (pulses.fading, pulses.triangular), titles, strict=True):
        frame = pulses.pulses(np.random.default_rng(2), shape, pulses.white, count=2, rise=12, size=300).frame
        fit = catpipe.recover(frame[100:750])
        times = frame["time"][100:750]
        above.plot(times, fit["value"], ".", color="0.55", markersize=2.5, label="readings")
        above.plot(times, fit["fitted"], color=BLUE, linewidth=1, label="fit")
        above.plot(fit["episode_start"], [25] * fit.sizes["episode"], "^", color=ORANGE, label="start of an episode")
        above.set(title=title)
        below.plot(times, fit["residual"], color=style.TRUTH, linewidth=0.7)
        below.set(xlabel="time")
    columns[0][0].set(ylabel="reading")
    columns[0][1].set(ylabel="residual")
    columns[0][0].legend(loc="upper center")
    return figure


def least_squares():
    """The paper's samples in much noise, with the curve that the fitted events give."""
    noisy = catpipe.add_noise(paper.samples(0.04, times=paper.OFF_GRID), {"level": 0.1})
    fit = catpipe.recover(noisy, {"rate": (0.5, 4)}).sel(sensor="g1")
    middles, samples = noisy["time"].values + 0.02, noisy["m"].sel(sensor="g1").values
    times = np.linspace(0, 5, 2000)
    ages = times[:, None] - fit["time"].values
    sources = fit["coefficient"].values * np.exp(-fit["rate"].values * np.abs(ages)) * (ages >= 0)
    used = (np.floor(fit["time"].values / 0.04).astype(int)[:, None] + np.arange(-2, 2)).ravel()
    figure = Figure(figsize=(10, 2.8), layout="constrained")
    axes = figure.subplots()
    axes.plot(middles, samples, ".", color="0.45", label="samples")
    axes.plot(middles[used], samples[used], "o", color=ORANGE, fillstyle="none", label="those that Algorithm 1 uses")
    axes.plot(times, sources.sum(axis=1), color=BLUE, label="the catalysts, fitted to all of them")
    axes.set(xlabel="time", ylabel="sample m")
    axes.legend(loc="upper left", bbox_to_anchor=(0.2, 1))
    return figure


def simulator():
    """A plume, and how far it is from a far finer solve at each tolerance."""
    model = catpipe.load(ROOT / "examples/plume.yaml")["plume"].model
    tolerances = 10.0 ** np.arange(-2, -8, -1)
    *states, finest = (
        catpipe.simulate(model.model_copy(update={"tolerance": own})).at(4.2) for own in (*tolerances, 1e-10)
    )
    figure = Figure(figsize=(10, 2.8), layout="constrained")
    field, errors = figure.subplots(1, 2, width_ratios=[1.6, 1])
    image = field.pcolormesh(finest["x"], finest["y"], finest.T, cmap=style.colour_map("mako"), rasterized=True)
    figure.colorbar(image, label="u")
    field.set(title="Two chimneys in a wind", xlabel="x", ylabel="y", aspect="equal")
    errors.loglog(tolerances, [abs(own - finest).max() / finest.max() for own in states], "o-", color=BLUE)
    errors.loglog(tolerances, tolerances, ":", color=style.TRUTH, label="the tolerance")
    errors.set(title="The solver's error", xlabel="tolerance", ylabel="largest relative error")
    errors.legend()
    return figure


def watch():
    """The tutorial's tank, with the readings that raise alarms."""
    readings = pd.read_csv(ROOT / "examples/readings.csv")
    messages = catpipe.Monitor(1000).update(readings)
    raised = [own["raised"] for own in messages if own["kind"] == "alarm" and not own["late"]]
    alarms = readings.iloc[readings["hours"].searchsorted(raised)]
    figure = Figure(figsize=(10, 2.6), layout="constrained")
    axes = figure.subplots()
    axes.axvspan(0, readings["hours"][99], color="0.92", label="the watch learns")
    axes.plot(readings["hours"], readings["level"], ".", color="0.45", markersize=3, label="readings")
    axes.plot(alarms["hours"], alarms["level"], "o", color=ORANGE, label="the reading that raises an alarm")
    axes.set(xlabel="hours", ylabel="level", xlim=(0, 50), ylim=(0.3, 1.9))
    axes.legend(loc="upper right")
    return figure


if __name__ == "__main__":
    with style.theme():
        for draw in (overview, terms, stages, least_squares, simulator, watch):
            style.deliver(draw(), ROOT / "docs" / "images" / f"{draw.__name__}.png")
