"""The rows of a CSV file, in whatever encoding and with whatever separator."""

import codecs
import csv
import io
import re
from collections import deque
from collections.abc import Iterator
from typing import Self

from policytables.errors import InputError, quote
from policytables.files import MIB, marked_encoding

MAX_LINE_BYTES = MIB
SEPARATORS = ",;\t| "

_MOST_LINES_IN_A_ROW = 500


def check_line_lengths(data: bytes) -> None:
    start = 0
    while start + MAX_LINE_BYTES < len(data):
        end = max(data.rfind(ending, start, start + MAX_LINE_BYTES + 1) for ending in (b"\n", b"\r"))
        if end < 0:
            line = data.count(b"\n", 0, start) + 1
            raise InputError(f"line {line:,} is longer than the limit of {MAX_LINE_BYTES // MIB} MiB")
        start = end + 1


def find_encoding(data: bytes, named: str | None) -> str:
    encoding = named or marked_encoding(data)
    try:
        decoder = codecs.getincrementaldecoder(encoding)()
        b" ".decode(encoding, "ignore")  # This refuses a codec that is not for text.
        for start in range(0, len(data), MIB):
            decoder.decode(data[start : start + MIB], final=start + MIB >= len(data))
    except LookupError:
        raise InputError(f"--encoding: {quote(encoding)} is not known; expected a name such as cp1251") from None
    except UnicodeError:
        if encoding != "utf-8-sig":
            raise InputError(f"is not valid {encoding}; name its encoding with --encoding") from None
        return "cp1252"  # A wrong guess can misspell a name or make a date unreadable, but changes no figure.
    return encoding


class _Lines:
    """Remembers the lines that went into the latest row, so that they can be read again."""

    def __init__(self, lines: Iterator[str]) -> None:
        self._lines = lines
        self.again: deque[str] = deque()
        self.taken: list[str] = []

    def __iter__(self) -> Self:
        return self

    def __next__(self) -> str:
        if len(self.taken) >= _MOST_LINES_IN_A_ROW:
            raise StopIteration
        self.taken.append(self.again.popleft() if self.again else next(self._lines))
        return self.taken[-1]


def csv_rows(data: bytes, encoding: str, separator: str) -> Iterator[list[str]]:
    text = io.TextIOWrapper(io.BytesIO(data), encoding, "surrogateescape", newline="")
    try:
        if b'"' in data:
            yield from _rows_with_quotes(_Lines(text), separator)
        else:
            yield from csv.reader(text, delimiter=separator, skipinitialspace=True)
    except csv.Error as error:
        raise InputError(f"is not CSV: {error}") from None


def _rows_with_quotes(lines: _Lines, separator: str) -> Iterator[list[str]]:
    """A quoted cell may run over several lines. But a quote that merely opens a remark must swallow no rows."""
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    while True:
        lines.taken = []
        try:
            row = next(reader, None)
        except csv.Error:
            if len(lines.taken) == 1:
                raise
            row = None
        if not lines.taken:
            return
        if row is None or (len(lines.taken) > 1 and _has_stray_quote(lines.taken, separator)):
            lines.again.extendleft(reversed(lines.taken[1:]))
            row = _cells_on_its_own(lines.taken[0], separator)
        yield row


def _cells_on_its_own(line: str, separator: str) -> list[str]:
    """The cells of a line, with a quote that it leaves open taken out."""
    before, _, after = line.rpartition('"') if line.count('"') % 2 else (line, "", "")
    return next(csv.reader([before + after], delimiter=separator, skipinitialspace=True), [])


def _has_stray_quote(lines: list[str], separator: str) -> bool:
    """It has, if the quote is never properly closed, or if a line within it looks like a row of its own."""
    try:
        list(csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True))
    except csv.Error:
        return True
    first, *others = (_shapes(_cells_on_its_own(line, separator)) for line in lines)
    return any(first & other for other in others)


def _shapes(cells: list[str]) -> set[tuple[int, str]]:
    """Where a row has its dates and numbers, and what they look like."""
    with_digits = ((place, cell) for place, cell in enumerate(cells) if place and cell[:1].isdecimal())
    shapes = {(place, re.sub(r"\d+", "0", cell)) for place, cell in with_digits}
    if len(cells) > 1 and re.match(r"\d+\D\d+\D\d", cells[0]):
        shapes.add((0, re.sub(r"\d+", "0", cells[0])))
    return shapes
