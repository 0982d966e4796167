"""Which columns play each role, by their headings and their first rows. Where two might, the user must say."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from policytables.errors import InputError, quote
from policytables.history import headings
from policytables.history.cells.dates import has_time_of_day
from policytables.history.cells.joined import is_time_of_day
from policytables.history.cells.names import plain_name
from policytables.history.cells.numbers import is_number
from policytables.history.headings import NO_COLUMN
from policytables.history.options import Options
from policytables.history.record import Needs
from policytables.history.sampled import SampledColumns
from policytables.history.sheet import Sheet

Places = tuple[int, ...]
"""The place in the header of one column, or the places of several that are joined."""

_MOST_KINDS_OF_CELL = 30
_MOST_WATCHED = 12


@dataclass
class Columns:
    roles: dict[str, Places] = field(default_factory=dict)
    other_units: list[int] = field(default_factory=list)
    """Columns whose headings would serve for the unit too. Only the whole file can show whether they agree."""
    spare: list[int] = field(default_factory=list)
    """The columns that have no role."""
    watched: list[int] = field(default_factory=list)
    """The spare columns that sort rows into a few classes, and so may bear on what a row means."""
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


class ColumnChooser:
    def __init__(self, sheet: Sheet, needs: Needs, options: Options) -> None:
        self._header = sheet.header
        self._sample = SampledColumns(sheet)
        self._needs = needs
        self._options = options
        self._columns = Columns()

    def choose(self) -> Columns:
        columns = self._columns
        given = self._options.columns
        for role, name in given.items():
            self._check_applies(role)
            if name != NO_COLUMN:
                columns.roles[role] = self._in_calendar_order(headings.require_places(self._header, name))
        if "unit" not in given:
            self._find_unit()
        if "time" not in given and not {"finished", "downtime"} <= columns.roles.keys():
            self._find_time()
        if "value" not in given and not self._needs.channels:
            self._find_value()
        if "event" not in given:
            self._take_first("event", self._usual("event"))
        if "count" not in given and not self._needs.has_readings:
            self._take_first("count", self._usual("count"))
        for role in ("time", "finished"):
            self._add_time_of_day(role)
        self._check_headings_differ()
        columns.spare = self._all_free()
        columns.watched = self._worth_watching(columns.spare)
        self._mention_work_orders()
        return columns

    def _free(self, places: Sequence[int]) -> list[int]:
        """Those of the columns that have a heading, and no role yet."""
        taken = {place for each in self._columns.roles.values() for place in each}
        return [place for place in places if self._header[place] and place not in taken]

    def _all_free(self) -> list[int]:
        return self._free(range(len(self._header)))

    def _take_first(self, role: str, places: Sequence[int]) -> None:
        if places:
            self._columns.roles[role] = (places[0],)

    def _usual(self, role: str) -> list[int]:
        """The free columns that have one of the role's usual headings, likeliest first."""
        places = headings.usual_places(self._header, role)
        if self._needs.life_data and "unit" not in self._columns.roles:
            places = places or headings.places_of(self._header, headings.OF_LIFE_DATA.get(role, ()))
        return self._free(places)

    def _check_applies(self, role: str) -> None:
        if role == "value" and self._needs.channels:
            raise InputError("--column: this kind of model has no one value; choose its columns with --channels")
        if role == "count" and self._needs.has_readings and self._options.columns[role] != NO_COLUMN:
            raise InputError("--column: count does not apply, since this kind of model follows each unit's readings")

    def _ask(self, role: str, places: Sequence[int]) -> InputError:
        """The error that asks which of the first two columns plays the role."""
        first, second = (quote(self._header[place]) for place in places[:2])
        if first == second:
            return InputError(f"has two columns named {first}; rename one")
        hint = ""
        if role == "time" and not self._needs.has_readings and all(map(self._sample.holds_dates, places[:2])):
            hint = ". If the other is when the work ended, add --column finished=NAME"
        return InputError(f"either {first} or {second} may be the {role}; say which with --column {role}=NAME{hint}")

    def _check_headings_differ(self) -> None:
        names = [plain_name(title) for title in self._header]
        for place in (place for places in self._columns.roles.values() for place in places):
            if names.count(names[place]) > 1:
                raise InputError(f"has two columns named {quote(self._header[place])}; rename one")

    # The unit and the value

    def _find_unit(self) -> None:
        places = []
        for place in self._usual("unit"):
            title = self._header[place]
            if headings.holds_units_of_measure(title, self._sample.cells(place)):
                self._columns.notes.append(f"The column {quote(title)} holds units of measure.")
            else:
                places.append(place)
        self._take_first("unit", places)
        self._columns.other_units = places[1:]

    def _find_value(self) -> None:
        named = self._usual("value")
        places = [place for place in named if self._sample.is_mostly(place, is_number)] or named
        if len(places) > 1 and "value" in self._needs.columns:
            raise self._ask("value", places)
        self._take_first("value", places)

    # The time

    def _find_time(self) -> None:
        sample = self._sample
        named = self._usual("time")
        dated = self._with_dates(named)
        if not dated and (calendar := self._year_month_and_day()):
            self._columns.roles["time"] = calendar
            return
        numbers = [place for place in named if place not in dated and not sample.is_mostly(place, is_time_of_day)]
        meters = [place for place in numbers if sample.is_a_meter(place, self._columns.roles.get("unit", ()))]
        may_be_ages = bool(numbers) and self._needs.life_data
        # Dates under any other heading will do, unless the usual one holds a meter's readings or ages.
        if not (dated or meters or may_be_ages):
            dated = self._with_dates(self._all_free())
            if dated and numbers:
                raise self._ask("time", [numbers[0], dated[0]])
        if len(dated) > 1 and not sample.have_the_same_dates(dated):
            raise self._ask("time", dated)
        if dated and meters:
            raise self._ask("time", [dated[0], meters[0]])
        with_clock = [place for place in dated if sample.is_mostly(place, has_time_of_day)]
        self._take_first("time", with_clock or dated or numbers or named)

    def _year_month_and_day(self) -> Places:
        """The columns with those three headings. Empty unless all are there."""
        found = [self._free(headings.places_of(self._header, names)) for names in headings.CALENDAR]
        return tuple(places[0] for places in found) if all(found) else ()

    def _with_dates(self, places: Sequence[int]) -> list[int]:
        dated = [place for place in places if self._sample.holds_dates(place)]
        return [place for place in dated if not self._sample.is_a_clock(place)] or dated

    def _in_calendar_order(self, places: Places) -> Places:
        """Put the year, the month and the day in that order, since the user may name them in any."""
        calendar = [place for names in headings.CALENDAR for place in headings.places_of(self._header, names)]
        known = [place for place in calendar if place in places]
        return (*known, *(place for place in places if place not in known)) if len(known) > 1 else places

    def _add_time_of_day(self, role: str) -> None:
        """Join a column of times of day to dates that have none, or else warn of one that may be it."""
        places = self._columns.roles.get(role, ())
        if not self._are_bare_dates(places):
            return
        free = self._all_free()
        next_place = max(places) + 1
        clocks = [place for place in free if self._sample.holds_times_of_day(place)]
        named = [place for place in clocks if role == "time" and headings.names_a_time_of_day(self._header[place])]
        beside = [place for place in clocks if place == next_place]
        if chosen := self._named_alike(places[0], clocks) or (named if len(named) == 1 else beside):
            self._columns.roles[role] = (*places, chosen[0])
        elif clocks:
            self._suggest_time_of_day(role, clocks[0])
        elif next_place in free and self._sample.holds_packed_times(next_place):
            self._suggest_time_of_day(role, next_place)

    def _are_bare_dates(self, places: Places) -> bool:
        """Whether these are a year, a month and a day, or one column of dates with no time of day."""
        if len(places) != 1:
            return len(places) == 3
        return self._sample.holds_dates(places[0]) and not self._sample.is_mostly(places[0], has_time_of_day)

    def _suggest_time_of_day(self, role: str, clock: int) -> None:
        joined = "+".join(self._header[place] for place in (*self._columns.roles[role], clock))
        option = quote(f"{role}={joined}")
        self._columns.warnings.append(f"If {quote(self._header[clock])} is the time of day, add --column {option}.")

    def _named_alike(self, date: int, clocks: list[int]) -> list[int]:
        """The one clock that shares the most words with a date, as "Start Time" does with "Start Date"."""
        words = headings.telling_words(self._header[date])
        shared = [len(words & headings.telling_words(self._header[place])) for place in clocks]
        best = [place for place, count in zip(clocks, shared, strict=True) if count == max(shared) > 0]
        return best if len(best) == 1 else []

    # The spare columns

    def _worth_watching(self, spare: list[int]) -> list[int]:
        # An export may have dozens of columns, so those that tell of work orders come first.
        of_orders = [place for place in spare if self._tells_of_orders(place)]
        others = [place for place in spare if place not in of_orders and self._sorts_rows(place)]
        return [*of_orders, *others][:_MOST_WATCHED]

    def _tells_of_orders(self, place: int) -> bool:
        """Whether its heading is that of a work order's status or kind."""
        title = self._header[place]
        return not self._needs.has_readings and (headings.names_a_status(title) or headings.names_a_kind_of_work(title))

    def _sorts_rows(self, place: int) -> bool:
        """Whether it sorts the rows into a few classes, and is no sensor."""
        if self._needs.channels and self._sample.is_mostly(place, is_number):
            return False
        return len(set(self._sample.cells(place))) <= _MOST_KINDS_OF_CELL

    def _mention_work_orders(self) -> None:
        """Warn of the first spare column that may say when work ended, unless one says so already."""
        if self._needs.has_readings or self._columns.roles.keys() & {"finished", "downtime"}:
            return
        for place in self._columns.spare:
            title = self._header[place]
            if self._sample.holds_dates(place):
                self._suggest_role("finished", title, "when the work was finished")
                return
            if headings.names_a_length(title):
                self._suggest_role("downtime", title, "how long the machine was down")
                return

    def _suggest_role(self, role: str, title: str, meaning: str) -> None:
        option = quote(f"{role}={title}")
        warning = f"If {quote(title)} says {meaning}, add --column {option}, or that counts as running."
        self._columns.warnings.append(warning)
