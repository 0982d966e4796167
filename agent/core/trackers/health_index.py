"""Takes an asset's channels from its feeds to its health index, and keeps a row of each step in the journal.

- Readings make no step while the asset is paused or down, or while its machine is stopped or settling.
- A replacement starts the index afresh. The old unit's is kept for a while, in case it was never really replaced.
- A crew may say `done` early, and a message from the old unit may come late. So until the index has once looked new, a
  step that calls for work is put down to the old unit. Only if such steps go on is the crew's word disproved.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace

from agent.core.context import LONG_AGO, NEVER, Context
from agent.core.journal import JournalEvent, LifeChange
from agent.core.records import ConfirmationRecord, FeedRecord, IndexRecord, Renewal, TrackedRecord, UnitRecord
from agent.core.sources.derived import View
from agent.core.sources.gathering import Gathering, Values
from agent.core.sources.machine import CHECKPOINT_SECONDS, Motion
from agent.core.sources.news import Heard, Impact, Reading, Untimely
from agent.core.sources.repeats import Repeats
from agent.core.sources.sensors import Sensors
from agent.core.trackers.tracker import Line, UnitTracker
from agent.core.trackers.unit_index import UnitIndex
from agent.site.profile import Profile
from devices.feed import Sample
from devices.running import RUNNING
from policytables.index import FAILED, USUAL_PEAK, Signs
from policytables.policy import Span, WholeSpan
from policytables.remaining import Forecast

_STEPS_OF_ALERT = 3  # So long after an unfamiliar reading, lest the alert be gone before anyone has seen it.
_WORN_STEPS_TO_DISPROVE = 3
_WORSE_BY = USUAL_PEAK / 5  # Noise moves an index by less.


class HealthIndex(UnitTracker):
    """Keeps the health index of the unit in service."""

    name = "index"

    def __init__(self, profile: Profile, sensors: Sensors, context: Context, record: TrackedRecord) -> None:
        super().__init__(profile, sensors, context, record)
        assert profile.table.conduct.index is not None
        self._rule = rule = profile.table.conduct.index
        self.hears |= profile.feeds.keys()
        saved = record.index
        self.index = UnitIndex(profile.table, rule, saved.unit if saved else None)
        self._before = saved.before if saved else None
        self._is_new = saved.is_new if saved else False
        self._confirmation = saved.confirmation if saved else None
        self._signs = saved.signs if saved else None
        feeds = saved.feeds if saved else {}
        self._repeats = {feed: Repeats(feeds.get(feed, FeedRecord())) for feed in profile.feeds}
        gathered = saved.gathered if saved else None
        self._gathering = Gathering(profile.feeds, profile.averaged_over, gathered, self._running_time)
        self._familiar = {channel.name: channel.familiar for channel in rule.channels}
        self._unfamiliar = dict(saved.unfamiliar) if saved else {}
        """For each channel that has had a reading far outside what was learnt, for how many more steps to say so."""
        self._dead = rule.dead_channels(self.index.wear)
        self._is_paused = False
        self._heard = LONG_AGO
        self._saved_at = context.now

    @property
    def _running_time(self) -> float:
        machine = self._sensors.machine
        return machine.running_seconds(self._context.now) if machine else self._context.now

    # Readings

    def step_value(self, variable: str, heard: Heard) -> object:
        """Where each reading is a step, a repeat can be told only among the latest few."""
        return self._repeats[variable].batch if variable in self._repeats and not self._profile.averaged_over else None

    def hear(self, variable: str, heard: Heard, paused: bool) -> Impact:
        reading = heard.reading if isinstance(heard, Untimely) else heard
        if not (isinstance(reading, Reading) and isinstance(sample := reading.raw, Sample)):
            return Impact.NONE
        self._is_paused = paused
        if self._profile.averaged_over:  # One reading twice makes no difference to speak of in an average.
            return self._take(variable, sample)
        samples = self._repeats[variable].screen(reading, sample, self._context.live)
        return max([self._take(variable, each) for each in samples], default=Impact.NONE)

    def _take(self, feed: str, sample: Sample) -> Impact:
        machine, life = self._sensors.machine, self.record.life
        if self._is_paused or life.was_down or (machine and machine.motion is not Motion.SETTLED):
            self.index.machine_stopped()
            return Impact.NONE
        troubles = (len(self._unfamiliar), self._dead, self._confirmation, life)
        starts_a_period = self._profile.averaged_over and self._gathering.is_empty
        steps = self._gathering.add(feed, self._familiar_values(sample.values), self._running_time)
        for values in steps:
            self._step(values)
        troubles_changed = troubles != (len(self._unfamiliar), self._dead, self._confirmation, self.record.life)
        is_news = troubles_changed or (self._profile.averaged_over and steps)
        # Sums on their way to an average are not worth a write to the SD card each.
        if self._profile.averaged_over and not (is_news or self._context.now >= self._saved_at + CHECKPOINT_SECONDS):
            return Impact.MORE if starts_a_period else Impact.NONE
        self._keep()
        return Impact.MORE if is_news or starts_a_period else Impact.VALUE

    def _familiar_values(self, values: Values) -> Values:
        familiar = self._familiar
        far = [name for name, value in values.items() if not familiar[name][0] <= value <= familiar[name][1]]
        if not far:
            return values
        self._unfamiliar |= dict.fromkeys(far, _STEPS_OF_ALERT + 1)
        return {name: value for name, value in values.items() if name not in far}

    def _step(self, values: Values) -> None:
        if self._signs is None and self._renewal is Renewal.AWAITED:
            self._signs = self.index.signs_of_wear()
        self.index.step([values.get(name) for name in self._rule.names])
        for name in self._rule.outlying_channels(self.index.wear):
            self._unfamiliar[name] = _STEPS_OF_ALERT + 1
        if self._unfamiliar:
            self._unfamiliar = {name: steps - 1 for name, steps in self._unfamiliar.items() if steps > 1}
        self._heard = self._context.now
        if self._confirmation is None or self._confirm(self._confirmation):
            self.findings.append(Line(JournalEvent.STEP, {"index": self._level, "readings": values}))
        self._dead = self._rule.dead_channels(self.index.wear)
        if self.index.calls_for_work or self._renewal is Renewal.AWAITED:
            self._look_for_a_new_unit()

    def _look_for_a_new_unit(self) -> None:
        is_awaited = self._renewal is Renewal.AWAITED
        looks_new = self.index.looks_new and (not is_awaited or self.index.has_lost(self._signs or {}))
        if not self.index.stays_new(
            looks_new, self._running_time, self._profile.running.settle if self._profile.running else 0.0
        ):
            return
        if is_awaited:
            self._see_new_unit(Renewal.SHOWN)
        else:
            self.index.let_go()

    def _confirm(self, confirmation: ConfirmationRecord) -> bool:
        """Hold the latest step to the crew's word that a new unit is in. Returns whether the step stands."""
        if self.index.looks_new or not self.is_young:
            self._confirmation = None
            self._bear_out()
        if not (self._confirmation and self.index.calls_for_work):
            return True
        self._confirmation = replace(confirmation, worn_steps=confirmation.worn_steps + 1)
        has_lasted = self._running_time >= confirmation.since + self._profile.settings.confirm_within
        if has_lasted and self._confirmation.worn_steps >= _WORN_STEPS_TO_DISPROVE:
            self._disprove()
            return True
        tracks = zip(self._rule.names, self.index.wear.tracks, strict=True)
        leaps = {name: track.raw for name, track in tracks if track.readings}
        self._use(None)
        self.index.wear = self.index.wear._replace(leaps=leaps)  # So the next worn reading is not taken for a spike.
        return False

    def reconnected(self, resumed: bool, first: bool) -> None:
        for repeats in self._repeats.values():
            repeats.reconnected(resumed)

    def caught_up(self) -> list[tuple[str, Heard]]:
        for feed, repeats in self._repeats.items():
            for sample in repeats.caught_up():
                self._take(feed, sample)
        return []

    # Time

    def review(self, paused: bool) -> None:
        if self._sensors.machine and self._sensors.machine.motion is not Motion.SETTLED:
            self.index.machine_stopped()
        if steps := self._gathering.tick(self._running_time):
            self._step(*steps)
            self._keep()

    @property
    def due(self) -> float:
        """When the period that is being averaged will end, if the machine runs on."""
        machine = self._sensors.machine
        if self._gathering.is_empty or (machine and not machine.running):
            return NEVER
        return self._context.now + self._gathering.ends_at - self._running_time

    # The unit's life

    def _use(self, unit: UnitRecord | None) -> None:
        self.index = UnitIndex(self._profile.table, self._rule, unit)
        self._dead = self._rule.dead_channels(self.index.wear)

    def _start_afresh(self) -> None:
        self._use(None)
        self._gathering = Gathering(self._profile.feeds, self._profile.averaged_over, None, self._running_time)
        self._unfamiliar = {}
        self._confirmation = None

    def _start_life(self, witness: Renewal) -> None:
        """With no step since the last replacement, this is another witness of that one."""
        if self.index.wear.steps or not self._is_new:
            self._before = self.index.record()
            self._write(change=LifeChange.REPLACED)
            self._start_afresh()
        self._is_new = True
        self._keep()

    def _restore_life(self) -> None:
        level = self.index.level
        self._confirmation = None
        if self._before and self.is_young:
            if self._before.steps:  # Otherwise the latest step is all that is known of the old unit.
                self._use(self._before)
            self.index.reach(level)  # The readings since then are the old unit's too.
            self._before = None
            self._is_new = False
            self._write(change=LifeChange.NOT_REPLACED)
        self._keep()

    def _crew_agrees(self) -> None:
        if self.is_young and not (self.index.looks_new or self._confirmation):
            self._confirmation = ConfirmationRecord(self._running_time)
            self._keep()

    def _failed(self) -> None:
        self._write(change=LifeChange.FAILURE)

    def _never_failed(self) -> None:
        super()._never_failed()
        self.index.let_go()
        self._keep()

    def order_opened(self) -> None:
        super().order_opened()
        self._signs = self.index.signs_of_wear() if self.index.wear.steps else None
        self._keep()

    def cast_doubt(self) -> None:
        """The next readings show how worn the unit is, so what may be another unit's is simply forgotten."""
        self._start_afresh()
        self._before = None
        self._is_new = False
        self._keep()

    # What is known

    @property
    def _level(self) -> int | None:
        return 0 if self._is_new and not self.index.wear.steps else self.index.level

    @property
    def span(self) -> WholeSpan | None:
        """The index stands while the machine is stopped. Otherwise it needs a feed that is alive."""
        level = self._level
        return None if level is None or self._is_still_worn or not self._is_fresh else (level, level)

    @property
    def view(self) -> View:
        span = (FAILED, FAILED) if self._is_down else self.span
        return View(span, self._heard, span and span[0])

    @property
    def is_young(self) -> bool:
        return self._is_new and self.index.wear.steps <= self._rule.youngest

    @property
    def _is_still_worn(self) -> bool:
        """Whether the latest step was put down to the old unit."""
        return self._confirmation is not None and self._confirmation.worn_steps > 0 and not self.index.wear.steps

    @property
    def _is_fresh(self) -> bool:
        machine = self._sensors.machine
        if machine and machine.motion is not Motion.SETTLED:
            return machine.motion is not Motion.UNKNOWN
        return any(self._sensors.sources[feed].span for feed in self._repeats)

    def severity(self, spans: Mapping[str, Span]) -> dict[str, float]:
        return {} if self._level is None else {"fault": self._level / _WORSE_BY}

    def why_unsure(self) -> str:
        machine, now = self._sensors.machine, self._context.now
        if machine and machine.motion is Motion.UNKNOWN:
            return f"it is not known whether the machine is running ({self._sensors.doubt(RUNNING.name, now)})"
        if not self._is_fresh:
            return self._sensors.doubt(next(iter(self._repeats)), now)
        if self._is_still_worn:
            return "the crew says done, but the readings are still those of a worn unit"
        if not self.index.wear.steps:
            return "its first step is not yet complete"
        tracks = zip(self._rule.names, self.index.wear.tracks, strict=True)
        missing = [name for name, track in tracks if name in self._dead or not track.readings]
        return f"too much of the signal is missing, with no sound readings of {', '.join(missing)}"

    def alerts(self) -> Iterator[str]:
        if self._dead:
            yield "dead_channel"
        if self._unfamiliar:
            yield "unfamiliar_reading"

    def signs_of_wear(self) -> Signs:
        return {name: sign for name, sign in self.index.signs_of_wear().items() if name not in self._dead}

    def remarks(self) -> list[str]:
        troubles = {"Dead": self._dead, "Far out of range": list(self._unfamiliar)}
        return [f"{trouble}: {', '.join(names)}." for trouble, names in troubles.items() if names]

    @property
    def foresees(self) -> bool:
        return True

    def forecast(self, state: Mapping[str, float]) -> Forecast | None:
        return self._profile.forecaster.of_index(
            self._rule, self.index.wear, int(state[self._profile.table.policy.along])
        )

    # Saving

    def save(self) -> None:
        if self._profile.averaged_over:
            self._keep()

    def _keep(self) -> None:
        self._saved_at = self._context.now
        index = IndexRecord(
            self.index.record(),
            self._before if self.is_young else None,
            self._is_new,
            {feed: repeats.record for feed, repeats in self._repeats.items()},
            self._gathering.record(),
            dict(self._unfamiliar),
            self._confirmation,
            self._signs,
        )
        kept = self.record  # This runs for each step, and `replace` is slow.
        self.record = TrackedRecord(kept.kept_by, kept.life, kept.shelved, kept.count, kept.timeline, index, kept.age)
