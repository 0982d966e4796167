"""A second file, of planned replacements: which of its columns is which, and how its rows join the first's."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from policytables.arrays import Mask
from policytables.errors import Doubt, InputError, Question, quote
from policytables.history import headings
from policytables.history.gathering import Column
from policytables.history.options import Options
from policytables.history.record import History, Table, select
from policytables.history.sampled import SampledColumns
from policytables.history.sheet import Sheet
from policytables.history.unit_names import key_of
from policytables.units import spell_duration, unit_seconds

_LEAST_OVERLAP = 0.3
_MOST_ROWS_MISSED = 10
_FAR_LONGER = 1.5


def options_for(
    sheet: Sheet, first: Mapping[str, Column], filtered: Mapping[str, set[object]], options: Options
) -> Options:
    """The options that read this sheet as the first file was read.

    `first` has the first file's column for each role, and `filtered` the values of each column that `--where` names.
    """
    sample = SampledColumns(sheet)
    columns = {"event": headings.NO_COLUMN, "unit": headings.NO_COLUMN, "count": headings.NO_COLUMN}
    for role in ("unit", "part"):
        if role in first:
            values = set(map(key_of, first[role].as_text().cells))
            heading = _match(sheet, sample, first[role].title, values, taken=columns) or _usual(sheet, role)
            if heading is None and not (role == "part" and options.parts):
                raise InputError(f"has no column like {quote(first[role].title)}; give it that heading")
            columns |= {role: heading} if heading else {}
    if "part" not in first and options.columns.get("part") == headings.NO_COLUMN:
        columns["part"] = headings.NO_COLUMN
    for role in ("time", "finished"):
        if role in first and headings.named_places(sheet.header, name := first[role].title.replace(" + ", "+")):
            columns[role] = name
    where = {}
    for name, wanted in options.where.items():
        if heading := _match(sheet, sample, name, filtered[name], taken={}):
            where[heading] = wanted
    return replace(options, columns=columns, where=where, events={}, planned=None, retired=(), sheet=None, wide=False)


def _match(
    sheet: Sheet, sample: SampledColumns, title: str, values: set[object], taken: Mapping[str, str]
) -> str | None:
    """The heading of the column that has this heading, or else that has most of these values."""
    name = title.replace(" + ", "+")
    if headings.named_places(sheet.header, name):
        return name
    overlaps = {}
    for place, heading in enumerate(sheet.header):
        own = set(map(key_of, sample.cells(place))) - {None}
        if heading and heading not in taken.values() and own:
            # The second figure tells machine numbers from a column that holds only the 1 and 2 among them.
            overlaps[heading] = (len(own & values) / min(len(own), len(values)), len(own & values) / len(own | values))
    likely = sorted(
        (each for each in overlaps if overlaps[each][0] >= _LEAST_OVERLAP), key=lambda each: -overlaps[each][1]
    )
    if len(likely) > 1 and overlaps[likely[0]][1] < 2 * overlaps[likely[1]][1]:
        raise InputError(f"either {quote(likely[0])} or {quote(likely[1])} may be {quote(title)}; give it that heading")
    return next(iter(likely), None)


def _usual(sheet: Sheet, role: str) -> str | None:
    return next((sheet.header[place] for place in headings.usual_places(sheet.header, role)), None)


def refuse_unmatched_parts(parts: list[str], first: History) -> InputError:
    """The second file names its parts, and the first has no column for them that was found."""
    keys = set(map(key_of, parts))
    alike = [title for title, values in first.hints.classes.items() if keys & set(map(key_of, values))]
    answers = {f"{quote(title)}": {"columns": {"part": title}} for title in alike}
    answers["none: pool the parts"] = {"columns": {"part": headings.NO_COLUMN}}
    option = quote(f"part={alike[0]}") if alike else "part=NAME"
    return Doubt(
        f"has the parts {quote(parts, 100)}. Name their column in the first file with --column {option}, "
        "or pool them with --column part=-",
        Question(f"Which column of the first file names the part, as in {quote(parts, 100)}?", answers),
    )


def join(history: History, parts: list[str], planned: History, planned_parts: list[str]) -> None:
    """Add the planned rows to the history, with any machine or part that only they have."""
    if planned.dated != history.dated:
        raise InputError("one of the two files has dates, and the other has numbers")
    added = dict(planned.table)
    known_machines = len(history.spellings)
    known_parts = len(parts)
    units = _codes_among(history.spellings, planned.spellings)
    history.names += [planned.names[units.index(code)] for code in range(len(history.names), len(history.spellings))]
    added["unit"] = np.array(units)[added["unit"]]
    added["part"] = np.array(_codes_among(parts, planned_parts))[added["part"]]
    # Another spelling in the second file would look just like these.
    if never_failed := [*history.spellings[known_machines:], *parts[known_parts:]]:
        history.account.note(f"Only the planned file has {quote(never_failed, 200)}, so those have never failed.")
    added["event"] = np.full(len(added["unit"]), history.events.index("replaced"))
    added["line"] = -added["line"]
    is_a_repair = _coincide_with_failures(history, added)
    history.account.note(
        f"Read {planned.rows_read:,} planned rows too. {is_a_repair.sum():,} are at the moment of a failure, "
        "and are taken for its repair."
    )
    added = select(added, ~is_a_repair)
    blanks = np.full(len(added["unit"]), np.nan)
    defaults = {"count": np.ones(len(blanks))}
    history.table = {
        key: np.append(own, added.get(key, defaults.get(key, blanks))) for key, own in history.table.items()
    }
    history.left_out.add_all(planned.left_out, are_planned=True)
    history.warnings += [f"In the planned file: {warning}" for warning in planned.warnings]


def warnings_of_unequal_ends(history: History, planned: History) -> list[str]:
    """Where one of the files stops early, the lives in the other's last stretch all look too long."""
    if not (history.dated and planned.dated):
        return []
    times = {"first": np.sort(history.table["time"]), "planned": np.sort(planned.table["time"])}
    shorter, longer = sorted(times, key=lambda file: times[file][-1])
    gaps = np.diff(times[shorter])
    silence = times[longer][-1] - times[shorter][-1]
    # Planned work comes in batches, so the longest gap counts as well as the usual one.
    if not len(gaps) or silence <= max(_MOST_ROWS_MISSED * gaps.mean(), _FAR_LONGER * gaps.max()):
        return []
    length = spell_duration(silence * unit_seconds(history.time_unit or "hour"))
    last_day = str(history.spell_moment(times[shorter][-1]))[:10]
    return [
        f"The {shorter} file ends {length} before the {longer} one. If it is out of date, the fit is wrong: "
        f"give a newer one, or add --end {last_day}."
    ]


def _codes_among(names: list[str], others: list[str]) -> list[int]:
    """The place of each of the others among the names. One that is missing is added."""
    codes = {key_of(name): code for code, name in enumerate(names)}
    for name in others:
        if key_of(name) not in codes:
            codes[key_of(name)] = len(names)
            names.append(name)
    return [codes[key_of(name)] for name in others]


def _coincide_with_failures(history: History, planned: Table) -> Mask:
    """Which planned rows are at a failure of the same part. Where one file has only dates, the same day will do."""
    failures = select(history.table, history.says("failure"))
    moments = [failures["time"], planned["time"]]
    if history.dated:
        days = [np.round(times * unit_seconds(history.time_unit or "hour") / 86400, 7) for times in moments]
        if any((each % 1 == 0).all() for each in days):
            moments = [np.floor(each) for each in days]
    failed = set(zip(failures["unit"].tolist(), failures["part"].tolist(), moments[0].tolist(), strict=True))
    rows = zip(planned["unit"].tolist(), planned["part"].tolist(), moments[1].tolist(), strict=True)
    return np.array([row in failed for row in rows], dtype=bool)
