"""Whether a column's dates have the day, the month or the year first."""

from collections.abc import Iterable, Mapping, Sequence
from datetime import date
from itertools import pairwise

from policytables.errors import Doubt, InputError, Question, quote
from policytables.history.cells.date_text import ORDERS, Day

NAMES = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}

_MOST_SLIPS = 0.05
_FAR_LONGER = 2.0
_FEWEST_LEFT_AS_TEXT = 0.2


def _shown(rest: str) -> str:
    return quote(rest.partition("\0")[0].strip(" t,") or rest.strip("\0 "))


def _ask(rest: str, first: str, second: str) -> InputError:
    doubt = f"may have the {NAMES[first].split()[0]} or the {NAMES[second]}"
    question = Question(
        f"How is {_shown(rest)} written?", {NAMES[each]: {"date_order": each} for each in (first, second)}
    )
    return Doubt(f"{_shown(rest)} {doubt}; say which with --date-order {first} or {second}", question)


def choose_order(days: Mapping[str, Day]) -> str:
    """The order that makes sense of the most dates. `days` are in the order of the file."""
    votes = {order: sum(order in day.readings for day in days.values()) for order in ORDERS}
    order = max(ORDERS, key=votes.__getitem__)
    for other in ORDERS:
        others_own = [rest for rest, day in days.items() if other in day.readings and order not in day.readings]
        if len(others_own) > max(1, _MOST_SLIPS * len(days)):
            raise InputError(
                f"most dates have the {NAMES[order]}, but some have the {NAMES[other]}, such as "
                f"{_shown(others_own[0])}; write them all alike"
            )
    for rival in ORDERS:
        if rival == order or votes[rival] < votes[order]:
            continue
        differing = [rest for rest, day in days.items() if day.readings.get(order) != day.readings.get(rival)]
        if not differing or (rival == "mdy" and all("." in rest.partition("\0")[0] for rest in differing)):
            continue  # Nobody puts the month first with dots.
        if rival == "mdy" or _may_have_year_first([days[rest] for rest in days], order):
            raise _ask(differing[0], order, rival)
    return order


def _may_have_year_first(days: Sequence[Day], order: str) -> bool:
    """Whether the year could be first. Days that are taken for years scatter a record, and put it out of order."""
    readings = [day.readings for day in days if order in day.readings and "ymd" in day.readings]
    ours, theirs = ([each[key] for each in readings] for key in (order, "ymd"))
    if any(day.month_in_words for day in days):  # By custom 05-MAR-24 has the day first, so it takes evidence.
        return _span(ours) > _FAR_LONGER * _span(theirs) and _disorder(theirs) <= _disorder(ours)
    return _span(theirs) < _FAR_LONGER * _span(ours) + 1 or 2 * _disorder(theirs) < _disorder(ours)


def _span(days: Sequence[int]) -> int:
    return max(days, default=0) - min(days, default=0)


def _disorder(days: Sequence[int]) -> int:
    rises = sum(earlier < later for earlier, later in pairwise(days))
    falls = sum(earlier > later for earlier, later in pairwise(days))
    return min(rises, falls)


def is_half_converted(converted: Iterable[date], written: Iterable[date]) -> bool:
    """Whether a spreadsheet has read the dates in the wrong order.

    It then makes dates, with day and month swapped, of the days up to the 12th. It leaves the others as text.
    """
    converted = set(converted)
    written = set(written)
    if len(written) < _FEWEST_LEFT_AS_TEXT * (len(converted) + len(written)):
        return False
    would_differ = any(day.day != day.month for day in converted)
    return would_differ and all(day.day <= 12 for day in converted) and all(day.day > 12 for day in written)
