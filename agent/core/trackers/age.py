"""How old a unit is, for a table that replaces at a fixed age. Ages are in the model's unit of time.

- The age follows one clock: the hour meter, or else the running time, or else the calendar.
- It starts again from 0 when a crew says that the unit is replaced, and when a failed unit runs again.
- It is a range. Time that may or may not have been running time widens it, and so does a meter that misbehaves.
- A range narrower than `Scale.slack` is shown as its low end. A wider one raises an alert.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from datetime import datetime
from typing import Any

from agent.core.context import LONG_AGO, NEVER, Context
from agent.core.journal import LifeChange
from agent.core.records import (
    AgeRange,
    AgeRecord,
    Clock,
    Given,
    Mark,
    MeterRecord,
    Renewal,
    StopwatchRecord,
    TrackedRecord,
)
from agent.core.sources.derived import View
from agent.core.sources.machine import CHECKPOINT_SECONDS, next_checkpoint
from agent.core.sources.news import Heard, Impact, Reading
from agent.core.sources.sensors import Sensors
from agent.core.trackers.meter import Meter, Moment, Scale, Sign
from agent.core.trackers.stopwatch import Stopwatch
from agent.core.trackers.tracker import Expected, Tracker, UnitTracker
from agent.site.profile import Profile
from agent.site.settings import UNKNOWN, Installed
from devices.acks import SetAge, SetCount, refusal
from devices.running import RUNNING
from devices.sensor import DOWN
from policytables.errors import InputError, quote
from policytables.policy import Span
from policytables.remaining import NOW, Forecast

_NEARLY_ALL = 0.999
_DIGITS = 6  # As many as a table's threshold has.
_MOMENT = 1e-3
_FAST_CLOCK = 1.05
_HOURS_IN_A_DAY = 24
_DAY = 86400.0
_CHECKPOINTS_IN_THE_SLACK = 20


class Age(UnitTracker):
    """Keeps the lowest and highest age that the unit may have."""

    name = "age"

    def __init__(self, profile: Profile, sensors: Sensors, context: Context, record: TrackedRecord) -> None:
        super().__init__(profile, sensors, context, record)
        assert profile.table.conduct.life is not None
        self._life = profile.table.conduct.life
        self._threshold = profile.table.policy.thresholds[0] or NEVER
        self._step = profile.step or 1.0
        self._clock = Clock.METER if profile.hour_meter else Clock.RUNNING if profile.running else Clock.CALENDAR
        usual, longest = min(self._threshold, self._life.mean), self._life.time_left(0.0, _NEARLY_ALL)
        self._scale = Scale(usual, longest, _fastest_count(profile))
        self._decimals = _DIGITS - 1 - math.floor(math.log10(self._scale.usual))
        self._installed: Installed | None = None
        self._is_stuck = False
        self._agreed_at = LONG_AGO
        """When the meter was last heard to show its mark."""
        self._saved_at = context.now
        self._is_from_before_the_start = record.age is not None
        new = AgeRecord(self._clock, profile.step, AgeRange(profile.initial_age or 0.0), StopwatchRecord(context.now))
        self._take_over(record.age or new)
        self._blind_since: float | None = self._stopwatch.record.at
        """Since when a replacement may have gone unheard, if one may have."""
        self._last_reviewed = self._low
        if profile.hour_meter:
            self.hears |= {profile.hour_meter.variable.name}

    def _take_over(self, saved: AgeRecord) -> None:
        """The age carries over to another clock, another meter, or another unit of time."""
        now, hour_meter = self._context.now, self._profile.hour_meter
        self._stopwatch = Stopwatch(replace(saved.stopwatch, at=min(saved.stopwatch.at, now)))
        if saved.clock is not Clock.CALENDAR and saved.stopwatch.running is not None:
            # The agent may have been killed. It saw the machine as it was until some time before its next checkpoint.
            self._stopwatch.follow(None, min(self._stopwatch.checkpoint(self._checkpoints_every), now))
        fingerprint = hour_meter.fingerprint if hour_meter else 0
        if (saved.clock, saved.step, saved.meter.fingerprint) != (self._clock, self._profile.step, fingerprint):
            saved = self._converted(saved, fingerprint)
        if self._clock is Clock.CALENDAR and not self._stopwatch.record.running:
            self._stopwatch.follow(True, now)
        self._age = saved
        self._meter = Meter(saved.meter, hour_meter.sensor.meter, self._scale) if hour_meter else None
        self._keep()

    def _converted(self, saved: AgeRecord, fingerprint: int) -> AgeRecord:
        low, unsure = saved.age
        if saved.clock is not Clock.METER:
            ran, unseen = self._stopwatch.read(self._context.now)
            low, unsure = low + ran / (saved.step or 1.0), unsure + unseen / (saved.step or 1.0)
            self._stopwatch.restart(self._context.now)
        factor = saved.step / self._profile.step if saved.step and self._profile.step else 1.0
        age = AgeRange(max(low, 0.0) * factor, (unsure + min(low, 0.0)) * factor)
        before = saved.before and AgeRange(saved.before.low * factor, saved.before.unsure * factor)
        meter = MeterRecord(fingerprint, pace=saved.meter.pace, restarts=saved.meter.restarts)
        return replace(saved, clock=self._clock, step=self._profile.step, age=age, before=before, meter=meter)

    def _keep(self, **changes: Any) -> None:
        """Bring the record up to date, with these changes."""
        if self._meter:
            changes["meter"] = self._meter.record
        if self._meter and (mark := self._meter.record.mark):
            changes["age"] = mark.age
        self._age = replace(self._age, stopwatch=self._stopwatch.record, **changes)
        self.record = replace(self.record, age=self._age)
        self._saved_at = self._context.now

    def carry_on(self, earlier: Tracker) -> None:
        if isinstance(earlier, Age):
            self._agreed_at = earlier._agreed_at
            self._is_stuck = earlier._is_stuck
            self._is_from_before_the_start = earlier._is_from_before_the_start

    def save(self) -> None:
        if self._clock is not Clock.CALENDAR and self._age.is_seen:
            self._stopwatch.follow(None, self._context.now)
            self._keep()

    def _write_age(self, change: LifeChange, **more: float) -> None:
        self._write(change=change, age=round(self._low, self._decimals), **more)

    # What is known

    @property
    def _range(self) -> AgeRange:
        ran, unseen = self._stopwatch.read(self._context.now)
        if self._meter is None:
            low, unsure = self._age.age
            return AgeRange(low + ran / self._step, unsure + unseen / self._step)
        mark = self._meter.record.mark
        low, unsure = mark.age if mark else self._age.age
        if ran or self._meter.has_strayed:
            unsure += self._uncounted(low, ran, unseen)
        return AgeRange(low, unsure) if low >= 0 else AgeRange(0.0, max(unsure + low, 0.0))

    def _uncounted(self, low: float, ran: float, unseen: float) -> float:
        """The time that the meter should have counted since it last did."""
        if not (self._meter and self._profile.step):
            return 0.0
        if self._meter.has_strayed:
            return (ran + unseen) / self._step
        # A meter that reports seldom is no trouble, until the work may be late for it.
        may_be_late = low + ran / self._step >= self._threshold + self._scale.slack
        return ran / self._step if self._is_stuck or (may_be_late and low < self._threshold) else 0.0

    @property
    def _low(self) -> float:
        return self._range.low

    @property
    def span(self) -> Span | None:
        """While its clock cannot be seen the age is unknown, unless the unit is already old enough."""
        low, unsure = self._range
        shown = round(low, self._decimals)
        if shown < self._threshold and self._is_blind:
            return None
        return shown, round(low + unsure, self._decimals) if unsure > self._scale.slack else shown

    @property
    def possible(self) -> Span:
        low, unsure = self._range
        return round(low, self._decimals), round(low + unsure, self._decimals)

    @property
    def _is_blind(self) -> bool:
        if self._meter:
            return self._sensors.sources[self.variable or ""].span is None
        machine = self._sensors.machine
        return machine is not None and machine.record.unknown_too_long

    @property
    def is_in_doubt(self) -> bool:
        return self._range.unsure > self._scale.slack or (self._meter is not None and self._meter.is_wild)

    @property
    def is_young(self) -> bool:
        return self._low < self._scale.tolerance

    @property
    def view(self) -> View:
        """That a unit works needs no reading, so that is never out of date."""
        down = int(self._is_down)
        return View((down, down), LONG_AGO if down else NEVER, None)

    def severity(self, spans: Mapping[str, Span]) -> dict[str, float]:
        return {**super().severity(spans), "old": self._low >= self._threshold}

    def alerts(self) -> Iterator[str]:
        if self.is_in_doubt:
            yield "age_in_doubt"

    def why_unsure(self) -> str:
        if self._is_blind and self._meter:
            return self._sensors.doubt(self.variable or "", self._context.now)
        if self._is_blind:
            return "it is not known whether the machine is running"
        cause = "the meter may not show this unit's age" if self._meter else "the agent has not seen all of its life"
        return f"{cause}; give it with `wearwatch set`"

    def remarks(self) -> list[str]:
        is_faulty = self._meter is not None and (self._meter.is_wild or (self._is_stuck and self.is_in_doubt))
        return ["The hour meter does not count up. If it counts down, say so with the key `meter`."] * is_faulty

    @property
    def foresees(self) -> bool:
        return True

    def forecast(self, state: Mapping[str, float]) -> Forecast:
        return Forecast(NOW, 0.0) if self._is_down else self._profile.forecaster.of_age(self._low)

    # Time

    @property
    def _checkpoints_every(self) -> float:
        """A kill loses no more than this. While the machine stands still there is less to lose."""
        seconds = max(self._scale.slack * self._step / _CHECKPOINTS_IN_THE_SLACK, 1.0)
        if seconds < CHECKPOINT_SECONDS:
            return seconds
        return CHECKPOINT_SECONDS * (1 if self._stopwatch.record.running else seconds // CHECKPOINT_SECONDS)

    @property
    def _checkpoint(self) -> float:
        if self._clock is Clock.CALENDAR or self._stopwatch.record.running is None:
            return NEVER
        return self._stopwatch.checkpoint(self._checkpoints_every)

    @property
    def due(self) -> float:
        """When the unit will reach the table's age, the doubt will need a person, or the state topic is out of date."""
        now, running = self._context.now, self._stopwatch.record.running
        if running is False or (self._meter and not (running or self._meter.has_strayed)):
            return self._checkpoint
        low, unsure = self._range
        ahead = [self._threshold - low, self._threshold - low - unsure] if running else [self._scale.slack - unsure]
        crossings = [now + age * self._step + _MOMENT for age in ahead if age > 0 and not self._meter]
        return min([next_checkpoint(now), self._checkpoint, *crossings])

    def review(self, paused: bool) -> None:
        self._follow_the_machine()
        if not self._age.is_seen:
            self._keep(is_seen=True)
            self._write_age(LifeChange.FIRST_SEEN, **({"unsure": True} if self.is_in_doubt else {}))
        age, earlier = self._low, self._last_reviewed
        self._last_reviewed = age
        tenth = 2 * self._scale.slack
        if age // tenth > earlier // tenth:  # So `fit` learns of a life that has yet to end.
            self._stopwatch.follow(self._stopwatch.record.running, self._context.now)
            self._keep()
            self._write_age(LifeChange.OLDER)
        if self._profile.has_down_sensor and not (paused or self.record.life.was_down) and age > earlier:
            self.findings.append(Expected(self._life.hazard_until(age) - self._life.hazard_until(earlier)))
        down = self._sensors.sources.get(DOWN.name)
        if self._context.live and not (down and down.span is None):
            self._blind_since = None
        elif self._blind_since is None:
            self._blind_since = self._context.now

    def _follow_the_machine(self) -> None:
        """With no broker, what the gate last said is no news of the machine."""
        machine, now = self._sensors.machine, self._context.now
        if machine is None:
            return
        running = machine.running if self._context.live else None
        before = self._stopwatch.record.running
        if running == before and now < self._checkpoint:
            return
        self._stopwatch.follow(running, now)
        stale_after = self._profile.sensors[RUNNING.name].stale_after
        silence = now - self._sensors.quality[RUNNING.name].heard
        if running is None and stale_after and stale_after <= silence < math.inf:
            self._stopwatch.add_unseen(silence, had_counted=bool(before))  # Its last word had not stood after all.
        self._keep()

    def time_was_missed(self, seconds: float) -> None:
        if self._meter:
            self._meter.time_was_missed(seconds)
        elif self._is_from_before_the_start:
            self._stopwatch.add_unseen(seconds)
        self._keep()

    # The hour meter

    def step_value(self, variable: str, heard: Heard) -> object:
        """An old reading misleads only if it lies so far back that the meter seems to have started again."""
        hour_meter = self._profile.hour_meter
        if not (hour_meter and variable == self.variable and isinstance(heard, Reading)):
            return None
        reading = hour_meter.reading(heard.raw)
        return reading if hour_meter.sensor.meter == "run" else reading // self._scale.slack

    def hear(self, variable: str, heard: Heard, paused: bool) -> Impact:
        meter, hour_meter, now = self._meter, self._profile.hour_meter, self._context.now
        if not (meter and hour_meter and variable == self.variable and isinstance(heard, Reading)):
            return Impact.NONE
        reading = hour_meter.reading(heard.raw) * (-1 if hour_meter.sensor.meter == "remaining" else 1)
        ran, unseen = self._stopwatch.read(now)
        gated = ran + unseen if self._sensors.machine else None
        moment = Moment(now, heard.heard, self._agreed_at, self._renewal is Renewal.AWAITED, gated)
        before = meter.record.mark
        if before is None:
            self._take_first_reading(meter, reading, moment, (ran + unseen) / self._step)
            return Impact.MORE
        sign = meter.take(reading, moment)
        mark = meter.record.mark
        assert mark is not None
        if reading == mark.reading:
            self._agreed_at = moment.earliest
        if mark is before:
            self._is_stuck = ran > self._scale.tolerance * self._step
            return Impact.MORE if sign is Sign.DOUBT or self._is_stuck else Impact.NONE
        # A meter that keeps its count has also counted what the agent did not see.
        has_kept_its_count = reading > before.reading and not (self._is_stuck or meter.may_restart_unseen)
        running_time = ran if has_kept_its_count else ran + unseen
        if gated is None:
            running_time = (
                0.0 if has_kept_its_count or meter.may_restart_unseen else min(now - moment.agreed_at, unseen)
            )
        self._is_stuck = False
        self._stopwatch.restart(now)
        if running_time and sign in (Sign.OLDER, Sign.DOUBT):
            sign = self._doubt_what_is_uncounted(meter, before, running_time) or sign
        if sign is Sign.OLDER and now < self._saved_at + CHECKPOINT_SECONDS:
            return (
                Impact.MORE
                if mark.age.unsure > self._scale.slack or ran > self._scale.slack * self._step
                else Impact.VALUE
            )
        self._follow_the_meter(sign, before.age)
        return Impact.MORE

    def _doubt_what_is_uncounted(self, meter: Meter, before: Mark, seconds: float) -> Sign | None:
        """The machine may have run for so many seconds since the meter's last mark."""
        mark = meter.record.mark
        assert mark is not None
        uncounted = seconds / self._step - max(sum(mark.age) - sum(before.age), 0.0)
        if not self._profile.step or uncounted <= self._scale.tolerance:
            return None
        meter.widen(uncounted)
        return Sign.DOUBT

    def _follow_the_meter(self, sign: Sign, before: AgeRange) -> None:
        if sign is Sign.NEW_UNIT:
            self._keep(before=before, is_given=True)
            self._see_new_unit(Renewal.SHOWN)
        elif sign is Sign.EXPECTED_RESTART:
            self._bear_out()
        elif sign is Sign.OLD_UNIT:
            self._keep(before=None)  # The meter has the old unit's age already.
            self._write_age(LifeChange.NOT_REPLACED)
            if self._renewal is Renewal.SHOWN:
                self._disprove()
        if sign is not Sign.OLDER:
            self._last_reviewed = self._low
        self._keep()

    def _take_first_reading(self, meter: Meter, reading: float, moment: Moment, unheard: float) -> None:
        """Where nobody has given the age, it is the meter's reading. One that no unit lives to is the machine's."""
        assert self._profile.hour_meter is not None
        counts, (low, unsure) = self._profile.hour_meter.sensor.meter, self._age.age
        is_given = self._age.is_given or self._profile.initial_age is not None or low or unsure
        age = AgeRange(low, unsure + (unheard if self._profile.step else 0.0))
        if isinstance(self._installed, float) and not self._age.is_given:
            age = self._age_since(self._installed, reading)
            is_given = False
        elif counts == "part" and self._installed is not None and not self._age.is_given:
            age = AgeRange(reading)  # The site does not know the age, but such a meter does.
            is_given = False
        elif counts == "part" and is_given:  # The user has said two things, and they may not agree.
            lowest = reading if low <= reading <= low + age.unsure and not unsure else min(low, reading)
            age = AgeRange(lowest, max(low + unsure, reading) - lowest)
        elif counts in (None, "part") and not is_given:
            age = AgeRange(0.0, reading) if reading > self._scale.longest else AgeRange(reading)
        meter.start(reading, age, moment)
        self._agreed_at = moment.earliest
        self._stopwatch.restart(moment.now)
        self._keep()
        self._last_reviewed = age.low
        if age.low and not is_given:
            self._write_age(LifeChange.SET, was=0.0)

    # The unit's life

    def _give(self, age: AgeRange, **changes: Any) -> None:
        self._stopwatch.restart(self._context.now)
        self._is_stuck = False
        self._is_from_before_the_start = False
        self._keep(age=age, **changes)
        self._last_reviewed = self._low

    def _given_now(self) -> Given:
        now, mark = self._context.now, self._meter.record.mark if self._meter else None
        heard = max(self._agreed_at, mark.at or LONG_AGO if mark else LONG_AGO)
        is_silent = heard == LONG_AGO or self._is_blind or self._is_stuck
        return Given(now, None if is_silent else max(now - heard, 0.0))

    def _give_to_the_meter_too(self, age: AgeRange, **changes: Any) -> None:
        if self._meter:
            self._meter.give_age(age, self._given_now())
        self._give(age, **changes)

    def _failed(self) -> None:
        self._write_age(LifeChange.FAILURE)

    def _never_failed(self) -> None:
        self._write_age(LifeChange.NO_FAULT)

    def _start_life(self, witness: Renewal) -> None:
        if witness is Renewal.SHOWN:  # The meter has the new unit's age already.
            self._write(
                change=LifeChange.REPLACED, age=round(max((self._age.before or self._range).low, 0), self._decimals)
            )
            return
        before, context = self._range, self._context
        self._write_age(LifeChange.REPLACED)
        # News that has waited at the broker, or behind a silent sensor, may be as old as that wait.
        is_late = context.catching_up or witness is Renewal.RECOVERED
        wait = context.now - self._blind_since if is_late and self._blind_since is not None else 0.0
        age = AgeRange(0.0, min(wait / self._step, self._scale.longest) if self._profile.step else 0.0)
        if self._meter:
            self._meter.renew(age, self._given_now())
        self._give(age, before=before, is_given=True)

    def _restore_life(self) -> None:
        if (before := self._age.before) is None:
            return
        low, unsure = self._range
        self._give_to_the_meter_too(AgeRange(before.low + low, before.unsure + unsure), before=None)
        self._write_age(LifeChange.NOT_REPLACED)

    def _crew_agrees(self) -> None:
        if self._meter and self._renewal is Renewal.SHOWN:
            self._meter.give_age(self._range, None)
            self._keep()

    def set(self, instruction: SetAge | SetCount) -> tuple[str, float]:
        if isinstance(instruction, SetCount):
            raise refusal(f"{quote(instruction.variable)} cannot be set; only age can")
        try:
            age = instruction.age.in_steps(self._profile.step)
        except InputError as error:
            raise refusal(f"age: {error}") from None
        self._set(age)
        return "age", age

    def _set(self, age: float, is_given: bool = True) -> None:
        was = round(self._low, self._decimals)
        self._seal_the_last_renewal()
        self._give_to_the_meter_too(AgeRange(float(age)), is_given=is_given)
        self._write_age(LifeChange.SET, was=was)

    def why_set_must_wait(self) -> str | None:
        return "hours" if self._meter else None

    def take_installed(self, installed: Installed) -> None:
        """A new value counts, unless a person or a replacement has since settled the age at something younger."""
        self._installed = installed
        if str(installed) == self._age.installed:
            return
        age = self._age_if_installed(installed)
        is_younger = sum(age) < self._low - self._scale.tolerance
        is_news = installed != UNKNOWN and (is_younger or not self._age.is_given)
        if not self._age.is_seen:
            self._give(age)
        elif is_news and not age.unsure:
            self._set(age.low, is_given=False)
        self._keep(installed=str(installed))

    def _age_if_installed(self, installed: Installed) -> AgeRange:
        mark = self._meter.record.mark if self._meter else None
        if isinstance(installed, datetime):
            # The site gives no time zone, so a date may lie a little ahead. Further ahead, one of the clocks is wrong.
            seconds = self._context.wall - installed.timestamp()
            return self._age_since(0.0, max(seconds, 0.0) / self._step if seconds > -_DAY else -1.0)
        if isinstance(installed, float) and mark:
            return self._age_since(installed, mark.reading)
        return AgeRange(0.0) if isinstance(installed, float) else AgeRange(0.0, self._scale.longest)

    def _age_since(self, then: float, now: float) -> AgeRange:
        return AgeRange(now - then) if now >= then else AgeRange(0.0, self._scale.longest)

    def start_from_the_site(self) -> None:
        if self._installed is not None and not (age := self._age_if_installed(self._installed)).unsure:
            self._set(age.low, is_given=False)
        if self._profile.initial_age is not None:
            self._set(self._profile.initial_age)

    def lose_track(self) -> None:
        super().lose_track()
        self._blind_since = LONG_AGO

    def cast_doubt(self) -> None:
        low, unsure = self._range
        self._give_to_the_meter_too(AgeRange(0.0, max(low + unsure, self._scale.longest)))


def _fastest_count(profile: Profile) -> float | None:
    """The most that a real meter adds to the age in a second.

    With `scale`, a running hour may stand for up to a day. The meter itself counts hours, minutes or seconds.
    """
    if not profile.step:
        return None
    scale = profile.hour_meter.sensor.scale if profile.hour_meter else 1.0
    paces = [scale * profile.step / seconds for seconds in (3600, 60, 1) if scale != 1]
    return _FAST_CLOCK * max([1.0, *(pace for pace in paces if pace <= _HOURS_IN_A_DAY)]) / profile.step
