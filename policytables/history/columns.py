"""Which columns play each role, by their headings and their first rows. Where two might, the user must say."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from policytables.errors import Doubt, InputError, Question, quote
from policytables.history import headings
from policytables.history.cells.dates import has_time_of_day
from policytables.history.cells.joined import is_time_of_day
from policytables.history.cells.names import plain_name
from policytables.history.cells.numbers import is_number, parse_number
from policytables.history.headings import NO_COLUMN
from policytables.history.options import Options
from policytables.history.record import Needs
from policytables.history.sampled import SampledColumns
from policytables.history.sheet import Sheet

Places = tuple[int, ...]
"""The place in the header of one column, or the places of several that are joined."""

_MOST_KINDS_OF_CELL = 30
_MOST_WATCHED = 12
_MOST_ANSWERS = 8
_FEWEST_SERIAL_NUMBERS = 8
_WHAT_IT_SAYS = {"unit": "which machine it was", "time": "when it happened", "event": "what happened"}


@dataclass
class Columns:
    roles: dict[str, Places] = field(default_factory=dict)
    other_units: list[int] = field(default_factory=list)
    """Columns whose headings would serve for the unit too. Only the whole file can show whether they agree."""
    spare: list[int] = field(default_factory=list)
    """The columns that have no role."""
    watched: list[int] = field(default_factory=list)
    """The spare columns that sort rows into a few classes, and so may bear on what a row means."""
    part_of_pool: int | None = None
    """The column of parts, where those are pooled. It still tells two orders of one day from a repeated row."""
    free_text: int | None = None
    cost: int | None = None
    """These two are spare columns that `setup` takes hints from."""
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
        self._find_installed_and_removed()
        if "time" not in given and not self._has_times:
            self._find_time()
        if "value" not in given and not self._needs.channels:
            self._find_value()
        if "event" not in given:
            self._take_first("event", self._usual("event"))
        if "count" not in given and not self._needs.has_readings:
            self._take_first("count", self._usual("count"))
        self._find_part()
        self._find_entry()
        for role in ("time", "finished", "installed", "removed"):
            self._add_time_of_day(role)
        self._check_headings_differ()
        columns.spare = self._all_free()
        columns.watched = self._worth_watching(columns.spare)
        self._mention_work_orders()
        if self._needs.life_data:
            self._mention_a_meter()
            columns.free_text = self._free_text()
            columns.cost = next((place for place in columns.spare if headings.names_money(self._header[place])), None)
        return columns

    @property
    def _has_times(self) -> bool:
        """Whether other roles stand in for the time."""
        roles = self._columns.roles.keys()
        return "installed" in roles or {"finished", "downtime"} <= roles

    def question_about(self, role: str) -> Question:
        """Asks which spare column plays a role that none was found for."""
        sample = self._sample
        places = [place for place in self._columns.spare if sample.cells(place)]
        if role == "time":
            places.sort(key=lambda place: (not sample.holds_dates(place), not sample.is_mostly(place, is_number)))
        elif role == "unit":
            places.sort(key=self._unlikeness_to_a_unit)
        else:
            places.sort(key=lambda place: (not self._tells_of_orders(place), sample.distinct(place)))
        question = self._question(role, places[:_MOST_ANSWERS])
        if role == "time":
            return question
        return question._replace(answers={**question.answers, "none of them": {"columns": {role: NO_COLUMN}}})

    def _question(self, role: str, places: Sequence[int]) -> Question:
        answers = {self._sample.shown(place): {"columns": {role: self._header[place]}} for place in places}
        return Question(f"Which column says {_WHAT_IT_SAYS.get(role, f'the {role}')}?", answers)

    def may_be_a_unit(self, place: int) -> bool:
        """Whether a spare column might name machines. One that cannot must not hold up a file that names none."""
        sample = self._sample
        title = self._header[place]
        if headings.hints_at_a_machine(title):
            return bool(sample.cells(place))
        is_about_the_work = (
            headings.names_free_text(title) or headings.names_money(title) or self._tells_of_orders(place)
        )
        has_fractions = sample.is_mostly(place, lambda cell: parse_number(cell, ".") % 1 > 0)
        return bool(sample.cells(place)) and not (is_about_the_work or has_fractions or sample.holds_dates(place))

    def _unlikeness_to_a_unit(self, place: int) -> tuple[bool, ...]:
        sample = self._sample
        title = self._header[place]
        is_something_else = sample.holds_dates(place) or self._tells_of_orders(place) or headings.names_money(title)
        repeats = 1 < sample.distinct(place) < len(sample.cells(place))
        return is_something_else, sample.holds_free_text(place), not headings.hints_at_a_machine(title), not repeats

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
        is_named = self._options.columns[role] != NO_COLUMN
        if role in ("installed", "removed", "entry") and is_named and not self._needs.life_data:
            raise InputError(f"--column: {role} applies only to an age model")

    def _ask(self, role: str, places: Sequence[int]) -> InputError:
        """The error that asks which of the first two columns plays the role."""
        first, second = (quote(self._header[place]) for place in places[:2])
        if first == second:
            return InputError(f"has two columns named {first}; rename one")
        hint = ""
        if role == "time" and not self._needs.has_readings and all(map(self._sample.holds_dates, places[:2])):
            hint = ". If the other is when the work ended, add --column finished=NAME"
        message = f"either {first} or {second} may be the {role}; say which with --column {role}=NAME{hint}"
        return Doubt(message, self._question(role, places))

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

    # Lives and parts

    def _find_installed_and_removed(self) -> None:
        """A file with both of these has a row for each life."""
        roles = self._columns.roles
        given = self._options.columns
        others = [role for role in ("time", "finished", "downtime") if role in roles]
        missing = {role: self._usual(role) for role in ("installed", "removed") if role not in given}
        is_declined = NO_COLUMN in (given.get("installed"), given.get("removed"))
        if self._needs.life_data and all(missing.values()) and not (others or is_declined):
            for role, places in missing.items():
                self._take_first(role, places)
        if ("installed" in roles) != ("removed" in roles):
            raise InputError("--column: installed and removed go together; name both")
        if "installed" in roles and others:
            raise InputError(f"--column: {others[0]} cannot go with installed and removed, which give the whole life")

    def _find_part(self) -> None:
        columns = self._columns
        given = self._options.columns.get("part")
        places = [place for place in self._usual("part") if not self._holds_serial_numbers(place)]
        if given == NO_COLUMN and self._options.parts:
            raise InputError("--part cannot go with --column part=-, which pools the parts")
        if self._options.parts and given is None:
            text = self._free_text()
            self._take_first("part", places if text is None else [text])
            if "part" not in columns.roles:
                raise InputError("--part: no column seems to hold free text; name it with --column part=NAME")
        elif given is None and self._needs.life_data:
            self._take_first("part", places)
        elif "part" not in columns.roles and self._needs.plain_event:
            columns.part_of_pool = next(iter(places), None)

    def _holds_serial_numbers(self, place: int) -> bool:
        return self._sample.distinct(place) == len(self._sample.cells(place)) >= _FEWEST_SERIAL_NUMBERS

    def _free_text(self) -> int | None:
        places = [place for place in self._all_free() if self._sample.holds_free_text(place)]
        places.sort(
            key=lambda place: (not headings.names_free_text(self._header[place]), -self._sample.distinct(place))
        )
        return next(iter(places), None)

    def _find_entry(self) -> None:
        """In a log of work, "Entry" is more likely a row's number than an age."""
        roles = self._columns.roles
        if "entry" in self._options.columns or "time" not in roles or not self._needs.life_data:
            return
        time = roles["time"][0]
        has_a_row_each = all(self._holds_serial_numbers(place) for place in roles.get("unit", ()))
        if has_a_row_each and not self._sample.holds_dates(time):
            self._take_first("entry", [place for place in self._usual("entry") if self._sample.is_below(place, time)])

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
        self._take_first("time", with_clock or dated or numbers or named or self._the_one_meter())

    def _the_one_meter(self) -> list[int]:
        """The column that is headed like "Hour meter" or "km", if there is just one. Labour hours are no age."""
        places = []
        for place in self._all_free() if self._needs.plain_event else ():
            title = self._header[place]
            is_an_age = headings.names_use(title) or headings.names_an_age(title)
            if is_an_age and not headings.names_a_length(title) and self._sample.is_mostly(place, is_number):
                places.append(place)
        return places if len(places) == 1 else []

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
        if self._needs.has_readings or self._columns.roles.keys() & {"finished", "downtime", "installed"}:
            return
        for place in self._columns.spare:
            title = self._header[place]
            if self._needs.life_data and place in headings.usual_places(self._header, "removed"):
                option = quote(f"removed={title}")
                self._columns.warnings.append(
                    f"If a row is a whole life, use --column installed=NAME --column {option}."
                )
                return
            if self._sample.holds_dates(place) and self._is_dated:
                self._suggest_role("finished", title, "when the work was finished")
                return
            if headings.names_a_length(title):
                self._suggest_role("downtime", title, "how long the machine was down")
                return

    @property
    def _is_dated(self) -> bool:
        return any(map(self._sample.holds_dates, self._columns.roles.get("time", ())))

    def _mention_a_meter(self) -> None:
        """With both a date and a meter in each row, only the user knows which of them wears the part."""
        if not self._is_dated or "time" in self._options.columns:
            return
        units = self._columns.roles.get("unit", ())
        for place in self._columns.spare:
            title = self._header[place]
            if headings.names_use(title) and self._sample.is_a_meter(place, units):
                option = quote(f"time={title}")
                self._columns.warnings.append(
                    f"If the parts wear by {quote(title)}, and not by the calendar, add --column {option}."
                )
                return

    def _suggest_role(self, role: str, title: str, meaning: str) -> None:
        option = quote(f"{role}={title}")
        warning = f"If {quote(title)} says {meaning}, add --column {option}, or that counts as running."
        self._columns.warnings.append(warning)
