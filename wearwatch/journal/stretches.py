"""Cuts an asset's journal into the stretches of time during which the agent knew its state."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from agent.core.journal import Entry
from agent.site import Profile


class TimedState(NamedTuple):
    time: float
    state: dict[str, Any]


@dataclass
class Stretch:
    """A time during which one asset's state was known."""

    states: list[TimedState]
    end: float = 0.0
    inspections: list[Entry] = field(default_factory=list)
    work: list[float] = field(default_factory=list)
    """The times at which orders were completed."""


class _Watch:
    """Follows the journal, and knows whether the agent could see the asset at the line in hand."""

    def __init__(self, name: str, profile: Profile, is_listening: bool) -> None:
        self._name = name
        self._profile = profile
        self._is_listening = is_listening
        self._is_paused = False
        self._state: dict[str, Any] | None = None

    @property
    def known_state(self) -> dict[str, Any] | None:
        return self._state if self._is_listening and not self._is_paused else None

    def take(self, entry: Entry) -> None:
        if entry.asset == self._name:
            self._take_own(entry)
        elif not entry.asset:
            self._is_listening = entry.event == "listening"
            if entry.event == "started":
                self._state = None

    def _take_own(self, entry: Entry) -> None:
        table = self._profile.table
        if entry.event in ("pause", "resume"):
            self._is_paused = entry.event == "pause"
        elif entry.event == "work" and table.conduct.inspected:
            self._state = None  # The level is the old unit's until the next reading.
        elif entry.event == "state":
            state = entry.data["state"]
            is_exact = all(type(state.get(variable)) is int for variable in table.policy.settled_variables)
            self._state = state if is_exact else None


def stretches_of(name: str, profile: Profile, entries: Sequence[Entry]) -> Iterator[Stretch]:
    """The stretches of one asset. `entries` has its own lines, among those of the agent itself."""
    begins_in_mid_run = bool(entries) and entries[0].event not in ("started", "listening")
    watch = _Watch(name, profile, is_listening=begins_in_mid_run)
    stretch = None
    last_time = 0.0
    for entry in entries:
        watch.take(entry)
        state = watch.known_state
        # After a crash, or a clock that was set back, the line before is the last time known to have been watched.
        follows_a_gap = entry.event == "started" or entry.time < last_time
        if stretch and (follows_a_gap or not state):
            stretch.end = last_time if follows_a_gap else entry.time
            yield stretch
            stretch = None
        is_own = entry.asset == name
        if state and not stretch:
            stretch = Stretch([TimedState(entry.time, state)])
        elif state and stretch and is_own and entry.event == "state":
            stretch.states.append(TimedState(entry.time, state))
        if stretch and is_own and entry.event == "inspection":
            stretch.inspections.append(entry)
        elif stretch and is_own and entry.data.get("outcome") == "completed":
            stretch.work.append(entry.time)
        last_time = entry.time
    if stretch:
        stretch.end = last_time
        yield stretch
