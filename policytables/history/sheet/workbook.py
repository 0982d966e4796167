"""The sheets of a workbook."""

import io
import re
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from typing import IO, TYPE_CHECKING, Any

from policytables.errors import InputError, quote, suggest
from policytables.files import MIB

if TYPE_CHECKING:
    from python_calamine import CalamineSheet

MAX_CELLS = 30_000_000
"""Empty ones count, because the library that reads a sheet keeps 32 bytes for each cell within its last."""
MAX_UNPACKED_BYTES = 1024 * MIB
ALL = "all"

_FILLED_CELL = re.compile(rb""" r=["']([A-Z]{1,3})(\d{1,7})["'][^<>]{0,200}(?<!/)><(?!/)""")


def is_workbook(data: bytes) -> bool:
    return data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0"))


def workbook_sheets(data: bytes, wanted: str | None) -> list[tuple[str, Iterator[Sequence[Any]]]]:
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        if data.startswith(b"PK"):
            _check_size(zipfile.ZipFile(io.BytesIO(data)))
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        names = book.sheet_names
        if wanted and wanted.casefold() != ALL:
            names = [name for name in book.sheet_names if name.strip().casefold() == wanted.strip().casefold()]
            if not names:
                raise InputError(f"has no sheet {quote(wanted)}; {suggest(wanted, [*book.sheet_names, ALL])}")
        sheets = [book.get_sheet_by_name(name) for name in names]
        return [(sheet.name, _rows(sheet)) for sheet in sheets if sheet.height]
    except (CalamineError, zipfile.BadZipFile, zlib.error, NotImplementedError, RuntimeError, EOFError) as error:
        raise InputError(f"is not a workbook that can be read: {error}") from None


def _check_size(archive: zipfile.ZipFile) -> None:
    if sum(member.file_size for member in archive.infolist()) > MAX_UNPACKED_BYTES:
        raise InputError(f"unpacks to more than the limit of {MAX_UNPACKED_BYTES // MIB} MiB")
    cells = 0
    for name in archive.namelist():
        if "sheet" not in name.lower() or not name.lower().endswith(".xml"):
            continue
        with archive.open(name) as sheet:
            column, row = _last_cell(sheet)
        cells += row * sum((ord(letter) - ord("@")) * 26**place for place, letter in enumerate(reversed(column)))
        if cells > MAX_CELLS:
            raise InputError(
                f"a sheet reaches to column {column} and row {row:,}, which is past the limit of {MAX_CELLS:,} cells; "
                "delete any stray cell out there, or save the sheet as CSV"
            )


def _last_cell(sheet: IO[bytes]) -> tuple[str, int]:
    """The last column and the last row that hold anything."""
    columns = {b"A"}
    last_row = 0
    overlap = b""
    while block := sheet.read(MIB):
        if found := _FILLED_CELL.findall(overlap + block):
            letters, rows = zip(*found, strict=True)
            columns.update(letters)
            last_row = max(last_row, *map(int, set(rows)))
        overlap = block[-300:]
    return max(columns, key=lambda letters: (len(letters), letters)).decode(), last_row


def _rows(sheet: "CalamineSheet") -> Iterator[Sequence[Any]]:
    """A cell that is merged downwards stands in each of its rows."""
    first_column = sheet.start[1] if sheet.start else 0
    starting: dict[int, list[tuple[int, int]]] = {}
    for (top, left), (bottom, _) in sheet.merged_cell_ranges or ():
        if bottom > top and 0 <= left - first_column < sheet.width:
            starting.setdefault(top, []).append((left - first_column, bottom))
    merged: dict[int, tuple[int, Any]] = {}
    for number, row in enumerate(sheet.iter_rows()):
        if merged:
            merged = {place: each for place, each in merged.items() if each[0] >= number}
            for place, (_, cell) in merged.items():
                row[place] = cell
        for place, bottom in starting.get(number, ()):
            merged[place] = (bottom, row[place])
        yield row
