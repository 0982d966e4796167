"""What the words of the event column mean."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from policytables.errors import InputError, quote, suggest
from policytables.history.cells.names import as_written, plain_name, words_in
from policytables.history.gathering import Column
from policytables.history.options import Options
from policytables.history.record import Needs, Table

UNKNOWN = -1
IGNORED = -2
ANY_OTHER = "*"

_IGNORE = "ignore"
_YES = ("1", "yes", "true", "x", "y")
_NO = ("0", "no", "false", "n")
_SYNONYMS = {
    "failure": ("failed", "fail", "breakdown", "fault"),
    "replaced": ("replace", "replacement"),
    "repaired": ("repair", "fixed"),
    "start": ("installed",),
    "": ("inspection", "inspected", "reading", "ok", "none", "-", "0", "no", "false"),
}
_SUSPENDED = ("s", "suspension", "suspended", "censored", "right censored", "survived", "running", "in service")
_STATES = {"on", "off", "up", "down", "running", "stopped", "online", "offline", "alarm", "normal", "tripped"}
_NO_STATE = {"", "unavailable", "unknown", "none", "null", "n/a", "nan", "bad"}
_HEADINGS_OF_STATES = {"state", "status", "zustand", "état", "etat", "estado", "stato", "value"}
_FEWEST_REPEATS = 0.1


def built_in_meanings(needs: Needs, is_life_data: bool) -> dict[str, str]:
    meanings = {word: event for event, synonyms in _SYNONYMS.items() for word in synonyms}
    meanings |= {event: event for event in needs.events}
    if "replaced" not in needs.events:  # Then it is one way to be repaired.
        meanings |= dict.fromkeys(("replaced", *_SYNONYMS["replaced"]), "repaired")
    if is_life_data:
        meanings |= {"f": "failure"} | dict.fromkeys(_SUSPENDED, "end")
    return meanings


def _meanings(title: str, needs: Needs, options: Options, is_life_data: bool) -> dict[str, str]:
    meanings = built_in_meanings(needs, is_life_data)
    # A column named "replaced" says so with a 1.
    if flagged := meanings.get(plain_name(title).rstrip("?")):
        meanings |= dict.fromkeys(_YES, flagged)
        if is_life_data:
            meanings |= dict.fromkeys((*_NO, ""), "end" if flagged == "failure" else "failure")
        elif not needs.has_readings:
            meanings |= dict.fromkeys((*_NO, ""), _IGNORE)
    known = [*filter(None, needs.events), _IGNORE, *["reading"] * needs.has_readings]
    for word, event in options.events.items():
        if event not in known:
            raise InputError(f"--event: {quote(event)} is not an event of this kind of model; {suggest(event, known)}")
        meanings[plain_name(word)] = "" if event == "reading" else event
    return meanings


def event_codes(column: Column, needs: Needs, options: Options, is_life_data: bool) -> list[int]:
    """For each distinct cell, an index into the kind's events, or UNKNOWN, or IGNORED."""
    meanings = _meanings(column.title, needs, options, is_life_data)
    if not column.title:
        return [needs.events.index(needs.plain_event)]
    codes = {event: code for code, event in enumerate(needs.events)} | {_IGNORE: IGNORED}
    otherwise = codes.get(meanings.get(ANY_OTHER, "no event"), UNKNOWN)
    return [codes.get(meanings.get(plain_name(cell), "no event"), otherwise) for cell in column.cells]


def words_by_event(column: Column, codes: Iterable[int], needs: Needs) -> dict[str, list[str]]:
    words: dict[str, list[str]] = {}
    for cell, code in zip(column.cells, codes, strict=True):
        if code >= 0 and as_written(cell):
            words.setdefault(needs.events[code], []).append(as_written(cell))
    return words


def has_a_remark(column: Column, needs: Needs) -> NDArray[np.bool_]:
    known = built_in_meanings(needs, is_life_data=False)
    return column.by_row([plain_name(cell) not in known for cell in column.cells])


def repeated_states(table: Table, column: Column, needs: Needs) -> NDArray[np.bool_]:
    """The rows of a state log that say again that a unit is down. In a log of events, each would be a new failure."""
    order = np.lexsort((table["time"], table["unit"]))
    events = table["event"][order]
    has_repairs = bool((events == needs.code("repaired")).any())
    words = [plain_name(cell) for cell in column.cells]
    # A row that says nothing of the state does not end an outage.
    tells = events >= 0 if has_repairs else column.by_row([word not in _NO_STATE for word in words])[order]
    order = order[tells & ~np.isnan(table["time"][order])]
    events = table["event"][order]
    repeats = np.zeros(len(table["event"]), dtype=bool)
    repeats[order[1:]] = (np.diff(table["unit"][order]) == 0) & (np.diff(events) == 0)
    if not _is_a_state_log(table, column, words, repeats, needs):
        return np.zeros_like(repeats)
    again: NDArray[np.bool_] = repeats & (table["event"] == needs.code("failure"))
    return again


def _is_a_state_log(table: Table, column: Column, words: list[str], repeats: NDArray[Any], needs: Needs) -> bool:
    def words_of(rows: NDArray[np.bool_]) -> set[str]:
        return {words[code] for code in np.unique(column.codes[rows])}

    failures, repairs = (table["event"] == needs.code(event) for event in ("failure", "repaired"))
    if not repairs.any():
        return bool(words_of(failures) & _STATES and words_of(~failures) & _STATES)
    has_state_words = (words_of(failures) | words_of(repairs)) & {*_STATES, *_YES, *_NO, "ok"}
    says_up_again = repeats[repairs].sum() > max(2, _FEWEST_REPEATS * repairs.sum())
    return bool(has_state_words or says_up_again or words_in(column.title) & _HEADINGS_OF_STATES)
