"""Public measurements with known answers. docs/measured.md credits them."""

import numpy as np
import pandas as pd
import pytest

import catpipe
from tests import measured, records
from tests.measured import CALCIUM, FOLDER, ROD, ROD_MODEL, ROD_SWITCHES, f1
from tests.plumes import places

pytestmark = [
    pytest.mark.skipif(
        not FOLDER.exists(), reason="the measured data, which is not ours to ship, is not in ../shared/data"
    ),
]


def test_theophylline_agrees_with_r():
    fit = catpipe.recover(
        FOLDER / "theophylline/Theoph.csv", group="Subject", at=0, from_rest=True, decay="0.01:0.3", rate="0.3:20"
    )
    rate, decay = fit["rate"].item(0), fit["decay"].item(0)
    assert fit.sizes["event"] == fit.sizes["group"] == 12
    assert (rate, decay) == pytest.approx((1.777, 0.05395), rel=0.005)
    assert (fit["rate_se"].item(0) / rate, fit["decay_se"].item(0) / decay) == pytest.approx((0.173, 0.171), rel=0.1)


@pytest.mark.parametrize("options", [{}, {"decay": 0.85, "rate": (2, 40)}])
def test_calcium_spikes(options):
    assert f1(catpipe.recover(CALCIUM, **options)["time"].values) >= 0.9


@pytest.mark.slow
@pytest.mark.warns("there may be one more episode", "the evidence for an episode is weak")
def test_calcium_spikes_of_six_indicators():
    scores = [f1(catpipe.recover(path)["time"].values, spikes) for path, spikes in measured.mixed_calcium()]
    assert len(scores) == 6 and np.mean(scores) >= 0.7


@pytest.mark.slow
@pytest.mark.warns("jump away and back from 3206 to 3248")
def test_the_rods_switches_are_found_with_neither_the_medium_nor_the_rates_known():
    fit = catpipe.recover(ROD, model=measured.ROD_UNKNOWN)
    assert np.column_stack([fit["time"], fit["stop"]]).ravel() == pytest.approx(ROD_SWITCHES, abs=75)


@pytest.mark.slow
def test_the_suns_flare_is_one_episode_whatever_the_rounding():
    readings, random = pd.read_csv(records.RECORDS / "sun.csv"), np.random.default_rng(0)
    shaken = [readings.assign(value=readings["value"] * random.normal(1, 1e-10, len(readings))) for _ in range(7)]
    assert [catpipe.recover(own).sizes["event"] for own in shaken] == [1] * 7


@pytest.mark.slow
@pytest.mark.warns("the model fits badly", "there may be one more episode", "the evidence for an episode is weak")
@pytest.mark.may_warn("battery_.*jump away and back")
def test_the_marked_records_are_found_and_the_poor_fits_warn():
    rows = []
    for path, row, marks in records.everything():
        fit = catpipe.recover(path)
        score = records.score(fit["episode_start"].dropna("episode").values, marks, row["spare"], row["merge"])
        ranges = fit["value"].max("reading") - fit["value"].min("reading")
        assert not (abs(fit["episode_height"]) > 1.5 * ranges).any(), path
        rows.append({"kind": row["kind"], "score": score, "warned": bool(fit["verdict"].item())})
    trials = pd.DataFrame(rows)
    kinds, marked = trials.groupby("kind")["score"].mean(), trials.query("kind != 'quiet'")
    assert kinds.pop("quiet") == 1 and kinds.mean() >= 0.86 and kinds.min() >= 0.6 and kinds["neuron"] >= 0.66
    assert marked.query("score >= 0.8")["warned"].mean() <= 1 / 4
    assert marked.query("score < 0.6")["warned"].mean() >= 0.6


def test_the_air_cleaners_decay():
    fit = catpipe.recover(FOLDER / "purifier/pm.csv", sensors="pm2.5", start=257, stop=380)
    assert fit["decay"].item() * 3600 == pytest.approx(114.6, rel=0.15)


@pytest.mark.slow
def test_a_homes_gradual_rises_are_missed_with_a_warning():
    """The network marks the brief puffs on them."""
    with pytest.warns(catpipe.CatpipeWarning, match="evidence for an episode is weak"):
        fit = catpipe.recover(FOLDER / "home-co2/co2.csv", sensors="Carbon dioxide(ppm)", time_unit="h")
    assert fit["episode_chance"].median() < 0.8 and (fit["episode_height"] > 0).all()


