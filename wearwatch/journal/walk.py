"""The one walk of the journal. It says what truly happened to each asset, and when the agent could see it.

The report and `history --for-fit` both start from here, so they agree on what was watched.
"""

import heapq
import math
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from agent.core.journal import KEPT_FOR_GOOD, THE_AGENT, Entry, JournalEvent, LifeChange
from agent.site import Profile, Site
from policytables.service import IndexStep, ServedLife, ServiceRecord, Stretch, TimedState
from wearwatch.journal.corrections import corrected
from wearwatch.journal.selection import under_new_names

_NO_ASSET = "/"
"""No asset can have this name, so a line with it shows only that the agent was alive."""
_OF_NO_USE = (JournalEvent.DECISION, JournalEvent.ALERT)
_FORGOTTEN: dict[str, Any] = {}
"""The state of an asset whose last change has aged out of the journal."""


class Growth(NamedTuple):
    """By this time, an asset's unit had grown so much older since the line before."""

    time: float
    steps: float


@dataclass
class Story:
    """What the journal says of one asset."""

    profile: Profile
    service: ServiceRecord
    lines: list[Entry] = field(default_factory=list)
    """Its own lines, without what turned out to be false. Every outcome is kept, since it is the end of a job."""
    rough_stretches: list[Stretch] = field(default_factory=list)
    """The asset was watched then too, but no fit may use them: its state has aged out, or may be the old unit's."""
    first_state_is_a_change: bool = False
    """The journal begins while the agent runs, so its first line of state is no mere repeat at a start."""
    growth: list[Growth] = field(default_factory=list)
    last_age: float = 0.0
    """These two are for an asset that goes by age."""


class Walk(NamedTuple):
    stories: dict[str, Story]
    began: float
    """How far back the journal is whole. It is infinite if the journal is empty."""
    others: set[str]
    """The assets that have lines, but were not asked for."""


class _Line(NamedTuple):
    place: int
    entry: Entry


def walk(site: Site, assets: Collection[str], entries: Iterable[Entry], alive_at: float | None = None) -> Walk:
    """`alive_at` is a time after the last line at which the agent is known to have been running still."""
    lines: dict[str, list[_Line]] = {name: [] for name in (THE_AGENT, *assets)}
    others = set()
    began = math.inf
    place = 0
    last_time = None
    for place, entry in enumerate(under_new_names(site, entries)):
        # A crash writes nothing. The last line before a start, whoever's it is, shows until when the agent lived.
        if entry.event == JournalEvent.STARTED and last_time is not None:
            lines[THE_AGENT].append(_sign_of_life(place - 1, last_time))
        if began == math.inf and entry.event not in KEPT_FOR_GOOD and entry.event != JournalEvent.STARTED:
            # The line that says that the agent began to listen may have aged out.
            lines[THE_AGENT].append(_Line(place - 1, Entry(entry.time, THE_AGENT, JournalEvent.LISTENING, {})))
        if entry.event not in KEPT_FOR_GOOD:
            began = min(began, entry.time)
        if entry.asset not in lines:
            others.add(entry.asset)
        elif entry.event not in _OF_NO_USE:
            lines[entry.asset].append(_Line(place, entry))
        last_time = entry.time
    if last_time is not None:
        lines[THE_AGENT].append(_sign_of_life(place, max(last_time, alive_at or last_time)))
    stories = {name: _story(name, site.asset(name), lines[name], lines[THE_AGENT]) for name in assets}
    return Walk(stories, began, others)


def _sign_of_life(after_place: int, time: float) -> _Line:
    return _Line(after_place, Entry(time, _NO_ASSET, "", {}))


def _story(name: str, profile: Profile, own: list[_Line], of_the_agent: list[_Line]) -> Story:
    service = ServiceRecord(
        asset=name,
        table=profile.table,
        has_down_sensor=profile.has_down_sensor,
        inspection_period=profile.inspection_period,
        averaged_over=profile.averaged_over,
        channels=tuple(profile.channels),
    )
    story = Story(profile, service)
    true_lines = []
    for line, truth in zip(own, corrected(profile, [line.entry for line in own]), strict=True):
        if truth:
            true_lines.append(_Line(line.place, truth))
        if truth or line.entry.event == JournalEvent.OUTCOME:
            story.lines.append(truth or line.entry)
    watch = _Watch(story)
    for _, entry in heapq.merge(true_lines, of_the_agent, key=lambda line: line.place):
        watch.take(entry)
        if entry.event == JournalEvent.STEP:
            service.steps.append(IndexStep(entry.data.get("readings", {})))
        elif entry.event == JournalEvent.LIFE and "age" in entry.data:
            _follow_age(story, entry)
        elif entry.event == JournalEvent.LIFE:
            _follow_index(service.steps, entry.data["change"])
    return story


