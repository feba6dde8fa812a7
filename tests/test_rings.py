"""A periodic axis has no ends. The references are sums over images, and the same problem turned round the ring."""

import numpy as np
import pandas as pd
import pytest

import catpipe
from catpipe.cli import main
from catpipe.io import store
from catpipe.model import shapes
from catpipe.model.description import System
from catpipe.model.space import Line
from catpipe.pipeline.stages import simulate
from catpipe.recovery.events import inside
from catpipe.schema.validation import validate
from catpipe.scoring.point import ESTIMATES, score
from catpipe.simulation.entry import from_table
from catpipe.simulation.media.gridded import CUBIC, LINEAR, Accuracy, Gridded
from tests import exact

TIMES = np.arange(120) * 0.05


def ring(*cells, **keys):
    grid = {axis: {"range": [0, 1], "cells": count} for axis, count in zip("xy", cells, strict=False)}
    return {"grid": grid, "operator": {"kind": "heat", "diffusivity": 0.01, "boundary": "periodic"} | keys}


def burst(place, time=0.2):
    return [{"time": time, "rate": "inf", "content": {"at": list(place)}}]


def points(places):
    return {f"s{i}": {"at": list(place)} for i, place in enumerate(places)}


def images(offsets, ages, diffusivity=0.01):
    """What a unit burst gives on the unit ring or torus, by offset and age."""
    spread = 4 * diffusivity * np.maximum(ages, 1e-9)
    apart = np.asarray(offsets)[:, :, None, None] + np.arange(-4, 5)[:, None]
    return (np.exp(-(apart**2) / spread) / np.sqrt(np.pi * spread)).sum(axis=2).prod(axis=1) * (ages > 0)


def experiment(tmp_path, **sections):
    (tmp_path / "c.yaml").write_text(pd.Series({"experiments": [{"name": "ring", **sections}]}).to_json())
    return catpipe.load(tmp_path / "c.yaml")["ring"]


@pytest.mark.parametrize("place", [[0], [1], [0.5], [0.004], [-2.004], [0, 1], [0.997, 0.002]])
def test_a_burst_at_the_seam_spreads_evenly(place):
    offsets = np.array([[-0.05], [0.05], [0]]) * np.ones(len(place))
    solution = catpipe.simulate(ring(*[100] * len(place)) | {"horizon": 0.7, "catalysts": burst(place)})
    values = catpipe.observe(solution, points((place + offsets) % 1), {"step": 0.1})["value"].values
    assert values[-1] == pytest.approx(images(offsets, np.array([0.5]))[:, 0], rel=0.005)


def test_an_exported_ring_reads_the_same_wherever_its_source_is(tmp_path):
    experiment(
        tmp_path,
        parameters={"p": 0},
        model=ring(40) | {"horizon": 0.3, "catalysts": burst(["p"])},
        sensors=points([["(p - 0.05) % 1"], ["(p + 0.05) % 1"]]),
        readings={"step": 0.01},
        algorithms={"fit": {"shapes": {"source": {"at": ["p"]}}}},
        sweep={"parameters.p": [0.5, 0, 1]},
    )
    for point in "123":
        main(["export", str(tmp_path / "c.yaml"), "--point", point, "--out", str(tmp_path / f"{point}.csv")])
    last = np.array([pd.read_csv(tmp_path / f"{point}.csv").to_numpy()[-1, 1:] for point in "123"])
    assert last == pytest.approx(last[0, 0], rel=1e-6)
    assert last[0, 0] == pytest.approx(images([[0.05]], np.array([0.1])).item(), rel=0.02)


