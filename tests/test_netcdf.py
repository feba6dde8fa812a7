"""NetCDF files that follow the CF conventions, and readings that are given in Python."""

import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import catpipe
from tests import traces

STEPS = np.arange(120)
VALUES = 1 + traces.response(STEPS, [(40, 0.3, 2)], 0.05) + np.random.default_rng(0).normal(0, 0.01, 120)


@pytest.fixture
def write(tmp_path):
    def write(values=VALUES, kind="f4", time=None, more=None, **attrs):
        with netCDF4.Dataset(tmp_path / "f.nc", "w") as file:
            file.createDimension("obs", len(STEPS))
            file.createVariable("when", "f8", ("obs",)).setncatts(time or {"axis": "T"})
            file["when"][:] = STEPS
            file.createVariable("u", kind, ("obs",)).setncatts(attrs)
            file["u"][: len(values)] = values
            if more:
                more(file)
        return tmp_path / "f.nc"

    return write


SPOILT = np.where(STEPS >= 110, 55, VALUES)
PACKED = {"kind": "i2", "scale_factor": 0.002, "add_offset": 1.0}


@pytest.mark.parametrize(
    "given",
    [
        {"values": VALUES[:110]},
        {"values": VALUES[:110], **PACKED},
        {"values": SPOILT, "valid_range": np.float32([0, 50])},
        {"values": -SPOILT, "valid_min": np.float32(-50)},
        {"values": SPOILT, "valid_range": np.int16([-1000, 20000]), **PACKED},
        {"values": SPOILT, "missing_value": np.float32(55)},
    ],
)
def test_what_the_netcdf_library_masks_is_a_gap(read, write, given):
    path = write(**given)
    with netCDF4.Dataset(path) as file:
        expected = file["u"][:].compressed()
    assert len(expected) == 110
    for source in (path, xr.load_dataset(path)):
        assert read(source).records[0].values.ravel() == pytest.approx(expected)


@pytest.mark.parametrize(
    ("units", "calendar", "fortieth"),
    [
        ("hours since 2020-06-01 00:00:00 +02:00", "standard", "2020-06-02 16:00:00.000+02:00"),
        ("hours since 2020-6-1 0:0:0 -6:00", "standard", "2020-06-02 16:00:00.000-06:00"),
        ("hours since 2020-06-01T00:00:00Z", "standard", "2020-06-02 16:00:00.000+00:00"),
        ("hours since 2020-06-01", "standard", "2020-06-02 16:00:00.000"),
        ("days since 2020-01-20", "noleap", "2020-03-01 00:00:00.000"),
        ("hours since 2020-02-28 00:00:00 -06:00", "noleap", "2020-03-01 16:00:00.000-06:00"),
        ("days since 2020-01-20", "360_day", "2020-02-30 00:00:00.000"),
        ("days since 0001-01-01", "365_day", "0001-02-10 00:00:00.000"),
        ("months since 2020-01-01", "standard", 40),
    ],
)
def test_times_are_in_the_files_zone_and_calendar(read, write, units, calendar, fortieth):
    readings = read(write(time={"units": units, "calendar": calendar}))
    times = readings.records[0].times
    assert readings.clock.show(times[[40]])[0] == fortieth
    assert readings.clock.read(fortieth) == times[40] == pytest.approx(40 * times[1])


@pytest.mark.parametrize("calendar", ["standard", "360_day"])
def test_an_offset_survives_xarrays_own_decoding(read, write, calendar):
    path = write(time={"units": "hours since 2020-02-28 00:00:00 +05:30", "calendar": calendar})
    clock = read(xr.load_dataset(path)).clock
    assert clock.brief(3600) == "2020-02-28 01:00:00+05:30"
    assert clock.read("2020-02-28 01:00") == clock.read("2020-02-27 19:30Z") == 3600


@pytest.mark.parametrize(("kind", "scale"), [("i1", 0.025), ("i2", 1e-4)])
def test_unsigned_numbers_and_their_range(read, write, kind, scale):
    packed = np.round(VALUES / scale).astype(kind.replace("i", "u")).view(kind)
    packed[[5, 6]] = -3

    def more(file):
        file["u"].set_auto_maskandscale(False)
        file["u"][:] = packed
        file["u"].setncatts({"_Unsigned": "true", "valid_range": np.array([0, -6], kind), "scale_factor": scale})

    assert packed[50] < 0
    readings = read(write(kind=kind, more=more))
    assert readings.records[0].values.ravel() == pytest.approx(np.delete(VALUES, [5, 6]), abs=scale / 2)
    assert "2 readings of u above its valid range." in readings.understood