class _Watch:
    """Cuts an asset's time into the stretches in which the agent was deciding and knew its state."""

    def __init__(self, story: Story) -> None:
        self._story = story
        self._is_listening = False
        self._is_paused = False
        self._state: dict[str, Any] | None = _FORGOTTEN
        self._is_rough = True
        self._stretch: Stretch | None = None

    def take(self, entry: Entry) -> None:
        # After a crash, or a clock that was set back, the line before is the last time known to have been watched.
        if self._stretch and (entry.event == JournalEvent.STARTED or entry.time < self._stretch.end):
            self._stretch = None
        if self._stretch:
            self._stretch.end = entry.time
        if entry.asset == THE_AGENT:
            self._follow_agent(entry)
        else:
            self._follow_asset(entry)
        if self._state is None or self._is_paused or not self._is_listening:
            self._stretch = None
        elif self._stretch is None:
            self._stretch = Stretch([TimedState(entry.time, self._state)], end=entry.time)
            stretches = self._story.rough_stretches if self._is_rough else self._story.service.stretches
            stretches.append(self._stretch)
        elif entry.event == JournalEvent.STATE:
            self._stretch.states.append(TimedState(entry.time, self._state))
        if self._stretch and entry.event == JournalEvent.INSPECTION:
            self._stretch.inspections.append(TimedState(entry.time, entry.data["state"]))
        elif self._stretch and entry.data.get("outcome") == "completed":
            self._stretch.work.append(entry.time)

    def _follow_agent(self, entry: Entry) -> None:
        self._is_listening = entry.event == JournalEvent.LISTENING
        may_be_a_new_asset = self._state is _FORGOTTEN and not self._is_listening  # A reload may have added it.
        if entry.event == JournalEvent.STARTED or may_be_a_new_asset:
            self._state = None

    def _follow_asset(self, entry: Entry) -> None:
        table = self._story.service.table
        if entry.event in (JournalEvent.PAUSE, JournalEvent.RESUME):
            self._is_paused = entry.event == JournalEvent.PAUSE
        elif entry.event == JournalEvent.WORK and table.conduct.inspected:
            self._is_rough = True  # The level may be the old unit's until a reading changes it.
            self._stretch = None
        elif entry.event == JournalEvent.STATE:
            if self._state is _FORGOTTEN:
                self._story.first_state_is_a_change = True
            if self._is_rough:
                self._is_rough = False
                self._stretch = None
            state = entry.data["state"]
            is_exact = all(type(state.get(variable)) is int for variable in table.policy.settled_variables)
            self._state = state if is_exact else None


def _follow_age(story: Story, entry: Entry) -> None:
    """Apply a line about the life of a unit that goes by age. Where a person has set the age, `was` is that before."""
    lives = story.service.lives
    change = entry.data["change"]
    age = entry.data["age"]
    reached = entry.data.get("was", age)
    if lives and change != LifeChange.NOT_REPLACED:
        story.growth.append(Growth(entry.time, max(reached - story.last_age, 0.0)))
    if change == LifeChange.NOT_REPLACED and len(lives) > 1:
        lives.pop()
    story.last_age = 0.0 if change == LifeChange.REPLACED else age
    if change == LifeChange.FIRST_SEEN or not lives:  # The journal may begin in the middle of a life.
        lives.append(ServedLife(age, age, began_at=entry.time, is_unsure=entry.data.get("unsure", False)))
    life = lives[-1]
    if change == LifeChange.NO_FAULT:
        life.failed = False
    if not life.failed:
        life.age = reached
        life.ended_at = entry.time
        life.failed = change == LifeChange.FAILURE
    if change == LifeChange.SET:
        lives.append(ServedLife(age, age, began_at=entry.time, ended_at=entry.time))
    elif change == LifeChange.REPLACED:
        lives.append(ServedLife(0.0, 0.0, began_at=entry.time, ended_at=entry.time))


def _follow_index(steps: list[IndexStep], change: str) -> None:
    """Add a failure or a replacement to the steps of an index, or take the last one back if the line says so."""
    if change in (LifeChange.FAILURE, LifeChange.REPLACED):
        steps.append(IndexStep({}, change))
        return
    taken_back = {LifeChange.NOT_REPLACED: LifeChange.REPLACED, LifeChange.NO_FAULT: LifeChange.FAILURE}
    last = next((place for place in reversed(range(len(steps))) if steps[place].event), None)
    if last is not None and steps[last].event == taken_back.get(LifeChange(change)):
        del steps[last]
