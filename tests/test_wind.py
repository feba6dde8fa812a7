"""A measured wind: the simulation and the response against closed forms, and the files of winds and of places."""

import numpy as np
import pandas as pd
import pytest
import scipy.integrate
import scipy.special
import yaml

import catpipe
from catpipe.io.table_reader.records import open_source
from catpipe.recovery.preparation.apparatus import read_apparatus
from catpipe.recovery.preparation.settings import Settings
from catpipe.recovery.preparation.setup import set_up
from catpipe.recovery.responses.interface import Sources
from catpipe.recovery.responses.puffs import Windborne
from catpipe.schema.validation import validate
from catpipe.simulation.entry import from_table
from tests import outdoors
from tests.outdoors import RING, dated, model_of, wandering_wind
from tests.streams import of_kind

TIMES = np.linspace(0, 12, 151)
FIELD = {
    name: {"at": at} for name, at in zip("abcde", [[1.8, 0.4], [2, 1.6], [2.3, 1], [2.9, 0.5], [3.1, 1.4]], strict=True)
}
SPOTS = {"p": {"at": [0.83, 0.62]}, "q": {"at": [1.36, 1.27]}}
CATALYSTS = [
    {"time": 1.13, "rate": 0.8, "content": SPOTS["p"] | {"strength": 0.5}},
    {"time": 4.71, "rate": "inf", "content": SPOTS["q"] | {"strength": 0.7}},
]


def heat(folder, angles, axes="xy", speed=0.6, **more):
    pd.DataFrame({"t": TIMES, "u": speed * np.cos(angles), "v": speed * np.sin(angles)}).to_csv(
        folder / "uv.csv", index=False
    )
    wind = {"file": str(folder / "uv.csv"), "east": "u", "north": "v"}
    return {"unbounded": list(axes), "operator": {"kind": "heat", "diffusivity": 0.05, "wind": wind, **more}}


def read(model, catalysts, sensors, horizon=12, **schedule):
    solution = catpipe.simulate(model | {"horizon": horizon, "catalysts": catalysts})
    return catpipe.observe(solution, sensors, {"step": 0.08} | schedule)


def setup_of(readings, model):
    settings = validate(Settings, {"model": model}, "")
    return set_up(open_source(readings, settings), settings)


def response_of(model, sensors, **sources):
    setup = setup_of(
        pd.DataFrame({"time": TIMES} | dict.fromkeys(sensors, np.sin(TIMES))),
        {"model": model, "sensors": sensors, **sources},
    )
    return Windborne(setup.apparatus, list(setup.sensors.values()), setup.track, 24.0).with_decay(0)


def test_a_steady_wind_gives_the_closed_form_of_a_switch_in_space(tmp_path):
    """Carslaw and Jaeger's moving point source."""
    model, sensors = heat(tmp_path, 0 * TIMES, "xyz"), {"near": {"at": [1, 0.2, 0.1]}, "far": {"at": [3, -0.4, 0.3]}}
    ages, (speed, diffusivity) = np.maximum(TIMES - 1, 1e-9), (0.6, 0.05)
    exact = []
    for place in (own["at"] for own in sensors.values()):
        distance, spread = np.linalg.norm(place), 2 * np.sqrt(diffusivity * ages)
        parts = (
            np.exp(speed * (place[0] + side * distance) / (2 * diffusivity))
            * scipy.special.erfc((distance + side * speed * ages) / spread)
            for side in (-1, 1)
        )
        exact.append(sum(parts) / (8 * np.pi * diffusivity * distance))
    simulated = read(model, [{"time": 1, "rate": 0, "content": {"at": [0, 0, 0]}}], sensors)["value"].values.T
    response = response_of(model, sensors, shapes={"s": {"at": [0, 0, 0]}})
    fitted = response.curves(TIMES, Sources.of(np.ones(1), 0.0, np.zeros(0)), ())[0, 0]
    for curves in (simulated, fitted):
        assert (np.abs(curves - exact).max(axis=1) < 1e-3 * np.max(exact, axis=1)).all()


