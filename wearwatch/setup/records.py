"""The lives of every part of a plant: from an export, and from the agent's journal."""

import hashlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from policytables.errors import Doubt, Question, about, quote
from policytables.files import read_bytes
from policytables.history import History, headings, read_parts
from policytables.history.lives import Ending
from policytables.history.options import UNKNOWN, Options
from policytables.history.parts import mixed_parts
from policytables.history.sheet import MAX_BYTES
from policytables.kinds.age.fit import NEEDS
from policytables.kinds.age.lives import Lives, lives_in
from policytables.service import ServedLife
from policytables.units import unit_seconds

ONLY_PART = "part"
"""The name of the part, where an export names none."""
_DAY = 86400.0
_DATES_ARE_OFF_BY = 2 * _DAY  # An export has no time zone, and often no time of day.


class Life(NamedTuple):
    machine: str
    born: float
    """The time at which the part was new. It is on the calendar, or on its machine's meter."""
    entry: float
    age: float
    ending: Ending
    items: float = 1.0


@dataclass
class Records:
    """What the exports say. With dates, times count from 1970."""

    time_unit: str
    dated: bool
    is_use: bool
    first: float
    last: float
    machines: list[str]
    """Those that are still in the plant. It is empty where the rows are the lives of unnamed items."""
    lives: dict[str, list[Life]] = field(default_factory=dict)
    """By part."""

    @classmethod
    def from_dict(cls, keys: dict[str, Any]) -> "Records":
        lives = {
            part: [Life(*each)._replace(ending=Ending(each[4])) for each in own] for part, own in keys["lives"].items()
        }
        return cls(**{**keys, "lives": lives})

    def in_service(self, part: str) -> dict[str, Life | None]:
        """The present life of the part in each machine that has one. None where the records do not show its start."""
        latest = {life.machine: life for life in sorted(self.lives[part], key=lambda life: life.born)}
        are_serial_numbers = len(latest) == len(self.lives[part])
        present: dict[str, Life | None] = {}
        for machine in self.machines:
            life = latest.get(machine)
            if life is None or life.ending is Ending.RUNNING:
                present[machine] = life
            elif not are_serial_numbers:
                # A meter's record ends with its last row, at which a new part went in.
                present[machine] = None if self.dated else Life(machine, life.born + life.age, 0, 0, Ending.RUNNING)
        return present


class Export(NamedTuple):
    records: Records
    whole: History
    parts: dict[str, History]
    warnings: list[str]


def read_export(path: Path, options: Options) -> Export:
    with about(path):
        whole, histories = read_parts(path, NEEDS, options)
        time_unit = whole.time_unit or whole.written_in or _ask_for_the_unit(whole)
        _ask_for_the_parts(whole, options)
        extent = whole.extent
        first, last = (extent.first, extent.last) if extent else (0.0, 0.0)
        last = whole.moment("--end", options.end) or last
        if options.start not in (None, UNKNOWN):
            first = whole.moment("--start", options.start) or 0.0
        records = Records(time_unit, whole.dated, whole.is_use, first, last, machines=[])
        parts = {name or ONLY_PART: history for name, history in histories.items()}
        warnings: list[str] = []
        for name, history in parts.items():
            # That a first run has no known start is the rule in an export, and no cause for a warning.
            records.lives[name] = list(_named(lives_in(history, options, warnings=[]), history))
            warnings += history.warnings
            whole.left_out.add_all(history.left_out)
            for note in history.account.notes:
                whole.account.note(note)
        if extent and all(history.extent for history in parts.values()):
            records.machines = [name for name, left in zip(whole.spellings, extent.retired, strict=True) if not left]
    return Export(records, whole, parts, list(dict.fromkeys([*whole.warnings, *warnings])))


def _ask_for_the_unit(history: History) -> str:
    title = quote(history.account.columns.get("time") or history.account.columns["installed"])
    answers = {unit: {"time_unit": unit} for unit in ("hour", "day", "km", "mile", "cycle", "month", "year")}
    raise Doubt(f"{title} has no unit; give it with --time-unit", Question(f"In what unit is {title}?", answers))


def _ask_for_the_parts(history: History, options: Options) -> None:
    """Parts that are pooled by oversight give a model that fits none of them."""
    if "part" in history.account.columns or "part" in options.columns:
        return
    answers: dict[str, dict[str, Any]] = {}
    for title, values in history.hints.classes.items():
        if headings.hints_at_parts(title):
            answers[f"by {quote(title)}: {quote(values, 80)}"] = {"columns": {"part": title}}
    if words := mixed_parts(history.hints):
        title = history.hints.free_text
        counted = ", ".join(f"{word} ({rows:,})" for word, rows in words.items())
        parts = {word: [word] for word in words}
        answers[f"by the commonest words of {quote(title)}: {counted}"] = {"columns": {"part": title}, "parts": parts}
    if answers:
        answers["not at all: every row renews the same part"] = {"columns": {"part": headings.NO_COLUMN}}
        raise Doubt("may be about several parts", Question("How are the parts told apart?", answers))


def _named(lives: Lives, history: History) -> Iterator[Life]:
    columns = (lives.unit, lives.born, lives.first_seen, lives.age, lives.failed, lives.replaced, lives.count)
    for unit, born, entry, age, failed, replaced, count in zip(*(each.tolist() for each in columns), strict=True):
        ending = Ending.REPLACED if replaced else Ending.RUNNING
        machine = history.spellings[unit] if unit < len(history.spellings) else ""
        yield Life(machine, born, entry, age, Ending.FAILURE if failed else ending, count)


def as_arrays(lives: list[Life]) -> Lives:
    """The lives that were watched for some time, as the fit takes them."""
    born, entry, age, count = (
        np.array([(each.born, each.entry, each.age, each.items) for each in lives]).reshape(-1, 4).T
    )
    failed, replaced = (
        np.array([each.ending is ending for each in lives], bool) for ending in (Ending.FAILURE, Ending.REPLACED)
    )
    return Lives(np.zeros(len(lives), int), born, entry, age, failed, replaced, count).watched()


def fingerprint(export: Path, planned: str | None) -> str:
    digest = hashlib.sha256()
    for path in (export, Path(planned)) if planned else (export,):
        with about(path):
            digest.update(read_bytes(path, MAX_BYTES))
    return digest.hexdigest()


def since_the_export(served: Iterable[ServedLife], scale: float, records: Records, read_at: float) -> Iterator[Life]:
    """What the agent has seen of one asset that the export cannot hold too.

    Times `scale`, the agent's ages are in the records' unit. `read_at` is when the export was first read.
    """
    for life in served:
        entry = life.first_seen * scale
        age = life.age * scale
        if records.dated:
            step = unit_seconds(records.time_unit)
            seconds_after = life.ended_at - (records.last * step + _DATES_ARE_OFF_BY)
            entry = max(entry, age - seconds_after / step)
        elif life.began_at < read_at:
            continue  # A meter's readings have no dates, so nothing shows how much of this life the export has.
        if life.is_telling and age > entry:
            yield Life("", 0.0, entry, age, Ending.FAILURE if life.failed else Ending.REPLACED)
