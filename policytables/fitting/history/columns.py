"""Which columns play each role, by their headings and their first rows. Where two might, the user must say."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

from policytables.errors import InputError, quote
from policytables.fitting.cells.dates import are_mostly_dates, from_count, has_time_of_day
from policytables.fitting.cells.durations import unit_in_heading
from policytables.fitting.cells.joined import is_time_of_day, with_zeros
from policytables.fitting.cells.names import as_written, is_blank, plain_name, words_in
from policytables.fitting.cells.numbers import is_number, parse_number
from policytables.fitting.history import headings
from policytables.fitting.history.headings import NO_COLUMN
from policytables.fitting.history.record import Needs
from policytables.fitting.options import Options
from policytables.fitting.sheet import Sheet

Places = tuple[int, ...]

_OF_A_TIME_OF_DAY = {"time", "uhrzeit", "zeit", "heure", "hora", "ora", "tijd", "tid", "czas", "godzina", "время"}
_MOST_KINDS_OF_CELL = 30
_MOST_WATCHED = 12


@dataclass
class Columns:
    roles: dict[str, Places] = field(default_factory=dict)
    other_units: list[int] = field(default_factory=list)
    """Columns whose headings would serve for the unit too. Only the whole file can show whether they agree."""
    spare: list[int] = field(default_factory=list)
    watched: list[int] = field(default_factory=list)
    """The spare columns that sort rows into a few classes, and so may bear on what a row means."""
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


class ColumnChooser:
    def __init__(self, sheet: Sheet, needs: Needs, options: Options) -> None:
        self._header = sheet.header
        self._sample = sheet.sample()
        self._needs = needs
        self._options = options
        self._columns = Columns()

    def choose(self) -> Columns:
        columns, given = self._columns, self._options.columns
        for role, name in given.items():
            self._check_applies(role)
            if name != NO_COLUMN:
                columns.roles[role] = self._in_calendar_order(headings.require_places(self._header, name))
        if "unit" not in given:
            self._find_unit()
        if "time" not in given and not {"finished", "downtime"} <= columns.roles.keys():
            self._find_time()
        self._find_the_rest()
        for role in ("time", "finished"):
            self._add_time_of_day(role)
        self._check_headings_differ()
        columns.spare = self._free(range(len(self._header)))
        telling = [place for place in columns.spare if self._tells_of_orders(place)]
        columns.watched = list(dict.fromkeys([*telling, *filter(self._sorts_rows, columns.spare)]))[:_MOST_WATCHED]
        self._mention_work_orders()
        return columns

    def _cells(self, place: int) -> list[Any]:
        return [row[place] for row in self._sample if not is_blank(row[place])]

    def _free(self, places: Sequence[int]) -> list[int]:
        taken = {place for each in self._columns.roles.values() for place in each}
        return [place for place in places if self._header[place] and place not in taken]

    def _usual(self, role: str) -> list[int]:
        places = headings.usual_places(self._header, role)
        if self._needs.life_data and "unit" not in self._columns.roles:
            places = places or headings.places_of(self._header, headings.OF_LIFE_DATA.get(role, ()))
        return self._free(places)

    def _check_applies(self, role: str) -> None:
        if role == "value" and self._needs.channels:
            raise InputError("--column: this kind of model has no one value; choose its columns with --channels")
        if role == "count" and self._needs.has_readings and self._options.columns[role] != NO_COLUMN:
            raise InputError("--column: count does not apply, since this kind of model follows each unit's readings")

    def _find_the_rest(self) -> None:
        wanted = {"value": not self._needs.channels, "event": True, "count": not self._needs.has_readings}
        for role in (role for role, is_wanted in wanted.items() if is_wanted and role not in self._options.columns):
            places = self._usual(role)
            if role == "value":
                places = [place for place in places if self._is_mostly(place, is_number)] or places
            if role == "value" and len(places) > 1 and "value" in self._needs.columns:
                raise self._ask(role, places)
            if places:
                self._columns.roles[role] = (places[0],)

    def _is_mostly(self, place: int, test: Any) -> bool:
        cells = self._cells(place)
        return sum(map(test, cells)) > len(cells) / 2

    def _ask(self, role: str, places: Sequence[int]) -> InputError:
        first, second = (quote(self._header[place]) for place in places[:2])
        if first == second:
            return InputError(f"has two columns named {first}; rename one")
        both = role == "time" and not self._needs.has_readings and all(map(self._holds_dates, places[:2]))
        hint = ". If the other is when the work ended, add --column finished=NAME" * both
        return InputError(f"either {first} or {second} may be the {role}; say which with --column {role}=NAME{hint}")

    def _check_headings_differ(self) -> None:
        names = [plain_name(title) for title in self._header]
        for place in (place for places in self._columns.roles.values() for place in places):
            if names.count(names[place]) > 1:
                raise InputError(f"has two columns named {quote(self._header[place])}; rename one")

    # The unit

    def _find_unit(self) -> None:
        places = self._usual("unit")
        for place in [n for n in places if headings.holds_units_of_measure(self._header[n], self._cells(n))]:
            self._columns.notes.append(f"The column {quote(self._header[place])} holds units of measure.")
            places.remove(place)
        if places:
            self._columns.roles["unit"] = (places[0],)
            self._columns.other_units = places[1:]

    # The time

    def _holds_dates(self, place: int) -> bool:
        if headings.names_a_date(self._header[place]) and self._is_mostly(place, lambda cell: bool(from_count(cell))):
            return True
        return are_mostly_dates(self._cells(place))

    def _find_time(self) -> None:
        named = self._usual("time")
        calendar = [self._free(headings.places_of(self._header, names))[:1] for names in headings.CALENDAR]
        dated = self._with_dates(named)
        numbers = [place for place in named if place not in dated and not self._is_mostly(place, is_time_of_day)]
        if not dated and all(calendar):
            self._columns.roles["time"] = tuple(place for (place,) in calendar)
            return
        # Any other heading will do over dates, unless the usual one holds a meter's readings.
        if not (dated or any(map(self._rises, numbers))) and not (numbers and self._needs.life_data):
            dated = self._with_dates(self._free(range(len(self._header))))
            if dated and numbers:
                raise self._ask("time", [numbers[0], dated[0]])
        if len(dated) > 1 and not self._agree(dated):
            raise self._ask("time", dated)
        if dated and (meters := [place for place in numbers if self._rises(place)]):
            raise self._ask("time", [dated[0], meters[0]])
        with_clock = [place for place in dated if self._is_mostly(place, has_time_of_day)]
        if chosen := with_clock or dated or numbers or named:
            self._columns.roles["time"] = (chosen[0],)

    def _with_dates(self, places: Sequence[int]) -> list[int]:
        dated = [place for place in places if self._holds_dates(place)]
        return [place for place in dated if not self._is_a_clock(place)] or dated

    def _is_a_clock(self, place: int) -> bool:
        """A time of day such as 08.12.30 could be a date too, so its heading must say what it is."""
        return bool(words_in(self._header[place]) & _OF_A_TIME_OF_DAY) and all(map(is_time_of_day, self._cells(place)))

    def _agree(self, places: Sequence[int]) -> bool:
        """Whether the columns differ only in that some have the time of day."""
        texts = ([as_written(row[place]).removesuffix(" 00:00:00") for place in places] for row in self._sample)
        return all(max(row).startswith(min(row)) for row in texts)

    def _rises(self, place: int) -> bool:
        """Whether a column goes one way within each unit, as an hour meter does and the length of a job does not."""
        by_unit: dict[tuple[Any, ...], list[float]] = {}
        for row in self._sample:
            unit = tuple(row[each] for each in self._columns.roles.get("unit", ()))
            by_unit.setdefault(unit, []).append(parse_number(row[place], "."))
        steps = [later - earlier for numbers in by_unit.values() for earlier, later in pairwise(numbers)]
        rises, falls = sum(step > 0 for step in steps), sum(step < 0 for step in steps)
        return rises + falls >= 3 and min(rises, falls) <= 0.1 * (rises + falls)

    def _in_calendar_order(self, places: Places) -> Places:
        """Columns that are headed day, month and year may be named in any order."""
        calendar = [place for names in headings.CALENDAR for place in headings.places_of(self._header, names)]
        known = [place for place in calendar if place in places]
        return (*known, *(place for place in places if place not in known)) if len(known) > 1 else places

    def _add_time_of_day(self, role: str) -> None:
        """Dates with no time of day may have it in a column of its own."""
        places = self._columns.roles.get(role, ())
        is_a_date = len(places) == 3 or (len(places) == 1 and self._holds_dates(places[0]))
        if not is_a_date or (len(places) == 1 and self._is_mostly(places[0], has_time_of_day)):
            return
        clocks = [place for place in self._free(range(len(self._header))) if self._holds_times_of_day(place)]
        named = [place for place in clocks if words_in(self._header[place]) & _OF_A_TIME_OF_DAY and role == "time"]
        beside = [place for place in clocks if place == max(places) + 1]
        if chosen := self._named_alike(places[0], clocks) or (named if len(named) == 1 else beside):
            self._columns.roles[role] = (*places, chosen[0])
        elif likely := clocks or list(filter(self._holds_packed_times, self._free(self._next_to(places)))):
            both = "+".join(self._header[place] for place in (*places, likely[0]))
            hint = f"If {quote(self._header[likely[0]])} is the time of day, add --column {quote(f'{role}={both}')}."
            self._columns.warnings.append(hint)

    def _next_to(self, places: Places) -> range:
        return range(len(self._header))[max(places) + 1 :][:1]

    def _named_alike(self, date: int, clocks: list[int]) -> list[int]:
        """The one clock that shares the most words with a date, as "Start Time" does with "Start Date"."""
        words = headings.telling_words(self._header[date])
        shared = [len(words & headings.telling_words(self._header[place])) for place in clocks]
        best = [place for place, count in zip(clocks, shared, strict=True) if count == max(shared) > 0]
        return best if len(best) == 1 else []

    def _holds_packed_times(self, place: int) -> bool:
        """A spreadsheet takes the zeros off the front of 0845. A column of short numbers is something else."""
        cells = [as_written(cell) for cell in self._cells(place)]
        width = max(map(len, cells), default=0)
        return bool(cells) and all(_is_packed_time(with_zeros(cell, width)) for cell in cells)

    def _holds_times_of_day(self, place: int) -> bool:
        title = self._header[place]
        if headings.names_a_length(title) or unit_in_heading(title):
            return False
        # Only a heading can tell 0845 from any other number.
        is_packed = words_in(title) & _OF_A_TIME_OF_DAY and self._holds_packed_times(place)
        return bool(self._cells(place)) and bool(is_packed or self._is_mostly(place, is_time_of_day))

    # The rest

    def _tells_of_orders(self, place: int) -> bool:
        """An export may have dozens of columns, and these must not be crowded out."""
        title = self._header[place]
        return not self._needs.has_readings and (headings.names_a_status(title) or headings.names_a_kind_of_work(title))

    def _sorts_rows(self, place: int) -> bool:
        if self._needs.channels and self._is_mostly(place, is_number):
            return False
        return len(set(self._cells(place))) <= _MOST_KINDS_OF_CELL

    def _mention_work_orders(self) -> None:
        columns = self._columns
        if self._needs.has_readings or columns.roles.keys() & {"finished", "downtime"}:
            return
        for place in columns.spare:
            title = self._header[place]
            if headings.names_a_length(title) and not self._holds_dates(place):
                role, what = "downtime", "how long the machine was down"
            elif self._cells(place) and self._holds_dates(place):
                role, what = "finished", "when the work was finished"
            else:
                continue
            option = quote(f"{role}={title}")
            columns.warnings.append(f"If {quote(title)} says {what}, add --column {option}, or that counts as running.")
            return


def _is_packed_time(cell: Any) -> bool:
    """As 0845, 084500, or Excel's share of a day."""
    return re.fullmatch(r"([01]\d|2[0-4])[0-5]\d([0-5]\d)?|0([.,]\d{3,}|[.,]2?5|[.,]75)?", as_written(cell)) is not None