def test_a_reading_at_the_end_of_a_packed_range_is_valid(read, write):
    for scale in np.float32([0.001, 0.0013, 0.0007, -0.0011]):
        ends = np.sort(np.round((np.array([VALUES.min(), VALUES.max()]) - 1.3) / scale)).astype("i2")
        path = write(kind="i2", scale_factor=scale, add_offset=np.float32(1.3), valid_range=ends)
        assert len(read(path).records[0].times) == 120


def test_a_masked_peak_is_a_ceiling(write):
    fit = catpipe.recover(write(valid_max=np.float32(4)))
    assert f"{(VALUES > 4).sum()} readings of u above its valid range (a ceiling at 4)" in fit.attrs["understood"]
    assert "at their ceiling" in fit["choices"].item()
    assert fit["time"].item() == pytest.approx(40, abs=0.1)
    assert fit["coefficient"].item() == pytest.approx(2, rel=0.05)


@pytest.mark.parametrize(
    ("given", "words"),
    [({"valid_max": np.sort(VALUES)[-3]}, "2 readings of u above"), ({"values": -VALUES, "valid_min": -4.0}, "below")],
)
def test_a_masked_peak_that_cannot_be_a_ceiling_is_warned_of(read, write, given, words):
    with pytest.warns(catpipe.CatpipeWarning, match=f"{words} its valid range count as gaps"):
        assert "ceiling" not in read(write(kind="f8", **given)).understood


@pytest.mark.parametrize("given", [{"valid_range": np.float32([0, 7])}, {"valid_max": np.int16(3000), **PACKED}])
def test_attributes_left_over_after_arithmetic_mask_nothing(read, write, given):
    with xr.set_options(keep_attrs=True):
        converted = xr.load_dataset(write(**given)).set_coords("when")["u"] * 1000 + 32
    in_place = xr.load_dataset(write(**given))
    in_place["u"] *= 1000
    in_place["u"] += 32
    for data in (converted, in_place):
        assert read(data).records[0].values.ravel().tolist() == converted.values.tolist()
    assert converted.attrs and in_place["u"].encoding


HOURS = {"units": "hours since 2020-01-01"}
CLOCKS = xr.Dataset(
    {"a": ("time_a", VALUES), "b": ("time_b", VALUES[::2] + 1)},
    {
        "time_a": ("time_a", STEPS, HOURS),
        "time_b": ("time_b", STEPS[::2] + 1, {"units": "hours since 2020-01-01 01:00 +02:00"}),
    },
)


def test_of_several_clocks_one_is_read_and_the_others_are_named_or_asked_for(read):
    assert read(CLOCKS).sensors == ("a",) and "b (on another clock" in read(CLOCKS).understood
    for layout in ({"sensors": "b"}, {"time": "time_b"}):
        assert read(CLOCKS, **layout).records[0].values.ravel().tolist() == (VALUES[::2] + 1).tolist()
    (both,) = read(CLOCKS, sensors="a,b", time_unit="h").records
    assert both.times.tolist() == STEPS.tolist()
    np.testing.assert_array_equal(both.values.T, [VALUES, np.where(STEPS % 2, np.nan, VALUES + 1)])
    assert [(own.group, len(own.times)) for own in read(CLOCKS, each=True).records] == [("a", 120), ("b", 60)]


def test_variables_along_one_dimension_follow_their_own_clocks(read):
    variables = {name: ("obs", VALUES, {"coordinates": f"time_{name}"}) for name in "ab"}
    dataset = xr.Dataset(variables | {"time_a": ("obs", STEPS, HOURS), "time_b": ("obs", 2 * STEPS, HOURS)})
    assert [own.times[-1] for own in read(dataset, each=True, time_unit="h").records] == [119, 238]


