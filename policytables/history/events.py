"""What the words of the event column mean."""

import re
from collections import Counter
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from policytables.errors import InputError, Question, quote, suggest
from policytables.history.cells.names import as_written, plain_name, wildcard, words_in
from policytables.history.gathering import Column
from policytables.history.options import Options
from policytables.history.record import Needs, Table

UNKNOWN = -1
IGNORED = -2
ANY_OTHER = "*"

_IGNORE = "ignore"
_YES = ("1", "yes", "true", "x", "y")
_NO = ("0", "no", "false", "n")
_INSPECTIONS = ("inspection", "inspected")
_MOST_WORDS_ASKED = 12
_LIKE_A_FAILURE = re.compile(
    r"^(cm|em|bm|pm01|1|yes)$|corr?e|korre|break|fail|fault|emerg|unplanned|unscheduled|störung"
)
_LIKE_A_CHANGE = re.compile(r"replac|renew|overhaul|change|tausch")
_LIKE_PLANNED_WORK = re.compile(r"^(pm|pm02)$|pr[eéä]venti|wartung|schedul|plan")
_SYNONYMS = {
    "failure": ("failed", "fail", "breakdown", "fault"),
    "replaced": ("replace", "replacement"),
    "repaired": ("repair", "fixed"),
    "start": ("installed",),
    "": (*_INSPECTIONS, "reading", "ok", "none", "-", "0", "no", "false"),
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


def event_codes(column: Column, needs: Needs, options: Options, is_life_data: bool, warnings: list[str]) -> list[int]:
    """For each distinct cell, an index into the kind's events, or UNKNOWN, or IGNORED."""
    meanings = _meanings(column.title, needs, options, is_life_data)
    if not column.title:
        return [needs.events.index(needs.plain_event)]
    names = [plain_name(cell) for cell in column.cells]
    named = set(map(plain_name, options.events))
    meanings |= _by_wildcards([name for name in names if name not in named], meanings, options, warnings)
    if meanings.get(ANY_OTHER) == _IGNORE and not _reads_only_at_inspections(names, meanings, needs):
        meanings |= dict.fromkeys(set(_INSPECTIONS) - named, _IGNORE)
    codes = {event: code for code, event in enumerate(needs.events)} | {_IGNORE: IGNORED}
    otherwise = codes.get(meanings.get(ANY_OTHER, "no event"), UNKNOWN)
    return [codes.get(meanings.get(name, "no event"), otherwise) for name in names]


def _by_wildcards(names: list[str], meanings: dict[str, str], options: Options, warnings: list[str]) -> dict[str, str]:
    """The meanings that words such as *seal* give. Where two fit, the one that was given first holds."""
    patterns = {word: wildcard(word) for word in map(plain_name, options.events) if "*" in word and word != ANY_OTHER}
    found = {}
    contested = []
    for name in names if patterns else ():
        events = [meanings[word] for word, matches in patterns.items() if matches(name)]
        if events:
            found[name] = events[0]
        if len(set(events)) > 1:
            contested.append(name)
    if contested:
        warnings.append(f"--event gives two meanings to {quote(contested, 200)}. The one that is given first holds.")
    return found


def _reads_only_at_inspections(names: list[str], meanings: dict[str, str], needs: Needs) -> bool:
    """Whether to ignore the inspections would leave a history of wear with no reading. Nobody can mean that."""
    others = (name for name in names if name not in _INSPECTIONS)
    return "value" in needs.columns and not any(meanings.get(name) == "" for name in others)


def questions_about(column: Column, rows: NDArray[np.bool_], ends_lives: bool, names_parts: bool) -> list[Question]:
    """Asks what the commonest words of these rows mean."""
    counts = np.bincount(column.codes[rows], minlength=len(column.cells))
    by_word: Counter[str] = Counter()
    for cell, count in zip(column.cells, counts.tolist(), strict=True):
        by_word[plain_name(cell)] += count
    words = (+by_word).most_common()
    asked = [(word, f"{quote(word)}, in {count:,} of the rows") for word, count in words[:_MOST_WORDS_ASKED]]
    if len(words) > _MOST_WORDS_ASKED:
        asked.append((ANY_OTHER, "any other word"))
    meanings = {"failure": "a failure", "replaced": "a planned replacement"}
    meanings |= {"end": "it had not failed when its record ended"}
    meanings |= {} if ends_lives else {_IGNORE: "work that renews nothing"}
    questions = []
    for word, shown in asked:
        likeliest = _likeliest_meaning(word, ends_lives, names_parts)
        events = sorted(meanings, key=lambda event: event != likeliest)
        answers = {meanings[event]: {"events": {word: event}} for event in events}
        questions.append(Question(f"In {quote(column.title)}, what is {shown}?", answers))
    return questions


def _likeliest_meaning(word: str, ends_lives: bool, names_parts: bool) -> str:
    if _LIKE_A_FAILURE.search(word):
        return "failure"
    # Planned work on a machine is mostly a round of checks. Booked to one part, it is more likely that part's change.
    if _LIKE_A_CHANGE.search(word) or ((names_parts or ends_lives) and _LIKE_PLANNED_WORK.search(word)):
        return "replaced"
    return "end" if ends_lives else _IGNORE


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


def endings_of_lives(table: Table, column: Column, needs: Needs) -> NDArray[Any]:
    """The events of rows that are whole lives. A part with no removal is in service. Any other was taken out."""
    events = table["event"]
    if (
        column.title
        and (rows := table["in_service"] & ~np.isnan(table["time"]) & (events == needs.code("failure"))).any()
    ):
        raise InputError(
            f"{rows.sum():,} rows say failure, but have no removal, as row {table['line'][rows].min()} does; "
            "give each the time of its failure"
        )
    is_planned = np.isin(events, [needs.code("end"), needs.code("repaired"), needs.code("start")])
    events = np.where(is_planned, needs.code("replaced"), events)
    return np.where(table["in_service"], needs.code("end"), events)
