"""Reads a history, step by step. What it works out goes into the account, and each row that it drops is counted."""

from pathlib import Path

import numpy as np

from policytables.errors import InputError, about, quote
from policytables.fitting.cells.numbers import parse_number, unit_of_measure
from policytables.fitting.history import counts, doubts, events, headings, ordering, units
from policytables.fitting.history.channels import ChannelReader, Channels, fingerprints
from policytables.fitting.history.columns import ColumnChooser
from policytables.fitting.history.doubts import Rows
from policytables.fitting.history.gathering import Column, fill_down, gather
from policytables.fitting.history.layout import open_as_long
from policytables.fitting.history.left_out import LeftOut
from policytables.fitting.history.record import Account, History, Needs, Table, select
from policytables.fitting.history.times import Times, read_times
from policytables.fitting.history.work_orders import split_work_orders
from policytables.fitting.options import Options
from policytables.units import unit_seconds

_FEWEST_USABLE = 0.1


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
        needs, options = self._needs, self._options
        self._require("time", *[role for role in needs.columns if role == "value"])
        rows_read, channels = self._gather()
        times = read_times(self._columns, options, self._sheet.comma_separated)
        self._account.has_zones = times.has_zones
        self._account.notes += times.notes
        self._table["time"] = times.began
        if times.finished is not None:
            self._table["finished"] = times.finished
        is_life_data = self._is_life_data(times.dated, times.decimal_mark)
        ends_lives = is_life_data or self._has_one_life_each(times.dated)
        self._read_events(ends_lives)
        self._read_values(channels, times.decimal_mark)
        found = self._read_units(is_life_data)
        found = self._drop_unusable(found, ends_lives, times)
        self._account.columns = {role: self._columns[role].title for role in headings.ROLES if role in self._columns}
        history = History(
            found.names,
            needs.events,
            self._table,
            rows_read,
            times.unit,
            times.dated,
            times.read_option,
            self._left_out,
            self._warnings,
            found.spellings,
            channels,
            self._account,
        )
        self._put_in_order(history, is_life_data)
        return history

    # The columns

    def _require(self, *roles: str) -> None:
        given = self._chosen.roles.keys() | self._columns.keys()
        for role in roles:
            if role in given or (role == "time" and {"finished", "downtime"} <= given):
                continue
            hint = ""
            if role == "unit" and self._needs.life_data:
                hint = ", or unit=- if there is none, and count=NAME if a row stands for several items"
            elif role == "unit":
                hint = ", or unit=- if all rows are one unit"
            if self._needs.has_readings and not self._options.wide and len(self._chosen.spare) > 1:
                hint += ". If it has a column for each asset or for each date, add --wide"
            columns = headings.spell_columns(self._sheet.header)
            raise InputError(
                f"has no {role} column; its columns are {columns}; name one with --column {role}=NAME{hint}"
            )

    def _gather(self) -> tuple[int, Channels | None]:
        chosen, sheet = self._chosen, self._sheet
        reader = None
        if self._needs.channels:
            filtered = [headings.require_places(sheet.header, name)[0] for name in self._options.where]
            taken = [place for place in range(len(sheet.header)) if place not in chosen.spare]
            reader = ChannelReader(sheet, [*taken, *chosen.other_units, *filtered], self._options)
        singles = [(place,) for place in (*chosen.other_units, *chosen.watched)]
        gathered = gather(sheet, [*chosen.roles.values(), *singles], self._options.where, reader, self._left_out)
        self._warnings += gathered.warnings
        self._table["line"] = gathered.lines
        if not len(gathered.lines):
            raise self._too_few_rows(0, gathered.rows_read)
        self._columns = {role: gathered.columns[places] for role, places in chosen.roles.items()}
        if chosen.other_units:
            rivals = [gathered.columns[(place,)] for place in chosen.other_units]
            self._columns["unit"] = units.choose_unit_column([self._columns["unit"], *rivals])
        settled = {*chosen.other_units, *(headings.named_places(sheet.header, name)[0] for name in self._options.where)}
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
        """A column of blanks stands in for one that the file does not have."""
        if role in self._columns:
            return self._columns[role].as_text()
        return Column("", [""], np.zeros(len(self._table["line"]), np.int32))

    @property
    def _unused_titles(self) -> list[str]:
        used = {column.title for column in self._columns.values()}
        filtered = [headings.named_places(self._sheet.header, name)[0] for name in self._options.where]
        titles = [self._sheet.header[place] for place in self._chosen.spare if place not in filtered]
        return [title for title in titles if title not in used]

    # What the rows say

    def _is_life_data(self, dated: bool, mark: str) -> bool:
        """Whether each row is an item, or several, with the age at which it failed or was last seen working."""
        if "count" in self._columns:
            self._table["count"] = counts.read_counts(self._column("count"), mark)
        if dated or self._options.times == "cumulative" or "finished" in self._table or not self._needs.plain_event:
            return False
        if "unit" not in self._columns:
            return self._needs.life_data or "count" in self._columns
        return self._needs.life_data and "count" in self._table and bool((self._table["count"] > 1).any())

    def _has_one_life_each(self, dated: bool) -> bool:
        """Life data may give each item's serial number. Its words for an ending are still those of life data."""
        if dated or self._options.end or not self._needs.life_data or "unit" not in self._columns:
            return False
        return len(self._columns["unit"].cells) == len(self._table["line"]) > 1

    def _read_events(self, ends_lives: bool) -> None:
        needs, options = self._needs, self._options
        if "event" not in self._columns and "event" not in options.columns:
            if found := doubts.find_event_column(self._spare, needs, ends_lives):
                self._columns["event"] = found
                self._spare = [column for column in self._spare if column is not found]
            elif options.events and self._unused_titles:
                self._require("event")
            elif self._unused_titles and not needs.channels:
                titles = quote(self._unused_titles, 200)
                self._warnings.append(f"There is no event column. If one of {titles} is it, use --column event=NAME.")
        self._require(*needs.columns)
        column = self._column("event")
        codes = events.event_codes(column, needs, options, ends_lives)
        self._table["event"] = column.by_row(codes)
        self._account.words = events.words_by_event(column, codes, needs)

    def _read_values(self, channels: Channels | None, mark: str) -> None:
        if channels:
            self._table |= {"row": np.arange(len(channels.readings)), "value": fingerprints(channels.readings)}
            return
        column = self._column("value")
        if self._needs.has_readings and (measure := unit_of_measure(column.cells, column.title)):
            self._account.notes.append(f"Readings are in {measure}.")
        self._table["value"] = column.by_row([parse_number(cell, mark) for cell in column.cells])

    def _read_units(self, is_life_data: bool) -> units.Units:
        # With no unit column all rows are one unit, which is safe to assume only if no other column could be it.
        if (
            self._unused_titles
            and "unit" not in self._options.columns
            and not (is_life_data and "count" in self._table)
        ):
            self._require("unit")
        if is_life_data and "unit" not in self._columns:
            self._table["unit"] = np.zeros(len(self._table["line"]), dtype=int)
            return units.Units([""], [""])
        found, self._table["unit"] = units.read_units(self._column("unit"))
        units.merge_spellings(found, self._table, self._account.notes)
        return found

    # The rows of no use

    def _drop_unusable(self, found: units.Units, ends_lives: bool, times: Times) -> units.Units:
        table, needs = self._table, self._needs
        keep = np.ones(len(table["line"]), dtype=bool)

        def drop(rows: Rows, reason: str, role: str | None = None) -> None:
            if not (keep & rows).any():
                return
            examples = f", as in {self._column(role).examples(keep & rows)}" if role in self._columns and role else ""
            self._left_out.add(reason.replace("{}", examples), *table["line"][keep & rows].tolist())
            keep[rows] = False

        if not times.dated:
            doubts.check_marked_numbers(self._column("time"), keep, np.isnan(table["time"]), self._options.missing)
        drop(np.isnan(table["time"]), f"the time is not a {'date' if times.dated else 'number'}{{}}", "time")
        drop(table["unit"] == units.SUMMARY, "it is a summary{}", "unit")
        drop(table["unit"] == units.NAMELESS, "it names no unit; fill blank cells down")
        if "count" in table:
            drop(~(table["count"] > 0), "its count is not a whole number above 0{}", "count")
        found = units.keep_units(found, table, keep) if keep.any() else found
        placeholders = np.isin(
            table["value"], [parse_number(text, times.decimal_mark) for text in self._options.missing]
        )
        table["value"] = np.where(placeholders, np.nan, table["value"])
        self._check_for_doubts(keep, ends_lives)
        if not (needs.has_readings or ends_lives or "finished" in table):
            drop(events.repeated_states(table, self._column("event"), needs), "it says again that the unit is down")
        not_wanted = int((keep & (table["event"] < 0)).sum())
        drop(table["event"] == events.IGNORED, "its event is ignored{}", "event")
        drop(table["event"] == events.UNKNOWN, "its event is not known{}; --event WORD=EVENT gives a meaning", "event")
        plain = table["event"] == needs.code("")
        drop(plain & placeholders, "its value is a placeholder")
        if "value" in needs.columns:
            unread = np.isnan(table["value"])
            doubts.check_marked_numbers(self._column("value"), keep & plain, unread, self._options.missing)
        if needs.has_readings and events.ANY_OTHER in self._options.events:
            remarks = plain & np.isnan(table["value"]) & events.has_a_remark(self._column("event"), needs)
            drop(remarks, "it has a remark and no reading{}; --event WORD=EVENT gives a meaning", "event")
        no_value = "it has no reading" if needs.channels else "the value is not a number{}"
        drop(plain & np.isnan(table["value"]), no_value, "value")
        if keep.sum() <= _FEWEST_USABLE * (len(keep) - not_wanted):
            raise self._too_few_rows(int(keep.sum()), len(keep))
        self._table = select(table, keep)
        return found

    def _check_for_doubts(self, rows: Rows, ends_lives: bool) -> None:
        table, needs = self._table, self._needs
        unknown = rows & (table["event"] == events.UNKNOWN)
        has_value = ~np.isnan(table["value"])
        doubts.check_cancelled(self._spare, rows & (table["event"] == needs.code("failure")))
        if ends_lives:
            doubts.check_endings(self._column("event"), unknown)
        if needs.has_readings:
            doubts.check_remarks(self._column("event"), unknown & has_value)
        if "value" in needs.columns:
            readings = rows & has_value & (table["event"] >= 0)
            doubts.check_one_series(self._spare, self._column("unit").title, table, readings)

    def _too_few_rows(self, usable: int, rows: int) -> InputError:
        return InputError(" ".join([f"has {usable} usable rows out of {rows}.", *self._left_out.sentences()]))

    def _put_in_order(self, history: History, is_life_data: bool) -> None:
        needs = self._needs
        if is_life_data:
            ordering.make_each_row_an_item(history)
        else:
            ordering.settle_times(history, needs, self._options, has_events="event" in self._columns)
            history.warnings += units.misspelt(history.names, np.bincount(history.table["unit"]))
            history.warnings += units.described(history.names)
        if "count" in history.table and not (is_life_data and needs.life_data):
            counts.copy_for_each_item(history, needs, self._column("count").title)
        if "finished" in history.table:
            history.table = split_work_orders(history, needs)
        ordering.sort_without_repeats(history)