def test_groups_that_share_a_clock_are_sensors(read, tmp_path):
    groups = {"/": xr.Dataset(coords={"time": STEPS})}
    tree = xr.DataTree.from_dict(
        groups | {name: xr.Dataset({"u": ("time", VALUES)}) for name in ("north", "far/south")}
    )
    tree.to_netcdf(tmp_path / "f.nc", engine="netcdf4")
    for source in (tree, tmp_path / "f.nc"):
        assert read(source).sensors == ("north/u", "far/south/u")
        assert "north/u (not chosen)" in read(source, sensors="far/south/u").understood


def test_one_series_that_is_folded_into_two_dimensions(read):
    for dims, shape in ((("scan", "sample"), (12, 10)), (("scan", "sample"), (10, 12))):
        dataset = xr.Dataset({"u": (dims, VALUES.reshape(shape))}, {"time": (dims, STEPS.reshape(shape), HOURS)})
        (record,) = read(dataset).records
        assert record.values.ravel().tolist() == VALUES.tolist()


@pytest.mark.parametrize(("group", "name"), [(None, "station"), ("station", "station"), ("link", "link")])
def test_stations_without_names_are_numbered(read, group, name):
    link = ("obs", STEPS % 2, {"instance_dimension": "station"})
    readings = read(xr.Dataset({"u": ("obs", VALUES), "time": ("obs", STEPS), "link": link}), group=group)
    assert readings.group_name == name and [own.group for own in readings.records] == ["0", "1"]
    assert readings.records[1].values.ravel().tolist() == VALUES[1::2].tolist()


@pytest.mark.parametrize(
    ("variable", "words"),
    [
        (("station", [100, 21], {"sample_dimension": "obs"}), "the counts in 'link' do not fit the 120 readings"),
        (("obs", STEPS % 2 + 1, {"instance_dimension": "station"}), "'link' names a station that the file lacks"),
    ],
)
def test_stations_that_do_not_add_up_are_refused(read, variable, words):
    dataset = xr.Dataset({"u": ("obs", VALUES), "time": ("obs", STEPS), "link": variable}, {"station": ["a", "b"]})
    with pytest.raises(catpipe.CatpipeError, match=words):
        read(dataset)


def test_a_fit_in_a_models_calendar(write, tmp_path):
    fit = catpipe.recover(write(time={"units": "days since 2020-01-20 12:00", "calendar": "360_day"}), time_unit="d")
    assert [time[:10] for time in fit["time"].values] == ["2020-02-30"]
    assert catpipe.plot(fit, tmp_path / "f.png").axes[2].get_xlabel() == "time after 2020-01-20 12:00:00 (d)"


def test_coordinates_bounds_and_flags_are_no_sensors(read, write):
    def more(file):
        file.createDimension("ends", 2)
        file.createVariable("when_ends", "f8", ("obs", "ends"))[:] = STEPS[:, None] ** [1.1, 1.2]
        for name in ("track", "north", "u_error"):
            file.createVariable(name, "f8", ("obs",))[:] = np.sin(STEPS)
        file["when"].bounds, file["north"].units = "when_ends", "degrees_north"

    assert read(write(more=more, coordinates="track", ancillary_variables="u_error")).sensors == ("u",)


def test_characters_label_the_sensors(read, tmp_path):
    names = np.array([b"north", b"south "])
    for coords in ({"station": names}, {"name": ("station", names)}):
        dataset = xr.Dataset({"u": (("station", "time"), [VALUES, 2 * VALUES])}, {"time": STEPS, **coords})
        dataset.to_netcdf(tmp_path / "f.nc", format="NETCDF3_CLASSIC")
        readings = read(tmp_path / "f.nc")
        assert readings.sensors == ("north", "south")
        assert readings.records[0].values[:, 1] == pytest.approx(2 * VALUES)


@pytest.mark.parametrize(
    ("data", "step"),
    [
        (VALUES, 0.5),
        (VALUES.tolist(), 0.5),
        (np.stack([VALUES, -VALUES], axis=1), 0.5),
        (pd.Series(VALUES), 0.5),
        (pd.Series(VALUES, STEPS / 2), None),
        (pd.Series(VALUES, pd.date_range("2024-01-01", periods=120, freq="500ms"), name="y"), None),
        (xr.DataArray(VALUES), 0.5),
        (xr.DataArray(np.stack([VALUES, -VALUES], axis=1)), 0.5),
        (xr.DataArray([VALUES, -VALUES], {"well": ["a", "b"], "time": STEPS / 2}), None),
    ],
)
def test_arrays_and_series(read, data, step):
    (record,) = read(data, step=step).records
    assert (record.times.tolist(), record.values[:, 0].tolist()) == ((STEPS / 2).tolist(), VALUES.tolist())


