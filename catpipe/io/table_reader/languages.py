"""Timestamps in other languages, put into English. The names of months and of AM and PM come from Babel."""

import functools
import re

import pandas as pd

_MONTHS = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")
_LANGUAGES = (
    "en de fr es pt it nl sv da nb fi pl cs sk hu ro tr el ru uk bg hr sl et lv lt ca is id ms vi th ar he zh ja ko"
)
# Windows writes these, and the Unicode tables have them no longer.
_OLDER = {"de": {"mrz": "Mar", "vorm": "AM", "nachm": "PM"}, "nl": {"vm": "AM", "nm": "PM"}, "es": {"set": "Sep"}}
_FILLERS = {"de", "del", "at", "um", "uhr", "kl", "klo", "à", "às", "г"}
_WORD = r"[^\W\d_](?:\. ?[^\W\d_]\b|[^\W\d_]*)\.?"  # a. m. is one word
_SIGNS = {  # the signs for year, month, day, hour, minute and second in Chinese, Japanese and Korean
    r"(\d) ?[年년] ?(\d+) ?[月월] ?(\d+) ?[日일] ?": r"\1-\2-\3 ",
    r"(\d) ?[时時시] ?(\d+) ?[分분](?: ?(\d+) ?[秒초])?": lambda m: f"{m[1]}:{m[2]:0>2}:{m[3] or 0:0>2}",
}


def _key(word: str) -> str:
    return re.sub(r"[.\s]", "", word).casefold()


@functools.cache
def _vocabulary(language: str) -> dict[str, str]:
    """Each word in English, or nothing for a weekday. A month may be cut short anywhere after its third letter."""
    from babel import Locale

    locale = Locale(language)
    known: dict[str, str] = {}
    for context in ("format", "stand-alone"):
        for width in ("wide", "abbreviated"):
            known |= {_key(name): "" for name in locale.days[context][width].values()}
    for context in ("format", "stand-alone"):
        for width in ("wide", "abbreviated"):
            for number, name in locale.months[context][width].items():
                word = _key(name.removeprefix("de "))
                known |= dict.fromkeys((word[:n] for n in range(3, len(word) + 1)), _MONTHS[number - 1])
        for width in ("wide", "abbreviated", "narrow"):
            periods = locale.day_periods[context][width]
            known |= {_key(periods[half]): half.upper() for half in ("am", "pm") if len(periods.get(half, "")) > 1}
    return known | _OLDER.get(language, {})


def in_english(cells: pd.Series) -> pd.Series:
    """By the first language that knows the most of the words. Other words, such as a zone, stay as they are."""
    sample = " ".join(cells.dropna().iloc[:: len(cells) // 2000 + 1])
    if re.search("[年년时時시]", sample):
        for pattern, spelled in _SIGNS.items():
            cells = cells.str.replace(pattern, spelled, regex=True).str.strip()
    words = {_key(word) for word in re.findall(_WORD, sample)}
    if not words - {"t", "z", "utc", "gmt"}:
        return cells
    # A weekday may be spelled like a month, as "mar" is in Spanish.
    cells = cells.str.replace(rf"^{_WORD},? (?=\d+[-./ ]+(?:de )?(?:{_WORD}|\d+[-./]))", "", regex=True)
    words = {_key(word) for word in re.findall(_WORD, " ".join(cells.dropna()))} - _FILLERS
    vocabulary = _vocabulary("en")
    for language in _LANGUAGES.split():
        if words <= vocabulary.keys():
            break
        vocabulary = max(vocabulary, _vocabulary(language), key=lambda known: len(words & known.keys()))
    vocabulary = vocabulary | dict.fromkeys(_FILLERS, "")
    cells = cells.str.replace(_WORD, lambda word: _translated(word[0], vocabulary), regex=True)
    cells = cells.str.replace(r"\b([AP]M) +(\d+:[\d:.]+)", r"\2 \1", regex=True)  # it comes first in East Asia
    return cells.str.replace(r" +", " ", regex=True).str.strip(" ,")


def _translated(word: str, vocabulary: dict[str, str]) -> str:
    english = vocabulary.get(_key(word), word)
    if english in ("AM", "PM"):
        return f" {english} "
    return f"{english} " if word.endswith(".") and english != word else english
