"""Takes an asset's channels from its feeds to its health index, and keeps a row of each step in the journal.

Readings make no step while the asset is paused or down, or while its machine is stopped or settling.
"""

from collections.abc import Iterator

from agent.core.asset.confirmation import Confirmation
from agent.core.asset.hearing import Impact
from agent.core.asset.journal import Journal
from agent.core.asset.pause import Pause
from agent.core.asset.sensors import Sensors
from agent.core.asset.unit_index import UnitIndex
from agent.core.context import LONG_AGO, NEVER, Context
from agent.core.records import FeedRecord, IndexRecord
from agent.core.sources.gathering import Gathering, Values
from agent.core.sources.machine import CHECKPOINT_SECONDS, Motion
from agent.core.sources.news import Heard, Reading, Untimely
from agent.core.sources.repeats import Repeats
from agent.shape import Shape
from devices.feed import Sample
from devices.running import RUNNING
from policytables.index import IndexRule
from policytables.policy import WholeSpan

_STEPS_OF_ALERT = 3  # So long after an unfamiliar reading, lest the alert be gone before anyone has seen it.


class Health:
    def __init__(
        self,
        rule: IndexRule,
        shape: Shape,
        sensors: Sensors,
        pause: Pause,
        journal: Journal,
        context: Context,
        record: IndexRecord | None,
    ) -> None:
        self._rule = rule
        self._shape = shape
        self._sensors = sensors
        self._pause = pause
        self._journal = journal
        self._context = context
        self.index = UnitIndex(shape.table, rule, record)
        self.confirmation = Confirmation(shape.settings.confirm_within, record.confirmation if record else None)
        feeds = record.feeds if record else {}
        gathered = record.gathered if record else None
        self.repeats = {feed: Repeats(feeds.get(feed, FeedRecord())) for feed in shape.feeds}
        self._gathering = Gathering(shape.feeds, shape.averaged_over, gathered, self._running_time)
        self._familiar = {channel.name: channel.familiar for channel in rule.channels}
        self.unfamiliar = dict(record.unfamiliar) if record else {}
        """For each channel that has had a reading far outside what was learnt, for how many more steps to say so."""
        self.dead = rule.dead_channels(self.index.wear)
        self._was_down = record.was_down if record else False
        self._just_renewed = False
        self.heard = LONG_AGO
        self.record = record
        self._saved_at = context.now

    @property
    def _running_time(self) -> float:
        machine = self._sensors.machine
        return machine.running_seconds(self._context.now) if machine else self._context.now

    # Readings

    def hear(self, feed: str, heard: Heard) -> Impact:
        """The impact is VALUE where nothing has changed but the index."""
        reading = heard.reading if isinstance(heard, Untimely) else heard
        if not (isinstance(reading, Reading) and isinstance(sample := reading.raw, Sample)):
            return Impact.NONE
        self._follow_down()
        if self._shape.averaged_over:  # One reading twice makes no difference to speak of in an average.
            return self._take(feed, sample)
        samples = self.repeats[feed].screen(reading, sample, self._context.live)
        return max([self._take(feed, each) for each in samples], default=Impact.NONE)

    def _take(self, feed: str, sample: Sample) -> Impact:
        machine = self._sensors.machine
        if self._pause.active or self._was_down or (machine and machine.motion is not Motion.SETTLED):
            self.index.machine_stopped()
            return Impact.NONE
        troubles = (len(self.unfamiliar), self.dead, self.confirmation.record)
        starts_a_period = self._shape.averaged_over and self._gathering.is_empty
        steps = self._gathering.add(feed, self._screen(sample.values), self._running_time)
        for values in steps:
            self._step(values)
        troubles_changed = troubles != (len(self.unfamiliar), self.dead, self.confirmation.record)
        is_news = troubles_changed or (self._shape.averaged_over and steps)
        # Sums on their way to an average are not worth a write to the SD card each.
        if self._shape.averaged_over and not (is_news or self._context.now >= self._saved_at + CHECKPOINT_SECONDS):
            return Impact.MORE if starts_a_period else Impact.NONE
        self.save()
        return Impact.MORE if is_news or starts_a_period else Impact.VALUE

    def _screen(self, values: Values) -> Values:
        familiar = self._familiar
        far = [name for name, value in values.items() if not familiar[name][0] <= value <= familiar[name][1]]
        if not far:
            return values
        self.unfamiliar |= dict.fromkeys(far, _STEPS_OF_ALERT + 1)
        return {name: value for name, value in values.items() if name not in far}

    def _step(self, values: Values) -> None:
        settle = self._shape.running.settle if self._shape.running else 0.0
        self.index.step([values.get(name) for name in self._rule.names], self._running_time, settle)
        for name in self._rule.outlying_channels(self.index.wear):
            self.unfamiliar[name] = _STEPS_OF_ALERT + 1
        if self.unfamiliar:
            self.unfamiliar = {name: steps - 1 for name, steps in self.unfamiliar.items() if steps > 1}
        self.heard = self._context.now
        if self.confirmation.record is None or self._confirm():
            self._journal.write("step", index=self.index.level, readings=values)
        self.dead = self._rule.dead_channels(self.index.wear)

    def _confirm(self) -> bool:
        """Hold the latest step to the crew's word that a new unit is in. Returns whether the step stands."""
        if self.index.looks_new or (self.confirmation.is_awaited and not self.index.is_young):
            self.confirmation.end()
        if not (self.confirmation.is_awaited and self.index.calls_for_work):
            return True
        self.confirmation.note_worn_step(self._running_time)
        if not self.confirmation.has_failed:
            self.index.start_afresh()
            return False
        if self.index.undo_renewal(self.index.renewed_for or ""):
            self._journal.write("life", change="not_replaced")
        return True

    def reconnected(self, resumed: bool) -> None:
        for repeats in self.repeats.values():
            repeats.reconnected(resumed)

    def caught_up(self) -> None:
        for feed, repeats in self.repeats.items():
            for sample in repeats.caught_up():
                self._take(feed, sample)

    # Time

    def review(self) -> None:
        self._follow_down()
        if self._sensors.machine and self._sensors.machine.motion is not Motion.SETTLED:
            self.index.machine_stopped()
        if steps := self._gathering.tick(self._running_time):
            self._step(*steps)
            self.save()

    @property
    def due(self) -> float:
        """When the period that is being averaged will end, if the machine runs on."""
        machine = self._sensors.machine
        if self._gathering.is_empty or (machine and not machine.running):
            return NEVER
        return self._context.now + self._gathering.ends_at - self._running_time

    # The unit's life

    def _follow_down(self) -> None:
        """A unit that has failed and runs again has been replaced."""
        is_down = self._sensors.is_down
        if is_down is None or is_down == self._was_down or self._pause.active:
            return
        self._was_down = is_down
        if is_down:
            self._journal.write("life", change="failure")
        else:
            self.renew("")
        self.save()

    def renew(self, order: str) -> None:
        """`order` is empty for work that no order is known for."""
        if self._just_renewed:  # An order has seen the very work that `down` has told of.
            self.index.renewed_for = order or self.index.renewed_for
        elif self.index.renew(order):
            self._journal.write("life", change="replaced")
            self._gathering = Gathering(self._shape.feeds, self._shape.averaged_over, None, self._running_time)
            self.unfamiliar = {}
            self.dead = []
            self.confirmation.end()
        self._just_renewed |= not self.index.wear.steps
        self.save()

    def crew_says_renewed(self, order: str) -> None:
        self.renew(order)
        if not (self.index.looks_new or self.confirmation.record) and self.index.is_young:
            self.confirmation.begin(self._running_time)
            self.save()

    def undo_renewal(self, order: str) -> None:
        if self.index.undo_renewal(order):
            self.confirmation.end()
            self._journal.write("life", change="not_replaced")
            self.dead = self._rule.dead_channels(self.index.wear)
            self.save()

    def false_alarm(self) -> None:
        self._journal.write("life", change="no_fault")
        self.index.let_go()
        self.confirmation.end()
        self.save()

    # What is known

    @property
    def span(self) -> WholeSpan | None:
        """The index stands while the machine is stopped. Otherwise it needs a feed that is alive."""
        if self._just_renewed:
            return (0, 0)
        if self._is_still_worn:
            return None
        level = self.index.level
        return None if level is None or not self._is_fresh else (level, level)

    @property
    def _is_still_worn(self) -> bool:
        """Whether the latest step was put down to the old unit."""
        return self.confirmation.is_doubted and not self.index.wear.steps

    def end_renewal(self) -> bool:
        """The orders have been shown any new unit. From now on it needs readings. Returns whether there was one."""
        there_was_one = self._just_renewed
        self._just_renewed = False
        return there_was_one

    @property
    def _is_fresh(self) -> bool:
        machine = self._sensors.machine
        if machine and machine.motion is not Motion.SETTLED:
            return machine.motion is not Motion.UNKNOWN
        return any(self._sensors.sources[feed].span for feed in self.repeats)

    def doubt(self) -> str:
        machine, now = self._sensors.machine, self._context.now
        if machine and machine.motion is Motion.UNKNOWN:
            return f"it is not known whether the machine is running ({self._sensors.doubt(RUNNING.name, now)})"
        if not self._is_fresh:
            return self._sensors.doubt(next(iter(self.repeats)), now)
        if self._is_still_worn:
            return "the crew says done, but the readings are still those of a worn unit"
        if not self.index.wear.steps:
            return "its first step is not yet complete"
        tracks = zip(self._rule.names, self.index.wear.tracks, strict=True)
        missing = [name for name, track in tracks if name in self.dead or not track.readings]
        return f"too much of the signal is missing, with no sound readings of {', '.join(missing)}"

    def alerts(self) -> Iterator[str]:
        if self.dead:
            yield "dead_channel"
        if self.unfamiliar:
            yield "unfamiliar_reading"
        if self.confirmation.has_failed:
            yield "unconfirmed"

    def save(self) -> None:
        """Bring the record up to date."""
        self._saved_at = self._context.now
        self.record = IndexRecord(
            self.index.unit_record(),
            self.index.before,
            self.index.renewed_for,
            {feed: repeats.record for feed, repeats in self.repeats.items()},
            self._gathering.record(),
            dict(self.unfamiliar),
            self._was_down,
            self.confirmation.record,
        )