@pytest.mark.parametrize("seed", range(8))
def test_a_shift_by_whole_cells_changes_no_reading(seed):
    random, axes = np.random.default_rng(seed), "xy"[: 1 + seed % 2]
    cells, lows = random.integers(14, 24, len(axes)), random.uniform(-2, 2, len(axes))
    lengths, shares = random.uniform(1, 2, len(axes)), random.uniform(-0.06, 0.06, (4, len(axes)))
    wind, edge = random.uniform(-0.3, 0.3, len(axes)), random.uniform(0.2, 0.8)

    def readings(shift):
        turned = lows + lengths * shift / cells
        turn = {
            axis: f"(({axis} - {start})/{size} % 1)" for axis, start, size in zip(axes, turned, lengths, strict=True)
        }
        source, *sensors = (lows + (turned - lows + shares * lengths) % lengths).tolist()
        model = ring(
            diffusivity=f"where({turn['x']} < {edge}, 0.05, 0.07)*(2 + sin(2*pi*{turn[axes[-1]]}))",
            velocity=[f"{v}*(1 + 0.3*cos(2*pi*{turn['x']}))" for v in wind],
            decay=f"0.3*({turn[axes[-1]]} < {edge})",
        )
        for axis, low, length, count in zip(axes, lows, lengths, cells.tolist(), strict=True):
            model["grid"][axis] = {"range": [low, low + length], "cells": count}
        solution = catpipe.simulate(model | {"horizon": 1, "catalysts": burst(source, 0.13)})
        return catpipe.observe(solution, points(sensors), {"step": 0.1})["value"].values

    unshifted = readings(0)
    assert readings(random.integers(3, 12, len(axes))) == pytest.approx(unshifted, abs=1e-6 * unshifted.max())


@pytest.mark.parametrize("boundary", ["periodic", {"x": "neumann", "y": "periodic"}])
def test_a_stored_solution_is_still_on_its_ring(boundary, tmp_path):
    model = exact.checked(ring(12, 10, boundary=boundary) | {"horizon": 1, "catalysts": burst([0.5, 0])})
    store.write(tmp_path / "u.nc", simulate.run(model))
    table = store.read(tmp_path / "u.nc")
    assert table.attrs["grid"] == '[["x", 0.0, 1.0, 12], ["y", 0.0, 1.0, 10]]'
    assert [line.periodic for line in from_table(table).space.lines] == [boundary == "periodic", True]


@pytest.mark.parametrize(("stencil", "error"), [(LINEAR, 0.005), (CUBIC, 4e-5)])
def test_interpolation_is_as_good_at_the_seam_as_elsewhere(stencil, error):
    line, places = Line("x", 0, 2 * np.pi, 32, periodic=True), np.linspace(-7, 7, 500)
    assert line.interpolation(places, stencil) @ np.cos(line.centres) == pytest.approx(np.cos(places), abs=error)


def test_the_kernels_of_a_torus_and_its_initial_states():
    system, ages = validate(System, ring(100, 100), ""), np.array([0.5, 1, 2])
    sensors = [shapes.Point(at=at) for at in ((0, 0.998), (0.5, 0.498))]
    medium = Gridded(system.operator, system.space, sensors, [], 2.0, Accuracy(1e-5, 400, (32,)), CUBIC)
    assert medium.at((0.95, 0.001)).at(ages)[0, 0] == pytest.approx(images([[0.05, -0.003]], ages)[0], rel=0.005)
    states = medium.of_states.at(ages).reshape(8, 8, 2, -1)
    assert states[:, :, 0] == pytest.approx(np.roll(states[:, :, 1], (4, 4), (0, 1)), abs=1e-5)


@pytest.mark.parametrize(("shape", "centre"), [("exp(30*cos(2*pi*(x - 0.98)))", 0.98), ("1", 0.5)])
def test_the_centre_of_a_shape_across_the_seam(shape, centre):
    assert shapes.mass_and_centre(shape, validate(System, ring(50), "").space)[1] == pytest.approx([centre])


def located(place, sensors, noise, seed=0, locate=True):
    clean = images(np.array(sensors) - place, TIMES - 1.02)
    values = clean + noise * np.random.default_rng(seed).normal(size=clean.shape)
    frame = pd.DataFrame({"t": TIMES} | dict(zip(points(sensors), values, strict=True)))
    model = {"model": ring(*[80] * len(place)), "sensors": points(sensors), "locate": locate}
    return catpipe.recover(frame, model=model, rate="inf", from_rest=True)


