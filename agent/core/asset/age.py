"""How old a unit is, for a table that replaces at a fixed age. Ages are in the model's unit of time.

- The age follows one clock: the hour meter, or else the running time, or else the calendar.
- What is saved is the age at one reading of that clock, so that growing older needs no write to the SD card.
- It starts again from 0 when a crew says that the unit is replaced, and when a failed unit runs again.
- Where a meter leaves two ages possible, both are kept. Work is then ordered only if the lower one calls for it.
"""

import math
from dataclasses import replace
from enum import Enum, auto

from agent.core.asset.journal import Journal
from agent.core.asset.sensors import Sensors
from agent.core.context import NEVER, Context
from agent.core.records import AgeRecord, Clock, MeterRecord
from agent.core.sources.machine import CHECKPOINT_SECONDS, next_checkpoint
from agent.core.sources.meter import Leap, Meter, Restart
from agent.shape import Shape
from policytables.policy import Span
from policytables.weibull import Weibull

_SLACK = 0.05  # This share of the usual age at a replacement.
_NEARLY_ALL = 0.999
_DIGITS = 6  # As many as a table's threshold has.
_MOMENT = 1e-3


class Told(Enum):
    """What a meter's reading has meant."""

    OLDER = auto()
    WORTH_SAVING = auto()
    REPLACED = auto()