@pytest.mark.slow
def test_the_rivers_floods():
    flows = measured.river()
    assert sum(measured.floods_found(flows, catpipe.recover(measured.RIVER))) == 20


def test_the_offices_four_mornings():
    fit = catpipe.recover(measured.OFFICE, sensors="CO2", rate=0)
    rises = pd.to_datetime(fit["time"].values[fit["coefficient"].values[:, 0] > 0])
    assert all(abs(rises - pd.Timestamp(time)).min() < pd.Timedelta(minutes=30) for time in measured.OFFICE_ARRIVALS)


@pytest.mark.parametrize("options", [{}, {"events": 6}])
@pytest.mark.warns("jump away and back from 3206 to 3248")
def test_the_rods_switches(options):
    fit = catpipe.recover(ROD, model=ROD_MODEL, rate=0, **options)
    assert fit["time"].values == pytest.approx(ROD_SWITCHES, abs=75)
    assert np.sign(fit["coefficient"].values.ravel()).tolist() == [1, -1] * 3


@pytest.mark.parametrize("options", [{}, {"decay": (0.1, 5), "time_unit": "h"}, {"decay": 3e-4}])
@pytest.mark.may_warn("the model fits badly", "there may be one more episode", "the evidence for an episode is weak")
def test_the_offices_arrivals(options):
    path = FOLDER / "office-co2/datatest.txt"
    fit, table = (catpipe.recover(path, sensors="CO2", rate=0, **options), pd.read_csv(path, parse_dates=["date"]))
    occupied = table["date"][table["Occupancy"] == 1]
    rises = pd.to_datetime(fit["time"].values[fit["coefficient"].values[:, 0] > 0])
    for arrival in occupied.groupby(occupied.dt.date).min()[1:]:
        assert abs(rises - arrival).min() < pd.Timedelta(minutes=15)


@pytest.mark.parametrize(
    ("file", "distances", "published", "coefficient"),
    [
        ("oude_korendijk.csv", [30, 90], {"D": 2.601e6}, 4.430e6),
        ("dalem.csv", [30, 60, 90, 120], {"D": 9.519e5, "k": 1.714}, 4.319e5),
    ],
)
@pytest.mark.warns("the sensors disagree by more than their noise")
def test_pumping_tests_match_ttims_fits(file, distances, published, coefficient):
    model = measured.pumping_model(distances, leaky="k" in published)
    fit = catpipe.recover(measured.PUMPING / file, model=model, **measured.PUMPED)
    assert measured.parameters(fit) == pytest.approx(published, rel=0.01)
    assert fit["coefficient"].item() == pytest.approx(coefficient, rel=0.01)
    assert fit["coefficient_low"].item() >= 0


@pytest.mark.warns("k10 cannot be identified")
def test_indometacin_matches_r():
    first = pd.read_csv(measured.INDOMETACIN).query("Subject == 1")[["time", "conc"]]
    fit = catpipe.recover(first, model=measured.TWO_COMPARTMENTS, at=0, rate=np.inf, from_rest=True)
    k10, k12, k21 = measured.parameters(fit).values()
    assert np.sort(np.linalg.eigvals([[-k10 - k12, k21], [k12, -k21]])) == pytest.approx([-1.785, -0.1673], rel=0.01)
    assert fit["amount"].item() == pytest.approx(2.221, rel=0.01)


@pytest.mark.parametrize("well", ["p42", "p44"])
@pytest.mark.warns("the sensors disagree by more than their noise")
@pytest.mark.may_warn("the model fits badly")
def test_horkheims_wells_are_placed(well):
    file, model, true = measured.horkheim(well)
    fit = catpipe.recover(file, model=model, **measured.PUMPED)
    assert np.linalg.norm(places(fit)[0] - true) < 6
    assert "the sensors disagree" in fit["verdict"].item()


@pytest.mark.slow
@pytest.mark.parametrize("model", [measured.ROD_UNKNOWN, measured.ROD_ANYWHERE], ids=["named", "located"])
@pytest.mark.warns("jump away and back from 3206 to 3248")
@pytest.mark.may_warn("its place is only loosely fixed")
def test_the_rod_with_its_medium_fitted(model):
    fit = catpipe.recover(ROD, model=model, rate=0)
    assert fit["time"].values == pytest.approx(ROD_SWITCHES, abs=75)
    assert measured.parameters(fit) == pytest.approx({"D": 6.7e-5, "k": 9.7e-4}, rel=0.15)
    assert "locate" not in model or (fit["x"] < 0.0502).all()
