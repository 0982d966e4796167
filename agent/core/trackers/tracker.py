"""What every tracker is told and asked, and the one way in which a unit is renewed and that is undone."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any, ClassVar, NamedTuple

from agent.core.context import NEVER, Context
from agent.core.journal import JournalEvent, LifeChange
from agent.core.records import Renewal, TrackedRecord
from agent.core.sources.derived import View
from agent.core.sources.news import Heard, Impact, Reading, Untimely
from agent.core.sources.sensors import Sensors
from agent.site.profile import Profile
from agent.site.settings import Installed
from devices.acks import SetAge, SetCount, refusal
from devices.sensor import DOWN
from policytables.errors import one, quote
from policytables.index import Signs
from policytables.policy import Span
from policytables.remaining import Forecast


class Line(NamedTuple):
    """A line for the journal."""

    event: JournalEvent
    data: dict[str, Any]


class StillTheOldUnit(NamedTuple):
    """A unit that was taken for new has turned out not to be."""

    is_of_last_order: bool


class LateFailure:
    """A failure that was over before it was heard of."""


class Expected(NamedTuple):
    """The model expects this many more failures by now."""

    failures: float


Finding = Line | StillTheOldUnit | LateFailure | Expected


class Tracker:
    """Keeps what a table needs and no sensor gives. This base class keeps nothing."""

    __slots__ = ("_context", "_profile", "_sensors", "findings", "record")

    def __init__(self, profile: Profile, sensors: Sensors, context: Context, record: TrackedRecord) -> None:
        self._profile = profile
        self._sensors = sensors
        self._context = context
        self.record = record
        self.findings: list[Finding] = []
        """What has happened, for the asset to act on and clear."""

    variable: str | None = None
    hears: frozenset[str] = frozenset()
    """The sensors whose messages it must be shown."""

    # What the sensors say

    def screen(self, variable: str, heard: Heard, paused: bool) -> Heard:
        """Look at what a sensor is about to be told. Returns what to tell it."""
        return heard

    def hear(self, variable: str, heard: Heard, paused: bool) -> Impact:
        """Take what a sensor has just been told. The impact is VALUE if only the tracker's own variable has moved."""
        return Impact.NONE

    def see_down(self, is_down: bool) -> None:
        """Take what the `down` sensor says. It is not passed on during a pause."""

    def review(self, paused: bool) -> None:
        """Bring all that it keeps up to date with the time."""

    def step_value(self, variable: str, heard: Heard) -> object:
        """A value that changes whenever an earlier message, sent again, would mislead. See `markers.py`."""
        return None

    def counts_rises_of(self, variable: str) -> bool:
        """Whether it needs this sensor's late readings too, and puts them in order itself."""
        return False

    # What becomes of the orders

    def order_opened(self) -> None:
        pass

    def order_reopened(self) -> None:
        """The work that seemed done was not."""

    def order_dropped(self) -> None:
        """The order has ended, and its work is not taken for done."""

    def work_done(self, renews: bool, crew_says_so: bool) -> None:
        """The last order's work is done. Sensors and crew may each say so, and a crew may correct what it was."""

    def work_undone(self) -> None:
        pass

    def fault_outlasts_the_work(self) -> None:
        """The sensors still show the fault, some time after a crew's `done`."""
        self.work_undone()

    def false_alarm(self) -> None:
        """The fault that the last order was for never was, and neither was its work."""

    def other_work(self, renews: bool) -> None:
        """A person reports work that nobody ordered."""

    # What people and the agent's own machine do

    def set(self, instruction: SetAge | SetCount) -> tuple[str, float]:
        """Take a person's word, which ends any doubt. Returns the variable and its value, or raises `Rejected`."""
        if isinstance(instruction, SetAge):
            raise refusal(f"'age' cannot be set: {one(self._profile.table.kind)} table keeps no age")
        raise refusal(
            f"{quote(instruction.variable)} cannot be set: {one(self._profile.table.kind)} table keeps no count"
        )

    def why_set_must_wait(self) -> str | None:
        """What may be waiting at the broker that would count on top of a person's word."""
        return None

    def cast_doubt(self) -> None:
        """The unit may have failed or been replaced unseen."""

    def lose_track(self) -> None:
        """Nobody has followed the unit for a while, so nothing that is kept of it can be trusted."""

    def take_installed(self, installed: Installed) -> None:
        """The site says when this asset's unit was put in."""

    def start_from_the_site(self) -> None:
        """Take the site's `initial_failures` or `initial_age` afresh, if it gives one."""

    def time_was_missed(self, seconds: float) -> None:
        """The agent's machine may have been off for this much longer than its clock showed."""

    def reconnected(self, resumed: bool, first: bool) -> None:
        pass

    def caught_up(self) -> list[tuple[str, Heard]]:
        """Returns the readings that it has held back, for their sensors."""
        return []

    def carry_on(self, earlier: "Tracker") -> None:
        """Take over what is not in the record, at a reload."""

    def save(self) -> None:
        """Bring the record up to date with what is otherwise not worth a write."""

    # What is known

    @property
    def span(self) -> Span | None:
        """The lowest and highest value of its variable, as people are shown it."""
        return None

    @property
    def possible(self) -> Span | None:
        """All that may be true of its variable, however slight or wide the doubt."""
        return self.span

    @property
    def view(self) -> View | None:
        """How the variable that shows failures stands, if that is the tracker's to say."""
        return None

    @property
    def is_in_doubt(self) -> bool:
        return False

    @property
    def is_young(self) -> bool:
        """Whether the unit is too new to have failed or worn out."""
        return False

    @property
    def shows_work(self) -> bool | None:
        """Whether the unit is new through the last order's work. None where that is for a sensor's value to show."""
        return None

    @property
    def due(self) -> float:
        return NEVER

    def severity(self, spans: Mapping[str, Span]) -> dict[str, float]:
        """Measures of how bad the state is. A rise of 1 in any is a worse state, and not the same one again."""
        failures = self._profile.table.conduct.failures
        if not (span := spans.get(failures.variable)):
            return {}
        return {"fault": -span[1] if failures.at is None else span[0]}

    def alerts(self) -> Iterator[str]:
        return iter(())

    def why_unsure(self) -> str:
        """Why its variable is unknown, or known only as a range."""
        return ""

    def signs_of_wear(self) -> Signs:
        """The channels that have moved, where it follows any."""
        return {}

    def remarks(self) -> list[str]:
        """Sentences for the status page."""
        return []

    @property
    def foresees(self) -> bool:
        return self._profile.table.conduct.inspected

    def forecast(self, state: Mapping[str, float]) -> Forecast | None:
        """Ask this only of one that `foresees`."""
        return self._profile.forecaster.of_state(state)


