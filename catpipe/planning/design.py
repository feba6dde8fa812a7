"""A design: from an experiment and a wish to a layout of sensors, with its errors and what to know about it."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, model_validator

from catpipe.config.experiment import Scenario
from catpipe.errors import CatpipeError
from catpipe.model.description import Heat
from catpipe.model.shapes import Point, Shape, mass_and_centre
from catpipe.model.wind import Puffs
from catpipe.planning.cases import Informant
from catpipe.planning.information import Study
from catpipe.planning.layouts import Planner, assess, points
from catpipe.planning.region import Region, region_of
from catpipe.planning.results import Proposal, tabulate
from catpipe.planning.winds import WindStudy
from catpipe.recovery import progress
from catpipe.schema.arrays import Array, Table
from catpipe.schema.validation import VAST, Context, Positive, Section, Whole
from catpipe.scoring.expected import is_noisy
from catpipe.scoring.ideal import ideal_fit
from catpipe.scoring.truth import truth

MOST_SENSORS, _MOST_SOUGHT = 100, 20  # that may be asked for, and that are tried for a wanted error by default
_IMITATED = 4  # catalysts
_COUNTS = (*range(9), 10, 12, 16, 20, 25, 32, 40, 50, 64, 80, 100, 125)  # at which the error is drawn
_NEARLY = 1.2  # times the wanted error: a quick layout that comes this near may reach it when it is refined
_MOST_READINGS = 100_000  # in the ideal fit, which needs some 10 kB for each; the errors still count all readings
_MAST = 2.0  # metres: the height of sensors over the ground, unless the experiment has some
_PROBES = 6  # sensors, which show how much the background drifts


class Wish(Section):
    sensors: Annotated[Whole, Field(ge=1, le=MOST_SENSORS)] | None = None
    """The number of sensors to place. With `error`, the most that may be placed."""
    error: Positive | None = None
    """The 90th percentile of the error that is to be reached, with as few sensors as will do."""
    keep: bool = False
    """Keep the experiment's own sensors, and place the new ones beside them."""
    within: dict[str, Any] = Field(default_factory=dict)
    """The range of an axis to which sensors must keep."""
    where: str | None = None
    """An expression in the axes that is true where sensors may stand."""

    @model_validator(mode="after")
    def _asks_for_something(self) -> Self:
        if not (self.sensors or self.error):
            raise ValueError("sensors: is missing; give their number, or the error that you want")
        return self


def _check(name: str, scenario: Scenario) -> None:
    if not (scenario.apparatus and isinstance(scenario.apparatus.model.operator, Heat | Puffs)):
        raise CatpipeError(
            f"{name}: sensors are placed for a fit with a heat operator or puffs; give algorithms.fit.locate or "
            "algorithms.fit.shapes, and no sampling"
        )
    if scenario.apparatus.model.space.axes != scenario.model.space.axes:
        raise CatpipeError(f"{name}: algorithms.fit.model has other axes than the model; give both the same")
    if scenario.apparatus.candidates and not scenario.apparatus.model.wind:
        raise CatpipeError(
            f"{name}: without a measured wind, sensors are placed for shapes; give the candidates as those"
        )
    if not is_noisy(scenario):
        raise CatpipeError(f"{name}: noise.level is 0, so any layout would do; give the sensors' noise")
    if not len(_imitable(scenario)):
        raise CatpipeError(
            f"{name}: model.catalysts has none before the horizon with a strength other than 0; "
            "add one like those that you expect"
        )


def _imitable(scenario: Scenario) -> Array:
    """The indices of the catalysts that a sensor could see."""
    true = truth(scenario)
    return np.flatnonzero((true.time < scenario.model.horizon) & (np.abs(true.size) > 1 / VAST).any(axis=1))


