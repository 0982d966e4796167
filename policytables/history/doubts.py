"""Signs that a file means something else than it seems to. Each stops the fit, and names the option that settles it."""

import re
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from policytables.errors import Doubt, InputError, Question, quote
from policytables.history import headings
from policytables.history.cells.names import as_written, plain_name, words_in
from policytables.history.events import built_in_meanings, questions_about
from policytables.history.gathering import Column
from policytables.history.record import Needs, Table
from policytables.numerals import is_unit_of_measure

Rows = NDArray[np.bool_]

_KINDS_OF_WORK = {"cm", "pm", "em", "bm", "corrective", "preventive", "preventative", "planned", "pm01", "pm02"}
_OF_A_KIND_OF_WORK = re.compile(
    r"pr[eéä]venti[vf]|co?rrecti[vf]|corretiv|correttiv|korrektiv|wartung|scheduled|planned"
)
_STATES = ({"on", "off"}, {"up", "down"}, {"running", "stopped"})
_CANCELLED = {
    *("cancel", "cancelled", "canceled", "canc", "cncl", "void", "voided", "deleted", "duplicate", "rejected"),
    *("storniert", "storno", "abgebrochen", "annulé", "annulée", "annule", "annulee", "geannuleerd"),
    *("cancelado", "cancelada", "anulado", "anulada", "annullato", "annullata"),
    *("dlfl", "dlt", "lövm", "lökz"),  # These are SAP's flags for deletion.
}
_CLOSED = {"close", "closed", "comp"}
_OF_A_SERIES = {"field", "measurement", "parameter", "metric", "tag", "point", "sensor", "variable", "channel"}
_OF_A_SERIES |= {"axis", "direction", "characteristic"}
_FEWEST_SPELLS = 5
_FAR_LONGER_DOWN = 3.0
_MOST_CLASHES = 0.2
_SAME_ROUND = 0.1  # This share of the mean time from one reading to the next.
_MARKED = re.compile(r"[<>≤≥~]=? ?-?[\d.,]+.{0,12}|[\d.,]+ ?[*+!?]+")
_MOST_MARKED = 0.01


def _option(role: str, value: str) -> str:
    text = f"{role}={value}"
    return text if text.replace("=", "").replace("_", "").replace("+", "").isalnum() else quote(text, 120)


def find_event_column(spare: Sequence[Column], needs: Needs, is_life_data: bool) -> Column | None:
    """A column with nothing but the words for events is the event column, whatever its heading."""
    meanings = built_in_meanings(needs, is_life_data)
    for column in spare:
        words = {plain_name(cell) for cell in column.cells}
        events = {meanings[word] for word in words if meanings.get(word)}
        has_known_words = bool(events) if needs.has_readings else "failure" in events
        if has_known_words and all(word in meanings or not word for word in words):
            return column
        sorts_the_work = _sorts_the_work(column.title, words)
        is_a_flag = meanings.get(plain_name(column.title).rstrip("?")) and len(words) == 2
        is_a_flag = is_a_flag or (is_life_data and words == {"0", "1"})
        if len(words) > 1 and (has_known_words or is_a_flag or (sorts_the_work and not needs.has_readings)):
            examples = [as_written(cell) for cell in column.cells if as_written(cell)]
            examples.sort(key=lambda word: not meanings.get(plain_name(word)))
            answers = {"yes": {"columns": {"event": column.title}}, "no": {"columns": {"event": headings.NO_COLUMN}}}
            raise Doubt(
                f"the column {quote(column.title)} may say what happened, as in {quote(examples[:4], 100)}. If so, add "
                f"--column {_option('event', column.title)}, and --event WORD=EVENT for your own words. "
                "If not, add --column event=-",
                Question(f"Does {quote(column.title)} say what happened, as in {quote(examples[:4], 100)}?", answers),
            )
    return None


def _sorts_the_work(title: str, words: set[str]) -> bool:
    """Whether some rows may be planned work, or a machine that runs, and so no failures."""
    if headings.names_a_kind_of_work(title) and len(words - {""}) > 1:
        return True
    has_kinds = bool(words & _KINDS_OF_WORK) or any(map(_OF_A_KIND_OF_WORK.match, words))
    return has_kinds or any(pair <= words for pair in _STATES)


def check_remarks(column: Column, rows: Rows) -> None:
    """`rows` have a reading, and a word that is no event. People write most where readings are high."""
    if rows.any():
        raise InputError(
            f"{rows.sum():,} readings have words in {quote(column.title)} that are no events, such as "
            f"{column.examples(rows)}. Give any that is one with --event WORD=EVENT. Keep the other readings with "
            "--event '*=reading', or drop them with --event '*=ignore'"
        )


def check_endings(column: Column, rows: Rows) -> None:
    """`rows` are lives with an ending that is not known. Leaving out those that did not fail would shorten all."""
    if rows.any():
        raise Doubt(
            f"{rows.sum():,} rows have endings in {quote(column.title)} that are not known, such as "
            f"{column.examples(rows)}; say what each is with --event WORD=failure, or --event WORD=end for an item "
            "that had not failed",
            *questions_about(column, rows, ends_lives=True, names_parts=False),
        )


