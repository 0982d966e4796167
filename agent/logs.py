"""Logging that suits journald, with repeats held back."""

import logging
import os
import sys
import time

from agent.core.asset.alerts import ALERTS
from agent.core.journal import BROKER_TROUBLES, Entry, JournalEvent, LifeChange
from devices.commands import spell_state, work_of

log = logging.getLogger("wearwatch")

_REPEAT_AFTER = 600.0
_MOST_KEYS = 200
_WHY_REOPENED = {
    "relapse": "the wear is back",
    "unit_failed": "the unit has failed",
    "not_mended": "the unit was not mended after all",
    "adopted": "the state topic shows it open",
}
_LIFE_CHANGES = {
    LifeChange.FIRST_SEEN: "the unit is followed from now on",
    LifeChange.OLDER: "the unit is still in service",
    LifeChange.SET: "the unit's age is given",
    LifeChange.FAILURE: "the unit has failed",
    LifeChange.REPLACED: "the unit has been replaced",
    LifeChange.NOT_REPLACED: "the unit was not replaced after all",
    LifeChange.NO_FAULT: "the unit was sound",
}
_PRIORITIES = {logging.ERROR: 3, logging.WARNING: 4, logging.INFO: 6}


class _Journald(logging.Formatter):
    """journald adds the time itself, and reads a priority from the start of each line."""

    def format(self, record: logging.LogRecord) -> str:
        priority = _PRIORITIES.get(record.levelno, 2)
        return "\n".join(f"<{priority}>{line}" for line in super().format(record).splitlines())


def start_logging() -> None:
    handler = logging.StreamHandler(sys.stderr)
    plain = logging.Formatter("%(asctime)s %(levelname)s %(message)s", "%Y-%m-%d %H:%M:%S")
    handler.setFormatter(_Journald() if "JOURNAL_STREAM" in os.environ else plain)
    logging.basicConfig(level=logging.INFO, handlers=[handler])


class Throttle:
    """Each key is logged once in ten minutes, and only so many keys, however large the site."""

    def __init__(self) -> None:
        self._seen: dict[object, None] = {}
        self._since, self._held = time.monotonic(), 0

    def log(self, level: int, key: object, text: str) -> None:
        if time.monotonic() - self._since > _REPEAT_AFTER:
            if self._held:
                log.info("held back %d repeated log lines", self._held)
            self._seen, self._since, self._held = {}, time.monotonic(), 0
        if key in self._seen or len(self._seen) >= _MOST_KEYS:
            self._held += 1
        else:
            self._seen[key] = None
            log.log(level, "%s", text)


def spell_entry(entry: Entry) -> str:
    """A line of the journal, in words. What the status page leaves out, a command's id, stands last."""
    what, comma, command_id = _spell_event(entry).partition(", id ")
    if "name" in entry.data:
        what += f", by {entry.data['name']}"
    if "note" in entry.data:
        what += f': "{entry.data["note"]}"'
    return what + comma + command_id


def _spell_event(entry: Entry) -> str:
    data, event = entry.data, entry.event
    work = str(work_of(data)) if data.get("action") else ""
    state = spell_state(data.get("state", {}))
    match event:
        case JournalEvent.COMMAND if "cancels" in data:
            return f"cancelled command {data['cancels']} at {state}"
        case JournalEvent.COMMAND | JournalEvent.ADVICE:
            return f"{'ordered' if event == JournalEvent.COMMAND else 'advised'} {work} at {state}, id {data['id']}"
        case JournalEvent.ACK:
            until = f" until {data['until']}" if "until" in data else ""
            return f"crew says {data['status']}{until}, id {data['id']}"
        case JournalEvent.REOPENED:
            why = _WHY_REOPENED.get(data["reason"], "its deferral is over")
            return f"{work} is due again, since {why}, id {data['id']}"
        case JournalEvent.WORK:
            return f"crew says {work} was done, with no order"
        case JournalEvent.SET:
            was = "unknown" if data["was"] is None else data["was"]
            return f"{data['variable']} set to {data['value']}, from {was}"
        case JournalEvent.PAUSE:
            return f"paused until {data['until'] or 'it is resumed'}"
        case JournalEvent.TICKET:
            return f"ticket {data['ticket']}, id {data['id']}"
        case JournalEvent.NOTE:
            return "a note"
        case JournalEvent.RUNNING_TIME:
            return f"has run for {data['seconds'] / 3600:,.1f} hours in all"
        case JournalEvent.RESUME:
            return "resumed"
        case JournalEvent.RENAMED:
            return f"renamed from {data['was']}"
        case JournalEvent.OUTCOME:
            outcome = "closed with no fault found" if data["outcome"] == "no_fault" else data["outcome"]
            return f"{work} {outcome}, id {data['id']}"
        case JournalEvent.ALERT:
            return (
                f"alert {data['alert']}: {ALERTS[data['alert']]}"
                if data["active"]
                else f"alert {data['alert']} is over"
            )
        case JournalEvent.DECISION:
            return f"{work} at {state}" if work else f"undecided: {data['reason']}"
        case JournalEvent.STEP:
            return "the index is unknown" if data["index"] is None else f"index {data['index']}"
        case JournalEvent.LIFE:
            return _LIFE_CHANGES[data["change"]] + (f", at age {data['age']:.10g}" if "age" in data else "")
        case JournalEvent.STATE | JournalEvent.INSPECTION:
            return state
        case JournalEvent.PAUSED:  # This is the agent's own wait, and no asset's pause.
            return "agent has stopped deciding until it is listening again"
    return BROKER_TROUBLES.get(event, f"agent {event}")
