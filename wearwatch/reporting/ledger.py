"""What one asset's journal says of a period: its jobs, its failures, and the time that it spent in each state."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any, NamedTuple

from agent.core.journal import Entry
from agent.site.profile import Profile
from devices.commands import CANCEL, work_of
from policytables.policy import Decision

State = dict[str, Any]
_AGENT_STOPS_DECIDING = ("started", "paused", "stopped")
_FORGOTTEN: tuple[tuple[str, Any], ...] = ()
"""The state of an asset whose last change has aged out of the journal."""


class Period(NamedTuple):
    start: float
    end: float

    def holds(self, time: float) -> bool:
        return self.start <= time <= self.end

    def overlap(self, start: float, end: float) -> float:
        return max(min(end, self.end) - max(start, self.start), 0.0)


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


class Ledger:
    def __init__(self, asset: str, profile: Profile, period: Period, entries: Iterable[Entry]) -> None:
        """`entries` are the asset's lines and the agent's own, from the start of the journal."""
        self.asset = asset
        self.profile = profile
        self._period = period
        self.failures = 0
        self.seconds_in: defaultdict[tuple[tuple[str, Any], ...], float] = defaultdict(float)
        """For each state that was known exactly while the agent was deciding."""
        self.aged = 0.0
        """For an age table, the steps by which its units have grown older."""
        self._jobs: dict[str, Job] = {}
        self._last_job: Job | None = None
        self._state: State = {}
        self._since: float | None = None
        self._is_paused = False
        self._state_is_forgotten = True
        """The agent writes each state when it starts. Until the journal shows a start, that line has aged out."""
        self._failure_level: int | None = None
        self._age: float | None = None
        self._running_totals: list[tuple[float, float]] = []
        for entry in entries:
            if entry.time <= period.end:
                self._take(entry)
        self._pass_time(period.end)

    @property
    def jobs(self) -> list[Job]:
        """Those that were open at any time in the period."""
        return [job for job in self._jobs.values() if job.closed is None or job.closed >= self._period.start]

    @property
    def watched_seconds(self) -> float:
        return sum(self.seconds_in.values())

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
        self._follow_clock(entry)
        if event == "state":
            self._change_state(entry)
        elif event == "life" and "age" in data:
            self._grow_older(entry)
        elif event == "running_time":
            self._running_totals.append((entry.time, data["seconds"]))
        elif event in ("command", "advice") and data["action"] != CANCEL:
            origin = "ordered" if event == "command" else "advised"
            self._last_job = self._jobs[data["id"]] = Job(self.asset, work_of(data), entry.time, data["state"], origin)
        elif event == "work":
            job = Job(self.asset, work_of(data), entry.time, self._state, "unordered", None, entry.time, "done")
            self._jobs[f"unordered {len(self._jobs)}"] = job
            _note(job, data)
        elif event == "note" and self._last_job:
            _note(self._last_job, data)
        elif data.get("id") in self._jobs:
            _follow(self._jobs[data["id"]], entry)

    def _follow_clock(self, entry: Entry) -> None:
        """Time counts while the agent is deciding and the asset is not paused."""
        self._pass_time(entry.time)
        if entry.event == "listening":
            self._since = entry.time
        elif entry.event in _AGENT_STOPS_DECIDING:
            self._since = None
            self._state_is_forgotten = False  # The asset may be new after a start or a reload.
        elif entry.event in ("pause", "resume"):
            self._is_paused = entry.event == "pause"

    def _pass_time(self, time: float) -> None:
        if self._since is None:
            return
        settled = tuple((name, self._state.get(name)) for name in self.profile.table.policy.settled_variables)
        if self._state_is_forgotten:
            settled = _FORGOTTEN
        if not self._is_paused and all(isinstance(value, int) for _, value in settled):
            self.seconds_in[settled] += self._period.overlap(self._since, time)
        self._since = time

    def _change_state(self, entry: Entry) -> None:
        self._state = entry.data["state"]
        failures = self.profile.table.conduct.failures
        level, before = self._state.get(failures.variable), self._failure_level
        if self._state_is_forgotten and failures.at is not None:
            before = 0  # This line is a change, so the unit had not failed before it.
        self._state_is_forgotten = False
        if not isinstance(level, int):
            return
        self._failure_level = level
        if before is not None and self._period.holds(entry.time):
            self.failures += max(before - level, 0) if failures.at is None else before != level == failures.at
        is_worse = level == failures.at or (failures.at is None and before is not None and level < before)
        if is_worse and self._last_job and self._last_job.outcome == "open":
            self._last_job.state = self._state

    def _grow_older(self, entry: Entry) -> None:
        change, age = entry.data["change"], entry.data["age"]
        if self._age is not None and change != "not_replaced" and self._period.holds(entry.time):
            self.aged += max(entry.data.get("was", age) - self._age, 0.0)
        self._age = 0.0 if change == "replaced" else age


def _follow(job: Job, entry: Entry) -> None:
    data = entry.data
    _note(job, data)
    if entry.event == "ticket":
        job.ticket = data["ticket"]
    elif entry.event == "reopened":
        job.outcome = "open"
        job.closed = None
    elif entry.event == "outcome":
        job.outcome = data["outcome"]
        job.closed = job.closed or entry.time
    elif entry.event == "ack":
        job.answered = job.answered or entry.time
        if data["status"] == "done" and not job.is_done:
            job.outcome = "done"
            job.closed = entry.time


def _note(job: Job, data: dict[str, Any]) -> None:
    if "name" in data and data["name"] not in job.names:
        job.names.append(data["name"])
    if "note" in data:
        job.notes.append(data["note"])