def check_marked_numbers(column: Column, rows: Rows, unread: Rows, placeholders: Sequence[str]) -> None:
    """The likes of ">7.1" are the extreme readings, and "500+" is an item that has not failed. Neither is a slip."""
    is_marked = np.zeros(len(column.cells), dtype=bool)
    for code in np.unique(column.codes[rows & unread]).tolist():
        text = as_written(column.cells[code])
        is_marked[code] = bool(_MARKED.fullmatch(text)) and text not in placeholders
    marked = rows & column.by_row(is_marked)
    if marked.sum() > max(2, _MOST_MARKED * rows.sum()):
        raise InputError(
            f"{marked.sum():,} numbers in {quote(column.title)} carry a mark, such as {column.examples(marked)}, and "
            "leaving them out would bias the fit. Write plain numbers, with `end` in an event column for an item that "
            "had not failed, or drop a value with --missing VALUE"
        )


def _which_are_cancelled(column: Column) -> list[bool]:
    """A status may be several words, as SAP's "CRTD DLFL" is. Elsewhere, CAN is a country or a tin."""
    names = [plain_name(cell) for cell in column.cells]
    if headings.names_a_status(column.title) or _CLOSED & set(names):
        return [name == "can" or bool(words_in(name) & _CANCELLED) for name in names]
    return [name in _CANCELLED for name in names]


def check_cancelled(spare: Sequence[Column], failures: Rows) -> None:
    for column in spare:
        is_cancelled = _which_are_cancelled(column)
        if (rows := failures & column.by_row(is_cancelled)).any():
            others = [
                as_written(cell) for cell, cancelled in zip(column.cells, is_cancelled, strict=True) if not cancelled
            ]
            every_status = list(map(as_written, column.cells))
            answers = {"no": {"where": {column.title: others}}, "yes": {"where": {column.title: every_status}}}
            raise Doubt(
                f"{rows.sum():,} failures have {column.examples(rows)} in {quote(column.title)}, so they may not "
                f"have happened; list the rows that count, as in --where {_option(column.title, ','.join(others[:6]))}",
                Question(f"Did the orders with {column.examples(rows)} in {quote(column.title)} take place?", answers),
            )


def check_one_series(spare: Sequence[Column], unit_title: str, table: Table, readings: Rows) -> None:
    """Readings of two quantities, or of two measuring points, must not be taken for one series."""
    rows = np.flatnonzero(readings)
    rows = rows[np.lexsort((table["time"][rows], table["unit"][rows]))]
    same_unit = np.diff(table["unit"][rows]) == 0
    # The points of one machine are read one after the other, so their times may differ by minutes.
    gaps = np.diff(table["time"][rows])
    same_round = gaps <= _SAME_ROUND * gaps[same_unit].sum() / max(same_unit.sum(), 1)
    clashes = same_unit & same_round & (np.diff(table["value"][rows]) != 0)
    named_first = sorted(spare, key=lambda column: not _names_a_series(column))
    for column in named_first:
        names = [plain_name(cell) for cell in column.cells]
        codes = column.by_row(np.unique(names, return_inverse=True)[1])[rows]
        changes = same_unit & (np.diff(codes) != 0)
        if _names_a_series(column):
            is_mixed = (changes & column.by_row(list(map(bool, names)))[rows][1:]).sum() > 1
        else:
            is_mixed = (changes & clashes).sum() > max(_MOST_CLASHES * len(rows), 0.9 * clashes.sum())
        if is_mixed:
            first = next(as_written(cell) for cell in column.cells if as_written(cell))
            joined = f"{unit_title}+{column.title}".removeprefix("+").replace(" + ", "+")
            raise InputError(
                f"a unit has several series of readings, which {quote(column.title)} tells apart: "
                f"{column.examples(readings)}. Choose one with --where {_option(column.title, first)}, or make each a "
                f"unit with --column {_option('unit', joined)}"
            )


def _names_a_series(column: Column) -> bool:
    names = [as_written(cell) for cell in column.cells if as_written(cell)]
    are_measures = all(map(is_unit_of_measure, names)) and any(len(name) > 1 for name in names)
    return are_measures or bool(words_in(column.title) & _OF_A_SERIES)


def check_downtimes(table: Table, finished: Column, needs: Needs) -> None:
    """Refuse a finish that is in truth a part's removal. Its whole life would count as time spent broken."""
    order = np.lexsort((table["time"], table["unit"]))
    downtimes = (table["finished"] - table["time"])[order]
    runs = (table["time"][order[1:]] - table["finished"][order[:-1]])[np.diff(table["unit"][order]) == 0]
    downtimes = downtimes[downtimes > 0]
    runs = runs[runs >= 0]
    is_mostly_down = min(len(runs), len(downtimes)) >= _FEWEST_SPELLS and (
        np.median(downtimes) > _FAR_LONGER_DOWN * np.median(runs)
    )
    if needs.life_data and (is_mostly_down or headings.usual_places([finished.title], "removed")):
        raise InputError(
            f"with {quote(finished.title)} as the finish of the work, the units would be down for most of the time. "
            f"If a row is a whole life, use --column installed=NAME --column {_option('removed', finished.title)}"
        )
