"""How a failure is counted, for a table that decides by the number of failures since new.

- Each time that the machine goes down is one failure, even if the agent hears of it late.
- During a pause the asset passes no failure on. A machine that is still down at its end is counted then.
- Work that renews the machine starts the count again. So does a crew's word that it did such work.
- A false alarm is taken out again, and a person can set the count.
- Where a failure may have been missed or doubled, the count is in doubt until a person sets it.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from agent.core.context import Context
from agent.core.records import CountRecord, Renewal, TrackedRecord
from agent.core.sources.news import Heard, Reading, Replayed
from agent.core.sources.sensors import Sensors
from agent.core.sources.source import Source
from agent.core.trackers.chronology import Chronology
from agent.core.trackers.tracker import LateFailure, Tracker, UnitTracker
from agent.site.profile import Profile
from devices.acks import MAX_COUNT, SetAge, SetCount, refusal
from devices.sensor import DOWN
from policytables.errors import quote
from policytables.policy import Span

_LATE = 1 / 3  # A sensor that has been silent for this share of its `stale_after` may have missed a report.


class FailureCount(UnitTracker):
    """Counts the failures since the machine was new."""

    name = "count"
    recovery_renews = False

    def __init__(self, profile: Profile, sensors: Sensors, context: Context, record: TrackedRecord) -> None:
        super().__init__(profile, sensors, context, record)
        self._count = record.count or CountRecord(profile.settings.initial_failures)
        self._chronology = Chronology(context, record.timeline)
        self._last_replayed: Reading | None = None
        self._is_first_run = record.count is None
        self._has_heard = False
        self._is_given_before_a_late_report = False
        self._change()

    @property
    def _down(self) -> Source:
        """It is looked up each time, since a reload or a lost database replaces the sources."""
        return self._sensors.sources[DOWN.name]

    def _change(self, **changes: Any) -> None:
        self._count = replace(self._count, **changes)
        self.record = replace(self.record, count=self._count, timeline=self._chronology.record)

    def carry_on(self, earlier: Tracker) -> None:
        if isinstance(earlier, FailureCount):
            self._last_replayed = earlier._last_replayed
            self._has_heard = earlier._has_heard

    # Failures

    def counts_rises_of(self, variable: str) -> bool:
        return variable == DOWN.name

    def screen(self, variable: str, heard: Heard, paused: bool) -> Heard:
        if isinstance(heard, Replayed):
            # It could be either old or new. Only the last is taken, because the machine may well be down now.
            self._last_replayed = heard.reading
            if bool(heard.reading.value) != self.record.life.was_down:
                self.cast_doubt()
            return heard
        if self._is_given_before_a_late_report and isinstance(heard, Reading):
            self._is_given_before_a_late_report = False
            if heard.value:  # The person may have known of this failure.
                self.cast_doubt()
        source = self._sensors.sources[variable]
        heard, shows_a_failure = self._chronology.screen(heard, source, self.record.life.was_down)
        if shows_a_failure and source.sensor.debounce and not paused:  # Nothing tells whether it had lasted.
            self.cast_doubt()
        elif shows_a_failure and not paused:
            self._change(failures=self._count.failures + 1)
            self.findings.append(LateFailure())
        if self._chronology.record is not self.record.timeline:
            self._change()
        return super().screen(variable, heard, paused)

    def caught_up(self) -> list[tuple[str, Heard]]:
        reading = self._last_replayed
        self._last_replayed = None
        return [(DOWN.name, reading)] if reading else []

    def see_down(self, is_down: bool) -> None:
        if self._count.is_given_blind:
            self._change(is_given_blind=False, in_doubt=self._count.in_doubt or is_down)
        super().see_down(is_down)

    def _failed(self) -> None:
        count = self._count
        self._change(failures=count.failures + 1, since_order=count.since_order + 1)
        self._change(awaits_repair=True, may_have_missed=False)

    def _never_failed(self) -> None:
        self._change(failures=max(self._count.failures - 1, 0), awaits_repair=False, may_have_missed=True)
        if self._count.is_given_since_order:  # A person has left that failure out already, or has repaired it.
            self.cast_doubt()

    # Failures that it may have missed

    @property
    def _repeats_itself(self) -> bool:
        sensor = self._down.sensor
        return bool(sensor.stale_after or sensor.off_after)

    def reconnected(self, resumed: bool, first: bool) -> None:
        if resumed or not (first and self._is_first_run):
            self._change(may_have_missed=True)

    def review(self, paused: bool) -> None:
        is_heard = self._down.span is not None
        if self._has_heard and not (is_heard or self._count.may_have_missed):
            self._change(may_have_missed=True)
        self._has_heard = is_heard

    def other_work(self, renews: bool) -> None:
        if renews:
            may_be_a_new_failure = self._count.may_have_missed and self.record.life.was_down
            super().other_work(renews)
            self._set(0)
            self._change(may_have_missed=self._count.may_have_missed or may_be_a_new_failure)
        elif self._count.may_have_missed and not self._count.awaits_repair:  # What did they repair?
            self.cast_doubt()
        self._change(awaits_repair=False, is_given_since_order=True)

    # The machine's life

    def order_opened(self) -> None:
        super().order_opened()
        self._change(since_order=0, is_given_since_order=False)
        # An alarm that only sends ON cannot show a short spell of running.
        may_have_missed = self._count.may_have_missed or self._down.sensor.off_after
        if may_have_missed and self.record.life.was_down and not self._count.awaits_repair:
            self.cast_doubt()  # The work that was reported was not done, or it was and the machine has failed again.
        self._change(awaits_repair=True)

    def work_done(self, renews: bool, crew_says_so: bool) -> None:
        super().work_done(renews, crew_says_so)
        self._change(awaits_repair=self._count.awaits_repair and self._count.since_order > 0)

    def fault_outlasts_the_work(self) -> None:
        """If the sensor was not heard throughout, this may as well be the new machine's first failure."""
        down = self._down
        # One that reports only changes, at QoS 1, gets each of them through in the end.
        loses_nothing = any(device.kept for device in down.devices.values()) and not self._repeats_itself
        if self._count.may_have_missed and not loses_nothing:
            self.cast_doubt()
        else:
            self.work_undone()

    def _start_life(self, witness: Renewal) -> None:
        count = self._count
        kept = min(count.since_order, count.failures)  # Failures since the order was opened are the new machine's.
        self._chronology.count_starts_afresh()
        self._change(failures=kept, cleared=count.failures - kept)

    def _restore_life(self) -> None:
        self._change(failures=self._count.failures + self._count.cleared, cleared=0)

    # People

    def set(self, instruction: SetAge | SetCount) -> tuple[str, float]:
        if isinstance(instruction, SetAge):
            return super().set(instruction)
        if instruction.variable != self.variable:
            raise refusal(f"{quote(instruction.variable)} cannot be set; only {self.variable} can")
        down = self._down
        # A sensor that reports only changes has nothing to say of a failure that the person knows of.
        is_blind = self._count.may_have_missed and self._repeats_itself and down.span is None
        silence = self._context.now - self._sensors.quality[DOWN.name].heard
        is_late = bool(down.sensor.stale_after and down.sensor.stale_after * _LATE < silence < math.inf)
        self._is_given_before_a_late_report = is_late and not self.record.life.was_down
        self._set(instruction.value)
        self._change(is_given_blind=is_blind, is_given_since_order=True)
        return instruction.variable, instruction.value

    def _set(self, failures: int) -> None:
        self._seal_the_last_renewal()
        self._chronology.count_starts_afresh()
        is_still_blind = self._count.may_have_missed and self._down.span is None
        self._change(failures=failures, since_order=0, in_doubt=False)
        self._change(may_have_missed=is_still_blind or not self._context.live)

    def why_set_must_wait(self) -> str:
        return "failures"

    def start_from_the_site(self) -> None:
        if "initial_failures" not in self._profile.settings.model_fields_set:
            return
        was_down = self.record.life.was_down
        self._set(self._profile.settings.initial_failures + was_down)
        if was_down and self._down.span is None:  # That failure may be over, and so be in the site's count.
            self.cast_doubt()

    def cast_doubt(self) -> None:
        self._change(in_doubt=True, may_have_missed=True)

    # What is known

    @property
    def span(self) -> Span:
        return self._count.failures, self._count.failures

    @property
    def possible(self) -> Span:
        return (0, MAX_COUNT) if self._count.in_doubt else self.span

    @property
    def is_in_doubt(self) -> bool:
        return self._count.in_doubt

    def alerts(self) -> Iterator[str]:
        if self._count.in_doubt:
            yield "count_in_doubt"
