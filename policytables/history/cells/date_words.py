"""What the words in a column of dates mean: months, weekdays and the halves of the day, in the file's own language.

English is known here, so that most files need no more. Other languages come from the Unicode CLDR, through Babel.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cache
from unicodedata import combining, normalize

from policytables.errors import InputError, quote

_LANGUAGES = "de de_AT fr es it pt nl sv da nb fi pl cs sk sl hr sr_Latn hu ro bg el et lv lt ru uk tr ca ko ja zh"
_SHORTEST_ABBREVIATION = 3
_ENGLISH_MONTHS = "january february march april may june july august september october november december"
_ENGLISH_WEEKDAYS = "monday tuesday wednesday thursday friday saturday sunday"
# Windows and older systems write some words that the CLDR does not have.
_OTHER_MONTHS = {"de": {"mrz": 3, "maerz": 3}}
_OTHER_HALVES = {"de": {"vorm": 0, "nachm": 12}}


def fold(text: str) -> str:
    """In lower case and without accents, since exports often lose those."""
    if text.isascii():
        return text.lower()
    return "".join(letter for letter in normalize("NFKD", text.casefold()) if not combining(letter))


FILLERS = frozenset(
    fold("t at on of the st nd rd th h hrs den der um uhr le er à a de del la las às alle ore om kl klo o r roku godz "
         "г года р в 年 月 日 년 월 일").split()  # noqa: RUF001
)  # fmt: skip
"""Words that stand between the parts of a date, and mean nothing."""


@dataclass
class Vocabulary:
    months: dict[str, int] = field(default_factory=dict)
    weekdays: set[str] = field(default_factory=set)
    halves: dict[str, int] = field(default_factory=dict)
    """The hour at which each half of the day starts."""

    def __contains__(self, word: str) -> bool:
        return word in self.months or word in self.weekdays or word in self.halves


def _letters(name: str) -> str:
    return "".join(filter(str.isalpha, fold(name)))


def _abbreviations(name: str) -> list[str]:
    return [name[:length] for length in range(_SHORTEST_ABBREVIATION, len(name))] + [name]


def _vocabulary(months: Mapping[str, int], weekdays: Iterable[str], halves: Mapping[str, int]) -> Vocabulary:
    meanings: dict[str, set[int]] = {}
    for name, month in months.items():
        for short in _abbreviations(name):
            meanings.setdefault(short, set()).add(month)
    clear = {short: found.pop() for short, found in meanings.items() if len(found) == 1}
    days = {short for name in weekdays for short in _abbreviations(name)}
    return Vocabulary(clear | dict(months), days, dict(halves))


_ENGLISH = _vocabulary(
    {name: month for month, name in enumerate(_ENGLISH_MONTHS.split(), 1)},
    _ENGLISH_WEEKDAYS.split(),
    {"am": 0, "pm": 12},
)


@cache
def _language(code: str) -> Vocabulary:
    from babel import dates

    months = dict(_OTHER_MONTHS.get(code, {}))
    halves = dict(_OTHER_HALVES.get(code, {}))
    weekdays: list[str] = []
    for width in ("wide", "abbreviated"):
        for context in ("format", "stand-alone"):
            names = dates.get_month_names(width, context, code).items()
            months |= {_letters(name.split()[-1]): month for month, name in names if not name[0].isdigit()}
            weekdays += [_letters(name.split("-")[0]) for name in dates.get_day_names(width, context, code).values()]
            periods = dates.get_period_names(width, context, code)
            halves |= {_letters(periods[half]): hour for half, hour in _ENGLISH.halves.items() if half in periods}
    if code == "pt":
        weekdays.append("feira")  # It is the second half of most Portuguese weekdays.
    return _vocabulary(months, weekdays, halves)


def foreign(words: set[str]) -> set[str]:
    """The words that mean nothing in an English date."""
    return {word for word in words - FILLERS if word not in _ENGLISH}


def vocabulary_for(words: set[str]) -> Vocabulary:
    """A word means what it does in the languages that know the most of the column's words.

    So "listopad" is November among Polish months, and October among Croatian ones.
    """
    telling = words - FILLERS
    if not foreign(words):
        return _ENGLISH
    languages = [_ENGLISH, *map(_language, _LANGUAGES.split())]
    scores = [sum(word in language for word in telling) for language in languages]
    found = Vocabulary()
    for word in words:
        knowing = [(score, each) for score, each in zip(scores, languages, strict=True) if word in each]
        best = max(scores) if word in FILLERS else max((score for score, _ in knowing), default=0)
        likeliest = [each for score, each in knowing if score == best]
        if any(each is _ENGLISH for each in likeliest):
            likeliest = [_ENGLISH]
        months = {each.months[word] for each in likeliest if word in each.months}
        halves = {each.halves[word] for each in likeliest if word in each.halves}
        if len(months) > 1 or len(halves) > 1:
            raise InputError(f"{quote(word)} has other meanings in other languages; write the dates in numbers")
        if months:
            found.months[word] = months.pop()
        if halves:
            found.halves[word] = halves.pop()
        if any(word in each.weekdays for each in likeliest):
            found.weekdays.add(word)
    return found