def _region(scenario: Scenario, wish: Wish) -> Region:
    assert scenario.apparatus
    space, shapes = scenario.apparatus.model.space, scenario.apparatus.sources.values()
    named = np.reshape([shape.at for shape in shapes if isinstance(shape, Point)], (-1, len(space.axes)))
    known = [mass_and_centre(shape, scenario.model.space)[1] for shape in (*shapes, *scenario.sensors.values())]
    if (area := scenario.apparatus.area) is not None:
        known += list(area.T)
    heights = [own.at[-1] for own in scenario.sensors.values() if isinstance(own, Point)] or [_MAST]
    within = ({"z": float(np.median(heights))} if space.grounded else {}) | wish.within
    return region_of(space, within, wish.where, np.array(known), named, Context(scenario.parameters))


def study_of(scenario: Scenario, places: Array) -> Informant:
    """`places` are where sensors might stand."""
    true, early, readings = truth(scenario), _imitable(scenario), scenario.readings
    assert readings
    by_size = early[np.argsort(np.abs(true.size[early]).max(axis=1), kind="stable")]
    imitated = by_size[np.unique(np.linspace(0, len(early) - 1, _IMITATED).round().astype(int))]
    probes = points(places[np.linspace(0, len(places) - 1, _PROBES).astype(int)])
    if scenario.apparatus and scenario.apparatus.model.wind:
        return WindStudy.of(scenario, imitated, probes)
    stride = math.ceil(readings.count(scenario.model.horizon) / _MOST_READINGS)
    thinned = replace(scenario, readings=readings.model_copy(update={"step": stride * readings.step}))
    ideal = ideal_fit(thinned, {str(n): probe for n, probe in enumerate(probes)}, imitated, scenario.model.horizon)
    assert ideal
    return Study(scenario, ideal, np.abs(true.size[imitated]).max(axis=1))


def design(name: str, scenario: Scenario, wish: Wish) -> Table:
    _check(name, scenario)
    region, kept = _region(scenario, wish), dict(scenario.sensors) if wish.keep else {}
    if not len(places := region.lattice()[0]):
        raise CatpipeError("where: is true nowhere that sensors may stand; change it, or widen within")
    with progress.shown("designing") as advance:
        study = study_of(scenario, places)
        planner = Planner(study, region, kept, lambda done: advance(0.3 * done))
        proposal = _proposal(study, planner, kept, wish, lambda done: advance(0.3 + 0.6 * done))
        return tabulate(name, study, region, proposal)


def _proposal(
    study: Informant, planner: Planner, kept: dict[str, Shape], wish: Wish, advance: Callable[[float], object]
) -> Proposal:
    sought, room = study.physics.area.dimensions, len(planner.candidates)
    fewest = max(sought + 1 - len(set(kept.values())), 0)
    if room < max(fewest, 1):
        raise CatpipeError(f"within: has room for {room} sensor(s), and {max(fewest, 1)} are needed; widen it")
    most, cautions = min(max(wish.sensors or _MOST_SOUGHT, fewest), room), []
    if wish.sensors and wish.sensors < fewest:
        cautions.append(f"{wish.sensors} sensor(s) cannot fix {sought} coordinate(s), so {fewest} are placed")
    elif wish.sensors and wish.sensors > room:
        cautions.append(f"the region has room for only {room} sensor(s)")

    def error_of(layout: Array) -> float:
        return assess(study, [[*kept.values(), *points(layout)]])[0].percentile

    layouts: dict[int, Array] = {}
    counts = [count for count in _COUNTS if fewest <= count <= room and count + len(kept)]
    for count in range(counts[0], most + 1) if wish.error else [*(own for own in counts if own < most), most]:
        advance(0.6 * count / most)
        layouts[count] = planner.quick(count)
        if count == most or (wish.error and error_of(layouts[count]) < _NEARLY * wish.error):
            layouts[count] = planner.best(count) if count else layouts[count]
            if wish.error and error_of(layouts[count]) <= wish.error:
                break
    advance(0.8)
    layouts |= {more: planner.extended(layouts[count], more) for more in [own for own in counts if own > count][:2]}
    return Proposal(kept, layouts, count, wish.error, cautions)
