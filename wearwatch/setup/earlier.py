"""Joins a new export to the earlier ones. It overrules them only for the time, machines and parts that it covers."""

import math
from collections.abc import Iterable, Mapping

from policytables.errors import InputError, quote
from policytables.history import History
from policytables.history.lives import Ending
from policytables.history.unit_names import key_of
from policytables.units import spell_duration, unit_seconds
from wearwatch.setup.records import Export, Life, Records

_GAPS_BETWEEN_EXPORTS = 10  # Two exports join up if no more than so many usual gaps between rows lie between them.
_SAME_MOMENT = 1e-6
_KEPT = "The earlier exports are kept for the time before this one begins."
_KEPT_BEFORE_A_GAP = "The earlier exports are kept, but there is a gap before this one. Lives that span it end there."


def _can_be_joined(records: Records, earlier: Records) -> bool:
    return records.dated and earlier.dated and records.time_unit == earlier.time_unit


def _slack(export: Export) -> float:
    records = export.records
    return _GAPS_BETWEEN_EXPORTS * (records.last - records.first) / len(export.whole.table["time"])


def refuse_if_older(export: Export, earlier: Records) -> None:
    """The wrong file would put every date back, and have new parts replaced."""
    records = export.records
    if _can_be_joined(records, earlier) and earlier.last - records.last > _slack(export):
        by = spell_duration((earlier.last - records.last) * unit_seconds(records.time_unit))
        raise InputError(
            f"ends {by} before the export that was last read. If you mean to forget all that came after it, "
            "give its last day with --end"
        )


def add_earlier(export: Export, earlier: Records) -> list[str]:
    """Add the lives that this export does not cover. Returns what the user should know of that."""
    records = export.records
    if not _can_be_joined(records, earlier):
        return ["The new export takes the place of the earlier one, since only dates in one unit can join two."]
    spellings = {key_of(name): name for name in export.whole.spellings}
    parts = {key_of(name): name for name in records.lives}
    older = {
        parts.get(key_of(part), part): [
            life._replace(machine=spellings.get(key_of(life.machine), life.machine)) for life in lives
        ]
        for part, lives in earlier.lives.items()
    }
    machines = [spellings.get(key_of(name), name) for name in earlier.machines]
    absent = [name for name in machines if key_of(name) not in spellings]

    ends_by_machine: dict[str, list[float]] = {name: [] for name in machines}
    ends_by_part: dict[str, list[float]] = {part: [] for part in older}
    for part, lives in older.items():
        for life in lives:
            if life.ending is not Ending.RUNNING and life.machine in ends_by_machine:
                ends_by_machine[life.machine].append(life.born + life.age)
                ends_by_part[part].append(life.born + life.age)
    other_machines = _not_covered(absent, ends_by_machine, records, earlier)
    absent_parts = older.keys() - records.lives.keys()
    other_parts = _not_covered(absent_parts, ends_by_part, records, earlier)

    records.machines += absent
    remarks = set()
    joins_from = records.first - _slack(export)
    for part, lives in older.items():
        sequel = _Sequel(records, export.parts.get(part), joins_from)
        kept = []
        for life in lives:
            if part in other_parts or life.machine in other_machines:
                kept.append(life)
            elif life.born < records.first:
                kept.append(sequel.continued(life))
                remarks.add(_KEPT_BEFORE_A_GAP if sequel.follows_a_gap(life) else _KEPT)
        records.lives[part] = [*kept, *records.lives.get(part, [])]
    records.first = min(records.first, earlier.first)
    warnings = [_KEPT_BEFORE_A_GAP] if _KEPT_BEFORE_A_GAP in remarks else list(remarks)
    if left := [*sorted(other_machines), *sorted(other_parts)]:
        warnings.append(
            f"This export has no row for {quote(left, 200)}, and is taken not to cover them. Their lives and dates "
            "stay as the earlier exports gave them. If they have left the plant, delete them from the site."
        )
    if quiet := [*sorted(set(absent) - other_machines), *sorted(absent_parts - other_parts)]:
        warnings.append(
            f"This export has no row for {quote(quiet, 200)}. Chance explains that, so they are taken to have had no "
            "work. If the export leaves them out, give one that covers them."
        )
    return warnings


def _not_covered(
    absent: Iterable[str], ends: Mapping[str, list[float]], records: Records, earlier: Records
) -> set[str]:
    """The machines, or parts, that have no row, if that cannot be put down to a quiet spell.

    `ends` has the times of the earlier rows, for the absent ones and for all the others.
    """
    absent = set(absent)
    had_a_row_since = any(records.first <= end <= records.last for name in absent for end in ends[name])
    length = (records.last - records.first) / max(earlier.last - earlier.first, _SAME_MOMENT)
    # This many would be quiet if rows came at random. Parts that wear out are quiet less often.
    by_chance = sum(math.exp(-len(times) * length) for times in ends.values())
    are_too_many = len(absent) > by_chance + 3 * math.sqrt(by_chance) + 0.5
    return absent if had_a_row_since or are_too_many else set()


class _Sequel:
    """How the lives that were under way when an export begins went on in it."""

    def __init__(self, records: Records, history: History | None, joins_from: float) -> None:
        self._records = records
        self._joins_from = joins_from
        self._has_whole_lives = bool(history and history.is_life_data)
        self._machines = set(records.machines)
        self._first_events: dict[str, tuple[float, Ending]] = {}
        for row in history.rows() if history else ():
            assert history is not None
            if row.event != "repaired":
                ending = Ending.FAILURE if row.event == "failure" else Ending.REPLACED
                self._first_events.setdefault(history.spellings[row.unit], (row.time, ending))

    def follows_a_gap(self, life: Life) -> bool:
        return life.ending is Ending.RUNNING and life.born + life.age < self._joins_from

    def continued(self, life: Life) -> Life:
        if life.ending is not Ending.RUNNING and life.born + life.age < self._records.first - _SAME_MOMENT:
            return life
        still_runs = (self._records.last, Ending.RUNNING) if life.machine in self._machines else None
        is_known = not (self._has_whole_lives or self.follows_a_gap(life))
        sequel = self._first_events.get(life.machine, still_runs) if is_known else None
        if sequel is None:
            return life._replace(ending=Ending.REPLACED) if life.ending is Ending.RUNNING else life
        end, ending = sequel
        return life._replace(age=end - life.born, ending=ending)