@pytest.mark.parametrize("lag", [0, 0.3])
def test_a_steady_wind_is_the_same_as_a_velocity(tmp_path, lag):
    steady = {
        "unbounded": ["x", "y"],
        "operator": {"kind": "heat", "diffusivity": 0.05, "velocity": [0.6, 0], "decay": 0.1},
    }
    one, other = (
        read(own, CATALYSTS, FIELD, lag=lag)["value"] for own in (heat(tmp_path, 0 * TIMES, decay=0.1), steady)
    )
    assert np.abs(one - other).max() < 3e-3 * other.max()


def test_the_slopes_are_those_of_the_curves(tmp_path):
    response = response_of(heat(tmp_path, np.sin(TIMES)), FIELD, locate={"x": [0, 2], "y": [0, 2]})
    source, lags = Sources.of(np.array([1.13]), 0.8, np.array([0.8, 0.6])), (0.2,)
    slopes = response.slopes(TIMES, source, lags, ["onsets", "rates", "places"])
    for name, own in slopes.items():
        step = 0.01 * np.eye(1, len(own))[0]
        up, down = (
            response.curves(TIMES, source._replace(**{name: getattr(source, name) + side * step}), lags)
            for side in (1, -1)
        )
        assert np.abs(own[0] - (up - down) / 0.02).max() < 0.02 * np.abs(own[0]).max()


def test_puffs_agree_with_a_train_of_them_and_survive_the_store(tmp_path):
    wind = wandering_wind(1, 1, step=20.0)
    model = model_of(wind, tmp_path)
    catalysts = [{"time": 500, "duration": 2000, "rate": 0, "content": {"at": [0, 0, 4], "strength": 2}}]
    solution = catpipe.simulate(model["model"] | {"horizon": 3600, "catalysts": catalysts})
    train = 2 * outdoors.puff_train(wind, [0, 0, 4], 500, 2500, RING.values(), each=0.25)
    for own in (solution, from_table(solution.to_table("{}"))):
        assert np.abs(catpipe.observe(own, model["sensors"], {"step": 20})["value"] - train).max() < 0.01 * train.max()


@pytest.mark.parametrize("height", [1.0, 6.0])
def test_a_beam_reads_the_mean_of_its_points(tmp_path, height):
    model, ends = model_of(wandering_wind(1, 0.2), tmp_path)["model"], np.array([[-60, -30, 1.0], [50, 45, height]])
    points = {str(n): {"at": list(own)} for n, own in enumerate(np.linspace(*ends, 201))}
    catalysts = [
        {"time": 0, "rate": 0, "content": {"at": [10, -8, 2]}},
        {"time": 0, "rate": 0, "content": {"at": [-10, 20, 2]}},
    ]
    values = read(model, catalysts, {"beam": {"from": list(ends[0]), "to": list(ends[1])}} | points, 720, step=60)[
        "value"
    ].values
    assert values[:, 0] == pytest.approx(scipy.integrate.simpson(values[:, 1:], dx=1 / 200), rel=1e-4, abs=1e-9)
    assert values[:, 0].max() > 0.01


@pytest.mark.parametrize(
    "sources", [{"candidates": SPOTS}, pytest.param({"locate": {"x": [0.2, 2.2], "y": [0, 2]}}, marks=pytest.mark.slow)]
)
def test_fading_sources_and_bursts_are_found_in_a_wind_that_turns(tmp_path, sources):
    model = heat(tmp_path, 0.5 * np.sin(0.9 * TIMES) + 0.3 * np.sin(2.3 * TIMES))
    readings = catpipe.add_noise(read(model, CATALYSTS, FIELD), {"level": 0.005, "distribution": "gaussian"})
    fit = catpipe.recover(readings, model={"model": model, "sensors": FIELD, **sources})
    assert fit["time"].values == pytest.approx([1.13, 4.71], abs=0.06) and not fit["verdict"].item()
    assert fit["amount"].values[:, 0] == pytest.approx([0.5 / 0.8, 0.7], rel=0.03)
    assert np.column_stack([fit["x"], fit["y"]]) == pytest.approx(
        np.array([own["at"] for own in SPOTS.values()]), abs=0.05
    )
    assert "locate" in sources or list(fit["candidate"].values) == ["p", "q"]


