"""Opens a file as one long sheet, whether it is wide, or spread over several sheets, or neither."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

from policytables.errors import InputError
from policytables.history import headings
from policytables.history.cells.dates import are_mostly_dates
from policytables.history.cells.names import is_blank
from policytables.history.options import Options
from policytables.history.record import Needs
from policytables.history.sheet import Sheet, open_sheets, reshape


class Layout(NamedTuple):
    sheet: Sheet
    sheet_names: list[str]
    options: Options
    """With the roles of the columns that reshaping has made."""


class _Lengthened(NamedTuple):
    sheet: Sheet
    roles: dict[str, str]
    """The heading for each role that reshaping has settled."""


def open_as_long(path: Path, needs: Needs, options: Options) -> Layout:
    sheets = open_sheets(path, options, partial(headings.score, options=options))
    names = [sheet.name for sheet in sheets if sheet.name]
    made: dict[str, str] = {}
    if options.wide:
        lengthened = [_lengthen(sheet, needs, options) for sheet in sheets]
        sheets = [each.sheet for each in lengthened]
        made = lengthened[0].roles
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


def _lengthen(sheet: Sheet, needs: Needs, options: Options) -> _Lengthened:
    """Make a long sheet of one that has a column for each time, or a column for each asset."""
    header = sheet.header
    sample = sheet.sample()
    given = [
        place for name in (*options.columns.values(), *options.where) for place in headings.named_places(header, name)
    ]
    dated = [n for n in range(len(header)) if are_mostly_dates([row[n] for row in sample if not is_blank(row[n])])]
    times = headings.usual_places(header, "time")
    has_time_column = bool(times) or "time" in options.columns
    roles = {}

    headed_by_times = [place for place in reshape.time_columns(header) if place not in given]
    if headed_by_times and not has_time_column and 0 not in dated:
        if not (headings.usual_places(header, "unit") or 0 in headed_by_times):
            roles["unit"] = _ensure_heading(sheet, 0)
        roles |= _roles_of_new_columns("time", needs)
        return _Lengthened(reshape.make_long(sheet, headed_by_times, "time"), roles)

    if not (needs.has_readings or has_time_column or len(dated) == 1):
        # Each column lists the times at which its asset failed.
        assets = [place for place, title in enumerate(header) if title and place not in given]
        unit, cells, _ = reshape.wide_titles("unit")
        roles = {"unit": unit, "time": cells, "event": headings.NO_COLUMN}
        return _Lengthened(reshape.make_long(sheet, assets, "unit"), roles)

    calendar = [place for names in headings.CALENDAR for place in headings.places_of(header, names)]
    if not (has_time_column or len(calendar) == len(headings.CALENDAR)):
        times = dated[:1] or [0]
        roles["time"] = _ensure_heading(sheet, times[0])
    assets = reshape.unit_columns(sheet, [*given, *times, *dated, *calendar])
    if not assets:
        raise InputError(f"--wide: no column is an asset or a date; its columns are {headings.spell_columns(header)}")
    roles |= _roles_of_new_columns("unit", needs)
    return _Lengthened(reshape.make_long(sheet, assets, "unit"), roles)


def _ensure_heading(sheet: Sheet, place: int) -> str:
    """Give a column a heading if it has none, and return its heading."""
    sheet.header[place] = sheet.header[place] or "the first column"
    return sheet.header[place]


def _roles_of_new_columns(role_of_headings: str, needs: Needs) -> dict[str, str]:
    """The roles of the columns that are made of a wide sheet's headings, its cells, and the words in those."""
    title, cells, words = reshape.wide_titles(role_of_headings)
    if not needs.has_readings:
        return {role_of_headings: title, "event": f"{cells}+{words}"}
    if needs.channels:
        return {role_of_headings: title, "event": words}
    return {role_of_headings: title, "event": words, "value": cells}
