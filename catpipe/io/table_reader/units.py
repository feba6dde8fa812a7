"""The unit that a column states. Wherever it stands, it is used or refused, and never ignored.

Spellings are compared once all but their letters and digits are taken out, so that `m/s`, `m s-1` and `M_S` are one.
The quantity decides what they mean. A general library of units would take `ms` for milliseconds, and `F` for farads.
"""

import itertools
import math
import re
import unicodedata
from typing import NamedTuple

from catpipe.errors import CatpipeError
from catpipe.schema.arrays import Array

_LONGEST = 4  # words in a unit, as in "tens of deg true"
_REMARK = r"(\d|\d(s|sec|min|h|hr|m|ft)|avg|average|mean|max|min|inst|scalar|vector|true|agl|local|utm|wgs)*"
_TENTHS = r"(?i)(0\.0?1|tenths(?: of)?) *(?=[^\d\s])"
_LIKE_A_UNIT = re.compile(
    r"[(\[].*[)\]]|.*[/°%^²³‰].*|-+|units?|a\.?u\.?|deg.*|counts?|volts?|ntu|psu|cfs|grams?|ft|yd|k[nt]|mb|mils?|\w+h2o"
    r"|[kcdhmµμun]?(s|g|l|m|v|a|k|c|w|hz|pa|mol|bar|lux)|sec(ond)?s?|min(ute)?s?|h(ou)?rs?|h|d|days?|utc|y{2,4}.mm.*"
    r"|\d+[sdn]|avg|smp|tot",  # the last are a column's format, and how a logger made its values
    re.IGNORECASE,
)


class Unit(NamedTuple):
    """A value in it is `factor` of the quantity's first unit, above `offset`. One without a factor is refused."""

    name: str
    spellings: str
    factor: float = math.nan
    offset: float = 0.0

    def converted(self, values: Array) -> Array:
        return values * self.factor + self.offset


class Quantity(NamedTuple):
    """`called` are its own names, to which a unit may be joined. Brackets that hold no unit may be `remarks`."""

    name: str
    called: str
    units: tuple[Unit, ...]
    remarks: bool = False

    @property
    def choices(self) -> str:
        return ", ".join([unit.name for unit in self.units if math.isfinite(unit.factor)][:6])

    def unit(self, text: str) -> Unit | None:
        """It may be a part of one, such as `0.1 m/s`."""
        part = re.match(_TENTHS, text.strip())
        spelled = bare(text.strip()[part.end() :] if part else text)
        unit = next((own for own in self.units if re.fullmatch(own.spellings, spelled)), None)
        if unit and part:
            share = 0.01 if part[1] == "0.01" else 0.1
            return unit._replace(name=f"{share} {unit.name}", factor=share * unit.factor)
        return unit


_METRE = "(?:m|met(?:er|re)s?)"
_LENGTHS = (
    Unit("m", _METRE, 1),
    Unit("ft", "(us|intl)?(survey)?(ft|feet|foot)(us)?", 0.3048),
    Unit("km", f"(k|kilo){_METRE}", 1000),
    Unit("cm", f"(c|centi){_METRE}", 0.01),
    Unit("mm", f"(m|milli){_METRE}", 0.001),
    Unit("yd", "yds?|yards?", 0.9144),
    Unit("mi", "mi|miles?", 1609.344),
)
_TIMES = (Unit("s", "s|secs?|seconds?", 1), Unit("h", "h|hrs?|hours?", 3600), Unit("min", "min|minutes?", 60))
_RATIOS = (
    Unit(f"{way.name}/{time.name}", f"({way.spellings})(p|per)?({time.spellings})1?", way.factor / time.factor)
    for time, way in itertools.product(_TIMES, _LENGTHS)
)
_DEGREES = Unit("degrees", "(dec|decimal)?deg(rees?)?(t|n|e|true|east|(from|true)?north)?|dd|grad|compass|0360", 1)

