"""Opens a file as one long sheet, whether it is wide, or spread over several sheets, or neither."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

from policytables.errors import InputError
from policytables.fitting.cells.dates import are_mostly_dates
from policytables.fitting.cells.names import is_blank
from policytables.fitting.history import headings
from policytables.fitting.history.record import Needs
from policytables.fitting.options import Options
from policytables.fitting.sheet import Sheet, open_sheets, reshape


class Layout(NamedTuple):
    sheet: Sheet
    sheet_names: list[str]
    options: Options
    """With the roles of the columns that reshaping has made."""


def open_as_long(path: Path, needs: Needs, options: Options) -> Layout:
    sheets = open_sheets(path, options, partial(headings.score, options=options))
    names = [sheet.name for sheet in sheets if sheet.name]
    made: dict[str, str] = {}
    if options.wide:
        lengthened = [_lengthen(sheet, needs, options) for sheet in sheets]
        sheets, made = [sheet for sheet, _ in lengthened], lengthened[0][1]
    sheet = sheets[0]
    if len(sheets) > 1:
        sheet = reshape.join_sheets(sheets)
        names_units = "unit" in {**made, **options.columns} or _has_own_unit_column(sheet)
        if not names_units:
            made["unit"] = headings.NO_COLUMN if reshape.are_named_for_times(names) else reshape.SHEET_COLUMN
    return Layout(sheet, names, replace(options, columns={**made, **options.columns}))


def _has_own_unit_column(sheet: Sheet) -> bool:
    sample = sheet.sample()
    places = headings.usual_places(sheet.header, "unit")
    return any(not headings.holds_units_of_measure(sheet.header[n], [row[n] for row in sample]) for n in places)


def _lengthen(sheet: Sheet, needs: Needs, options: Options) -> tuple[Sheet, dict[str, str]]:
    header, sample = sheet.header, sheet.sample()
    given = [
        place for name in (*options.columns.values(), *options.where) for place in headings.named_places(header, name)
    ]
    dated = [n for n in range(len(header)) if are_mostly_dates([row[n] for row in sample if not is_blank(row[n])])]
    times = headings.usual_places(header, "time")
    across = [place for place in reshape.time_columns(header) if place not in given]
    made = {}
    if across and not (times or "time" in options.columns or 0 in dated):
        role = "time"
        if not (headings.usual_places(header, "unit") or 0 in across):
            sheet.header[0] = made["unit"] = header[0] or "the first column"
    elif not (needs.has_readings or times or "time" in options.columns or len(dated) == 1):
        # Each column lists the times at which its asset failed.
        across = [place for place, title in enumerate(header) if title and place not in given]
        unit, cells, _ = reshape.wide_titles("unit")
        return reshape.make_long(sheet, across, "unit"), {"unit": unit, "time": cells, "event": headings.NO_COLUMN}
    else:
        role = "unit"
        calendar = [place for names in headings.CALENDAR for place in headings.places_of(header, names)]
        if not (times or "time" in options.columns or len(calendar) == len(headings.CALENDAR)):
            times = dated[:1] or [0]
            sheet.header[times[0]] = made["time"] = header[times[0]] or "the first column"
        across = reshape.unit_columns(sheet, [*given, *times, *dated, *calendar])
    if not across:
        raise InputError(f"--wide: no column is an asset or a date; its columns are {headings.spell_columns(header)}")
    made[role], cells, words = reshape.wide_titles(role)
    if not needs.has_readings:
        made["event"] = f"{cells}+{words}"
    else:
        made |= {"event": words} if needs.channels else {"event": words, "value": cells}
    return reshape.make_long(sheet, across, role), made
