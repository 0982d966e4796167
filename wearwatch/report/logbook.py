"""What one asset's journal says of a period: its jobs, its failures, and the time that it spent in each state."""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import datetime
from itertools import pairwise
from typing import Any, NamedTuple

from agent.core.journal import Entry, JournalEvent
from devices.commands import CANCEL, work_of
from policytables.policy import Decision
from policytables.service import Stretch
from wearwatch.journal.walk import Story

State = dict[str, Any]


class Period(NamedTuple):
    start: float
    end: float

    def holds(self, time: float) -> bool:
        return self.start <= time <= self.end

    def overlap(self, start: float, end: float) -> float:
        return max(min(end, self.end) - max(start, self.start), 0.0)

    def months(self) -> Iterator["Period"]:
        """Its part of each calendar month, in local time."""
        start = self.start
        while start < self.end:
            day = datetime.fromtimestamp(start)
            following = datetime(day.year + day.month // 12, day.month % 12 + 1, 1).timestamp()
            yield Period(start, min(math.nextafter(following, 0), self.end))
            start = following


@dataclass
class Job:
    asset: str
    work: Decision
    opened: float
    state: State
    """As it was ordered, or as the unit failed if it did so before the work."""
    origin: str = "ordered"
    """Or `advised`, or `unordered`."""
    answered: float | None = None
    closed: float | None = None
    outcome: str = "open"
    ticket: str = ""
    names: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    @property
    def is_done(self) -> bool:
        return self.outcome in ("completed", "unconfirmed", "done")


class Logbook:
    """One asset's story, cut to a period."""

    def __init__(self, story: Story, period: Period) -> None:
        self.asset = story.service.asset
        self.profile = story.profile
        self._period = period
        self.failures = 0
        self.seconds_in: defaultdict[tuple[tuple[str, Any], ...], float] = defaultdict(float)
        """For each state that was known exactly while the agent was deciding. A forgotten one has no values."""
        self.aged = sum(growth.steps for growth in story.growth if period.holds(growth.time))
        """For an age table, the steps by which its units have grown older."""
        self.index_steps = 0
        self._jobs: dict[str, Job] = {}
        self._last_job: Job | None = None
        self._state: State = {}
        self._failure_level: int | None = None
        if story.first_state_is_a_change and self.profile.table.conduct.failures.at is not None:
            self._failure_level = 0  # So the unit had not failed before it.
        self._running_totals: list[tuple[float, float]] = []
        for stretch in (*story.rough_stretches, *story.service.stretches):
            self._add_time(stretch)
        for entry in story.lines:
            if entry.time <= period.end:
                self._take(entry)

    @property
    def jobs(self) -> list[Job]:
        """Those that were open at any time in the period."""
        return [job for job in self._jobs.values() if job.closed is None or job.closed >= self._period.start]

    @property
    def watched_seconds(self) -> float:
        return sum(self.seconds_in.values())

    @property
    def seconds_down(self) -> float:
        return sum(seconds for values, seconds in self.seconds_in.items() if self.has_failed(dict(values)))

    def has_failed(self, state: State) -> bool:
        """A group has failed only when none of its servers works."""
        failures = self.profile.table.conduct.failures
        return bool(state.get(failures.variable) == (failures.at or 0))

    def running_seconds(self, now: float, total_now: float) -> float | None:
        """Worked out between the daily totals. None where the journal has none."""
        if not self._running_totals:
            return None
        spans = pairwise([*self._running_totals, (now, total_now)])
        return sum(
            max(later - earlier, 0) * self._period.overlap(start, end) / (end - start)
            for (start, earlier), (end, later) in spans
            if end > start
        )

    def _take(self, entry: Entry) -> None:
        event, data = entry.event, entry.data
        if event == JournalEvent.STATE:
            self._change_state(entry)
        elif event == JournalEvent.STEP and self._period.holds(entry.time):
            self.index_steps += 1
        elif event == JournalEvent.RUNNING_TIME:
            self._running_totals.append((entry.time, data["seconds"]))
        elif event in (JournalEvent.COMMAND, JournalEvent.ADVICE) and data["action"] != CANCEL:
            origin = "ordered" if event == JournalEvent.COMMAND else "advised"
            self._last_job = self._jobs[data["id"]] = Job(self.asset, work_of(data), entry.time, data["state"], origin)
        elif event == JournalEvent.WORK:
            job = Job(self.asset, work_of(data), entry.time, self._state, "unordered", None, entry.time, "done")
            self._jobs[f"unordered {len(self._jobs)}"] = job
            _note(job, data)
        elif event == JournalEvent.NOTE and self._last_job:
            _note(self._last_job, data)
        elif data.get("id") in self._jobs:
            _follow(self._jobs[data["id"]], entry)

    def _add_time(self, stretch: Stretch) -> None:
        names = self.profile.table.policy.settled_variables
        ends = [*(time for time, _ in stretch.states[1:]), stretch.end]
        for (start, state), end in zip(stretch.states, ends, strict=True):
            values = tuple((name, state[name]) for name in names if name in state)
            self.seconds_in[values] += self._period.overlap(start, end)

    def _change_state(self, entry: Entry) -> None:
        self._state = entry.data["state"]
        failures = self.profile.table.conduct.failures
        level, before = self._state.get(failures.variable), self._failure_level
        if not isinstance(level, int):
            return
        self._failure_level = level
        if before is not None and self._period.holds(entry.time):
            self.failures += max(before - level, 0) if failures.at is None else before != level == failures.at
        is_worse = level == failures.at or (failures.at is None and before is not None and level < before)
        if is_worse and self._last_job and self._last_job.outcome == "open":
            self._last_job.state = self._state


def _follow(job: Job, entry: Entry) -> None:
    data = entry.data
    _note(job, data)
    if entry.event == JournalEvent.TICKET:
        job.ticket = data["ticket"]
    elif entry.event == JournalEvent.REOPENED:
        job.outcome = "open"
        job.closed = None
    elif entry.event == JournalEvent.OUTCOME:
        job.outcome = data["outcome"]
        job.closed = job.closed or entry.time
    elif entry.event == JournalEvent.ACK:
        job.answered = job.answered or entry.time
        if data["status"] == "done" and not job.is_done:
            job.outcome = "done"
            job.closed = entry.time


def _note(job: Job, data: dict[str, Any]) -> None:
    if "name" in data and data["name"] not in job.names:
        job.names.append(data["name"])
    if "note" in data:
        job.notes.append(data["note"])
