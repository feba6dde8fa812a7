"""What every algorithm must do. A new file in catpipe/recovery/algorithms is tested here by itself."""

import numpy as np
import pytest
import xarray as xr

import catpipe
from catpipe.recovery import registry
from tests import paper, systems

pytestmark = pytest.mark.parametrize("algorithm", registry.names())


def test_it_finds_the_papers_catalysts(algorithm):
    (events,) = paper.trials(paper.samples(times=paper.OFF_GRID), 1, algorithm)
    assert (paper.errors(events, paper.OFF_GRID) < [1, 0.05, 0.05]).all()


def test_it_needs_nothing_but_the_stored_samples(algorithm, tmp_path):
    noisy = catpipe.add_noise(paper.samples(), {"level": 1e-3})
    untouched = noisy.copy(deep=True)
    noisy.to_netcdf(tmp_path / "samples.nc")
    stored = catpipe.recover(xr.load_dataset(tmp_path / "samples.nc"), paper.PRIORS, algorithm)
    assert stored.equals(catpipe.recover(noisy, paper.PRIORS, algorithm))
    assert noisy.identical(untouched)


@pytest.mark.parametrize("level", [0, 1e-3])
@pytest.mark.parametrize("sensors", [{"one": 1}, {"point": {"at": [0.3]}, "x": "x"}])
def test_neither_rounding_nor_the_worst_noise_is_an_event(algorithm, level, sensors):
    model = systems.heat(50, boundary="neumann") | {"catalysts": [], "background": 0}
    noisy = catpipe.add_noise(
        catpipe.sample(catpipe.simulate(model), sensors, {"step": 0.01}), {"level": level, "distribution": "worst"}
    )
    assert catpipe.recover(noisy, paper.PRIORS | {"mass": 0, "lipschitz": 0}, algorithm).sizes["event"] == 0


def test_it_copes_with_the_shortest_record(algorithm):
    model = {
        "operator": {"kind": "scalar", "value": 0},
        "horizon": 0.05,
        "catalysts": [{"time": 0.02, "rate": 1, "content": 1}],
    }
    samples = catpipe.sample(catpipe.simulate(model), {"u": 1}, {"step": 0.01})
    assert catpipe.recover(samples, paper.PRIORS, algorithm)["time"].values == pytest.approx([0.02], abs=1e-3)


def test_the_content_is_the_projection_even_with_dependent_sensors(algorithm):
    sensors = {"one": 1, "x": "x", "both": "3 + 2*x", "tiny": "1e-3*x^2"}
    samples = catpipe.sample(
        catpipe.simulate(paper.model(times=(1,), contents=("2 + x^3",), background=0)), sensors, {"step": 0.001}
    )
    content = catpipe.recover(samples, paper.PRIORS | {"separation": 20}, algorithm)["content"].values[0]
    assert content == pytest.approx(np.polyval(np.polyfit(paper.X, 2 + paper.X**3, 2), paper.X), rel=3e-3)


def test_an_unknown_option_is_refused(algorithm):
    with pytest.raises(catpipe.CatpipeError, match="treshold: unknown key"):
        catpipe.recover(paper.samples(), paper.PRIORS, algorithm, treshold=2)
