"""Brings wide sheets, and several sheets, into one long sheet with a record in each row."""

import re
from collections.abc import Iterator, Sequence
from typing import Any

from policytables.errors import InputError, quote
from policytables.history.cells.dates import which_are_dates
from policytables.history.cells.names import bare_heading, is_blank, is_summary, plain_name
from policytables.history.cells.numbers import is_number
from policytables.history.sheet import MAX_ROWS, Row, Sheet

SHEET_COLUMN = "sheet"
_OF_NO_ASSET = re.compile(
    r"#|no|nr|row|index|id|week|wk|kw|cw|min|max|minimum|maximum|avg|(?:alarm|alert|trip|warning)(?: level| limit)?"
    r"|limit|threshold"
)
_ROWS_IN_A_SHEET = 10_000_000  # A row's number is its own, plus this for each sheet before it.
_MOST_PLACEHOLDERS = 4


def spell_row(number: int, sheets: Sequence[str]) -> str:
    sheet, row = divmod(number, _ROWS_IN_A_SHEET)
    return f"{row} of {quote(sheets[sheet], 40)}" if len(sheets) > 1 else str(row)


def join_sheets(sheets: Sequence[Sheet]) -> Sheet:
    """Columns are matched by their headings. One more column has the name of each row's sheet."""
    header: list[str] = []
    places: dict[tuple[str, int], int] = {}
    orders = []
    for sheet in sheets:
        names = [plain_name(title) for title in sheet.header]
        keys = [(name, names[:place].count(name)) for place, name in enumerate(names)]
        for key, title in zip(keys, sheet.header, strict=True):
            if places.setdefault(key, len(header)) == len(header):
                header.append(title)
        orders.append([places[key] for key in keys])

    def rows() -> Iterator[tuple[int, Row]]:
        for number, (sheet, order) in enumerate(zip(sheets, orders, strict=True)):
            for line, row in sheet.rows:
                if not all(map(is_blank, row)):
                    cells: list[Any] = [*[""] * len(header), sheet.name, *row[len(order) :]]
                    for place, cell in zip(order, row, strict=False):
                        cells[place] = cell
                    yield number * _ROWS_IN_A_SHEET + line, cells

    notes = list(dict.fromkeys(note for sheet in sheets for note in sheet.notes))
    return Sheet([*header, SHEET_COLUMN], rows(), notes=notes)


def are_named_for_times(sheets: Sequence[str]) -> bool:
    """Whether each sheet is a year or a month, and not a machine."""
    dates = which_are_dates([*sheets, *(f"{name} 2000" for name in sheets)])
    is_month = dates[len(sheets) :]
    has_year = [re.search(r"(?<![\w-])(19[7-9]|20[0-6])\d(?!\d)", name) for name in sheets]
    return all(
        date or year or (month and name.isalpha())
        for name, date, month, year in zip(sheets, dates, is_month, has_year, strict=False)
    )


def time_columns(header: Sequence[str]) -> list[int]:
    """The columns that are headed by a date, or else by a number."""
    dated = [place for place, is_date in enumerate(which_are_dates(header)) if is_date]
    return dated if len(dated) > 1 else [place for place, title in enumerate(header) if is_number(title)]


def unit_columns(sheet: Sheet, taken: Sequence[int]) -> list[int]:
    """The columns that may each be an asset: all but those of remarks, totals, limits and row numbers."""
    sample = sheet.sample()
    places = [place for place, title in enumerate(sheet.header) if title and place not in taken]
    places = [place for place in places if not is_summary(plain_name(sheet.header[place]))]
    if others := [sheet.header[place] for place in places if _OF_NO_ASSET.fullmatch(bare_heading(sheet.header[place]))]:
        sheet.notes.append(f"These columns are not taken for assets: {quote(others, 200)}.")
        places = [place for place in places if sheet.header[place] not in others]
    filled = {place: [row[place] for row in sample if not is_blank(row[place])] for place in places}
    numeric = [place for place, cells in filled.items() if sum(map(is_number, cells)) >= len(cells) / 2]
    if not any(filled[place] for place in numeric):
        return places
    words_of_assets = {plain_name(cell) for place in numeric for cell in filled[place] if not is_number(cell)}
    assets = [place for place in places if place in numeric or _is_mostly_silent(filled[place], words_of_assets)]
    if others := [sheet.header[place] for place in places if place not in assets]:
        sheet.notes.append(f"These columns hold words, so they are not taken for assets: {quote(others, 200)}.")
    return assets


def _is_mostly_silent(cells: Sequence[Any], words_of_assets: set[str]) -> bool:
    """Whether a column's words are placeholders such as "No Data". Those of a column of remarks are many."""
    words = {plain_name(cell) for cell in cells if not is_number(cell)}
    return words <= words_of_assets or (len(words) <= _MOST_PLACEHOLDERS and any(map(is_number, cells)))


def make_long(sheet: Sheet, across: Sequence[int], role: str) -> Sheet:
    """One row for each cell of the columns `across`, whose headings become a column named for `role`.

    A cell that is no number, such as "replaced", becomes an event.
    """
    spread = set(across)
    others = [place for place in range(len(sheet.header)) if place not in spread]
    blanks = [""] * len(sheet.header)

    def rows() -> Iterator[tuple[int, Row]]:
        count = 0
        for line, row in sheet.rows:
            cells = [*row, *blanks[len(row) :]]
            shared = [cells[place] for place in others]
            for place in across:
                if is_blank(cell := cells[place]):
                    continue
                count += 1
                yield line, [*shared, sheet.header[place], *(("", cell) if _is_a_word(cell) else (cell, ""))]
            if count > MAX_ROWS:
                raise InputError(f"has more than the limit of {MAX_ROWS:,} readings")

    header = [*(sheet.header[place] for place in others), *wide_titles(role)]
    return Sheet(header, rows(), sheet.name, sheet.comma_separated, sheet.notes)


def _is_a_word(cell: Any) -> bool:
    return isinstance(cell, str) and not (is_number(cell) or cell.strip()[:1].isdecimal())


def wide_titles(role: str) -> tuple[str, str, str]:
    """Those of the columns that `make_long` adds, for the role, the value and the event."""
    return f"the headings, as {role}s", "the cells below them", "the words below them"