class UnitTracker(Tracker, ABC):
    """Follows one unit's life.

    Several witnesses may tell of one replacement, and a crew may take its word back. `LifeRecord.renewal` says how the
    unit in service relates to the last order, so that the unit is renewed once, and only that order can undo it.
    """

    name: ClassVar[str]
    recovery_renews: ClassVar[bool] = True
    """Whether a failed unit that runs again has been replaced."""

    def __init__(self, profile: Profile, sensors: Sensors, context: Context, record: TrackedRecord) -> None:
        super().__init__(profile, sensors, context, record)
        self.variable = profile.table.policy.along
        self.hears = frozenset(profile.decoders.keys() & {DOWN.name})
        self._was_backlog = False
        """Whether the `down` sensor's last reading had waited at the broker."""
        if not self.hears:
            self._note(was_down=False, outage_settled=False)

    @abstractmethod
    def _start_life(self, witness: Renewal) -> None:
        """Start afresh for a new unit, and remember the old one. `witness` says what has told of it."""

    @abstractmethod
    def _restore_life(self) -> None:
        """Go back to the old unit."""

    @abstractmethod
    def _failed(self) -> None:
        pass

    def _crew_agrees(self) -> None:
        """A crew has reported the replacement, whether or not the sensors had shown it."""

    def _never_failed(self) -> None:
        self._write(change=LifeChange.NO_FAULT)

    def _write(self, **data: Any) -> None:
        self.findings.append(Line(JournalEvent.LIFE, data))

    def _note(self, **changes: Any) -> None:
        self.record = replace(self.record, life=replace(self.record.life, **changes))

    @property
    def _renewal(self) -> Renewal:
        return self.record.life.renewal

    @property
    def _is_down(self) -> bool:
        """The silence of a `down` sensor changes nothing."""
        is_down = self._sensors.is_down
        return self.record.life.was_down if is_down is None else is_down

    @property
    def shows_work(self) -> bool | None:
        return self._renewal.is_of_last_order and not self._is_down if self.recovery_renews else None

    # Renewing, and undoing that

    def _renew(self, witness: Renewal, is_of_last_order: bool) -> None:
        self._start_life(witness)
        renewal = witness if is_of_last_order else Renewal.UNRELATED
        self._note(renewal=renewal, outage_settled=self.record.life.was_down)

    def _see_new_unit(self, witness: Renewal) -> None:
        """The sensors show a new unit. That is the last order's work only if that order was waiting for it."""
        self._renew(witness, is_of_last_order=self._renewal is Renewal.AWAITED)

    def _bear_out(self) -> None:
        """The sensors show the new unit that a crew has reported."""
        if self._renewal is Renewal.REPORTED:
            self._note(renewal=Renewal.SHOWN)

    def _undo(self) -> None:
        self._restore_life()
        self._note(outage_settled=False)
        if self._renewal.is_of_last_order:
            self._note(renewal=Renewal.NOT_MADE)

    def _disprove(self) -> None:
        """The sensors show that the unit is not new after all."""
        self.findings.append(StillTheOldUnit(self._renewal.is_of_last_order))
        self._undo()

    def lose_track(self) -> None:
        self.order_dropped()
        self._seal_the_last_renewal()
        self._note(was_down=False, outage_settled=False)
        self.cast_doubt()

    def _seal_the_last_renewal(self) -> None:
        """From now on no answer to the last order may undo it, as when a person has given the count or the age."""
        if self._renewal.is_of_last_order:
            self._note(renewal=Renewal.UNRELATED)

    def screen(self, variable: str, heard: Heard, paused: bool) -> Heard:
        reading = heard.reading if isinstance(heard, Untimely) else heard
        if variable == DOWN.name and isinstance(reading, Reading):
            is_backlog = not self._context.live
            if (is_backlog or self._was_backlog) and not paused and self._ends_an_untimed_spell(reading):
                self.cast_doubt()
            self._was_backlog = is_backlog
        return heard

    def _ends_an_untimed_spell(self, reading: Reading) -> bool:
        """A backlog arrives all at once, so `debounce` would take a whole failure and its repair for a bounce."""
        source = self._sensors.sources[DOWN.name]
        device, debounce = source.devices.get(""), source.sensor.debounce
        if not (device and debounce) or device.latest in (None, device.value, reading.value):
            return False
        return reading.stamp is None or device.stamp is None or reading.stamp >= device.stamp + debounce

    def see_down(self, is_down: bool) -> None:
        life = self.record.life
        if is_down == life.was_down:
            return
        self._note(was_down=is_down, outage_settled=False)
        if is_down:
            self._failed()
        elif self.recovery_renews and not life.outage_settled:
            self._see_new_unit(Renewal.RECOVERED)

    def order_opened(self) -> None:
        self._note(renewal=Renewal.AWAITED, outage_settled=False)

    def order_reopened(self) -> None:
        if self._renewal.is_of_last_order:
            self._undo()
        self._note(renewal=Renewal.AWAITED)

    def order_dropped(self) -> None:
        if self._renewal is Renewal.AWAITED:
            self._note(renewal=Renewal.NOT_MADE)

    def work_done(self, renews: bool, crew_says_so: bool) -> None:
        if not renews:
            self.work_undone()
            self.order_dropped()
            return
        if self._renewal in (Renewal.AWAITED, Renewal.NOT_MADE):
            self._renew(Renewal.REPORTED if crew_says_so else Renewal.RECOVERED, is_of_last_order=True)
        if crew_says_so and self._renewal.is_of_last_order:
            self._crew_agrees()

    def work_undone(self) -> None:
        if self._renewal.may_be_taken_back:
            self._undo()

    def false_alarm(self) -> None:
        if self._renewal in (Renewal.SHOWN, Renewal.UNRELATED):  # The unit that it speaks of has gone.
            return
        self.work_undone()
        self._note(outage_settled=self.record.life.was_down)
        self._never_failed()

    def other_work(self, renews: bool) -> None:
        if renews:
            self._renew(Renewal.REPORTED, is_of_last_order=False)
            self._crew_agrees()