def test_a_watch_under_heat_gives_the_source_and_takes_back_the_alarms_of_further_sensors(tmp_path):
    model = heat(tmp_path, 0.5 * np.sin(0.9 * TIMES) + 0.3 * np.sin(2.3 * TIMES))
    clean = read(model, [CATALYSTS[0] | {"time": 5.13}], FIELD, step=0.04)
    monitor = catpipe.Monitor(1e4, model={"model": model, "sensors": FIELD, "candidates": SPOTS})
    said = monitor.update(catpipe.add_noise(clean, {"level": 0.005, "distribution": "gaussian"})) + monitor.finish()
    (first, *further), (event,) = of_kind(said, "alarm"), of_kind(said, "event")
    plain = (clean["value"].max("sensor") > 8 * 0.005).argmax("time")
    assert 5.13 < first["raised"] <= clean["time"][plain + 1]  # a leap waits for the next reading
    assert event["id"] == first["id"] and event["candidate"] == "p" and event["time"] == pytest.approx(5.13, abs=0.06)
    assert [own["id"] for own in of_kind(said, "withdrawn")] == [own["id"] for own in further]


def test_a_reversed_wind_earns_a_warning_under_heat(tmp_path):
    angles = 0.5 * np.sin(0.9 * TIMES)
    readings = catpipe.add_noise(read(heat(tmp_path, angles), CATALYSTS, FIELD), {"level": 0.005})
    with pytest.warns(catpipe.CatpipeWarning, match="far better reversed"):
        catpipe.recover(readings, model={"model": heat(tmp_path, angles + np.pi), "sensors": FIELD, "shapes": SPOTS})


def track_of(readings, model):
    return setup_of(readings, model).track


@pytest.fixture
def site(tmp_path):
    """Dated readings and their wind, and a function that gives the track from another form of that wind."""
    wind = wandering_wind(2, 1)
    readings = dated(outdoors.readings_of(wind, []))

    def track(table, readings=readings, operator=None, **keys):
        model = model_of(table, tmp_path)
        own = model["model"]["operator"]
        own |= (operator or {}) | {"wind": {key: value for key, value in (own["wind"] | keys).items() if value}}
        return track_of(readings, model)

    return dated(wind), readings, track


def test_every_form_of_a_wind_gives_the_same_track(site):
    wind, readings, track = site
    speed, angle = wind["speed"], np.radians(wind["direction"])
    exact, plain = -speed * (np.sin(angle) + 1j * np.cos(angle)), {"speed": None, "from": None}
    zoned = readings.assign(time=readings["time"].dt.tz_localize("UTC"))
    forms = [
        track(wind),
        track(wind.assign(to=wind["direction"] - 180), **{"from": None, "towards": "to"}),
        track(wind.assign(u=np.real(exact), v=np.imag(exact)), **plain, east="u", north="v"),
        track(wind.assign(speed_km_h=3.6 * speed), speed="speed_km_h"),
        track(wind.assign(**{"Wind (kt)": speed * 3600 / 1852}), speed="Wind (kt)"),
        track(wind.assign(speed=speed / 0.44704), unit="mph"),
        track(wind.assign(dir_rad=angle), **{"from": "dir_rad"}),
        track(wind.assign(direction=wind["direction"] - 8), turn=8),
        track(wind[::-1]),
        track(wind.assign(time=wind["time"].dt.tz_localize("UTC").dt.tz_convert("Etc/GMT+6")), zoned),
        track(wind.assign(time=wind["time"] + pd.Timedelta(hours=2)), zoned, timezone="Europe/Berlin"),
        track(wind.assign(time=(wind["time"] - pd.Timestamp(0)).dt.total_seconds())),
    ]
    for own in forms:
        assert own.times == pytest.approx(60 * np.arange(61), abs=1e-3) and own.velocities == pytest.approx(
            exact.to_numpy()
        )


def test_directions_are_averaged_as_vectors(site):
    wind, _, track = site
    twice = pd.concat([wind.assign(direction=350, speed=2), wind.assign(direction=10, speed=2)]).sort_index()
    with pytest.warns(catpipe.CatpipeWarning, match="replicates"):
        assert track(twice).velocities == pytest.approx(-2j * np.cos(np.radians(10)))
    bridged = track(wind.assign(direction=np.where(wind.index < 30, 350, 10), speed=2).drop(30))
    assert bridged.velocities[30] == pytest.approx(-2j * np.cos(np.radians(10)))


