"""What each variable of a NetCDF file is, by the CF conventions, and which clock it follows.

A variable in a group is named by its path, such as `north/level`.
"""

import re

import xarray as xr

from catpipe.io.table_reader import names

_MODIFIED = re.compile(r"(standard_error|detection_minimum|number_of_observations|(status|quality)_flag) *$")  # CF, C
_POSITIONS = re.compile(r"latitude|longitude|degrees?_?(north|east|N|E)")


def source_of(dataset: xr.Dataset) -> str:
    return str(dataset.encoding.get("source", "the Dataset"))


def base(key: object) -> str:
    return str(key).rpartition("/")[2]


def group_of(key: object) -> str:
    return str(key).rpartition("/")[0]


def kinship(one: object, other: object) -> int:
    """The number of groups that hold both variables, or -1 if the `other` is in one that does not hold the `one`."""
    own, others = (str(key).split("/")[:-1] for key in (one, other))
    return len(others) if own[: len(others)] == others else -1


def listed_in(variable: xr.Variable, *keys: str) -> set[str]:
    return {base(name) for key in keys for name in str((variable.encoding | variable.attrs).get(key, "")).split()}


def _states_time(variable: xr.Variable) -> bool:
    attrs = variable.encoding | variable.attrs
    marked = attrs.get("axis") == "T" or attrs.get("standard_name") == "time" or " since " in str(attrs.get("units"))
    return marked or variable.dtype.kind == "M"


def roles_in(dataset: xr.Dataset) -> dict[str, str]:
    """What each variable is, or nothing unless the file says that it holds no readings."""
    variables = dataset.variables.values()
    coordinates = {name for own in variables for name in listed_in(own, "bounds", "climatology", "coordinates")}
    ancillary = {name for own in variables for name in listed_in(own, "ancillary_variables")}

    def role(key: object, variable: xr.Variable) -> str:
        attrs = variable.attrs
        placed = any(_POSITIONS.fullmatch(str(attrs.get(name))) for name in ("standard_name", "units"))
        if key in dataset.coords or base(key) in coordinates or placed:
            return "a coordinate"
        if attrs.keys() & {"cf_role", "instance_dimension", "sample_dimension"}:
            return "a coordinate"
        if base(key) in ancillary or "flag_meanings" in attrs or _MODIFIED.search(str(attrs.get("standard_name"))):
            return "ancillary"
        return "a clock" if _states_time(variable) else ""

    return {str(key): role(key, variable) for key, variable in dataset.variables.items()}


def clocks_in(dataset: xr.Dataset, chosen: str | None) -> dict[str, list[str]]:
    """The variables of times, the likeliest first, each with the variables that follow it. `chosen` is the user's."""
    variables = {str(key): dataset.variables[key] for key in [*dataset.coords, *dataset.data_vars]}
    bounds = {name for own in variables.values() for name in listed_in(own, "bounds", "climatology")}

    def is_named(key: str) -> bool:
        name = base(key)
        return bool(names.TIME.match(name)) and (len(name) > 1 or key in dataset.coords or name == "t")

    def rank(key: str) -> tuple[bool, ...]:
        own = variables[key]
        return not _states_time(own), not is_named(key), own.size < 2, own.ndim > 1, key not in dataset.coords

    possible = [key for key, own in variables.items() if own.ndim in (1, 2) and base(key) not in bounds]
    clocks = [key for key in possible if chosen in (key, base(key))]
    clocks = clocks or sorted((key for key in possible if _states_time(variables[key]) or is_named(key)), key=rank)
    followers: dict[str, list[str]] = {clock: [] for clock in clocks}
    for key, variable in variables.items():
        along = [clock for clock in clocks if set(variables[clock].dims) <= set(variable.dims)]
        along = [clock for clock in along if kinship(key, clock) == max(kinship(key, own) for own in along)]
        if along and variables[along[0]].dims != (base(along[0]),):  # it is not its dimension's own coordinate
            along.sort(key=lambda clock: base(clock) not in listed_in(variable, "coordinates"))
        for clock in along[:1]:
            followers[clock].append(key)
    return {clock: [key for key in own if key != clock] for clock, own in followers.items()}
