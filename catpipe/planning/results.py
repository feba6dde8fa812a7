"""A design as one labelled table, with what to know about it."""

import itertools
import json
import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import yaml

from catpipe.model.scene import scene
from catpipe.model.shapes import Shape, Shapes, mass_and_centre
from catpipe.planning.cases import Informant, mapped
from catpipe.planning.exchange import PERCENTILE
from catpipe.planning.layouts import Assessment, assess, points
from catpipe.planning.region import Region
from catpipe.recovery.events import joined
from catpipe.recovery.responses.area import Area, lattice_axes
from catpipe.schema.arrays import Array, Table, Variable
from catpipe.schema.validation import spell
from catpipe.simulation.media.kernel import combinations

_FLAT = 0.03  # of the sensors' extent; a layout that is thinner cannot tell its sides apart
_MUCH = 0.1  # of the sources; if more are blind spots, they decide the percentile
_OUTLINED = 10_000  # places, at which a figure shows whether sensors may stand


class Proposal(NamedTuple):
    """`layouts` has the new sensors' places by their number, and `chosen` is the number that is proposed."""

    kept: Mapping[str, Shape]
    layouts: Mapping[int, Array]
    chosen: int
    wanted: float | None
    cautions: list[str]


def tabulate(name: str, study: Informant, region: Region, proposal: Proposal) -> Table:
    scenario, kept, counts = study.scenario, proposal.kept, sorted(proposal.layouts)
    names = (f"s{number}" for number in itertools.count(1) if f"s{number}" not in kept)
    sensors = {**kept, **dict(zip(names, points(proposal.layouts[proposal.chosen]), strict=False))}
    layouts = [[*kept.values(), *points(proposal.layouts[count])] for count in counts]
    judged = assess(study, [*layouts, list(scenario.sensors.values())])
    proposed = judged[counts.index(proposal.chosen)]
    along, cases = mapped(study)
    (everywhere,) = assess(study, [list(sensors.values())], cases)

    apparatus, space = study.physics.apparatus, scenario.model.space
    target, dims = ("place", space.axes) if along else ("strength", ("shape",))
    shape = (*(map(len, along) if along else [study.physics.components]), len(study.strengths))
    ranks = np.lexsort([own.reshape(shape) for own in (everywhere.errors, everywhere.blind)])
    at_the_percentile = ranks[..., math.ceil(PERCENTILE / 100 * (len(study.strengths) - 1))]
    bad = np.arange(len(cases)).reshape(shape)[..., 0] + at_the_percentile
    shown = scene(scenario.model, list(sensors.values()), region.box)
    outline = lattice_axes(region.box, _OUTLINED)
    variables = {
        "error": Variable((), proposed.percentile, f"90th percentile of the expected error of the {target}"),
        "blind_share": Variable((), proposed.blind.mean(), f"share of the sources whose {target} would not be found"),
        "present_error": Variable((), judged[-1].percentile if scenario.sensors else np.nan, "the same as configured"),
        "wanted_error": Variable((), proposal.wanted or np.nan, "the error that was asked for"),
        "error_by_count": Variable(("count",), [own.percentile for own in judged[:-1]], "the same with so many"),
        "error_map": Variable(dims, everywhere.errors[bad], "expected error, at its 90th percentile"),
        "blind": Variable(dims, everywhere.blind[bad], "whether a source here may be lost"),
        "sensor_place": Variable(("sensor", "axis"), shown.sensors, "place of the sensor, or of its centre"),
        "kept": Variable(("sensor",), [own in kept for own in sensors], "whether the experiment had the sensor"),
        "region": Variable(("axis", "end"), region.box, "the ranges within which sensors may stand"),
        "allowed_place": Variable(("spot", "axis"), region.allowed(combinations(outline)), "where they may stand"),
        "wind_place": Variable(("arrow", "axis"), shown.arrows, "where the wind is given"),
        "wind": Variable(("arrow", "axis"), shown.winds, "velocity"),
    }
    coords = {
        "sensor": Variable(("sensor",), list(sensors), "sensor"),
        "axis": Variable(("axis",), list(space.axes), "axis of the space"),
        "count": Variable(("count",), np.array(counts) + len(kept), "number of sensors in all"),
    }
    if along:
        variables["area"] = Variable(("axis", "end"), study.physics.area.ends, "where sources may be")
        coords |= {axis: Variable((axis,), own, f"{axis} of a source") for axis, own in zip(dims, along, strict=True)}
    else:
        centres = [mass_and_centre(own, space)[1] for own in apparatus.sources.values()]
        variables["shape_place"] = Variable(("shape", "axis"), centres, "centre of the shape")
        coords["shape"] = Variable(("shape",), list(apparatus.sources), "shape of source")
    attrs = {
        "title": name,
        "target": target,
        "verdict": joined(*proposal.cautions, *_cautions(study, proposal, proposed, shown.sensors)),
        "sensors": _as_yaml(sensors),
    }
    return Table("design", variables, coords, attrs)


def _as_yaml(sensors: Shapes) -> str:
    """One line for each sensor, to be pasted into a config or a model file."""
    plain = json.loads(spell(list(sensors.values())))
    lines = [
        yaml.safe_dump({name: own}, default_flow_style=True, width=np.inf, allow_unicode=True).strip()[1:-1]
        for name, own in zip(sensors, plain, strict=True)
    ]
    return "\n  ".join(["sensors:", *lines]) + "\n"


def _cautions(study: Informant, proposal: Proposal, proposed: Assessment, sensors: Array) -> list[str]:
    cautions, area = [], study.physics.area
    if proposal.wanted and proposed.percentile > proposal.wanted:
        cautions.append(
            f"an error of {proposal.wanted:g} is out of reach: the best layout of {len(sensors)} sensors gives "
            f"{proposed.percentile:.2g}. Allow more sensors or a wider region, read more often, or lower the noise"
        )
    if (share := proposed.blind.mean()) > _MUCH:
        what = "placed only vaguely" if area.axes else "too uncertain in strength"
        cautions.append(f"even with this layout, {share:.0%} of the sources would be missed or {what}")
    if study.physics.steady and _has_a_mirror(sensors, area):
        cautions.append("the sensors lie on one line or plane, so a source has a mirror image; widen their region")
    return cautions


def _has_a_mirror(sensors: Array, area: Area) -> bool:
    """Whether the sensors lie flat, with the area on both sides of them."""
    sought = np.flatnonzero(area.widths)
    if len(sought) < 2:
        return False
    first = area.space.nearest(sensors[0], area.centre)
    sensors, ends = area.space.nearest(sensors, first), area.around(first)
    centre = sensors[:, sought].mean(axis=0)
    _, extents, directions = np.linalg.svd(sensors[:, sought] - centre)
    heights = (combinations(list(ends[sought])) - centre) @ directions[-1]
    return bool(extents[-1] < _FLAT * extents[0] and min(heights.max(), -heights.min()) > _FLAT * np.ptp(heights))