def test_a_short_gap_is_bridged_and_a_long_one_is_unknown(site):
    wind, _, track = site
    own = track(wind.drop([10, 11, *range(30, 45)]))
    assert list(np.flatnonzero(~own.known[own.rows(60.0 * np.arange(61))])) == list(range(30, 45))


def test_the_air_sets_what_a_kilogram_reads(site):
    wind, _, track = site
    assert track(wind).factors == pytest.approx(outdoors.PPM)
    thin = outdoors.PPM * 101325 / 84000 * 303.15 / 288.15
    assert track(wind, operator={"pressure": 84, "temperature": 30}).factors == pytest.approx(thin)
    table, columns = wind.assign(p=840, **{"T (°F)": 86}), {"pressure": "p", "temperature": "T (°F)"}
    assert track(table, operator=columns | {"gas": 32.086, "unit": "ppb"}).factors == pytest.approx(500 * thin)


@pytest.mark.parametrize(
    ("change", "keys", "words"),
    [
        (lambda wind: wind[:30], {}, "wind.csv: the wind runs from .* and does not cover the readings"),
        (
            lambda wind: wind.assign(time=wind["time"].dt.tz_localize("UTC")),
            {},
            "readings' do not; give it with --timezone",
        ),
        (lambda wind: wind.assign(time=np.arange(61)), {}, "date the wind too"),
        (lambda wind: wind, {"unit": "beaufort"}, "wind.unit: 'beaufort' is no unit of speed"),
        (lambda wind: wind.rename(columns={"speed": "v (bft)"}), {"speed": "v (bft)"}, "'bft' is no unit of speed"),
        (lambda wind: wind.assign(speed=100 * wind["speed"]), {}, "give wind.unit"),
        (
            lambda wind: wind.assign(speed=wind["speed"].mask(wind.index == 5, -1)),
            {},
            "line 7, column 'speed'.* is no speed",
        ),
        (lambda wind: wind.assign(direction=np.radians(wind["direction"])), {}, "looks like radians"),
        (lambda wind: wind, {"speed": "sped"}, "no column 'sped'; did you mean 'speed'"),
        (lambda wind: wind, {"towards": "direction"}, "as speed and from, as speed and towards"),
        (lambda wind: wind, {"form": "direction"}, "did you mean 'from'"),
        (lambda wind: wind, {"operator": {"pressure": 12.2}}, "pressure: 12.2 is not that of open air"),
        (lambda wind: wind, {"operator": {"gas": "metane"}}, "did you mean 'methane'"),
    ],
)
def test_a_faulty_wind_is_refused(site, change, keys, words):
    wind, _, track = site
    with pytest.raises(catpipe.CatpipeError, match=words):
        track(change(wind), **keys)


def test_readings_in_another_unit_are_refused(tmp_path):
    wind = wandering_wind(2, 1)
    model = model_of(wind, tmp_path, {"a (ppb)": [0, 50, 2]})
    with pytest.raises(catpipe.CatpipeError, match="is in ppb, and the model's readings are in ppm"):
        setup_of(pd.DataFrame({"time": wind["time"], "a (ppb)": 1900 + wind["speed"]}), model)


def apparatus_of(tmp_path, **keys):
    for key, text in keys.items():
        if isinstance(text, str):
            (tmp_path / f"{key}.csv").write_text(text)
            keys[key] = {"file": str(tmp_path / f"{key}.csv")}
    model = model_of(wandering_wind(2, 1), tmp_path)["model"]
    return validate(Settings, {"model": {"model": model, **keys}}, "").model


# At 45° north, a thousandth of a degree is 111.132 m to the north and 78.847 m to the east.
IN_DEGREES = "Name,Latitude,Longitude,Height (m)\na,45.001,7,2\nb,44.999,7,2\n"


