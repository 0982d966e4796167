"""Reads a history, step by step. What it works out goes into the account, and each row that it drops is counted."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from policytables.arrays import Mask
from policytables.errors import Doubt, InputError, about, quote
from policytables.history import counts, doubts, events, extent, headings, ordering, parts, planned, unit_names
from policytables.history.cells.names import as_written, plain_name
from policytables.history.cells.numbers import parse_number, unit_of_measure
from policytables.history.channels import ChannelReader, Channels, fingerprints
from policytables.history.columns import ColumnChooser
from policytables.history.gathering import Column, column_for, fill_down, gather
from policytables.history.headings import NO_COLUMN
from policytables.history.layout import open_as_long
from policytables.history.left_out import LeftOut
from policytables.history.options import Options
from policytables.history.record import Account, Hints, History, Needs, Table
from policytables.history.times import Times, read_entries, read_times
from policytables.history.unusable import Sieve, too_few_rows
from policytables.history.work_orders import split_work_orders
from policytables.units import unit_seconds, use_unit

_SHOW_THE_EXTENT = ("unit", "time", "installed", "removed")
_MOST_CLASSES = 30
_MOST_ITEMS_OF_A_LOG = 1.5  # This is the mean for a row.


def read_history(path: Path, needs: Needs, options: Options) -> History:
    """The history of one part. A file that has several is refused, since pooled they would give a wrong model."""
    whole, names = _read_whole(path, needs, options)
    found = [names[part] for part in np.unique(whole.history.table["part"])]
    if len(found) > 1:
        title = whole.history.account.columns["part"]
        choose = "keep one --part" if options.parts else f"choose one with --where {quote(f'{title}={found[0]}')}"
        raise InputError(
            f"has {len(found):,} parts in {quote(title)}: {quote(found, 200)}. Each needs a model of its own, "
            f"so {choose}, or fit them all with `wearwatch setup`. To pool them on purpose, add --column part=-"
        )
    return whole.in_order(whole.history)


def read_parts(path: Path, needs: Needs, options: Options) -> tuple[History, dict[str, History]]:
    """All the rows as they were read, and the history of each part. Where no part is named, the one name is empty."""
    whole, names = _read_whole(path, needs, options)
    if len(names) > parts.MAX_PARTS:
        title = quote(whole.history.account.columns["part"])
        raise InputError(f"{title} has {len(names):,} parts; the limit is {parts.MAX_PARTS}. For free text, use --part")
    histories = {}
    for code in np.unique(whole.history.table["part"]).tolist():
        own = whole.history.only(whole.history.table["part"] == code)
        own = replace(own, warnings=[], account=Account(own.account.columns))
        histories[names[code]] = whole.in_order(own)
    return whole.history, histories


def _read_whole(path: Path, needs: Needs, options: Options) -> tuple["_Reader", list[str]]:
    with about("--time-unit"):
        if not (needs.life_data and use_unit(options.time_unit)):
            unit_seconds(options.time_unit or "hour")
    headings.check_roles(options)
    reader = _Reader(path, needs, options)
    names = reader.read()
    if options.planned:
        with about(f"--planned {options.planned}"):
            reader.add_planned(Path(options.planned), names)
    reader.find_extent()
    return reader, names


class _Reader:
    history: History
    """The rows of all parts, in the order of the file."""

    def __init__(self, path: Path, needs: Needs, options: Options) -> None:
        self._needs = needs
        self._sheet, sheet_names, self._options = open_as_long(path, needs, options)
        self._left_out = LeftOut(sheet_names)
        self._chooser = ColumnChooser(self._sheet, needs, self._options)
        self._chosen = self._chooser.choose()
        self._account = Account(notes=[*self._sheet.notes, *self._chosen.notes])
        if sheet_names:
            self._account.notes.insert(0, f"Sheets read: {quote(sheet_names, 200)}.")
        self._warnings = self._chosen.warnings
        self._columns: dict[str, Column] = {}
        self._spare: list[Column] = []
        self._table: Table = {}
        self._is_life_data = False
        self._unused = extent.Sightings(np.zeros(0, dtype=int), np.zeros(0))

    def read(self) -> list[str]:
        """Returns the names of the parts."""
        self._require("time")
        if "value" in self._needs.columns:
            self._require("value")
        channels = self._gather()
        times = self._read_times()
        self._read_counts(times)
        self._is_life_data = self._has_a_life_in_each_row(times.dated)
        ends_lives = self._is_life_data or self._has_one_life_each(times.dated)
        self._read_entries(times)
        self._read_events(ends_lives)
        self._read_values(channels, times.decimal_mark)
        self._read_spare_columns(times.decimal_mark)
        found = self._read_units()
        sieve = Sieve(self._table, self._columns, self._needs, self._options, self._left_out)
        sieve.drop_non_records(times.dated)
        if sieve.kept.any():
            found = unit_names.keep_units(found, self._table, sieve.kept)
        self._note_unused_rows(sieve.kept.copy(), times, found)
        self._table = sieve.usable_rows(self._spare, times.decimal_mark, ends_lives)
        self._check_named_columns_are_used()
        names = self._sort_by_part()
        self._account.columns = {role: self._columns[role].title for role in headings.ROLES if role in self._columns}
        self.history = History(
            names=found.names,
            events=self._needs.events,
            table=self._table,
            rows_read=self._gathered.rows_read,
            time_unit=times.unit,
            dated=times.dated,
            read_time=times.read_option,
            left_out=self._left_out,
            warnings=self._warnings,
            spellings=found.spellings,
            channels=channels,
            account=self._account,
            is_use=times.is_use,
            written_in=times.written_in,
            hints=self._hints(),
        )
        return names

    def add_planned(self, path: Path, names: list[str]) -> None:
        """Join the rows of a second file to the history, and any new parts to `names`."""
        if self._is_life_data or self._options.times == "between":
            raise InputError("needs a first file with a row for each failure, by its date or by a meter's reading")
        sheet = open_as_long(path, self._needs, replace(self._options, sheet=None, wide=False)).sheet
        filtered = {name: set(map(unit_names.key_of, cells)) for name, cells in self._gathered.filtered.items()}
        options = planned.options_for(sheet, self._columns, filtered, self._options)
        if len(options.where) < len(self._options.where):
            self._warnings.append(
                "The planned file lacks a column that --where names, so that chooses none of its rows."
            )
        second = _Reader(
            path, self._needs, replace(options, times=options.times or (None if self.history.dated else "cumulative"))
        )
        own_names = second.read()
        present = [own_names[part] for part in np.unique(second.history.table["part"])]
        if "part" not in self._columns and len(present) > 1:
            raise planned.refuse_unmatched_parts(present, self.history)
        if self._options.end is None:
            self._warnings += planned.warnings_of_unequal_ends(self.history, second.history)
        planned.join(
            self.history, names, second.history, own_names if "part" in self._columns else names * len(own_names)
        )
        later = second._unused.times
        self._unused = extent.Sightings(
            np.append(self._unused.units, np.full(len(later), -1)), np.append(self._unused.times, later)
        )

    def find_extent(self) -> None:
        has_clocks = not self._is_life_data or "installed" in self._columns
        if self._needs.plain_event and has_clocks and self._options.times != "between":
            self.history.extent = extent.extent_of(self.history, self._unused, self._options)
        elif self._options.retired:
            raise InputError("--retired needs a history of failures, by their dates or by a meter's readings")

    # The columns

    def _require(self, *roles: str) -> None:
        """Refuse a file that has no column for one of these roles."""
        given = self._chosen.roles.keys() | self._columns.keys()
        if {"finished", "downtime"} <= given or "installed" in given:
            given.add("time")
        for role in roles:
            if role not in given:
                raise self._missing_column(role)

    def _missing_column(self, role: str) -> InputError:
        hint = ""
        if role == "unit" and self._needs.life_data:
            hint = ", or unit=- if there is none, and count=NAME if a row stands for several items"
        elif role == "unit":
            hint = ", or unit=- if all rows are one unit"
        if self._needs.has_readings and not self._options.wide and len(self._chosen.spare) > 1:
            hint += ". If it has a column for each asset or for each date, add --wide"
        columns = headings.spell_columns(self._sheet.header)
        message = f"has no {role} column; its columns are {columns}; name one with --column {role}=NAME{hint}"
        return Doubt(message, self._chooser.question_about(role))

    def _filtered_places(self) -> list[int]:
        """The columns that --where chooses rows by."""
        return [headings.require_places(self._sheet.header, name)[0] for name in self._options.where]

    def _gather(self) -> Channels | None:
        """Go through the file, and keep its columns. Returns the channels, if there are any."""
        chosen = self._chosen
        settled = [*chosen.other_units, *self._filtered_places()]
        reader = None
        if self._needs.channels:
            with_a_role = [place for place in range(len(self._sheet.header)) if place not in chosen.spare]
            reader = ChannelReader(self._sheet, [*with_a_role, *settled], self._options)
        spare = [*chosen.other_units, *chosen.watched, chosen.part_of_pool, chosen.free_text, chosen.cost]
        wanted = [*chosen.roles.values(), *((place,) for place in spare if place is not None)]
        of_all = [places for role, places in chosen.roles.items() if role in _SHOW_THE_EXTENT]
        of_all += [(place,) for place in chosen.other_units]
        gathered = gather(
            self._sheet, wanted, self._options.where, reader, self._left_out, of_all if self._needs.plain_event else ()
        )
        self._gathered = gathered
        self._warnings += gathered.warnings
        self._table["line"] = gathered.lines
        if not len(gathered.lines):
            raise too_few_rows(0, gathered.rows_read, self._left_out)
        self._columns = {role: gathered.columns[places] for role, places in chosen.roles.items()}
        if chosen.other_units:
            rivals = [gathered.columns[(place,)] for place in chosen.other_units]
            self._columns["unit"] = unit_names.choose_unit_column([self._columns["unit"], *rivals])
        self._spare = [gathered.columns[(place,)] for place in chosen.watched if place not in settled]
        self._fill_merged_cells()
        if reader is None:
            return None
        channels = reader.finish()
        self._warnings += reader.warnings
        return channels

    def _fill_merged_cells(self) -> None:
        has_readings = self._needs.has_readings
        for role in ("unit", "time") if has_readings else ("unit",):
            if role in self._columns and fill_down(self._columns[role], blocks_may_recur=has_readings):
                title = quote(self._columns[role].title)
                self._account.notes.append(f"A blank in {title} stands for the cell above it, as in merged cells.")

    def _column(self, role: str) -> Column:
        return column_for(role, self._columns, len(self._table["line"]))

    @property
    def _unused_titles(self) -> list[str]:
        used = {column.title for column in self._columns.values()}
        filtered = [*self._filtered_places(), self._chosen.part_of_pool]
        titles = [self._sheet.header[place] for place in self._chosen.spare if place not in filtered]
        return [title for title in titles if title not in used]

    # What the rows say

    def _read_times(self) -> Times:
        times = read_times(self._columns, self._options, self._sheet.comma_separated, self._needs)
        self._account.has_zones = times.has_zones
        self._account.notes += times.notes
        self._table["time"] = times.began
        if "installed" in self._columns and times.finished is not None:
            in_service = np.isnan(times.finished)
            # The life of a part that is still in service is at least as long as the record shows. Later it may grow.
            ends = np.where(in_service | np.isnan(times.began), times.began, times.finished)
            self._table |= {"installed": times.began, "time": ends, "in_service": in_service}
        elif times.finished is not None:
            self._table["finished"] = times.finished
        return times

    def _read_counts(self, times: Times) -> None:
        if "count" not in self._columns:
            return
        self._table["count"] = counts.read_counts(self._column("count"), times.decimal_mark)
        if "count" not in self._options.columns and self._counts_something_else(times.dated):
            title = quote(self._columns.pop("count").title)
            del self._table["count"]
            self._warnings.append(
                f"{title} changes within one machine's record, so it is not used, and each row is one event. "
                "If a row stands for several items of that age, add --column unit=-."
            )

    def _counts_something_else(self, dated: bool) -> bool:
        """Whether the count is of the likes of spares used: the rows are a log of machines, and most of them say 1."""
        if "unit" not in self._columns or "installed" in self._columns or not self._needs.plain_event:
            return False
        units = self._columns["unit"].codes
        order = np.argsort(units, kind="stable")
        same_unit = np.diff(units[order]) == 0
        is_a_log = dated or (np.diff(self._table["time"][order])[same_unit] >= 0).all()
        differs = (np.diff(self._table["count"][order])[same_unit] != 0).any()
        return bool(is_a_log and differs and (dated or self._table["count"].mean() < _MOST_ITEMS_OF_A_LOG))

    def _has_a_life_in_each_row(self, dated: bool) -> bool:
        """Whether each row is an item, or several, with the age at which it failed or was last seen working."""
        if "installed" in self._columns:
            return True
        if dated or self._options.times == "cumulative" or "finished" in self._table or not self._needs.plain_event:
            return False
        if "unit" not in self._columns:
            return self._needs.life_data or "count" in self._columns
        if "entry" in self._columns and self._has_one_life_each(dated):
            return True
        return self._needs.life_data and "count" in self._table and bool((self._table["count"] > 1).any())

    def _read_entries(self, times: Times) -> None:
        if "entry" in self._columns and self._is_life_data:
            self._table["entry"] = read_entries(self._column("entry"), times)
        elif "entry" in self._options.columns and "entry" in self._columns:
            raise InputError(
                "--column: entry needs a row for each life, and these rows are a log of events. "
                "There, a row that says start can have the age as its value"
            )
        else:
            self._columns.pop("entry", None)

    def _has_one_life_each(self, dated: bool) -> bool:
        """Whether each unit has just one row, as in life data that gives each item's serial number."""
        if dated or self._options.end or not self._needs.life_data or "unit" not in self._columns:
            return False
        return len(self._columns["unit"].cells) == len(self._table["line"]) > 1

    def _read_events(self, ends_lives: bool) -> None:
        if "event" not in self._columns and "event" not in self._options.columns:
            self._look_for_events(ends_lives)
        self._require(*self._needs.columns)
        column = self._column("event")
        codes = events.event_codes(column, self._needs, self._options, ends_lives, self._warnings)
        self._table["event"] = column.by_row(codes)
        if "installed" in self._table:
            self._table["event"] = events.endings_of_lives(self._table, column, self._needs)
        self._account.words = events.words_by_event(column, codes, self._needs)

    def _look_for_events(self, ends_lives: bool) -> None:
        """Take a spare column for the event if its words show that it is one, or else say that there is none."""
        if found := doubts.find_event_column(self._spare, self._needs, ends_lives):
            self._columns["event"] = found
            self._spare = [column for column in self._spare if column is not found]
        elif self._unused_titles and self._options.events:
            raise self._missing_column("event")
        elif not self._needs.channels and (titles := list(filter(headings.may_name_events, self._unused_titles))):
            self._warnings.append(
                f"There is no event column. If one of {quote(titles, 200)} is it, use --column event=NAME."
            )

    def _read_values(self, channels: Channels | None, mark: str) -> None:
        if channels:
            self._table |= {"row": np.arange(len(channels.readings)), "value": fingerprints(channels.readings)}
            return
        column = self._column("value")
        if self._needs.has_readings and (measure := unit_of_measure(column.cells, column.title)):
            self._account.notes.append(f"Readings are in {measure}.")
        self._table["value"] = column.by_row([parse_number(cell, mark) for cell in column.cells])

    def _read_spare_columns(self, mark: str) -> None:
        """None of these can refuse a file."""
        columns = self._gathered.columns
        self._table["part"] = self._column("part").codes
        if (place := self._chosen.part_of_pool) is not None:
            names = np.unique([plain_name(cell) for cell in columns[place,].cells], return_inverse=True)[1]
            self._table["pooled"] = columns[place,].by_row(names).astype(float)
        if (place := self._chosen.free_text) is not None:
            self._table["text"] = columns[place,].codes
        if (place := self._chosen.cost) is not None:
            amounts = [parse_number(str(cell).strip("$€£ "), mark) for cell in columns[place,].cells]
            self._table["cost"] = columns[place,].by_row(amounts)

    def _hints(self) -> Hints:
        few = (column for column in self._spare if 1 < len(column.cells) <= _MOST_CLASSES)
        hints = Hints(classes={column.title: list(map(as_written, column.cells)) for column in few})
        if self._chosen.free_text is None:
            return hints
        column = self._gathered.columns[self._chosen.free_text,]
        texts = dict(zip(map(str, column.cells), np.bincount(self._table.pop("text")).tolist(), strict=False))
        return hints._replace(free_text=column.title, texts=texts)

    def _sort_by_part(self) -> list[str]:
        if "part" not in self._columns:
            return [""]
        column = self._column("part")
        names, self._table = parts.sort_by_part(
            self._table, column, self._options.parts, self._left_out, self._account.notes
        )
        if unseen := [name for code, name in enumerate(self._options.parts) if code not in self._table["part"]]:
            self._warnings.append(f"--part: no row has the words of {quote(unseen, 200)}.")
        return names

    def _note_unused_rows(self, are_records: Mask, times: Times, units: unit_names.Units) -> None:
        """Keep what the rows that may be dropped still show of the record's extent."""
        table = self._table
        self._unused = extent.Sightings(table["unit"][are_records], table["time"][are_records])
        whole = self._gathered.whole
        if whole is None or not self._columns.keys() & {"time", "installed"}:
            return
        by_title = {column.title: column for column in whole.columns.values()}
        columns = {role: by_title[self._columns[role].title] for role in _SHOW_THE_EXTENT if role in self._columns}
        chosen = ~np.any(list(whole.refused.values()), axis=0)
        try:
            of_all = read_times(columns, self._options, self._sheet.comma_separated, self._needs)
        except InputError:
            of_all = None
        if of_all is None or not np.allclose(of_all.began[chosen], times.began, rtol=1e-12, equal_nan=True):
            self._warnings.append("The times of the rows that --where refuses cannot be read. Check the record's end.")
            return
        unit = column_for("unit", columns, len(chosen))
        fill_down(unit, blocks_may_recur=False)
        latest = of_all.began if of_all.finished is None else np.fmax(of_all.began, of_all.finished)
        refused = extent.passed_over(unit, latest, whole.refused, units)
        self._unused = extent.Sightings(*map(np.append, self._unused, refused))

    def _check_named_columns_are_used(self) -> None:
        table = self._table
        if "finished" in self._columns:
            doubts.check_downtimes(table, self._column("finished"), self._needs)
        if self._options.columns.get("value", NO_COLUMN) == NO_COLUMN or self._needs.has_readings:
            return
        if self._is_life_data or np.isnan(table["value"][table["event"] == self._needs.code("start")]).all():
            hint = ". For the age at which a unit was first seen, use --column entry=NAME" * self._needs.life_data
            raise InputError(f"--column: this kind of model uses a value only beside a row that says start{hint}")

    def _read_units(self) -> unit_names.Units:
        # With no unit column all rows are one unit, which is safe to assume only if no other column could be it.
        is_life_data = self._is_life_data
        are_items = is_life_data and bool(self._table.keys() & {"count", "entry"})
        titles = set(self._unused_titles)
        unused = [place for place in self._chosen.spare if self._sheet.header[place] in titles]
        may_name_units = any(map(self._chooser.may_be_a_unit, unused)) or (unused and self._needs.has_readings)
        if may_name_units and "unit" not in self._options.columns and not are_items:
            self._require("unit")
        if is_life_data and "unit" not in self._columns:
            self._table["unit"] = np.zeros(len(self._table["line"]), dtype=int)
            return unit_names.Units([""], [""])
        found, self._table["unit"] = unit_names.read_units(self._column("unit"))
        unit_names.merge_spellings(found, self._table, self._account.notes)
        return found

    # The order of the rows

    def in_order(self, history: History) -> History:
        """The history of one part, with a row for each event, in order of unit and time."""
        needs = self._needs
        is_life_data = self._is_life_data
        del history.table["part"]
        if is_life_data:
            ordering.make_each_row_a_life(history, keeps_units={"installed", "unit"} <= self._columns.keys())
        else:
            ordering.settle_times(history, needs, self._options, has_events="event" in self._columns)
            history.warnings += unit_names.misspelt(history.names, np.bincount(history.table["unit"]))
            history.warnings += unit_names.described(history.names)
        if "count" in history.table and not (is_life_data and needs.life_data):
            counts.copy_for_each_item(history, needs, self._column("count").title)
        if "finished" in history.table:
            history.table = split_work_orders(history, needs)
        ordering.sort_without_repeats(history)
        return history
