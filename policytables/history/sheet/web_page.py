"""The rows of an HTML table. Many maintenance systems offer one for download, under a name that ends in .xls."""

import io
import re
from collections import deque
from collections.abc import Iterator
from html.parser import HTMLParser

from policytables.errors import InputError
from policytables.files import MIB

MAX_BYTES = 64 * MIB
MAX_COLUMNS = 16_384

_PAGE = re.compile(
    r"\s*<(?:!doctype html|!--|html|head|meta|style|body|div|table|\?xml[^>]*>\s*<(?:!doctype h|h))", re.I
)


def is_web_page(start: str) -> bool:
    return _PAGE.match(start) is not None


class _Table(HTMLParser):
    def __init__(self) -> None:
        super().__init__()
        self.rows: deque[list[str]] = deque()
        self._row: list[str] = []
        self._cell: list[str] | None = None
        self._spans = (1, 1)
        self._merged: dict[int, tuple[int, str]] = {}
        """For each column with a cell that is merged downwards: in how many more rows it stands, and its text."""

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        if tag == "tr":
            self.end_row()
        elif tag in ("td", "th"):
            self._end_cell()
            self._fill_merged()
            self._cell = []
            self._spans = (_span(attrs, "rowspan"), _span(attrs, "colspan"))
        elif tag == "br":
            self.handle_data(" ")

    def handle_endtag(self, tag: str) -> None:
        if tag in ("td", "th"):
            self._end_cell()
        elif tag in ("tr", "table"):
            self.end_row()

    def handle_data(self, data: str) -> None:
        if self._cell is not None:
            self._cell.append(data)

    def _end_cell(self) -> None:
        if self._cell is None:
            return
        text = " ".join("".join(self._cell).split())
        rows, columns = self._spans
        if rows > 1:
            self._merged[len(self._row)] = (rows - 1, text)
        self._row += [text, *[""] * (columns - 1)]
        self._cell = None
        if len(self._row) > MAX_COLUMNS:
            raise InputError(f"has more than the limit of {MAX_COLUMNS:,} columns")

    def _fill_merged(self) -> None:
        while len(self._row) in self._merged:
            rows, text = self._merged.pop(len(self._row))
            if rows > 1:
                self._merged[len(self._row)] = (rows - 1, text)
            self._row.append(text)

    def end_row(self) -> None:
        self._end_cell()
        if self._row:
            self._fill_merged()
            self.rows.append(self._row)
        self._row = []


def _span(attributes: list[tuple[str, str | None]], name: str) -> int:
    text = dict(attributes).get(name) or ""
    return max(int(text), 1) if text.isdecimal() and len(text) < 6 else 1


def table_rows(data: bytes, encoding: str) -> Iterator[list[str]]:
    if len(data) > MAX_BYTES:
        raise InputError(f"is a web page, and larger than the limit of {MAX_BYTES // MIB} MiB for one; save it as CSV")
    text = io.TextIOWrapper(io.BytesIO(data), encoding, "replace")
    table = _Table()
    while block := text.read(MIB):
        table.feed(block)
        while table.rows:
            yield table.rows.popleft()
    table.end_row()
    yield from table.rows
