"""What the heading and the first rows of each column suggest that it holds."""

import re
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any

from policytables.errors import quote
from policytables.history import headings
from policytables.history.cells.dates import are_mostly_dates, from_count
from policytables.history.cells.durations import unit_in_heading
from policytables.history.cells.joined import is_time_of_day, with_zeros
from policytables.history.cells.names import as_written, is_blank, plain_name, words_in
from policytables.history.cells.numbers import is_number, parse_number
from policytables.history.sheet import Sheet

# As 0845, 084500, or Excel's share of a day.
_PACKED_TIME = re.compile(r"([01]\d|2[0-4])[0-5]\d([0-5]\d)?|0([.,]\d{3,}|[.,]2?5|[.,]75)?")
_FEWEST_TEXTS = 30


class SampledColumns:
    """Answers questions about a sheet's columns, each of which is known by its place in the header."""

    def __init__(self, sheet: Sheet) -> None:
        self._header = sheet.header
        self._rows = sheet.sample()

    def cells(self, place: int) -> list[Any]:
        """The column's cells that are not blank."""
        return [row[place] for row in self._rows if not is_blank(row[place])]

    def is_mostly(self, place: int, test: Callable[[Any], object]) -> bool:
        cells = self.cells(place)
        return sum(1 for cell in cells if test(cell)) > len(cells) / 2

    def holds_dates(self, place: int) -> bool:
        """Whether it holds written dates, or numbers that count days under the heading of a date."""
        if headings.names_a_date(self._header[place]) and self.is_mostly(place, from_count):
            return True
        return are_mostly_dates(self.cells(place))

    def holds_times_of_day(self, place: int) -> bool:
        title = self._header[place]
        if headings.names_a_length(title) or unit_in_heading(title):
            return False
        # Only a heading can tell 0845 from any other number.
        if headings.names_a_time_of_day(title) and self.holds_packed_times(place):
            return True
        return self.is_mostly(place, is_time_of_day)

    def holds_packed_times(self, place: int) -> bool:
        """Whether it holds times such as 0845, from which a spreadsheet may have taken the zeros in front."""
        texts = [as_written(cell) for cell in self.cells(place)]
        width = max(map(len, texts), default=0)
        return bool(texts) and all(_PACKED_TIME.fullmatch(with_zeros(text, width)) for text in texts)

    def is_a_clock(self, place: int) -> bool:
        """Whether both its heading and its cells are those of a time of day. Alone, 08.12.30 could be a date too."""
        return headings.names_a_time_of_day(self._header[place]) and all(map(is_time_of_day, self.cells(place)))

    def have_the_same_dates(self, places: Sequence[int]) -> bool:
        """Whether the columns differ only in that some have the time of day."""
        for row in self._rows:
            texts = [as_written(row[place]).removesuffix(" 00:00:00") for place in places]
            if not max(texts).startswith(min(texts)):
                return False
        return True

    def distinct(self, place: int) -> int:
        return len({plain_name(cell) for cell in self.cells(place)})

    def shown(self, place: int) -> str:
        """The heading with a few of its cells, for a question."""
        cells = list(dict.fromkeys(map(as_written, self.cells(place))))[:3]
        return f"{quote(self._header[place])}, as in {', '.join(quote(cell, 30) for cell in cells) or 'nothing'}"

    def holds_free_text(self, place: int) -> bool:
        """Whether people have typed it, as they do a work order's description."""
        has_words = self.is_mostly(place, lambda cell: isinstance(cell, str) and len(words_in(cell)) > 1)
        has_its_heading = headings.names_free_text(self._header[place])
        return has_words and not self.holds_dates(place) and (has_its_heading or self.distinct(place) > _FEWEST_TEXTS)

    def is_below(self, place: int, other: int) -> bool:
        """Whether its number is no more than the other column's, in nearly every row."""
        pairs = [(parse_number(row[place], "."), parse_number(row[other], ".")) for row in self._rows]
        return sum(low > high for low, high in pairs) <= 0.1 * len(pairs) and self.is_mostly(place, is_number)

    def is_a_meter(self, place: int, unit_places: Sequence[int]) -> bool:
        """Whether it goes one way within each unit, as an hour meter does and the length of a job does not."""
        by_unit: dict[tuple[Any, ...], list[float]] = {}
        for row in self._rows:
            unit = tuple(row[each] for each in unit_places)
            by_unit.setdefault(unit, []).append(parse_number(row[place], "."))
        steps = [later - earlier for numbers in by_unit.values() for earlier, later in pairwise(numbers)]
        rises = sum(step > 0 for step in steps)
        falls = sum(step < 0 for step in steps)
        return rises + falls >= 3 and min(rises, falls) <= 0.1 * (rises + falls)
