"""The rows of a file, from its header down."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import chain, islice
from pathlib import Path
from typing import Any, NamedTuple

from policytables.errors import Doubt, InputError, Question, quote
from policytables.files import MIB, read_bytes
from policytables.history.cells.names import as_written, plain_name
from policytables.history.options import Options
from policytables.history.sheet import text, web_page, workbook
from policytables.history.sheet.web_page import MAX_COLUMNS

__all__ = ["MAX_BYTES", "MAX_ROWS", "Row", "Score", "Sheet", "open_sheets", "plain_name"]

MAX_ROWS = 5_000_000
MAX_BYTES = 1024 * MIB
_HEADER_WITHIN = 50
_SAMPLE_ROWS = 500
_OTHER_FORMATS = {
    r'\s*(\[\s*)?\{\s*"': "is JSON",
    r"\s*<\?xml": "is XML, whatever its name says",
    r"%PDF": "is a PDF",
    r"MIME-Version:": "is a web archive, whatever its name says",
    r"SQLite format": "is a database",
}

Row = Sequence[Any]
"""A cell is text, or in a workbook also a number, a date or a time."""
Score = Callable[[Sequence[str]], int]
"""How many of the wanted columns a row names."""


@dataclass
class Sheet:
    header: list[str]
    rows: Iterator[tuple[int, Row]]
    """With their numbers, as a spreadsheet shows them."""
    name: str = ""
    """Within its workbook."""
    comma_separated: bool = False
    notes: list[str] = field(default_factory=list)
    """What had to be worked out, for the user to check."""

    def sample(self) -> list[Row]:
        """The first rows that hold anything, each as wide as the header. They stay in `rows`."""
        first = list(islice(self.rows, _SAMPLE_ROWS))
        self.rows = chain(first, self.rows)
        width = len(self.header)
        return [[*row[:width], *[""] * (width - len(row))] for _, row in first if any(row)]


class _Candidate(NamedTuple):
    named_columns: int
    filled_cells: int
    """Of a header that names no column that is wanted, up to three."""
    sheet: Sheet
    place: int
    """Of the header among the rows."""


def open_sheets(path: Path, options: Options, score: Score) -> list[Sheet]:
    """Several only with `--sheet all`."""
    data = read_bytes(path, MAX_BYTES)
    if workbook.is_workbook(data):
        found = [_find_header(name, rows, score) for name, rows in workbook.workbook_sheets(data, options.sheet)]
        return _choose_sheets([each for each in found if each], options)
    if options.sheet and options.sheet.casefold() != workbook.ALL:
        raise InputError("is not a workbook, so --sheet does not apply")
    encoding = text.find_encoding(data, options.encoding)
    start = data[:400].decode(encoding, "ignore")
    if web_page.is_web_page(start):
        sheet = _best([_find_header("", web_page.table_rows(data, encoding), score)])
        sheet.notes.append("It is an HTML table.")
        return [sheet]
    text.check_line_lengths(data)
    for pattern, what in _OTHER_FORMATS.items():
        if re.match(pattern, start):
            raise InputError(f"{what}; open it in a spreadsheet, and save it as CSV or xlsx")
    if max(data.count(b"\n"), data.count(b"\r")) > MAX_ROWS + _HEADER_WITHIN:
        raise InputError(f"has more than the limit of {MAX_ROWS:,} rows")
    sheet = _best([_find_header(each, text.csv_rows(data, encoding, each), score) for each in text.SEPARATORS])
    return [Sheet(sheet.header, sheet.rows, comma_separated=sheet.name == ",")]


def _find_header(name: str, rows: Iterator[Row], score: Score) -> _Candidate | None:
    head: list[Row] = []
    for row in islice(rows, _HEADER_WITHIN):
        if len(row) > MAX_COLUMNS:
            if name == " ":  # A long remark has many words.
                return None
            raise InputError(f"has more than the limit of {MAX_COLUMNS:,} columns")
        head.append(row)
    if not head:
        return None
    titles = [_titles(row) for row in head]
    if name == " ":  # Headings of several words must not be split, where the file has a better separator.
        titles = [[] if set("".join(row)) & set(text.SEPARATORS.strip(" ")) else row for row in titles]
    scores = [score(row) for row in titles]
    ranks = [(named, 0 if named else min(sum(map(bool, row)), 3)) for named, row in zip(scores, titles, strict=True)]
    at = ranks.index(max(ranks))
    return _Candidate(*ranks[at], Sheet(titles[at], enumerate(chain(head[at + 1 :], rows), at + 2), name), at)


def _titles(row: Row) -> list[str]:
    last = max((place for place, cell in enumerate(row) if cell != ""), default=-1)
    return [as_written(cell) for cell in row[: last + 1]]


def _merit(candidate: _Candidate) -> tuple[int, int, int]:
    """Where no heading is known, the earliest header wins, since decimal commas split the rows below it too."""
    return candidate.named_columns, candidate.filled_cells, 0 if candidate.named_columns else -candidate.place


def _best(candidates: Sequence[_Candidate | None]) -> Sheet:
    if not any(candidates):
        raise InputError("is empty")
    return max(filter(None, candidates), key=_merit).sheet


def _choose_sheets(candidates: list[_Candidate], options: Options) -> list[Sheet]:
    best = _best(candidates)
    rank = next(each[:2] for each in candidates if each.sheet is best)
    # A sheet that lacks only an optional column, such as the events, is a record all the same.
    records = [each for each in candidates if each[:2] == rank or each.named_columns >= 2]
    sheets = [each.sheet for each in records if each.sheet is best or each.sheet.sample()]
    if len(sheets) > 1 and not options.sheet:
        names = quote([sheet.name for sheet in sheets], 200)
        answers = {"all of them": {"sheet": workbook.ALL}} | {quote(each.name): {"sheet": each.name} for each in sheets}
        raise Doubt(
            f"the sheets {names} all hold records; read them with --sheet all, or one with --sheet NAME",
            Question("Which sheets hold the records?", answers),
        )
    read = {sheet.name for sheet in sheets}
    if skipped := [each.sheet.name for each in candidates if each.sheet.name not in read]:
        sheets[0].notes.append(f"These sheets were not read, since they hold no such records: {quote(skipped, 200)}.")
    return sheets
