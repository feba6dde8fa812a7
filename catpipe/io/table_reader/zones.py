"""The offset from UTC that a timestamp, the name of its column, or a unit of time states."""

import datetime
import re
import zoneinfo

import pandas as pd

from catpipe.io.table_reader.sheet import Sheet

_OFFSET = (
    r"^(.*\d:?\d\d(?:[.,]\d+)?(?: ?[AP]M)?) ?(?:UTC|GMT)?"
    r"([-+]\d\d:?\d\d|(?<=:\d\d)[-+]\d\d|(?<=UTC|GMT)[-+]\d\d?(?::\d\d)?)$"
)
_ZONE = r"(?<=[\dM]) ?(?![AP]M$)(Z|(?<= )[A-Z]{2,5})$"
# A name alone may be shared by several zones, as CST is. A winter's with its summer's is not.
_WINTERS = {
    ("NST", "NDT"): -3.5, ("AST", "ADT"): -4, ("EST", "EDT"): -5, ("CST", "CDT"): -6, ("MST", "MDT"): -7,
    ("PST", "PDT"): -8, ("AKST", "AKDT"): -9, ("GMT", "BST"): 0, ("WET", "WEST"): 0, ("CET", "CEST"): 1,
    ("MEZ", "MESZ"): 1, ("EET", "EEST"): 2, ("ACST", "ACDT"): 9.5, ("AEST", "AEDT"): 10, ("NZST", "NZDT"): 12,
}  # fmt: skip
SEASONAL = {name for pair in _WINTERS for name in pair}


def offset_of(text: str) -> pd.Timedelta:
    """From a spelling such as +02:00, -0500, 530 or +2."""
    sign, hours, minutes = re.findall(r"^([-+]?)(\d\d?)(?::|(?=\d\d$)|$)(\d\d?)?$", text)[0]
    return int(f"{sign}1") * pd.Timedelta(hours=int(hours), minutes=int(minutes or 0))


def fixed_zone(offset: str) -> datetime.tzinfo | None:
    shift = offset_of(offset)
    return datetime.timezone(shift) if abs(shift) < pd.Timedelta(days=1) else None


def zone_in(name: str) -> datetime.tzinfo | None:
    """The zone in a name such as `Date Time, GMT-05:00`, `time_utc` or `Time (Europe/Berlin)`."""
    pattern = r"(?i)(?<![a-z])(?:UTC|GMT)(?![a-z]) ?(?:([-+]) ?(\d\d?(?::?\d\d)?))?|[( ]([-+])(\d\d:\d\d)\b"
    if found := re.search(pattern, name.replace("−", "-")):
        return fixed_zone("".join(filter(None, found.groups())) or "+0")
    places = [place for place in re.findall(r"[A-Z]\w+(?:/\w+)+", name) if place in zoneinfo.available_timezones()]
    return zoneinfo.ZoneInfo(places[0]) if places else None


def without_zones(sheet: Sheet, index: int, cells: pd.Series, zone_given: bool) -> tuple[pd.Series, pd.Series | None]:
    """Timestamps as the wall's clock shows them, and their offsets if they state any."""
    parts, zones = cells.str.extract(_OFFSET), cells.str.extract(_ZONE)[0]
    wall = parts[0].fillna(cells.str.replace(_ZONE, "", regex=True))
    names = set(zones.dropna())
    for pair, hours in _WINTERS.items():
        if names == set(pair):
            return wall, pd.to_timedelta(zones.map({pair[0]: hours, pair[1]: hours + 1}).astype(float), unit="h")
    named = zones.notna() & ~zones.isin(["Z", "UTC", "GMT"])
    if len(names) > 1 and not zone_given:
        sheet.refuse(index, named, "is in one of several named zones; give --timezone, such as Europe/Berlin")
    written = parts[1].mask(zones.notna() & ~named, "+00")
    if written.isna().all():
        return wall, None
    sheet.refuse(index, written.isna() & cells.notna(), "has no offset from UTC, unlike others; add it")
    offsets = pd.to_timedelta(written.map({text: offset_of(text) for text in written.dropna().unique()}))
    sheet.refuse(index, offsets.abs() >= pd.Timedelta(days=1), "has an offset from UTC of a day or more; correct it")
    return wall, offsets