@pytest.mark.parametrize("place", [0.0, 0.003, 0.996])
@pytest.mark.parametrize("locate", [True, {"x": [0.8, 1.3]}])
def test_a_source_is_located_across_the_seam(place, locate):
    """The same readings, half a turn further, give the same place and the same interval."""
    sensors = np.array([[0.2], [0.55], [0.85]])
    fit, inner = located([place], sensors, 0.05, locate=locate), located([place + 0.5], (sensors + 0.5) % 1, 0.05)
    assert fit.sizes["event"] == 1 and not fit["verdict"].item()
    assert abs((fit["x"].item() - place + 0.5) % 1 - 0.5) < 3 * fit["x_se"].item() < 0.01
    assert 0 <= fit["x"].item() <= 1 if locate is True else 0.8 < fit["x"].item() < 1.3
    for name in ("x", "x_low", "x_high"):
        assert (fit[name].item() - inner[name].item()) % 1 == pytest.approx(0.5, abs=1e-4)


def test_a_region_at_the_corner_of_a_torus_lies_in_all_four_corners():
    """It is that of the same readings half a turn further, where no seam is near."""
    sensors = np.array([[0.2, 0.1], [0.85, 0.2], [0.9, 0.8], [0.15, 0.75]])
    probes = np.random.default_rng(0).uniform(-0.004, 0.004, (400, 2))

    def held(shift):
        fit = located([shift, shift], (sensors + shift) % 1, 0.1, seed=1)
        region = fit["region_centre"].values, fit["region_extent"].values
        return [inside((probe + shift) % 1, *region).any() for probe in probes]

    assert (at_the_corner := held(0)) == held(0.5)
    assert len(np.unique(np.sign(probes[at_the_corner]), axis=0)) == 4


def test_an_area_may_not_go_twice_round():
    with pytest.raises(catpipe.CatpipeError, match=r"locate.x: goes more than once round.*a width of 1"):
        located([0], [[0.2], [0.6]], 0.1, locate={"x": [0, 1.5]})


def test_events_are_matched_and_scored_the_shorter_way_round(tmp_path):
    scenario = experiment(
        tmp_path,
        model=ring(40) | {"horizon": 3, "catalysts": burst([0.01], 1) + burst([0.7], 1)},
        sensors=points([[0.2], [0.6]]),
        readings={"step": 0.1},
        algorithms={"fit": {"locate": True}},
    ).scenarios[0]
    events = {name: np.ones(1 if name.startswith("time") else (1, 1)) for name in ESTIMATES}
    events |= {f"place{part}": np.array([[0.98]]) for part in ("", "_low", "_high")}
    events |= {"trial": np.zeros(1, int), "region_event": np.zeros(1, int), "note": np.array([""], object)}
    events |= {"time_se": np.zeros(1), "region_centre": np.array([[0.98]]), "region_extent": np.zeros((1, 1, 1))}
    scores = score(scenario, "fit", events)
    assert scores["detected"][0].tolist() == [True, False] and scores["place_error"][0, 0] == pytest.approx(0.03)


@pytest.mark.slow
def test_a_design_across_the_seam_is_as_good_as_one_opposite(tmp_path):
    planned = experiment(
        tmp_path,
        model=ring(60, decay=0.3) | {"horizon": 6, "catalysts": burst([0.3], 1)},
        sensors=points([[0.2], [0.6]]),
        readings={"step": 0.1},
        noise={"level": 0.02},
        algorithms={"fit": {"locate": True}},
    )
    across, opposite = (catpipe.design(planned, sensors=3, within={"x": ends}) for ends in ([0.7, 1.3], [0.2, 0.8]))
    assert across["sensor_place"].min() < 1 < across["sensor_place"].max()
    assert across["error"].item() == pytest.approx(opposite["error"].item(), rel=0.1)
