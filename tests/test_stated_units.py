"""A unit that a file states is used or refused, and what cannot be meant is named. Factors are from NIST SP 811."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import catpipe
from catpipe.io.table_reader import units
from tests.outdoors import EQUIPMENT, RING, Release, dated, model_of, readings_of, wandering_wind
from tests.streams import of_kind

# Each unit with its spellings, and a function from the SI unit or from degrees.
SPEEDS = {
    ("m/s", "ms", "m s-1", "mps"): lambda own: own,
    ("km/h", "kmh", "KPH", "km h-1"): lambda own: own * 3.6,
    ("mph", "MPH", "mi/h"): lambda own: own / 0.44704,
    ("kt", "kts", "knots", "kn"): lambda own: own / 0.5144444,
    ("ft/min", "fpm"): lambda own: own / 5.08e-3,
    ("0.1 m/s",): lambda own: own * 10,
}
ANGLES = {
    ("deg", "°", "degrees", "degT"): lambda own: own,
    ("rad", "radians"): np.radians,
    ("10s deg", "tens of degrees"): lambda own: own / 10,
}
PRESSURES = {
    ("hPa", "mb", "mbar"): lambda own: own / 100,
    ("kPa",): lambda own: own / 1000,
    ("inHg", "in Hg"): lambda own: own / 3386.389,
    ("mmHg", "Torr"): lambda own: own / 133.3224,
    ("psi",): lambda own: own / 6894.757,
}
TEMPERATURES = {
    ("K", "kelvin"): lambda own: own,
    ("°C", "degC", "C"): lambda own: own - 273.15,
    ("°F", "deg F", "F", "Fahrenheit"): lambda own: own * 1.8 - 459.67,
}
LENGTHS = {
    ("m", "metres", "meters"): lambda own: own,
    ("ft", "feet", "FT"): lambda own: own / 0.3048,
    ("km",): lambda own: own / 1000,
    ("yd", "yards"): lambda own: own / 0.9144,
}
FORMS = ["{} ({})", "{} [{}]", "{}_{}", "{}_{}_Avg", "{} in {}"]
SENSORS = {name: RING[name] for name in ("s1", "s3", "s5", "s7")}
WIND = wandering_wind(3, 3).assign(pressure=90000.0, temperature=280.0)
READINGS = dated(readings_of(WIND, [Release(2000, 8000, "tank", 2.0)], sensors=SENSORS))
AIR = {"pressure": "pressure", "temperature": "temperature"}


def fit_of(folder, wind=WIND, readings=READINGS, columns=None, operator=AIR, **tables):
    model = model_of(dated(wind), folder, SENSORS)
    model["model"]["operator"] |= operator
    model["model"]["operator"]["wind"] |= columns or {}
    for key, table in tables.items():
        table.to_csv(folder / f"{key}.csv", index=False)
        model[key] = {"file": str(folder / f"{key}.csv")}
    return catpipe.recover(readings, model=model)


def table_of(places, columns="xyz"):
    return pd.DataFrame(places.values(), places.keys(), list(columns)).reset_index(names="name")


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    return fit_of(tmp_path_factory.mktemp("plain"))


def written(random, table, choices, path):
    """In drawn units, stated in the names, in a row beneath them or as attributes. Returns the names and the file."""
    way, table, names, stated = random.choice(["name", "name", "row", "attribute"]), table.copy(), {}, {}
    for column, known in choices.items():
        spellings, convert = list(known.items())[random.integers(len(known))]
        table[column], stated[column] = convert(table[column]), str(random.choice(spellings))
        forms = FORMS[: 3 if known is LENGTHS else None]
        names[column] = str(random.choice(forms)).format(column, stated[column]) if way == "name" else column
    if way == "attribute" and "time" in table:
        dataset = xr.Dataset.from_dataframe(table.set_index("time"))
        for column, unit in stated.items():
            dataset[column].attrs["units"] = unit
        dataset.to_netcdf(path := path.with_suffix(".nc"))
    elif way == "name":
        table.rename(columns=names).to_csv(path, index=False)
    else:
        pd.concat([pd.DataFrame([stated], columns=table.columns), table.astype(object)]).to_csv(path, index=False)
    return names, str(path)


@pytest.mark.parametrize("seed", [*range(6), *(pytest.param(own, marks=pytest.mark.slow) for own in range(6, 60))])
def test_a_site_in_any_units_and_spellings_has_the_same_leaks(tmp_path, plain, seed):
    random, model = np.random.default_rng(seed), model_of(WIND, tmp_path)
    choices = {"speed": SPEEDS, "direction": ANGLES, "pressure": PRESSURES, "temperature": TEMPERATURES}
    names, file = written(random, dated(WIND), choices, tmp_path / "station.csv")
    model["model"]["operator"] |= {key: names[key] for key in AIR}
    model["model"]["operator"]["wind"] = {"file": file, "speed": names["speed"], "from": names["direction"]}
    for key, places in (("sensors", SENSORS), ("candidates", EQUIPMENT)):
        model[key] = {
            "file": written(random, table_of(places), dict.fromkeys("xyz", LENGTHS), tmp_path / f"{key}.csv")[1]
        }
    fit = catpipe.recover(READINGS, model=model)
    assert fit["candidate"].item() == "tank" and fit["elapsed"].item() == pytest.approx(plain["elapsed"].item(), abs=1)
    assert fit["coefficient"].item() == pytest.approx(plain["coefficient"].item(), rel=1e-3)


def test_the_output_says_how_the_wind_the_air_and_the_places_were_understood(tmp_path, plain):
    assert plain["coefficient"].item() == pytest.approx(2 * 90000 / 101325 * 288.15 / 280, rel=0.05)
    wind = WIND.assign(WS_mph_Avg=WIND["speed"] / 0.44704, tempf=59.0)
    feet = table_of({name: np.divide(own, 0.3048) for name, own in SENSORS.items()}, ["x_ft", "y_ft", "z_ft"])
    fit = fit_of(tmp_path, wind, columns={"speed": "WS_mph_Avg"}, operator={"temperature": "tempf"}, sensors=feet)
    for words in (
        "the speed 'WS_mph_Avg' in mph, and comes from 'direction' in degrees",
        f"Its mean speed is {WIND['speed'].mean():.1f} m/s",
        "The air has 1013 hPa and 15 °C, from 'tempf' in °F",
        "4 points within 110 by 90 m, 2.4 m above the ground (from x_ft, y_ft, z_ft in ft)",
    ):
        assert words in fit.attrs["understood"]


@pytest.mark.parametrize(
    ("quantity", "name", "unit"),
    [
        (units.SPEED, "windspeedmph", "mph"),
        (units.SPEED, "sknt", "knots"),
        (units.SPEED, "Wind Speed (10 m) [km/h]", "km/h"),
        (units.SPEED, "WS_10_m_s", "m/s"),
        (units.SPEED, "ws_10m_min", None),
        (units.SPEED, "speed (avg)", None),
        (units.ANGLE, "Wind Dir (10's deg)", "tens of degrees"),
        (units.PRESSURE, "baromrelin", "inHg"),
        (units.PRESSURE, "Atm Pressure (hPa)", "hPa"),
        (units.PRESSURE, "PA", None),
        (units.TEMPERATURE, "AirTF_Avg", "°F"),
        (units.TEMPERATURE, "Temp (outside)", None),
        (units.SHARE, "north (nmol mol⁻¹)", "ppb"),
    ],
)
def test_the_names_that_stations_use(quantity, name, unit):
    assert getattr(units.stated(quantity, name, [""]), "name", None) == unit


@pytest.mark.parametrize(
    "spell", [str, str.lower, lambda own: "-".join({"N": "North", "S": "South"}.get(a, a) for a in own)]
)
def test_points_of_the_compass_are_read_by_a_fit_and_by_a_watch(tmp_path, spell):
    points = ["N", "NNE", "NE", "ENE", "E", "ESE", "SE", "SSE", "S", "SSW", "SW", "WSW", "W", "WNW", "NW", "NNW"]
    sectors = (WIND["direction"] / 22.5).round().astype(int) % 16
    results = []
    for directions in (22.5 * sectors, [spell(points[own]) for own in sectors]):
        model = model_of(dated(WIND.assign(direction=directions)), tmp_path, SENSORS)
        events = of_kind(catpipe.Monitor(1e6, model=model).update(READINGS), "event")
        results.append([catpipe.recover(READINGS, model=model)["coefficient"].item(), events[-1]["coefficient"]])
    assert results[0] == results[1] and results[0] == pytest.approx([2, 2], rel=0.15)


@pytest.mark.parametrize(("name", "length"), [("time (min)", 60), ("time_h", 3600), ("minutes", 60)])
def test_times_that_are_numbers_are_in_the_unit_of_their_name(tmp_path, plain, name, length):
    wind, readings = (own.assign(time=WIND["time"] / length).rename(columns={"time": name}) for own in (WIND, READINGS))
    model = model_of(wind, tmp_path, SENSORS)
    model["model"]["operator"] |= AIR
    assert catpipe.recover(readings, model=model)["amount"].item() == pytest.approx(plain["amount"].item(), rel=1e-3)


@pytest.mark.parametrize("ends", [("x_end", "y_end"), ("End X (m)", "End Y (m)"), ("x2_m", "y2_m"), ("x_to", "y_to")])
def test_a_beams_far_end_has_several_names(tmp_path, ends):
    table = table_of(SENSORS).assign(**dict.fromkeys(ends, np.nan))
    table.loc[3, list(ends)] = np.add(SENSORS["s7"][:2], 1)
    fit = fit_of(tmp_path, sensors=table)
    assert fit["sensor_end"].values[3, 1] == pytest.approx([-54, 1, 2.4]) and "1 beam" in fit.attrs["understood"]


def moved(places, scale=1, shift=0):
    return table_of({name: np.multiply(own, scale) + shift for name, own in places.items()})


def both(scale=1, shift=0):
    return {"sensors": moved(SENSORS, scale, shift), "candidates": moved(EQUIPMENT, scale, shift)}


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        (both([1e-5, 1e-5, 1], [12, 55, 0]), "span 0.0011 m, .* call them lon and lat"),
        ({"sensors": moved(SENSORS, shift=[5e5, 6e6, 0])}, "on one grid"),
        ({"sensors": table_of(SENSORS, ["x_ft", "y_ft", "z"])}, "'x_ft' is in ft, and 'z' states no unit"),
        ({"sensors": table_of(SENSORS, ["x", "y", "z (m asl)"])}, "'m asl' is no unit .* heights above the ground"),
        ({"sensors": table_of(SENSORS, ["x (deg)", "y (deg)", "z"])}, "degrees under lat and lon"),
        ({"sensors": table_of(SENSORS, ["x (футы)", "y", "z"])}, "'футы' is no unit of length"),
        ({"candidates": table_of(EQUIPMENT | {"Total": [21, 18, 10]})}, "line 6, column 'name': 'Total' is no place"),
        ({"candidates": table_of(EQUIPMENT | {"mean": [5.3, 4.5, 2.5]})}, "'mean' is no place; remove that row"),
        ({"wind": WIND.assign(speed_bft=3), "columns": {"speed": "speed_bft"}}, "'bft' is no unit of speed"),
        ({"wind": WIND.assign(**{"v_kt (mph)": 3}), "columns": {"speed": "v_kt (mph)"}}, "both 'kt' and 'mph'"),
        ({"wind": WIND.assign(pressure=29.9)}, "29.9 is not that of open air, unless it is in inHg"),
        ({"wind": WIND.assign(temperature=70)}, "70 is not that of open air, unless it is in °F"),
        ({"wind": WIND.assign(p_kPa=1013), "operator": {"pressure": "p_kPa"}}, "1013 kPa is not .* it is in hPa"),
        ({"operator": {"pressure": 14.7}}, "14.7 is not that of open air, unless it is in inHg or psi"),
        ({"readings": READINGS.melt("time", value_name="ch4_ppb")}, "ch4_ppb is in ppb"),
        ({"readings": READINGS.melt("time").assign(unit="mg/m3")}, "'mg/m3' is no unit of a gas's share"),
    ],
)
def test_what_cannot_be_meant_is_refused_with_its_likely_cause(tmp_path, keys, words):
    with pytest.raises(catpipe.CatpipeError, match=words):
        fit_of(tmp_path, **keys)


def test_a_place_may_be_called_total(tmp_path):
    fit = fit_of(tmp_path, candidates=table_of(EQUIPMENT | {"Total": [-20, -20, 2]}))
    assert list(fit["spot"].values) == [*EQUIPMENT, "Total"]


def test_feet_are_refused_where_the_model_has_no_unit(tmp_path):
    (tmp_path / "places.csv").write_text("name,x (ft)\na,1\nb,2\n")
    model = {"model": {"unbounded": ["x"], "operator": {"kind": "heat"}}, "shapes": {"heater": {"at": [0]}}}
    with pytest.raises(catpipe.CatpipeError, match="is in ft, and the model states no unit"):
        catpipe.recover(READINGS, model=model | {"sensors": {"file": str(tmp_path / "places.csv")}})


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        (both(shift=[0, 0, 312]), "stand 314 to 316 m above the ground: if heights count from the sea"),
        (
            both(shift=[1335800, 7361900, 0]),
            "if that is Web Mercator, lengths are 1.74 times too large",
        ),  # at 55° north
        ({"wind": WIND.assign(direction=(WIND["direction"] / 10).round())}, "if they are tens of degrees"),
        ({"wind": WIND.assign(direction=90.5)}, "the vane's column 'direction' never changes"),
        ({"wind": WIND.assign(v_mph=WIND["speed"]), "columns": {"speed": "v_mph", "unit": "m/s"}}, "states mph, and"),
        ({"candidates": table_of(EQUIPMENT | {"flare": ["about 20", "?", "high"]})}, "line 5 was passed over"),
        ({"sensors": table_of(SENSORS).assign(x_mirror=3)}, "'x_mirror' was passed over; if it is of a beam's far end"),
    ],
)
def test_what_is_in_doubt_is_named(tmp_path, keys, words):
    with pytest.warns(catpipe.CatpipeWarning, match=words):
        fit_of(tmp_path, **keys)


def test_a_row_of_units_that_are_all_unknown_is_named(tmp_path):
    model = model_of(dated(WIND), tmp_path, SENSORS)
    (tmp_path / "wind.csv").write_text((tmp_path / "wind.csv").read_text().replace("\n", "\n,ells,points,,\n", 1))
    with pytest.warns(catpipe.CatpipeWarning, match="line 2 of the wind's file was passed over: if it states units"):
        catpipe.recover(READINGS, model=model)
