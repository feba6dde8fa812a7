"""Timestamps in other languages, put into English. The names of months and of AM and PM come from Babel."""

import functools
import itertools
import re
from collections import defaultdict

import pandas as pd

from catpipe.errors import CatpipeError, suggest
from catpipe.io.table_reader.sheet import Sheet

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
def _spellings(language: str) -> dict[str, str]:
    """Each word in English, or nothing for a weekday."""
    from babel import Locale

    locale, contexts = Locale(language), ("format", "stand-alone")
    known: dict[str, str] = {}
    for context, width in itertools.product(contexts, ("wide", "abbreviated")):
        known |= {_key(name): "" for name in locale.days[context][width].values()}
    for context, width in itertools.product(contexts, ("wide", "abbreviated")):
        known |= {_key(name.removeprefix("de ")): _MONTHS[n - 1] for n, name in locale.months[context][width].items()}
    for context, width in itertools.product(contexts, ("wide", "abbreviated", "narrow")):
        periods = locale.day_periods[context][width]
        known |= {_key(periods[half]): half.upper() for half in ("am", "pm") if len(periods.get(half, "")) > 1}
    return known | _OLDER.get(language, {})


@functools.cache
def _vocabulary(language: str) -> dict[str, str]:
    """Also each month cut short anywhere after its third letter, unless another month begins so too."""
    known, cut = _spellings(language), defaultdict(set)
    for word, english in known.items():
        for length in range(3, len(word)) if english in _MONTHS else ():
            cut[word[:length]].add(english)
    return known | {word: months.pop() for word, months in cut.items() if len(months) == 1 and not known.get(word)}


def in_english(sheet: Sheet, index: int, cells: pd.Series, language: str | None) -> pd.Series:
    """From the `language`, or from those that know the most of the words. Others, such as a zone, stay as they are."""
    if language and language not in _LANGUAGES.split():
        raise CatpipeError(f"language: is {language!r}; {suggest(language, _LANGUAGES.split())}")
    sample = " ".join(cells.dropna().iloc[:: len(cells) // 2000 + 1])
    if re.search("[年년时時시]", sample):
        for pattern, spelled in _SIGNS.items():
            cells = cells.str.replace(pattern, spelled, regex=True).str.strip()
    with_weekdays = {_key(word) for word in re.findall(_WORD, sample)}
    if not with_weekdays - {"t", "z", "utc", "gmt"}:
        return cells
    # A weekday may be spelled like a month, as "mar" is in Spanish.
    cells = cells.str.replace(rf"^{_WORD},? (?=\d+[-./ ]+(?:de )?(?:{_WORD}|\d+[-./]))", "", regex=True)
    words = {_key(word) for word in re.findall(_WORD, " ".join(cells.dropna()))} - _FILLERS
    languages = [language] if language else _likeliest(words, with_weekdays)
    for word in sorted(words):
        months = {_vocabulary(own).get(word): own for own in languages[::-1] if _vocabulary(own).get(word) in _MONTHS}
        if len(months) > 1:
            meanings = " and ".join(f"{month} in {own}" for month, own in months.items())
            named = cells.str.casefold().str.contains(word, regex=False, na=False)
            choices = [["--language", own] for own in months.values()]
            sheet.refuse(index, named, f"has a month on which languages disagree ({meanings}); choose with", choices)
    vocabulary = _vocabulary(languages[0]) | dict.fromkeys(_FILLERS, "")
    cells = cells.str.replace(_WORD, lambda word: _translated(word[0], vocabulary), regex=True)
    cells = cells.str.replace(r"\b([AP]M) +(\d+:[\d:.]+)", r"\2 \1", regex=True)  # it comes first in East Asia
    return cells.str.replace(r" +", " ", regex=True).str.strip(" ,")


def _likeliest(words: set[str], with_weekdays: set[str]) -> list[str]:
    """The languages that know the most words, and of these the most in their usual spelling. English wins a tie."""
    if words <= _vocabulary("en").keys():
        return ["en"]
    known = {own: len(words & _vocabulary(own).keys()) for own in _LANGUAGES.split()}
    if known["en"] == max(known.values()):
        return ["en"]
    scores = {own: (count, len(with_weekdays & _spellings(own).keys())) for own, count in known.items()}
    return [own for own, score in scores.items() if score == max(scores.values())]


def _translated(word: str, vocabulary: dict[str, str]) -> str:
    english = vocabulary.get(_key(word), word)
    if english in ("AM", "PM"):
        return f" {english} "
    return f"{english} " if word.endswith(".") and english != word else english
