"""What the name of a column says about it."""

import re

from catpipe.io.table_reader.units import is_unit

TIME = re.compile(
    r"(t|(date|elapsed)?[ _]?time(stamp)?|date|elapsed|zeit|temps|tiempo"
    r"|sec(ond)?s?|minutes?|hours?|days?)($|[^a-z0-9])",
    re.IGNORECASE,
)
ROW_NAMES = {"", "rownames", "row.names", "unnamed: 0", "index", "row"}
_OTHER_TIMES = re.compile(
    r"\b(date ?time|time ?stamp|time|date|datum|uhrzeit|zeit(stempel)?|fecha|hora|heure|tid|tijd|epoch|unix"
    r"|millis(econds)?|nanoseconds|doy|julian|year|month|yyyymmdd\w*)\b|^(x value|ms)$"
)
_IDENTIFIER = re.compile(
    r"(.* )?(id|no|nr|num|number|serial|sn|code)"
    r"|subject|patient|participant|animal|mouse|rat|individual|site|station|sensor|device|logger|probe|well|chamber"
    r"|run|trial|sample|treatment|group|location|channel|variable|parameter|quantity|analyte|compound"
)
_BOOKKEEPING = re.compile(
    r"(.* )?(record|index|ndx|idx|count(er)?|scan|frame|seq(uence)?|chk|checksum|crc|diag|status|flags?|qc|qa|cd"
    r"|quality)( \d+)?"
)
_CODE = re.compile(
    r"(.* )?(type|typ|kind|class|category|mode|state|event|marker|label|alarm|error|err|code|range)( \d+)?"
)
_ERROR = re.compile(r"\w*err|errors?|sd|stdd?ev|std|sigma|sem|unc(ert\w*)?|deviation|variance")
_MAYBE_ERROR = {"se", "ci", "var", "e", "u"}  # only beside the column that has the rest of the name
_MEAN = {"mean", "avg", "average", "value"}
# The first that fits a name counts, so the temperature of a CO2 sensor is a temperature.
_QUANTITIES = {
    "dew point": r"dew ?(point|pt)?|taupunkt",
    "temperature": r"[a-z]?temp(erat\w+)?|temp[cfk]|t(air|soil|water|amb)|celsius|fahrenheit|°[cf]",
    "pressure": r"press?(ure|ion)?|baro\w*|\w*druck|presión",
    "humidity": r"rh|hum(id\w*|edad)?|\w*feucht\w*",
    "supply": r"batt?(ery|v)?|vbatt?|vcc",
    "position": r"lat(itude)?|lon(g|gitude)?|alt(itude)?|elev(ation)?"
    r"|pos(ition)? ?(corr|[xyz])|[xyz] ?pos|centroid|pointing",
    "carbon dioxide": r"e?co2|carbon dioxide",
    "methane": r"ch4|methane",
    "water vapour": r"h2o",
    "oxygen": r"o2|o?do|oxygen",
    **{gas: gas for gas in ("n2o", "no2", "so2", "nh3", "h2s", "o3", "co", "t?voc", "radon")},
    "particles": r"pm ?\d+",
    "light": r"light|lux|par|illumin\w+|irradiance|radiation",
    "conductivity": r"(sp ?)?cond(uctivity|uctance)?|ec|salinity",
    "pH": r"ph",
    "turbidity": r"turb(idity)?",
    "flow": r"flow|discharge",
    "level": r"level|stage|depth|height",
    "rain": r"rain(fall)?|precip\w*",
    "wind speed": r"wind ?speed|wspd",
    "wind direction": r"wind ?dir(ection)?|wdir",
    "voltage": r"voltage",
    "current": r"current",
    "glucose": r"glucose",
    "insulin": r"insulin",
    "heart rate": r"heart rate|pulse|bpm",
    "dose": r"dose|amt",
    "weight": r"weight|wt",
}
INCIDENTAL = {"supply", "position"}  # these describe the instrument, and not what it measures
AMBIENT = {"temperature", "dew point", "pressure", "humidity", *INCIDENTAL}  # loggers add these unasked
WEATHER = {*AMBIENT, "light"}  # seldom what is sought, where a file has anything else
_UNITS_OF_TIME = {
    "s": "s|sec(ond)?s?",
    "min": "min(ute)?s?",
    "h": "h|h(ou)?rs?",
    "d": "d|days?",
    "ms": "ms(ec)?|millis.*",
}
_SUBSCRIPTS = str.maketrans("₂₃₄_", "234 ")


def words(name: str) -> str:
    """A name in lower case, without brackets and with a blank between its words."""
    bare = re.sub(r"[(\[].*[)\]]", " ", name).translate(_SUBSCRIPTS)
    return " ".join(re.findall(r"°?\w+", re.sub(r"(?<=[a-z0-9]{2})(?=[A-Z])", " ", bare).lower()))


def tells_time(name: str) -> bool:
    """Whether a name speaks of time in any way. `TIME` matches only the plainest."""
    return bool(TIME.match(name) or _OTHER_TIMES.search(words(name)))


def is_identifier(name: str) -> bool:
    return bool(_IDENTIFIER.fullmatch(words(name)))


def is_bookkeeping(name: str) -> bool:
    return bool(_BOOKKEEPING.fullmatch(words(name)))


def counts_rows(name: str) -> bool:
    """Whether a column may number the rows. One without a name is called by its own number."""
    return (
        name.lower() in {*ROW_NAMES, "#", "n", "i"} or name.isdecimal() or is_bookkeeping(name) or is_identifier(name)
    )


def is_code(name: str) -> bool:
    return bool(_CODE.fullmatch(words(name)))


def error_of(name: str, others: list[str]) -> list[str] | None:
    """If a name is that of an error or a spread, those of the `others` whose error it may be. Otherwise None."""
    own = set(words(name).split())
    sure = set() if re.fullmatch(r"std ?\d+", words(name)) else set(filter(_ERROR.fullmatch, own))  # or a standard
    if not (sure or "±" in name or own & _MAYBE_ERROR):
        return None
    rest = own - (sure or _MAYBE_ERROR) - _MEAN
    owners = [other for other in others if other != name and set(words(other).split()) - _MEAN == rest]
    return owners if owners or sure or "±" in name else None


def unit_in(name: str) -> str:
    """The unit in a name such as `CO2 (ppm)`, `Temp, °C` or `Sugar mg/dL`, or nothing."""
    parts = re.findall(r"(?<=[(\[])[^)\]]+|(?<=, )[^(\[,]+|(?<= )[kmµμunp]?(?:g|mol|S|m)/[^\W\d]{1,3}[23²³]?$", name)
    return next((part.strip() for part in parts if is_unit(part)), "")


def unit_of_time(name: str, unit: str) -> str:
    """That of a column of times: the `unit` that its file states, or one in its name. A usual one is abbreviated."""
    unit = unit or unit_in(name) or (name if is_unit(name) else "")
    spelled = unit.lower() or words(name).rpartition(" ")[2]
    return next((own for own, pattern in _UNITS_OF_TIME.items() if re.fullmatch(pattern, spelled)), unit)


def quantity(name: str) -> str:
    """The physical quantity that a name mentions, or nothing. A number after it only tells sensors apart."""
    spelled = words(name)
    return next((key for key, word in _QUANTITIES.items() if re.search(rf"(^| )({word})\d*($| )", spelled)), "")


def is_plain(name: str) -> bool:
    """Whether a name says nothing that could keep its column from being fitted with others."""
    tells = quantity(name) or unit_in(name) or tells_time(name)
    return not tells and error_of(name, []) is None and name.lower() not in ROW_NAMES
