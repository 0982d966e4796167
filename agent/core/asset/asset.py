"""One asset: it passes what its sensors hear to its parts, looks its state up, and carries out what follows."""

from collections.abc import Iterator
from dataclasses import replace

from agent.core.alerts import Alerts
from agent.core.asset import lookup
from agent.core.asset.age import Age, Told
from agent.core.asset.chronology import Chronology
from agent.core.asset.drift import Drift
from agent.core.asset.failure_count import FailureCount
from agent.core.asset.follow_up import FollowUp
from agent.core.asset.health import Health
from agent.core.asset.hearing import Hearing, Impact
from agent.core.asset.inspections import NO_INSPECTION, Inspections
from agent.core.asset.journal import Journal
from agent.core.asset.observer import Observer
from agent.core.asset.outdated import Outdated
from agent.core.asset.pause import Pause
from agent.core.asset.sensors import SavedReadings, Sensors
from agent.core.asset.watched import Watched
from agent.core.context import LONG_AGO, NEVER, Context
from agent.core.delivery import Deliveries
from agent.core.outbox import Outbox
from agent.core.records import AssetRecord, CountRecord, Phase
from agent.core.sources.counters import CounterDifference
from agent.core.sources.members import Tags
from agent.core.sources.news import Heard, Reading
from agent.core.tickets import Tickets
from agent.core.work_order import Situation, WorkOrders
from agent.shape import Shape
from devices.commands import State
from policytables.policy import Decision, Span, Variable


