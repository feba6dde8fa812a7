"""What a NetCDF file says of single readings: the stretch that each is a mean of, and whether it is flagged as bad."""

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from catpipe.errors import counted, some
from catpipe.io.table_reader.cf_roles import base, kinship, listed_in
from catpipe.schema.arrays import Array

# CF leaves the words to each writer. So those for a sound reading are listed, and any other counts against it.
_SOUND = re.compile(
    r"(?!.*(bad|not_(good|ok|valid)|outside|out_of))(.*_)?(good|pass(ed)?|ok|valid|normal|nominal|best|accept(ed|able)"
    r"|changed|adjusted|corrected|unknown|unchecked|high_quality|no_?(qc|errors?|flags?|problems?)"
    r"|not_(evaluated|checked|applied|assessed|tested))(_.*)?",
    re.IGNORECASE,
)


def _named_by(dataset: xr.Dataset, key: str, attribute: str) -> list[xr.DataArray]:
    """The variables that this attribute names, each from the nearest group."""
    near = sorted((str(own) for own in dataset.variables if kinship(key, own) >= 0), key=lambda own: kinship(key, own))
    by_name = {base(own): own for own in near}
    return [dataset[by_name[name]] for name in sorted(listed_in(dataset.variables[key], attribute) & by_name.keys())]


def is_mean(dataset: xr.Dataset, key: str, clock: str) -> bool:
    """Or a sum or the like, over bounds that the file gives (CF 7.3)."""
    times = "|".join(re.escape(base(own)) for own in ("time", clock, *dataset[clock].dims))
    method = re.search(rf"\b(?:{times}): +(?:\w+: +)*(\w+)", str(dataset[key].attrs.get("cell_methods", "")))
    bounds = [own for own in _named_by(dataset, clock, "bounds") if own.dims[:-1] == dataset[clock].dims]
    return bool(method and method[1] != "point" and bounds)


def apart_by_method(dataset: xr.Dataset, clock: str, keys: Sequence[str], roles: Mapping[str, str]) -> list[list[str]]:
    """Means and instants are not of the same times. What holds no readings stays with the first of these."""
    kinds = {key: is_mean(dataset, key, clock) for key in keys if not roles[key]}
    first = next(iter(kinds.values()), False)
    others = [key for key, kind in kinds.items() if kind != first]
    return [[key for key in keys if key not in others], *([others] if others else [])]


def middles(dataset: xr.Dataset, clock: str) -> xr.DataArray:
    """The clock, at the middles of its bounds."""
    ends = _named_by(dataset, clock, "bounds")[0].values
    return dataset[clock].copy(data=ends[..., 0] + (ends[..., -1] - ends[..., 0]) / 2)


def without_the_flagged(dataset: xr.Dataset) -> tuple[xr.Dataset, list[tuple[str, str, str]]]:
    """Also, for each variable that has lost readings: its key, words on these, and the reason."""
    sound, lost = dataset.copy(), []
    for key in (str(key) for key, own in dataset.data_vars.items() if own.dtype.kind in "iuf"):
        variable, is_bad, meanings = dataset[key], np.zeros(dataset[key].shape, bool), list[str]()
        for flag in (
            own for own in _named_by(dataset, key, "ancillary_variables") if set(own.dims) <= set(variable.dims)
        ):
            for meaning, is_set in _objections(flag.variable.set_dims(dict(variable.sizes))):
                if (is_set := is_set & variable.notnull().values).any():
                    is_bad, meanings = is_bad | is_set, [*meanings, meaning]
        if meanings:
            sound[key] = variable.copy(data=np.where(is_bad, np.nan, variable))
            lost.append((key, f"{counted(is_bad.sum(), 'reading')} of {key}", f"flagged {some(meanings)}"))
    return sound, lost


def _objections(flag: xr.Variable) -> Iterator[tuple[str, Array]]:
    """Each with where it is set (CF 3.5). Values of which none means sound, such as day and night, are no verdicts."""
    meanings = str(flag.attrs.get("flag_meanings", "")).split()
    values, masks = (_codes(flag.attrs.get(key, ())) for key in ("flag_values", "flag_masks"))
    if flag.dtype.kind not in "biuf" or not (masks or any(map(_SOUND.fullmatch, meanings))):
        return
    codes, known = np.nan_to_num(flag.values).astype(np.int64), flag.notnull().values
    for meaning, value, mask in zip(meanings, values or masks, masks or [-1] * len(values), strict=False):
        if not _SOUND.fullmatch(meaning):
            yield meaning, known & ((codes & mask) == value if values else (codes & mask) != 0)


def _codes(attribute: Any) -> list[int]:
    """Some writers give them as text."""
    if isinstance(attribute, str):
        return [int(code) for code in re.findall(r"-?\d+", attribute)]
    return [int(code) for code in np.ravel(attribute)]