@pytest.mark.parametrize("kind", [pd.Series, pd.DataFrame])
@pytest.mark.parametrize("stride", [1, 3])
def test_a_gap_in_the_index_stays_a_gap(read, kind, stride):
    (record,) = read(kind(VALUES)[::stride].drop(range(12, 30, stride)), step=0.25 * stride).records
    assert record.times.tolist() == [0.25 * i for i in STEPS[::stride] if not 12 <= i < 30]


def test_a_gap_in_a_coordinate_that_counts_stays_a_gap(read):
    (record,) = read(xr.DataArray(VALUES, [("dim_0", STEPS)])[STEPS % 5 != 1], step=2).records
    assert record.times.tolist() == (2 * STEPS[STEPS % 5 != 1]).tolist()


def test_a_masked_array_has_gaps(read):
    assert read(np.ma.masked_where(STEPS % 2 == 1, VALUES), step=1).records[0].times.tolist() == STEPS[::2].tolist()


@pytest.mark.parametrize(
    ("data", "options", "words"),
    [
        (VALUES, {}, "give step"),
        (pd.Series(VALUES), {}, "give step"),
        (np.stack([VALUES] * 3), {"step": 1}, "transpose"),
        (1j * VALUES, {"step": 1}, "complex"),
        ({"a": 1}, {}, "cannot take this dict"),
        (VALUES, {"step": 1, "skip": 2}, "give start"),
    ],
)
def test_what_is_no_table_of_readings_is_refused(data, options, words):
    with pytest.raises(catpipe.CatpipeError, match=words):
        catpipe.recover(data, **options)


@pytest.mark.parametrize(
    ("since", "calendar", "first"),
    [
        ("2031-04-02 21:30:00 0:00", "standard", "2031-04-02 21:30:00.000+00:00"),
        ("2031-04-02 21:30:00 2", "standard", "2031-04-02 21:30:00.000+02:00"),
        ("2031-04-02 21:30:00.0 5:30", "standard", "2031-04-02 21:30:00.000+05:30"),
        ("2031-04-02 21:30:00 0530", "standard", "2031-04-02 21:30:00.000+05:30"),
        ("2031-04-02 21:30:00 530", "standard", "2031-04-02 21:30:00.000+05:30"),
        ("2031-04-02 21:30:00", "utc", "2031-04-02 21:30:00.000"),
        ("2031-04-02 21:30:00", "tai", "2031-04-02 21:30:00.000"),
    ],
)
def test_zones_without_a_sign_and_the_calendars_of_real_time(read, write, since, calendar, first):
    path = write(time={"units": f"minutes since {since}", "calendar": calendar})
    for source in [path, xr.load_dataset(path)] if calendar == "standard" else [path]:
        assert read(source).clock.show(np.zeros(1)).item() == first


@pytest.mark.parametrize(
    ("calendar", "first"), [("utc", "2019-12-31 23:59:33.000"), ("tai", "2020-01-01 00:00:00.000")]
)
def test_the_calendar_utc_counts_the_27_leap_seconds_since_1972(read, calendar, first):
    days = (pd.Timestamp("2020") - pd.Timestamp("1972")).days
    time = ("time", 86400.0 * days + 60 * STEPS, {"units": "seconds since 1972-01-01", "calendar": calendar})
    assert read(xr.Dataset({"u": ("time", VALUES)}, {"time": time})).clock.show(np.zeros(1)).item() == first


