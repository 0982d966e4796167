"""Drops the rows that are of no use, each with its reason. Where dropping them might mislead, it asks the user."""

from collections.abc import Mapping

import numpy as np

from policytables.errors import Doubt, InputError
from policytables.history import doubts, events, unit_names
from policytables.history.cells.numbers import parse_number
from policytables.history.doubts import Rows
from policytables.history.gathering import Column, column_for
from policytables.history.left_out import LeftOut
from policytables.history.options import Options
from policytables.history.record import Needs, Table, select

_FEWEST_USABLE = 0.1
_GIVE_A_MEANING = "; --event WORD=EVENT gives a meaning"


def too_few_rows(usable: int, rows: int, left_out: LeftOut) -> InputError:
    return InputError(" ".join([f"has {usable} usable rows out of {rows}.", *left_out.sentences()]))


class Sieve:
    """Goes through the reasons to drop a row. Each row is counted under the first that applies to it."""

    def __init__(
        self, table: Table, columns: Mapping[str, Column], needs: Needs, options: Options, left_out: LeftOut
    ) -> None:
        self._table = table
        self._columns = columns
        self._needs = needs
        self._options = options
        self._left_out = left_out
        self.kept: Rows = np.ones(len(table["line"]), dtype=bool)

    def drop_non_records(self, dated: bool) -> None:
        """Drop the rows that have no time, no unit or no count, such as a footer."""
        table = self._table
        has_no_time = np.isnan(table["time"])
        time = "installed" if "installed" in table else "time"
        if not dated:
            doubts.check_marked_numbers(self._column(time), self.kept, has_no_time, self._options.missing)
        self._drop(has_no_time, "the time is not a date" if dated else "the time is not a number", show=time)
        self._drop(table["unit"] == unit_names.SUMMARY, "it is a summary", show="unit")
        self._drop(table["unit"] == unit_names.NAMELESS, "it names no unit; fill blank cells down")
        if "entry" in table:
            self._drop(~(table["entry"] >= 0), "its entry is not an age", show="entry")
        if "installed" in table:
            self._drop(table["time"] < table["installed"], "it is removed before it is installed")
        if "count" in table:
            self._drop(~(table["count"] > 0), "its count is not a whole number above 0", show="count")

    def usable_rows(self, spare: list[Column], decimal_mark: str, ends_lives: bool) -> Table:
        """Drop the rows whose event or value is of no use, and return the rest."""
        table = self._table
        is_placeholder = np.isin(table["value"], [parse_number(text, decimal_mark) for text in self._options.missing])
        table["value"] = np.where(is_placeholder, np.nan, table["value"])
        self._check_for_doubts(spare, ends_lives)
        if not (self._needs.has_readings or ends_lives or "finished" in table):
            repeats = events.repeated_states(table, self._column("event"), self._needs)
            self._drop(repeats, "it says again that the unit is down")
        # An export may be mostly about other events. That is no sign that it was misread.
        of_other_events = int((self.kept & (table["event"] < 0)).sum())
        unknown = self.kept & (table["event"] == events.UNKNOWN)
        self._drop(table["event"] == events.IGNORED, "its event is ignored", show="event")
        self._drop(table["event"] == events.UNKNOWN, "its event is not known", show="event", advice=_GIVE_A_MEANING)
        self._drop_empty_readings(is_placeholder)
        usable = int(self.kept.sum())
        if usable <= _FEWEST_USABLE * (len(self.kept) - of_other_events):
            refusal = too_few_rows(usable, len(self.kept), self._left_out)
            names_parts = "part" in self._columns
            raise Doubt(str(refusal), *events.questions_about(self._column("event"), unknown, ends_lives, names_parts))
        return select(table, self.kept)

    def _drop_empty_readings(self, is_placeholder: Rows) -> None:
        needs = self._needs
        is_reading = self._table["event"] == needs.code("")
        has_no_value = np.isnan(self._table["value"])
        self._drop(is_reading & is_placeholder, "its value is a placeholder")
        if "value" in needs.columns:
            readings = self.kept & is_reading
            doubts.check_marked_numbers(self._column("value"), readings, has_no_value, self._options.missing)
        is_empty = is_reading & has_no_value
        if needs.has_readings and events.ANY_OTHER in self._options.events:
            remarks = is_empty & events.has_a_remark(self._column("event"), needs)
            self._drop(remarks, "it has a remark and no reading", show="event", advice=_GIVE_A_MEANING)
        if needs.channels:
            self._drop(is_empty, "it has no reading")
        else:
            self._drop(is_empty, "the value is not a number", show="value")

    def _check_for_doubts(self, spare: list[Column], ends_lives: bool) -> None:
        table = self._table
        needs = self._needs
        unknown = self.kept & (table["event"] == events.UNKNOWN)
        has_value = ~np.isnan(table["value"])
        doubts.check_cancelled(spare, self.kept & (table["event"] == needs.code("failure")))
        if ends_lives:
            doubts.check_endings(self._column("event"), unknown)
        if needs.has_readings:
            doubts.check_remarks(self._column("event"), unknown & has_value)
        if "value" in needs.columns:
            readings = self.kept & has_value & (table["event"] >= 0)
            doubts.check_one_series(spare, self._column("unit").title, table, readings)

    def _drop(self, rows: Rows, reason: str, *, show: str = "", advice: str = "") -> None:
        """`show` is the role of the column to take examples from."""
        dropped = self.kept & rows
        if not dropped.any():
            return
        if show in self._columns:
            reason += f", as in {self._column(show).examples(dropped)}"
        self._left_out.add(reason + advice, *self._table["line"][dropped].tolist())
        self.kept[dropped] = False

    def _column(self, role: str) -> Column:
        return column_for(role, self._columns, len(self.kept))