SPEED = Quantity(
    "speed",
    r"\w*(speed|spd|gust|vel|velocity)|ws|s|u|v",
    (
        Unit("m/s", f"{_METRE}(p|per)?({_TIMES[0].spellings})1?", 1),
        Unit("km/h", "kph|kmph|kmh", 1 / 3.6),
        Unit("mph", "mph", 0.44704),
        Unit("knots", "kn|kn?ts?|knots?", 1852 / 3600),
        Unit("ft/s", "fps", 0.3048),
        Unit("ft/min", "fpm", 0.3048 / 60),
        *_RATIOS,
        Unit("another", "bft|beaufort|kmd(ay)?"),
    ),
)
ANGLE = Quantity(
    "angle",
    r"\w*(dir|direction)|wd|(lat|latitude|lon|lng|long|longitude)[12]?",
    (
        _DEGREES,
        Unit("radians", "rad(ians?)?", math.degrees(1)),
        Unit("tens of degrees", "(10s|tens)(of)?deg.*", 10),
        Unit("gon", "gons?|gradians?", 0.9),
    ),
    remarks=True,
)
LENGTH = Quantity(
    "length",
    "(x|y|z|east|north|easting|northing|height)[12]?",
    (
        *_LENGTHS,
        Unit("in", "in|inch|inches", 0.0254),
        Unit("heights above the sea", "(m|ft)?(a?msl|asl|abovesealevel)"),
        _DEGREES._replace(factor=math.nan),
    ),
)
PRESSURE = Quantity(
    "pressure",
    r"\w*(pressure|press|pres|baro)|barom(rel|abs)?|bp|pa",
    (
        Unit("Pa", "pa|pascals?|nm2", 1),
        Unit("hPa", "hpa|hectopascals?|mb|mbars?|millibars?", 100),
        Unit("kPa", "kpa|kilopascals?", 1000),
        Unit("inHg", "(in|inch|inches)((of)?(hg|mercury))?", 3386.389),
        Unit("mmHg", "mm(of)?(hg|mercury)|torr", 133.3224),
        Unit("psi", "psia?", 6894.757),
        Unit("bar", "bars?", 1e5),
        Unit("atm", "atmospheres?|atm", 101325),
    ),
    remarks=True,
)
TEMPERATURE = Quantity(
    "temperature",
    r"\w*(temperature|temp|tmp)(in|out)?|(air)?t|ta|tair",
    (
        Unit("K", "(deg(rees?)?)?(k|kelvins?)", 1),
        Unit("°C", "(deg(rees?)?|o)?(c|celsius|centigrade)", 1, 273.15),
        Unit("°F", "(deg(rees?)?|o)?(f|fahrenheit)", 5 / 9, 273.15 - 32 * 5 / 9),
    ),
    remarks=True,
)
SHARE = Quantity(
    "a gas's share",
    "ch4|methane|co2|n2o",
    (
        Unit("ppm", "ppmv?(dry)?|(u|micro)mole?(per)?mol.*|1e0?6|partspermillion", 1),
        Unit("ppb", "ppbv?(dry)?|(n|nano)mole?(per)?mol.*|1e0?9|partsperbillion", 1e-3),
        Unit("ppt", "pptv?(dry)?|(p|pico)mole?(per)?mol.*|1e12|partspertrillion", 1e-6),
        Unit("another", "pp[mb]v?(x|times)?m|[kmun]?(g|mol)(per)?m3|lel|percent|pct"),
    ),
    remarks=True,
)


def bare(text: str) -> str:
    plain = unicodedata.normalize("NFKC", text.replace("º", "°")).lower()
    return re.sub(r"[\W_]", "", plain.replace("°", "deg").replace("μ", "u").replace("%", "percent"))


def is_unit(cell: str) -> bool:
    """Of any quantity."""
    known = len(cell.strip()) > 2 and any(
        own.unit(cell) for own in (SPEED, ANGLE, LENGTH, PRESSURE, TEMPERATURE, SHARE)
    )
    return known or bool(_LIKE_A_UNIT.fullmatch(cell.strip()))


def stated(quantity: Quantity, name: str, beneath: list[str]) -> Unit | None:
    """In a column's `name`, or `beneath` that: in a row or a column of units, or in an attribute."""
    outside = re.sub(r"(?i)[(\[][^)\]]*[)\]]|(?<![a-z])(atm|bar)(?![a-z])", " ", name)  # these two are names there
    found = _among_words(quantity, outside)
    for text in [*beneath, *re.findall(r"[(\[]([^)\]]+)[)\]]", name)]:
        whole = quantity.unit(text)
        own = {text: whole} if whole else _among_words(quantity, text)
        is_remark = re.fullmatch(_REMARK, bare(text)) or (quantity.remarks and not (text in beneath or is_unit(text)))
        found |= own if own or is_remark else {text: Unit("another", "")}
    for words, unit in found.items():
        if math.isnan(unit.factor):
            raise CatpipeError(f"{words!r} is no unit of {quantity.name} that catpipe takes ({quantity.choices})")
    if len({(f"{unit.factor:.6g}", unit.offset) for unit in found.values()}) > 1:
        raise CatpipeError(f"states both {' and '.join(map(repr, found))}")
    return next(iter(found.values()), None)


def _among_words(quantity: Quantity, text: str) -> dict[str, Unit]:
    """Each by its words. The longest run of words counts, so that `ppm m` is not taken for ppm."""
    spaced = re.sub(r"(?<=[a-z0-9]{2})(?=[A-Z])", " ", text).lower().replace("_", " ")
    spaced = re.sub(r"\bin (?=\w)(?!hg)", "", spaced)  # as in "height in ft"
    words = [_without_its_name(quantity, word) for word in re.findall(r"\d+\.\d+|[^\s,;:/.*^=-]+", spaced)]
    found, first = {}, int(bool(words and re.fullmatch(quantity.called, words[0])))
    while first < len(words):
        runs = (" ".join(words[first : first + count]) for count in range(_LONGEST, 0, -1))
        run = next(filter(quantity.unit, runs), words[first])
        if unit := quantity.unit(run):
            found[run] = unit
        first += len(run.split())
    return found


def _without_its_name(quantity: Quantity, word: str) -> str:
    """The unit in a word such as `windspeedmph` or `tempf`, or else the word."""
    for cut in range(1, len(word)):
        if re.fullmatch(rf"({quantity.called})\d*", word[:cut]) and quantity.unit(word[cut:]):
            return word[cut:]
    return word
