"""Puts right the lines of one asset's journal that later turned out to be false."""

from typing import Any

from agent.core.journal import Entry, JournalEvent
from agent.site.profile import Profile


def corrected(profile: Profile, entries: list[Entry]) -> list[Entry | None]:
    """The same lines in the same places, with None for each one that is left out."""
    lines: list[Entry | None] = list(entries)
    for index, entry in enumerate(entries):
        if entry.event == JournalEvent.REOPENED and entry.data["reason"] == "relapse":
            _undo_completion(profile, lines, index, entry.data["id"])
        elif entry.event == JournalEvent.OUTCOME and entry.data["outcome"] == "no_fault":
            _undo_fault(profile, lines, index, entry.data["id"])
    return lines


def _find(lines: list[Entry | None], indices: range, events: tuple[str, ...], order: str | None = None) -> int | None:
    """The first of these lines that is of one of these events, and about this order if one is given."""
    for index in indices:
        line = lines[index]
        if line and line.event in events and order in (None, line.data.get("id")):
            return index
    return None


def _back_from(index: int) -> range:
    return range(index - 1, -1, -1)


def _data(lines: list[Entry | None], index: int | None) -> dict[str, Any]:
    line = None if index is None else lines[index]
    return line.data if line else {}


def _overwrite(lines: list[Entry | None], indices: range, truth: dict[str, Any]) -> None:
    """Give these lines' states their true values. An inspection among them saw nothing true."""
    for index in indices:
        line = lines[index]
        if line and line.event == JournalEvent.STATE:
            lines[index] = line._replace(data={"state": line.data["state"] | truth})
        elif line and line.event == JournalEvent.INSPECTION:
            lines[index] = None


def _undo_completion(profile: Profile, lines: list[Entry | None], reopened: int, order: str) -> None:
    """Take back an order's completion, because the unit that read as new had only stopped."""
    later = range(reopened, len(lines))
    next_step = _find(lines, later, (JournalEvent.ACK, JournalEvent.OUTCOME), order)
    if _data(lines, next_step).get("status") == "done":
        # The crew had replaced it after all, so it is the second completion that says nothing.
        if (second := _find(lines, later, (JournalEvent.OUTCOME,), order)) is not None:
            lines[second] = None
        return
    completed = _find(lines, _back_from(reopened), (JournalEvent.OUTCOME,), order)
    came_back = _find(lines, _back_from(reopened), (JournalEvent.STATE,))
    if completed is None or came_back is None:
        return
    variable = profile.table.conduct.failures.variable
    before = _data(lines, _find(lines, _back_from(completed), (JournalEvent.STATE,))).get("state", {})
    lines[completed] = None
    _overwrite(lines, range(completed, came_back), {variable: before.get(variable)})


def _undo_fault(profile: Profile, lines: list[Entry | None], closed: int, order: str) -> None:
    """Take back a fault that the crew did not find. The asset was as it had been before the sensor showed it."""
    ordered = _find(lines, _back_from(closed), (JournalEvent.COMMAND, JournalEvent.ADVICE), order)
    if ordered is None:
        return
    while (outcome := _find(lines, range(ordered, closed), (JournalEvent.OUTCOME,), order)) is not None:
        lines[outcome] = None
    variable = profile.table.conduct.failures.variable
    onset, before = _onset(profile, lines, ordered)
    sound = before.get(variable)
    next_order = _find(lines, range(closed, len(lines)), (JournalEvent.COMMAND, JournalEvent.ADVICE)) or len(lines)
    cleared = _first_sound_line(profile, lines, range(ordered, next_order), sound)
    _overwrite(lines, range(onset, cleared), {variable: sound})
    if profile.counted:
        _overwrite(lines, range(onset, closed), {profile.counted.name: before.get(profile.counted.name)})


def _first_sound_line(profile: Profile, lines: list[Entry | None], indices: range, sound: int | None) -> int:
    """The first of these lines whose state is no worse than `sound`, or else the line after them all."""
    for index in indices:
        line = lines[index]
        if line and line.event == JournalEvent.STATE:
            value = line.data["state"].get(profile.table.conduct.failures.variable)
            if isinstance(value, int) and _is_no_worse(profile, value, sound):
                return index
    return indices.stop


def _onset(profile: Profile, lines: list[Entry | None], ordered: int) -> tuple[int, dict[str, Any]]:
    """The line at which an order's fault first showed, and the state before it if that is known."""
    failures = profile.table.conduct.failures
    onset = ordered
    faulty = None
    sound: dict[str, Any] = {}
    for index in _back_from(ordered):
        line = lines[index]
        if line is None or line.event != JournalEvent.STATE:
            continue
        value = line.data["state"].get(failures.variable)
        if not isinstance(value, int) or (faulty is not None and not _is_no_worse(profile, value, faulty)):
            break
        if faulty not in (None, value):
            sound = line.data["state"]
            if failures.at is not None:  # A unit's fault is one step. A group's is each server since the last work.
                break
        onset = index
        faulty = value
    return onset, sound


def _is_no_worse(profile: Profile, value: int, other: int | None) -> bool:
    """Whether a value is at least as good as the other. Where that is not known, it must be as good as new."""
    counts_working_servers = profile.table.conduct.failures.at is None
    if counts_working_servers:
        return value == profile.table.policy.across[0].high if other is None else value >= other
    return value == 0 if other is None else value <= other