def test_degrees_become_metres_and_come_back(tmp_path):
    tank = {"tank": {"lat": 45, "lon": 7.001, "z": 3}}
    apparatus = apparatus_of(tmp_path, sensors=IN_DEGREES, candidates=tank)
    assert apparatus.sensors["a"].at == pytest.approx((0, 111.132, 2), abs=0.01)
    assert apparatus.candidates["tank"].at == pytest.approx((78.847, 0, 3), abs=0.01)
    assert apparatus.origin.degrees(78.847, 0) == pytest.approx((45, 7.001), abs=1e-7)
    area = apparatus_of(tmp_path, sensors=IN_DEGREES, locate={"lat": [44.999, 45], "lon": [7, 7.001], "z": 1}).area
    assert area == pytest.approx(np.array([[0, 78.847], [-111.132, 0], [1, 1]]), abs=0.01)


def test_a_table_with_both_keeps_its_metres_and_has_beams(tmp_path):
    table = "name,lat,lon,x_m,y_m,z_m,x2_m,y2_m\na,45.001,7,500,311.1,2,,\nb,45,7,500,200,2,540,230\n"
    apparatus = apparatus_of(tmp_path, sensors=table, candidates="name,lat,lon,z\ntank,45,7.001,3\n")
    assert apparatus.sensors["b"].model_dump() == {"from": [500, 200, 2], "to": [540, 230, 2]}
    assert apparatus.candidates["tank"].at == pytest.approx((578.85, 200, 3), abs=0.1)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"candidates": {"tank": {"lat": -105.1, "lon": 40.6, "z": 1}}}, "tank.lat: -105.1 is no latitude; .* swapped"),
        ({"candidates": {"tank": {"lat": 7, "lon": 45, "z": 1}}}, "candidates.tank: lies .* are swapped"),
        ({"candidates": {"tank": {"at": [0, 0, 1]}}}, "origin: is missing"),
        (
            {"candidates": "name,lat,lon,x,y,z\nu,45,7,0,0,1\nv,45.001,7,111,0,1\n"},
            "metres and its degrees are 157 m apart",
        ),
        ({"candidates": "name,lat,lon,z\nu,45,7,1\nu,45,7.001,1\n"}, "line 3, column 'name'.* stands twice"),
        ({"candidates": "name,lat,lon,z\nu,45,7,1\nv,45,7.001,\n"}, "line 3, column 'z'.* fill the cell in"),
        ({"candidates": "name,left,up\nu,1,2\nv,3,4\n"}, "under name, x, y, z or under name, lat, lon, z"),
        ({"candidates": {"tank": {"lat": 45, "lon": 7, "z": -1}}}, "under the ground"),
        ({"candidates": {"tank": {"lat": 45, "lon": 7}}}, "one coordinate for each of x, y, z"),
        ({}, "candidates: is missing"),
    ],
)
def test_faulty_places_are_refused(tmp_path, keys, words):
    with pytest.raises(catpipe.CatpipeError, match=words):
        apparatus_of(tmp_path, sensors=IN_DEGREES, **keys)


def test_a_beam_and_a_wind_need_their_medium(tmp_path):
    model = heat(tmp_path, TIMES)
    with pytest.raises(catpipe.CatpipeError, match="takes the place of velocity"):
        catpipe.simulate(model | {"horizon": 1, "operator": model["operator"] | {"velocity": [1, 0]}})
    still = {"unbounded": ["x", "y"], "operator": {"kind": "heat"}}
    with pytest.raises(catpipe.CatpipeError, match="a beam needs a measured wind"):
        read(still, [], {"b": {"from": [0, 0], "to": [1, 1]}})


def test_a_table_that_a_model_file_names_is_read_again_when_it_has_changed(tmp_path):
    model = {"model": {"unbounded": ["x"], "operator": {"kind": "heat"}}, "sensors": {"file": "sensors.csv"}}
    (tmp_path / "model.yaml").write_text(yaml.safe_dump(model | {"shapes": {"heater": {"at": [0]}}}))
    for place in (1, 2):
        (tmp_path / "sensors.csv").write_text(f"name,x\na,{place}\nb,5\n")
        assert read_apparatus(Settings(model=tmp_path / "model.yaml").model).sensors["a"].at == (place,)
