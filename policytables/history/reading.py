"""Reads a history, step by step. What it works out goes into the account, and each row that it drops is counted."""

from pathlib import Path

import numpy as np

from policytables.errors import InputError, about, quote
from policytables.history import counts, doubts, events, headings, ordering, unit_names
from policytables.history.cells.numbers import parse_number, unit_of_measure
from policytables.history.channels import ChannelReader, Channels, fingerprints
from policytables.history.columns import ColumnChooser
from policytables.history.gathering import Column, column_for, fill_down, gather
from policytables.history.layout import open_as_long
from policytables.history.left_out import LeftOut
from policytables.history.options import Options
from policytables.history.record import Account, History, Needs, Table
from policytables.history.times import read_times
from policytables.history.unusable import Sieve, too_few_rows
from policytables.history.work_orders import split_work_orders
from policytables.units import unit_seconds


def read_history(path: Path, needs: Needs, options: Options) -> History:
    with about("--time-unit"):
        unit_seconds(options.time_unit or "hour")
    headings.check_roles(options)
    return _Reader(path, needs, options).read()


class _Reader:
    def __init__(self, path: Path, needs: Needs, options: Options) -> None:
        self._needs = needs
        self._sheet, sheet_names, self._options = open_as_long(path, needs, options)
        self._left_out = LeftOut(sheet_names)
        self._chosen = ColumnChooser(self._sheet, needs, self._options).choose()
        self._account = Account(notes=[*self._sheet.notes, *self._chosen.notes])
        if sheet_names:
            self._account.notes.insert(0, f"Sheets read: {quote(sheet_names, 200)}.")
        self._warnings = self._chosen.warnings
        self._columns: dict[str, Column] = {}
        self._spare: list[Column] = []
        self._table: Table = {}

    def read(self) -> History:
        self._require("time")
        if "value" in self._needs.columns:
            self._require("value")
        rows_read, channels = self._gather()
        times = read_times(self._columns, self._options, self._sheet.comma_separated)
        self._account.has_zones = times.has_zones
        self._account.notes += times.notes
        self._table["time"] = times.began
        if times.finished is not None:
            self._table["finished"] = times.finished
        if "count" in self._columns:
            self._table["count"] = counts.read_counts(self._column("count"), times.decimal_mark)
        is_life_data = self._is_life_data(times.dated)
        ends_lives = is_life_data or self._has_one_life_each(times.dated)
        self._read_events(ends_lives)
        self._read_values(channels, times.decimal_mark)
        found = self._read_units(is_life_data)

        sieve = Sieve(self._table, self._columns, self._needs, self._options, self._left_out)
        sieve.drop_non_records(times.dated)
        if sieve.kept.any():
            found = unit_names.keep_units(found, self._table, sieve.kept)
        self._table = sieve.usable_rows(self._spare, times.decimal_mark, ends_lives)

        self._account.columns = {role: self._columns[role].title for role in headings.ROLES if role in self._columns}
        history = History(
            names=found.names,
            events=self._needs.events,
            table=self._table,
            rows_read=rows_read,
            time_unit=times.unit,
            dated=times.dated,
            read_time=times.read_option,
            left_out=self._left_out,
            warnings=self._warnings,
            spellings=found.spellings,
            channels=channels,
            account=self._account,
        )
        self._put_in_order(history, is_life_data)
        return history

    # The columns

    def _require(self, *roles: str) -> None:
        """Refuse a file that has no column for one of these roles."""
        given = self._chosen.roles.keys() | self._columns.keys()
        if {"finished", "downtime"} <= given:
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
        return InputError(f"has no {role} column; its columns are {columns}; name one with --column {role}=NAME{hint}")

    def _filtered_places(self) -> list[int]:
        """The columns that --where chooses rows by."""
        return [headings.require_places(self._sheet.header, name)[0] for name in self._options.where]

    def _gather(self) -> tuple[int, Channels | None]:
        """Go through the file, and keep its columns. Returns the number of rows read, and the channels if any."""
        chosen = self._chosen
        settled = [*chosen.other_units, *self._filtered_places()]
        reader = None
        if self._needs.channels:
            with_a_role = [place for place in range(len(self._sheet.header)) if place not in chosen.spare]
            reader = ChannelReader(self._sheet, [*with_a_role, *settled], self._options)
        wanted = [*chosen.roles.values(), *((place,) for place in (*chosen.other_units, *chosen.watched))]
        gathered = gather(self._sheet, wanted, self._options.where, reader, self._left_out)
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
            return gathered.rows_read, None
        channels = reader.finish()
        self._warnings += reader.warnings
        return gathered.rows_read, channels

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
        filtered = self._filtered_places()
        titles = [self._sheet.header[place] for place in self._chosen.spare if place not in filtered]
        return [title for title in titles if title not in used]

    # What the rows say

    def _is_life_data(self, dated: bool) -> bool:
        """Whether each row is an item, or several, with the age at which it failed or was last seen working."""
        if dated or self._options.times == "cumulative" or "finished" in self._table or not self._needs.plain_event:
            return False
        if "unit" not in self._columns:
            return self._needs.life_data or "count" in self._columns
        return self._needs.life_data and "count" in self._table and bool((self._table["count"] > 1).any())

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
        codes = events.event_codes(column, self._needs, self._options, ends_lives)
        self._table["event"] = column.by_row(codes)
        self._account.words = events.words_by_event(column, codes, self._needs)

    def _look_for_events(self, ends_lives: bool) -> None:
        """Take a spare column for the event if its words show that it is one, or else say that there is none."""
        if found := doubts.find_event_column(self._spare, self._needs, ends_lives):
            self._columns["event"] = found
            self._spare = [column for column in self._spare if column is not found]
        elif self._unused_titles and self._options.events:
            raise self._missing_column("event")
        elif self._unused_titles and not self._needs.channels:
            titles = quote(self._unused_titles, 200)
            self._warnings.append(f"There is no event column. If one of {titles} is it, use --column event=NAME.")

    def _read_values(self, channels: Channels | None, mark: str) -> None:
        if channels:
            self._table |= {"row": np.arange(len(channels.readings)), "value": fingerprints(channels.readings)}
            return
        column = self._column("value")
        if self._needs.has_readings and (measure := unit_of_measure(column.cells, column.title)):
            self._account.notes.append(f"Readings are in {measure}.")
        self._table["value"] = column.by_row([parse_number(cell, mark) for cell in column.cells])

    def _read_units(self, is_life_data: bool) -> unit_names.Units:
        # With no unit column all rows are one unit, which is safe to assume only if no other column could be it.
        counts_items = is_life_data and "count" in self._table
        if self._unused_titles and "unit" not in self._options.columns and not counts_items:
            self._require("unit")
        if is_life_data and "unit" not in self._columns:
            self._table["unit"] = np.zeros(len(self._table["line"]), dtype=int)
            return unit_names.Units([""], [""])
        found, self._table["unit"] = unit_names.read_units(self._column("unit"))
        unit_names.merge_spellings(found, self._table, self._account.notes)
        return found

    # The order of the rows

    def _put_in_order(self, history: History, is_life_data: bool) -> None:
        needs = self._needs
        if is_life_data:
            ordering.make_each_row_an_item(history)
        else:
            ordering.settle_times(history, needs, self._options, has_events="event" in self._columns)
            history.warnings += unit_names.misspelt(history.names, np.bincount(history.table["unit"]))
            history.warnings += unit_names.described(history.names)
        if "count" in history.table and not (is_life_data and needs.life_data):
            counts.copy_for_each_item(history, needs, self._column("count").title)
        if "finished" in history.table:
            history.table = split_work_orders(history, needs)
        ordering.sort_without_repeats(history)