@pytest.mark.parametrize("stamp", [0, 1], ids=["at the start", "at the end"])
@pytest.mark.parametrize("decoded", [False, True])
def test_means_stand_at_the_middles_of_their_bounds(read, stamp, decoded):
    fine = traces.response((np.arange(120 * 60) + 0.5) / 60, [(40.3, 0.3, 2)], 0.05).reshape(-1, 60)
    variables = {
        "u": (
            "time",
            fine.mean(axis=1) + np.random.default_rng(0).normal(0, 0.01, 120),
            {"cell_methods": "time: mean"},
        ),
        "instant": ("time", VALUES, {"cell_methods": "area: mean time: point"}),
        "bounds": (("time", "end"), STEPS[:, None] + [0, 1]),
    }
    attrs = {"units": "hours since 2031-04-02", "bounds": "bounds"}
    dataset = xr.Dataset(variables, {"time": ("time", STEPS + stamp, attrs)})
    dataset = xr.decode_cf(dataset) if decoded else dataset
    error = pd.Timestamp(catpipe.recover(dataset)["time"].item()) - pd.Timestamp("2031-04-03 16:18")
    assert abs(error) < pd.Timedelta("4min")
    assert read(dataset, sensors="instant").clock.origin.hour == stamp


@pytest.mark.parametrize(
    ("attrs", "codes", "lost"),
    [
        ({"flag_values": [1, 3, 4], "flag_meanings": "good suspect bad"}, [1, 3, 4], "suspect, bad"),
        ({"flag_values": [2, 4, 9], "flag_meanings": "NOT_EVALUATED FAIL MISSING"}, [2, 4, 9], "FAIL, MISSING"),
        (
            {"flag_values": "0 1 2", "flag_meanings": "quality_good dead outside_valid_range"},
            [0, 1, 2],
            "dead, outside",
        ),
        ({"flag_masks": [1, 2, 4], "flag_meanings": "low_battery disk_fault spike"}, [0, 5, 4], "low_battery, spike"),
        ({"flag_masks": [1, 6, 6], "flag_values": [1, 2, 4], "flag_meanings": "low normal off"}, [2, 3, 4], "low, off"),
        ({"flag_values": [0, 1, 2], "flag_meanings": "day dusk night"}, [0, 1, 2], None),
    ],
)
def test_readings_that_are_flagged_are_passed_over_and_counted(read, attrs, codes, lost):
    flags = np.select([STEPS < 100, STEPS < 110], codes[:2], codes[2]).astype("i1")
    variables = {"u": ("time", VALUES, {"ancillary_variables": "qc"}), "qc": ("time", flags, attrs)}
    readings = read(xr.Dataset(variables, {"time": STEPS}))
    assert readings.records[0].values.ravel() == pytest.approx(VALUES[:100] if lost else VALUES)
    assert (f"20 readings of u (flagged {lost}" in readings.understood) == bool(lost)


@pytest.mark.parametrize("modifier", ["standard_error", "detection_minimum", "number_of_observations", "status_flag"])
def test_a_standard_name_with_a_modifier_is_no_sensor(read, modifier):
    variables = {"u": ("time", VALUES), "v": ("time", 2 * VALUES, {"standard_name": f"air_pressure {modifier}"})}
    readings = read(xr.Dataset(variables, {"time": STEPS}))
    assert readings.sensors == ("u",) and "v (ancillary)" in readings.understood


def test_a_model_file_names_stations_that_share_one_time():
    model = {"unbounded": ["x"], "operator": {"kind": "heat"}}
    sensors, source = {"near": {"at": [2]}, "far": {"at": [-4]}}, {"at": [0]}
    solution = catpipe.simulate(model | {"horizon": 60, "catalysts": [{"time": 20.2, "rate": 0.1, "content": source}]})
    clean = catpipe.add_noise(catpipe.observe(solution, sensors, {"step": 0.5}), {"level": 0.002})["value"]
    variables = {"dye": (("site", "time"), clean.values.T[::-1]), "label": ("site", ["far", "near"])}
    variables["warmth"] = variables["dye"][0], variables["dye"][1] + 20, {"units": "degC"}
    dataset = xr.Dataset(variables, {"time": clean["time"].values})
    told = {"model": model, "sensors": sensors, "shapes": {"s": source}}
    for fit in (
        catpipe.recover(dataset.drop_vars("warmth"), model=told),
        catpipe.recover(dataset, model=told, sensors="dye"),
    ):
        assert (fit["time"].item(), fit["coefficient"].item()) == pytest.approx((20.2, 1), rel=0.02)