class Age:
    def __init__(
        self, life: Weibull, shape: Shape, sensors: Sensors, journal: Journal, context: Context, saved: AgeRecord | None
    ) -> None:
        self._life = life
        self._shape = shape
        self._sensors = sensors
        self._journal = journal
        self._context = context
        self._threshold = shape.table.policy.thresholds[0] or NEVER
        usual = min(self._threshold, life.mean)
        self.slack = _SLACK * usual
        self._longest = life.time_left(0.0, _NEARLY_ALL)
        self._decimals = _DIGITS - 1 - math.floor(math.log10(usual))
        self._clock = Clock.METER if shape.hour_meter else Clock.RUNNING if shape.running else Clock.CALENDAR
        self._record = saved or AgeRecord(self._clock, shape.step, shape.initial_age or 0.0)
        self._meter = Meter(self._record.meter, self.slack, self._longest)
        self._adapt_to_site()
        self._last_reviewed = self.value

    def _adapt_to_site(self) -> None:
        """The age carries over to another clock, another meter, or another unit of time."""
        record, step, meter = self._record, self._shape.step, self._shape.hour_meter
        fingerprint = meter.fingerprint if meter else 0
        if (record.clock, record.step, record.meter.fingerprint) == (self._clock, step, fingerprint):
            return
        scale = record.step / step if record.step and step else 1.0
        age = self.value * scale
        self._meter.record = MeterRecord(fingerprint)
        cleared = record.cleared and record.cleared * scale
        self._record = replace(
            record, clock=self._clock, step=step, unsure_by=record.unsure_by * scale, cleared=cleared
        )
        if record.since is not None:
            self._restart_from(age)

    @property
    def record(self) -> AgeRecord:
        return replace(self._record, meter=self._meter.record)

    @property
    def _clock_reading(self) -> float:
        record, machine, now = self._record, self._sensors.machine, self._context.now
        if record.clock is Clock.METER:
            return self._meter.record.total
        if record.clock is Clock.RUNNING:
            now = machine.running_seconds(now) if machine else self._sensors.machine_record.running_seconds
        return now / (record.step or 1.0)

    @property
    def value(self) -> float:
        """The least that the age may be."""
        since = self._record.since
        return max(self._record.age + (0.0 if since is None else self._clock_reading - since), 0.0)

    def _restart_from(self, age: float) -> None:
        self._record = replace(self._record, age=age, since=self._clock_reading, saved_at=self._context.now)
        self._last_reviewed = age

    def _write(self, change: str, **more: float) -> None:
        self._journal.write("life", change=change, age=round(self.value, self._decimals), **more)

    # What is known

    @property
    def span(self) -> Span | None:
        """While its clock cannot be seen the age is unknown, unless the unit is already old enough."""
        low, high = (round(self.value + extra, self._decimals) for extra in (0.0, self._record.unsure_by))
        return (low, high) if low >= self._threshold or not self.is_blind else None

    @property
    def is_blind(self) -> bool:
        if self._shape.hour_meter:
            return self._sensors.sources[self._shape.hour_meter.variable.name].span is None
        machine = self._sensors.machine
        return machine is not None and machine.record.unknown_too_long

    @property
    def is_in_doubt(self) -> bool:
        return self._record.unsure_by > 0

    @property
    def is_down(self) -> bool:
        """The silence of a `down` sensor changes nothing."""
        is_down = self._sensors.is_down
        return self._record.was_down and self._shape.has_down_sensor if is_down is None else is_down

    @property
    def due(self) -> float:
        """When the unit will reach the table's age, or the state topic should show that it is older."""
        machine, now = self._sensors.machine, self._context.now
        if self._clock is Clock.METER or (machine and not machine.running):
            return NEVER
        ages = (self._threshold - self.value - extra for extra in (0.0, self._record.unsure_by))
        crossings = [now + max(age * (self._shape.step or 1.0), _MOMENT) for age in ages if age > 0]
        return min([next_checkpoint(now), *crossings])

    # What happens

    def review(self, paused: bool) -> float:
        """Bring the unit's life up to date. Returns the failures that the model expects since the last review."""
        if self._record.since is None:
            self._restart_from(self._record.age)
            self._write("first_seen")
        age, earlier = self.value, self._last_reviewed
        self._last_reviewed = age
        if age // (2 * self.slack) > earlier // (2 * self.slack):  # So `fit` learns of a life that has yet to end.
            self._write("older")
        is_watched = self._shape.has_down_sensor and not (paused or self._record.was_down)
        if not paused:
            self._follow_down()
        return max(self._life.hazard_until(age) - self._life.hazard_until(earlier), 0.0) if is_watched else 0.0

    def _follow_down(self) -> None:
        record = self._record
        if self.is_down == record.was_down:
            return
        self._record = replace(record, was_down=self.is_down, outage_settled=False)
        if self.is_down:
            self._write("failure")
        elif self._shape.has_down_sensor and not record.outage_settled:
            self.renew()

    def take_reading(self, reading: float, order_is_open: bool) -> Told:
        meter, age = self._meter, self.value
        is_first = meter.record.last is None
        jump = meter.take(reading)
        if is_first:
            self._take_first_reading(reading)
        elif isinstance(jump, Leap):
            self._record = replace(self._record, unsure_by=self._record.unsure_by + jump.size)
        elif isinstance(jump, Restart) and meter.shows(age, jump.reading_before) and not self.is_down:
            # A meter that shows the age is set back for a new unit. But it may also have lost its count.
            if order_is_open:
                self._end_life(age)
            else:
                self._record = replace(self._record, unsure_by=self._record.unsure_by + age)
            self._restart_from(jump.counted_since)
            return Told.REPLACED if order_is_open else Told.WORTH_SAVING
        elif jump is None and (self.value == age or self._context.now < self._record.saved_at + CHECKPOINT_SECONDS):
            return Told.OLDER
        self.save()
        return Told.WORTH_SAVING

    def _take_first_reading(self, reading: float) -> None:
        """Where nobody has given the age, it is the meter's reading. One that no unit lives to is the machine's."""
        if self._record.is_given or self._shape.initial_age is not None or self.value:
            return
        if reading > self._longest:
            self._record = replace(self._record, unsure_by=reading)
            return
        self._restart_from(reading)
        self._write("set", was=0.0)

    def save(self) -> None:
        """Make the meter's latest reading worth a write."""
        if self._shape.hour_meter:
            self._record = replace(self._record, saved_at=self._context.now)

    def set(self, age: float) -> None:
        """A person gives the age. No later correction of an earlier replacement may add to it."""
        was = round(self.value, self._decimals)
        self._record = replace(self._record, unsure_by=0.0, is_given=True, cleared=self._record.cleared and 0.0)
        self._restart_from(age)
        self._write("set", was=was)

    def order_opened(self) -> None:
        self._record = replace(self._record, cleared=None)

    def work_done(self) -> None:
        """The last order's work is done. Sensors and crew may each say so, but it was done once."""
        if self._record.cleared is None:
            self.renew()

    def renew(self) -> None:
        meter, age = self._meter, self.value
        self._end_life(age)
        self._restart_from(0.0)
        if meter.shows(age, meter.record.last):
            meter.expect_restart()

    def _end_life(self, age: float) -> None:
        record = self._record
        self._journal.write("life", change="replaced", age=round(age, self._decimals))
        cleared = age if record.cleared is None else 0.0
        self._record = replace(record, unsure_by=0.0, is_given=True, cleared=cleared, outage_settled=record.was_down)

    def undo_renewal(self, false_alarm: bool) -> None:
        """The last order's work was not done after all. If it was for a false alarm, the unit never failed either."""
        cleared = self._record.cleared
        self._record = replace(self._record, cleared=None, outage_settled=false_alarm and self._record.was_down)
        if cleared:
            self._restart_from(self.value + cleared)
            self._meter.record = replace(self._meter.record, expects_restart=False)
            self._write("not_replaced")
        if false_alarm:
            self._write("no_fault")