class Asset:
    def __init__(self, name: str, shape: Shape, context: Context, outbox: Outbox, saved: AssetRecord | None) -> None:
        record = saved or AssetRecord()
        self.name = name
        self.shape = shape
        self._context = context
        self._outbox = outbox
        self.journal = Journal(name, outbox, context.now)
        self.sensors = Sensors(shape, record, context.now)
        self.inspections = Inspections(shape, record.inspections, context.now)
        count = record.count or CountRecord(shape.settings.initial_failures)
        self.count = FailureCount(count) if shape.counted else None
        self.drift = Drift(shape.table.conduct.failures, shape.step)
        self.pause = Pause(record.pause)
        self.chronology = None
        if self.count:
            self.chronology = Chronology(self.count, self.drift, self.pause, context, record.timeline)
        self.health = None
        if rule := shape.table.conduct.index:
            self.health = Health(rule, shape, self.sensors, self.pause, self.journal, context, record.index)
        self.age = None
        if life := shape.table.conduct.life:
            self.age = Age(life, shape, self.sensors, self.journal, context, record.age)
        self._watched = Watched(shape, self.sensors, self.health, self.age)
        self.orders = WorkOrders(name, shape, self.sensors, self._watched, context, record.orders)
        self.deliveries = Deliveries(name, shape.settings, context.topics, record.deliveries)
        self.tickets = Tickets(shape.settings, record.ticket)
        self.follow_up = FollowUp(
            shape,
            context,
            outbox,
            self.journal,
            self.sensors,
            self.deliveries,
            self.tickets,
            self.count,
            self.chronology,
            self.drift,
            self.health,
            self.age,
        )
        self._observer = Observer(self._watched, self.pause, self.count, self.drift, self.orders, self.follow_up)
        self._hearing = Hearing(name, self.sensors, self._observer.take, outbox)
        self.outdated = Outdated(record.outdated)
        self.alerts = Alerts(record.alerts)
        self.answers = record.answers
        self._spans: dict[str, Span] = {}
        self.decision: Decision | None = None
        self.due = NEVER
        """When the asset next needs a review, if nothing is heard."""
        self._has_record = saved is not None
        self._unchanged = record
        """The record as it is on disk, or for an asset that has none, as it is before anything has happened."""
        if saved is None:
            self._unchanged = self._record(unreadable=())
        self._tags_heard_by = LONG_AGO
        self._quiet_range: tuple[float, float] | None = None

    def restore(self, readings: SavedReadings) -> None:
        """Take back what the last run left on disk."""
        self._hearing.pass_on(self.sensors.restore(readings, self._unchanged.gate, self._context.now))
        self.deliveries.restarted()

    def hand_over(self) -> AssetRecord | None:
        """The record for this asset's successor at a reload. It has none until something has happened to it."""
        self._save_sums()
        self._save()
        return self._record(self._unchanged.unreadable) if self._has_record else None

    def carry_on(self, earlier: "Asset") -> None:
        """Take over from this asset as it was before a reload."""
        now = self._context.now
        self.follow_up.tally = earlier.follow_up.tally
        self.decision = earlier.decision
        self.drift.carry_on(earlier.drift, now)
        self.pause.carry_on(earlier.pause)
        if self.chronology and earlier.chronology:
            self.chronology.last_replayed = earlier.chronology.last_replayed
        if earlier.name == self.name:
            self.journal.carry_on(earlier.journal)
        news = self.sensors.carry_on(earlier.sensors, now)
        self._watched.carry_on(earlier._watched)
        self._hearing.pass_on(news)

    def lose_state(self) -> None:
        """The database was damaged, so nobody knows what is on order or how many failures there have been."""
        self.alerts.state_lost = True

    def regain_state(self) -> None:
        """A person has dealt with the damaged database, and has set initial_failures or initial_age."""
        if self.alerts.state_lost and self.count:
            self.count.set(self.shape.settings.initial_failures + self.count.record.was_down)
        if self.alerts.state_lost and self.age and self.shape.initial_age is not None:
            self.age.set(self.shape.initial_age)
        self.alerts.state_lost = False

    def reconnected(self, resumed: bool, first: bool) -> None:
        # A broker that has lost our session or gone back in time may have lost our commands, and the crew's answers.
        self.deliveries.reconnected(start_afresh=not resumed or self._context.replaying)
        self._hearing.pass_on(self.sensors.reconnected(resumed, first, self._context.now))
        if self.health:
            self.health.reconnected(resumed)

    def disconnected(self) -> None:
        self._hearing.pass_on(self.sensors.disconnected(self._context.now))

    def caught_up(self) -> None:
        if self.chronology and self.chronology.last_replayed and self.shape.counted_from:
            self._hearing.hear(self.shape.counted_from, self.chronology.last_replayed, self._context.now)
            self.chronology.last_replayed = None
        self._hearing.pass_on(self.sensors.caught_up(self._context.now))
        if self.health:
            self.health.caught_up()
        for source in self.sensors.sources.values():
            if isinstance(source, Tags):  # Those that report only now and then are all heard within this time.
                self._tags_heard_by = self._context.now + (source.sensor.stale_after or 0.0)

    def agent_stopping(self) -> None:
        """Save the running time to the second, and the readings that are on their way to an average."""
        self._save_sums()
        if self.sensors.machine:
            self.sensors.machine.agent_stopping(self._context.now)
        if self.sensors.machine or self.health or self.age:
            self._save()

    def _save_sums(self) -> None:
        if self.health and self.shape.averaged_over:
            self.health.save()
        if self.age:
            self.age.save()

    def set_count(self, failures: int) -> None:
        """A person has given the count, or has renewed the machine."""
        if self.count and self.chronology:
            self.count.set(failures)
            self.chronology.count_starts_afresh()
            self.alerts.state_lost = False

    def set_queue(self, counters: CounterDifference, queue: int) -> None:
        self._hearing.pass_on(counters.set_queue(queue, self._context.now))

    def set_age(self, age: float) -> None:
        if self.age:
            self.age.set(age)
            self.alerts.state_lost = False

    @property
    def spans(self) -> dict[str, Span]:
        """What is known of each variable. An age grows between reviews, so it is worked out when it is asked for."""
        along = self.shape.table.policy.along
        if self.age and along in self._spans and (span := self.age.span):
            return {**self._spans, along: span}
        return self._spans

    def state(self) -> State:
        return lookup.state_of(self.shape, self.spans)

    # Hearing

    def hear(self, variable: str, heard: Heard) -> Impact:
        """Take what a message told one sensor. If the impact is MORE, a review must follow."""
        if self.chronology and variable == self.shape.counted_from:
            heard = self.chronology.screen(heard, self.sensors.sources[variable])
            if self.chronology.record != self._unchanged.timeline:
                self._hearing.hear(variable, heard, self._context.now)
                return Impact.MORE
        impact = self._hearing.hear(variable, heard, self._context.now)
        if self.health and variable in self.shape.feeds:
            of_index = self.health.hear(variable, heard)
            impact = Impact.MORE if impact else of_index
        if self.age and (meter := self.shape.hour_meter) and variable == meter.variable.name:
            of_age = self._read_meter(self.age, meter.reading(heard.raw)) if isinstance(heard, Reading) else Impact.NONE
            impact = Impact.MORE if impact else of_age
        if self.orders.record.needs_reading_after is not None:  # Then even a repeated reading matters.
            return Impact.MORE
        if self.sensors.units.record and self.sensors.units.record != self._unchanged.units:
            return Impact.MORE
        if impact and not (impact is Impact.VALUE and self._follow_quietly(variable)):
            return Impact.MORE
        return impact

    def _read_meter(self, age: Age, reading: float) -> Impact:
        told = age.take_reading(reading, order_is_open=self.orders.open is not None)
        if told is Told.REPLACED:
            self.follow_up.carry_out(self.orders.meter_shows_new_unit())
        return Impact.VALUE if told is Told.OLDER else Impact.MORE

    def _follow_quietly(self, sensor: str) -> bool:
        """The one fast path: a queue, an age or an index that moves, and still calls for nothing, needs no review.

        That is the commonest change of all. See docs/performance.md for what it saves.
        """
        variable = self.shape.restless
        if not (self._quiet_range and variable) or self.sensors.due < self.due:
            return False
        if sensor != variable and sensor not in self.shape.feeds:
            return False
        span = (self.health or self.age or self.sensors.sources[sensor]).span
        lowest, too_high = self._quiet_range
        if span is None or span[0] < lowest or span[1] >= too_high:
            return False
        self._spans[variable] = span
        if self.health:
            self._keep(replace(self._unchanged, index=self.health.record))
        if self.shape.table.conduct.failures.needs:
            self.drift.expect_from(self.spans, self._context.now)
        return True

    # Reviewing

    def review(self) -> Impact:
        """Bring everything up to date with the sensors and the time, and act on it."""
        context = self._context
        spans_before = self._spans
        if self.sensors.due <= context.now:
            self._hearing.pass_on(self.sensors.tick(context.now))
        if self.pause.ends <= context.now:
            self.resume()
        if self.health:
            self.health.review()
        if self.age:
            self.drift.expect_more(self.age.review(self.pause.active))
        self._observer.review()
        if self.health and self.health.end_renewal():
            self._observer.review()
        self._spans = self._read_spans()
        is_news = self.journal.state(self.shape, self.spans)
        if machine := self.sensors.machine:
            self.journal.running_time(machine.record, self._unchanged.machine, context.now)
        inspection = NO_INSPECTION
        if context.live:
            self.decision = self._decide()
            is_news |= self.journal.decision(self.shape, self.spans, self.decision, self.doubt, context.now)
        if self.may_act:
            if self.decision:
                inspection = self.inspections.review(self.sensors, context.now)
            if inspection.took_place:
                self.journal.write("inspection", state=self.state())
            self._act(self.situation(inspection.allows_work))
        self._expect_failures(inspection.took_place or self.orders.record.last != self._unchanged.orders.last)
        self._plan_ahead()
        if self._save() or is_news:
            return Impact.MORE
        return Impact.NONE if self._spans == spans_before else Impact.VALUE

    @property
    def may_act(self) -> bool:
        return self._context.live and self._context.storing and not self.pause.active

    def _read_spans(self) -> dict[str, Span]:
        watched, spans = self._watched.source, {}
        for variable in self.shape.table.policy.variables:
            if self.age and variable.name != watched.variable:
                if (span := self.age.span) and not self.alerts.state_lost:
                    spans[variable.name] = span
            elif not variable.counts:
                source = watched if variable.name == watched.variable else self.sensors.sources[variable.name]
                if span := source.span:
                    spans[variable.name] = span
            elif self.count and not self.alerts.state_lost:
                spans[variable.name] = (self.count.failures, self.count.failures)
        return spans

    def _decide(self) -> Decision | None:
        decision = lookup.decide(self.shape, self._spans_to_decide_on())
        queue_unknown = len(self.spans) < len(self.shape.table.policy.variables)
        # While there is no work to order or call off, a dead queue sensor must show as such, and not as "all is well".
        if decision and queue_unknown and not (decision.effect or self.orders.open):
            return None
        return decision

    def _spans_to_decide_on(self) -> dict[str, Span]:
        """A count that is in doubt is no ground for a replacement. One that was ordered before the doubt stands."""
        counted, order = self.shape.counted, self.orders.open
        in_doubt = self.count is not None and self.count.record.in_doubt
        if counted and counted.name in self.spans and in_doubt and not (order and order.decision.resets):
            return {**self.spans, counted.name: (0, 0)}
        return self.spans

    def situation(self, inspection_allows_work: bool = False) -> Situation:
        return Situation(
            self.spans,
            self.decision,
            inspection_allows_work,
            count_may_be_short=self._context.now < self._tags_heard_by,
            state_lost=self.alerts.state_lost,
            unit_is_young=self.health is not None and self.health.index.is_young,
        )

    def _act(self, situation: Situation) -> None:
        self.follow_up.carry_out(self.orders.review(situation))
        if self.decision:
            wanted = self.orders.decision_with_spare_in_hand(situation) if self.decision.alert else None
            self.alerts.waiting_for_spare = bool(wanted and wanted.alert) and not self.orders.crew_is_at_work(situation)
            if not (
                self.decision.effect or self.count or self.age
            ):  # No work is called for, so none can be ordered twice.
                self.alerts.state_lost = False
        if self.shape.settings.mode == "act":
            for effect in self.deliveries.take_due(self._context.now, self.orders.last):
                self._outbox.send(effect)
            if question := self.tickets.take_due(self.orders.last, self._context.now):
                self._outbox.send(question)

    def resume(self) -> None:
        """End a pause. All that happened during it counts as one change, from then to now."""
        self.journal.write("resume")
        self.pause.end()
        self._observer.catch_up()

    def _expect_failures(self, new_period: bool) -> None:
        """A wear matrix speaks of a whole period from the level at its start, and of a unit that is in service."""
        known = len(self.spans) == len(self.shape.table.policy.variables)
        watched = known and self._context.live and not self.pause.active
        if watched and self.shape.inspection_period and not (new_period or lookup.has_failed(self.shape, self.spans)):
            return
        last = self.orders.last
        away = self.shape.table.conduct.inspected and last and last.phase in (Phase.ACCEPTED, Phase.DONE)
        self.drift.expect_from(self.spans if watched and not away else None, self._context.now)

    def _plan_ahead(self) -> None:
        now, decision = self._context.now, self.decision
        times = [self.inspections.next_due, self.journal.explain_at, self._tags_heard_by, self.pause.ends]
        times += [
            self.orders.next_timer(),
            self.deliveries.next_due,
            self.tickets.next_due(self.orders.last, now),
            *[part.due for part in (self.health, self.age) if part],
        ]
        # A time that has passed belongs to something that waits for an event, such as the broker's return.
        self.due = min([self.sensors.due, *[time for time in times if time > now]])
        resting = decision is not None and not (decision.effect or decision.alert or self.orders.open)
        quiet = resting and self.shape.restless in self.spans and self.may_act
        self._quiet_range = self.shape.table.policy.extent(self.spans) if quiet else None

    # Saving

    def _save(self) -> bool:
        """Bring the alerts up to date, and save the record if it has changed. Returns whether it has."""
        unreadable = self.sensors.unreadable()
        before = self.alerts.active
        self.alerts.update(self._troubles(unreadable), paused=self.pause.active)
        if self.alerts.active != before:
            self.journal.alerts(before, self.alerts.active)
        return self._keep(self._record(unreadable))

    def _keep(self, record: AssetRecord) -> bool:
        if record == self._unchanged:
            return False
        self._has_record = True
        self._unchanged = record
        self._outbox.changes.assets[self.name] = record
        return True

    def _troubles(self, unreadable: tuple[str, ...]) -> Iterator[str]:
        yield from self.orders.alerts()
        yield from self.sensors.alerts()
        if self.health:
            yield from self.health.alerts()
        if self.deliveries.record.undelivered:
            yield "undelivered"
        if self.deliveries.record.answer_lost:
            yield "ticket_in_doubt"
        if self.tickets.is_unread(self.orders.last):
            yield "ticket_unread"
        if unreadable:
            yield "unreadable"
        if self.count and self.count.record.in_doubt:
            yield "count_in_doubt"
        if self.age and self.age.is_in_doubt:
            yield "age_in_doubt"

    def _record(self, unreadable: tuple[str, ...]) -> AssetRecord:
        return AssetRecord(
            orders=self.orders.record,
            deliveries=self.deliveries.record,
            # A count outlasts a time under a table that has no use for it.
            count=self.count.record if self.count else self._unchanged.count,
            timeline=self.chronology.record if self.chronology else None,
            inspections=self.inspections.record,
            machine=self.sensors.machine_record,
            gate=self.sensors.gate.record() if self.sensors.gate else None,
            pause=self.pause.record,
            outdated=self.outdated.record,
            unreadable=unreadable,
            answers=self.answers,
            alerts=self.alerts.active,
            index=self.health.record if self.health else None,
            age=self.age.record if self.age else self._unchanged.age,
            units=self.sensors.units.record,
            ticket=self.tickets.record,
        )

    def doubt(self) -> str:
        """Why there is no decision."""
        spans = self.spans
        unknown = [
            f"{variable.name} is unknown: {self._why_unknown(variable)}"
            for variable in self.shape.table.policy.variables
            if variable.name not in spans
        ]
        ranges = [
            f"{name} may be {low} to {high}, which call for different actions: {self._why_inexact(name)}"
            for name, (low, high) in spans.items()
            if low != high
        ]
        return "; ".join(unknown or ranges) or "the agent has not caught up with the broker"

    def _why_inexact(self, variable: str) -> str:
        if self.age:
            return "the meter may not show this unit's age; give it with `wearwatch set`"
        return self.sensors.doubt(variable, self._context.now)

    def _why_unknown(self, variable: Variable) -> str:
        if variable.counts or (self.age and self.alerts.state_lost):
            return "the database was damaged"
        if self.age and not self.shape.hour_meter:
            return "it is not known whether the machine is running"
        return self.health.doubt() if self.health else self.sensors.doubt(variable.name, self._context.now)
