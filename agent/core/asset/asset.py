"""One asset: it passes what its sensors hear to its parts, looks its state up, and carries out what follows."""

from collections.abc import Iterator
from dataclasses import replace

from agent.core import lookup
from agent.core.asset.alerts import Alerts
from agent.core.asset.drift import Drift
from agent.core.asset.follow_up import FollowUp
from agent.core.asset.inspections import NO_INSPECTION, Inspections
from agent.core.asset.journal_writer import JournalWriter
from agent.core.asset.pause import Pause
from agent.core.context import LONG_AGO, NEVER, Context
from agent.core.effects import Log
from agent.core.journal import JournalEvent
from agent.core.orders.delivery import Deliveries
from agent.core.orders.published import Published
from agent.core.orders.tickets import Tickets
from agent.core.orders.work_order import Situation, WorkOrders
from agent.core.outbox import Outbox
from agent.core.records import AssetRecord, OutdatedReading, Phase, ReadingKey
from agent.core.sources.members import Tags
from agent.core.sources.news import Change, Heard, Impact, Refusal, Unsaved
from agent.core.sources.sensors import SavedReadings, Sensors
from agent.core.trackers import tracker_for
from agent.site.profile import Profile
from devices.acks import Ack, SetAge, SetCount
from devices.commands import State
from devices.sensor import DOWN
from policytables.policy import Decision, Span


class Outdated:
    """The retained readings that a broker brought back from an older save.

    Such a reading stays at the broker until its device sends again, and comes anew with each reload or restart. Taken
    as news, it would order work that has been done since.
    """

    __slots__ = ("record",)

    def __init__(self, record: tuple[OutdatedReading, ...]) -> None:
        self.record = record

    def __contains__(self, reading: OutdatedReading) -> bool:
        return reading in self.record

    def note(self, reading: OutdatedReading) -> None:
        self.forget(reading.variable, reading.member)
        self.record += (reading,)

    def forget(self, variable: str, member: str) -> None:
        """The device has sent again."""
        self.record = tuple(each for each in self.record if (each.variable, each.member) != (variable, member))


class Asset:
    """Joins one asset's sensors, tracker and orders, and keeps its record."""

    def __init__(
        self, name: str, profile: Profile, context: Context, outbox: Outbox, saved: AssetRecord | None
    ) -> None:
        record = saved or AssetRecord()
        self.name = name
        self.profile = profile
        self._context = context
        self._outbox = outbox
        self.journal = JournalWriter(name, outbox, context.now)
        self.sensors = Sensors(profile, record, context.now, self._take_news)
        self.tracker = tracker_for(profile, self.sensors, context, record.tracked)
        if (installed := profile.settings.installed_of(name)) is not None:
            self.tracker.take_installed(installed)
        self.inspections = Inspections(profile, record.inspections, context.now)
        self.drift = Drift(profile.table, profile.step, record.drift, context.now)
        self.pause = Pause(record.pause)
        self.orders = WorkOrders(name, profile, self.sensors, context, record.orders)
        self.deliveries = Deliveries(name, profile.settings, context.topics, record.deliveries)
        self.tickets = Tickets(profile.settings, record.ticket)
        self.follow_up = FollowUp(
            profile,
            context,
            outbox,
            self.journal,
            self.sensors,
            self.deliveries,
            self.tickets,
            self.drift,
            self.tracker,
            self.orders,
        )
        self.outdated = Outdated(record.outdated)
        self.alerts = Alerts(record.alerts)
        if self.alerts.state_lost and self.tracker.record.kept_by != record.tracked.kept_by:
            self.tracker.lose_track()  # The loss is not over because the asset has another kind of table.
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

    # Starts, reloads and the connection

    def restore(self, readings: SavedReadings) -> None:
        """Take back what the last run left on disk."""
        self.sensors.restore(readings, self._unchanged.gate, self._context.now)
        self.deliveries.restarted()

    def hand_over(self) -> AssetRecord | None:
        """The record for this asset's successor at a reload. It has none until something has happened to it."""
        self.tracker.save()
        self._save()
        return self._record(self._unchanged.unreadable) if self._has_record else None

    def carry_on(self, earlier: "Asset") -> None:
        """Take over from this asset as it was before a reload."""
        now = self._context.now
        self.follow_up.tally = earlier.follow_up.tally
        self.decision = earlier.decision
        self.drift.carry_on(earlier.drift, now)
        self.pause.carry_on(earlier.pause)
        self.tracker.carry_on(earlier.tracker)
        if earlier.name == self.name:
            self.journal.carry_on(earlier.journal)
        self.sensors.carry_on(earlier.sensors, now)

    def lose_state(self, told: Published | None) -> None:
        """The database is lost or out of date. `told` is what the broker still has on the asset's state topic."""
        self.alerts.state_lost = True
        self.sensors.forget_readings(self._context.now)
        self.tracker.lose_track()
        self.deliveries.forget_all()
        self.follow_up.carry_out(self.orders.lose(told))
        if told and told.command and told.ticket:
            self.tickets.made(told.command["id"], told.ticket, told.command["action"], self._context.now)
        if told and self.pause.active and not told.was_paused:
            self.resume()
        self._save()

    def regain_state(self) -> None:
        """A person has dealt with the lost database, and has set initial_failures or initial_age."""
        if self.alerts.state_lost:
            self.tracker.start_from_the_site()
            self.alerts.state_lost = False

    def reconnected(self, resumed: bool, first: bool) -> None:
        # A broker that has lost our session or gone back in time may have lost our commands, and the crew's answers.
        self.deliveries.reconnected(start_afresh=not resumed or self._context.replaying)
        self.sensors.reconnected(resumed, first, self._context.now)
        self.tracker.reconnected(resumed, first)

    def disconnected(self) -> None:
        self.sensors.disconnected(self._context.now)

    def caught_up(self) -> None:
        now = self._context.now
        self.sensors.caught_up(now)
        for variable, heard in self.tracker.caught_up():
            self.sensors.hear(variable, heard, now)
        for source in self.sensors.sources.values():
            if isinstance(source, Tags):  # Those that report only now and then are all heard within this time.
                self._tags_heard_by = now + (source.sensor.stale_after or 0.0)

    def agent_stopping(self) -> None:
        """Save the running time to the second, and the readings that are on their way to an average."""
        self.drift.save(self._context.now)
        self.tracker.save()
        if self.sensors.machine:
            self.sensors.machine.agent_stopping(self._context.now)
        if self.sensors.machine or self.tracker.variable or self.drift.record:
            self._save()

    # What people say

    def answer(self, ack: Ack) -> None:
        """Take an ack for the last order."""
        if ack.did and self.orders.tells_of_other_work(ack):
            self.take_other_work(ack.did)
        else:
            self.follow_up.carry_out(self.orders.answer(ack, self.situation()))

    def set(self, instruction: SetAge | SetCount) -> None:
        """A person gives the count or the age. Raises `Rejected` if the asset has no such thing."""
        before = self.state()
        variable, value = self.tracker.set(instruction)
        self.journal.write(JournalEvent.SET, variable=variable, value=value, was=before[variable])
        self.alerts.state_lost = False

    def take_other_work(self, action: str) -> None:
        """A person has done work that nobody ordered."""
        renews = self.profile.renews(action)
        self.journal.write(JournalEvent.WORK, action=action)
        self.follow_up.carry_out(self.orders.other_work_done())
        self.tracker.other_work(renews)
        if renews:
            self.alerts.state_lost = False

    def resume(self) -> None:
        """End a pause. All that happened during it counts as one change, from then to now."""
        self.journal.write(JournalEvent.RESUME)
        self.pause.end()
        self._show_what_the_pause_held()

    # What is known

    @property
    def spans(self) -> dict[str, Span]:
        """What is known of each variable. An age grows between reviews, so it is worked out when it is asked for."""
        variable = self.tracker.variable
        if variable == self.profile.queue and variable in self._spans and (span := self.tracker.span):
            return {**self._spans, variable: span}
        return self._spans

    def state(self) -> State:
        return lookup.state_of(self.profile, self.spans)

    # Hearing

    def hear(self, variable: str, heard: Heard) -> Impact:
        """Take what a message told one sensor. If the impact is MORE, a review must follow."""
        sensors, now = self.sensors, self._context.now
        has_ticked = sensors.due <= now
        if has_ticked:  # What ran out before this message must be dealt with before it.
            sensors.tick(now)
        if variable in self.tracker.hears:
            impact = self._hear_with_tracker(variable, heard)
        else:
            impact = sensors.hear(variable, heard, now)
        if has_ticked or self.orders.record.needs_reading_after is not None:  # Then even a repeated reading matters.
            return Impact.MORE
        if sensors.units.record and sensors.units.record != self._unchanged.units:
            return Impact.MORE
        if impact and not (impact is Impact.VALUE and self._follow_quietly(variable)):
            return Impact.MORE
        return impact

    def _hear_with_tracker(self, variable: str, heard: Heard) -> Impact:
        tracker, paused = self.tracker, self.pause.active
        heard = tracker.screen(variable, heard, paused)
        of_sensor = self.sensors.hear(variable, heard, self._context.now)
        of_tracker = tracker.hear(variable, heard, paused)
        if tracker.findings:
            self.follow_up.take_findings()
        if of_sensor or (not of_tracker and tracker.record is not self._unchanged.tracked):
            return Impact.MORE
        return of_tracker

    def _follow_quietly(self, sensor: str) -> bool:
        """The one fast path: a queue, an age or an index that moves, and still calls for nothing, needs no review.

        That is the commonest change of all. See docs/performance.md for what it saves.
        """
        variable, tracker = self.profile.restless, self.tracker
        if not (self._quiet_range and variable) or self.sensors.due < self.due:
            return False
        if sensor != variable and sensor not in tracker.hears:
            return False
        span = (tracker if variable == tracker.variable else self.sensors.sources[sensor]).span
        lowest, too_high = self._quiet_range
        if span is None or span[0] < lowest or span[1] >= too_high:
            return False
        self._spans[variable] = span
        if tracker.record is not self._unchanged.tracked:
            self._keep(replace(self._unchanged, tracked=tracker.record))
        if self.profile.table.conduct.failures.needs:
            self.drift.expect_from(self.spans, self._context.now)
        return True

    def _take_news(self, news: Change | Unsaved | Refusal) -> None:
        if isinstance(news, Unsaved):
            source = self.sensors.sources.get(news.variable)
            record = source.record_of(news.member) if source else None
            self._outbox.changes.readings[ReadingKey(self.name, *news)] = record
        elif isinstance(news, Refusal):
            text = f"{self.name}: no reading of {news.variable}: {news.rejection}"
            self._outbox.send_at_once(Log((self.name, news.variable, news.rejection.reason), text))
        elif self.sensors.sources[news.variable] is self.sensors.watched:
            self._observe(news)
        elif news.variable == DOWN.name and not self.pause.active:
            self.tracker.see_down(bool(news.value))

    # Showing failures and work to the tracker, the drift and the orders

    def _observe(self, change: Change) -> None:
        if self.pause.active:
            self.pause.swallow(change)
        else:
            self._show(change)

    def _show(self, change: Change) -> None:
        self.drift.observe(change, order_is_open=self.orders.open is not None)
        if change.variable == DOWN.name and not change.member:
            self.tracker.see_down(bool(change.value))
        self._look_for_work(change)

    def _look_for_work(self, change: Change | None) -> None:
        self.follow_up.carry_out(self.orders.observe(change, self.tracker.shows_work))

    def _show_what_the_pause_held(self) -> None:
        for change in self.pause.catch_up(self.sensors.watched):
            self._show(change)

    def _show_how_things_stand(self) -> None:
        """A value from disk, or one that was stale as a pause ended, is no change, but it counts all the same."""
        down = self.sensors.sources.get(DOWN.name)
        if down and down.span and down.span[0] == down.span[1] and not self.pause.active:
            self.tracker.see_down(bool(down.span[0]))
        while change := self.sensors.update_watched(self.tracker.view):
            self._observe(change)
        if not self.pause.active:
            self._look_for_work(None)
        elif self.orders.awaits_good_reading:
            # Work that a crew has reported is confirmed even in a pause. A fault after that is a new one.
            self._look_for_work(None)
            if not self.orders.awaits_good_reading:
                self._show_what_the_pause_held()

    # Reviewing

    def review(self) -> Impact:
        """Bring everything up to date with the sensors and the time, and act on it."""
        context = self._context
        spans_before = self._spans
        if self.sensors.due <= context.now:
            self.sensors.tick(context.now)
        if self.pause.ends <= context.now:
            self.resume()
        self.tracker.review(self.pause.active)
        self._show_how_things_stand()
        self.follow_up.take_findings()
        self._spans = self._read_spans()
        is_news = self.journal.state(self.profile, self.spans)
        if machine := self.sensors.machine:
            self.journal.running_time(machine.record, self._unchanged.machine, context.now)
        inspection = NO_INSPECTION
        if context.live:
            self.decision = self._decide()
            is_news |= self.journal.decision(self.profile, self.spans, self.decision, self.doubt, context.now)
        if self.may_act:
            if self.decision:
                inspection = self.inspections.review(self.sensors, context.now)
            if inspection.took_place:
                self.journal.write(JournalEvent.INSPECTION, state=self.state())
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
        spans = {}
        for variable in self.profile.table.policy.variables:
            name = variable.name
            if name == self.sensors.watched.variable:
                span: Span | None = self.sensors.watched.span
            elif name == self.tracker.variable:
                span = None if self.alerts.state_lost else self.tracker.span
            else:
                span = self.sensors.sources[name].span
            if span:
                spans[name] = span
        return spans

    def _decide(self) -> Decision | None:
        spans = self.spans
        decision = self._decide_in_doubt(spans) or lookup.decide(self.profile, spans)
        queue_unknown = len(spans) < len(self.profile.table.policy.variables)
        # While there is no work to order or call off, a dead queue sensor must show as such, and not as "all is well".
        if decision and queue_unknown and not (decision.effect or self.orders.open):
            return None
        return decision

    def _decide_in_doubt(self, spans: dict[str, Span]) -> Decision | None:
        """Where the main variable is a range, an order that fits either end stands, and a failure is not held up."""
        along, order = self.profile.table.policy.along, self.orders.open
        has_failed = lookup.has_failed(self.profile, spans)
        if not (order or has_failed):
            return None
        possible = self.tracker.possible if along == self.tracker.variable else spans.get(along)
        if possible is None or possible[0] == possible[1]:
            return None
        low, high = lookup.decide_at_ends(self.profile, {**spans, along: possible})
        if order and low != high and order.decision in (low, high):
            return order.decision
        return low if has_failed and low and low.effect else None

    def situation(self, inspection_allows_work: bool = False) -> Situation:
        spans = self.spans
        severity = self.tracker.severity(spans)
        if self.profile.has_down_sensor:
            severity["down"] = bool(self.sensors.is_down)
        return Situation(
            spans,
            self.decision,
            inspection_allows_work,
            count_may_be_short=self._context.now < self._tags_heard_by,
            state_lost=self.alerts.state_lost,
            unit_is_young=self.tracker.is_young,
            rests_on_a_word=self.tracker.record.life.renewal.may_be_taken_back,
            severity=severity,
            signs_of_wear=self.tracker.signs_of_wear,
        )

    def _act(self, situation: Situation) -> None:
        self.follow_up.carry_out(self.orders.review(situation))
        if self.decision:
            wanted = self.orders.decision_with_spare_in_hand(situation) if self.decision.alert else None
            self.alerts.waiting_for_spare = bool(wanted and wanted.alert) and not self.orders.crew_is_at_work(situation)
        if self.alerts.state_lost and self.orders.know_their_state(situation) and not self.tracker.is_in_doubt:
            self.alerts.state_lost = False
        if self.profile.settings.mode == "act":
            for effect in self.deliveries.take_due(self._context.now, self.orders.last):
                self._outbox.send(effect)
            if question := self.tickets.take_due(self.orders.last, self._context.now):
                self._outbox.send(question)

    def _expect_failures(self, new_period: bool) -> None:
        """A wear matrix speaks of a whole period from the level at its start, and of a unit that is in service."""
        known = len(self.spans) == len(self.profile.table.policy.variables)
        watched = known and self._context.live and not self.pause.active
        if (
            watched
            and self.profile.inspection_period
            and not (new_period or lookup.has_failed(self.profile, self.spans))
        ):
            return
        last = self.orders.last
        away = self.profile.table.conduct.inspected and last and last.phase in (Phase.ACCEPTED, Phase.DONE)
        self.drift.expect_from(self.spans if watched and not away else None, self._context.now)

    def _plan_ahead(self) -> None:
        now, decision = self._context.now, self.decision
        times = [self.inspections.next_due, self.journal.explain_at, self._tags_heard_by, self.pause.ends]
        times += [
            self.orders.next_timer(),
            self.deliveries.next_due,
            self.tickets.next_due(self.orders.last, now),
            self.tracker.due,
            self.sensors.watch_down_sensor(self._context.live, now) if self.profile.has_down_sensor else NEVER,
        ]
        # A time that has passed belongs to something that waits for an event, such as the broker's return.
        self.due = min([self.sensors.due, *[time for time in times if time > now]])
        resting = decision is not None and not (decision.effect or decision.alert or self.orders.open)
        quiet = resting and self.profile.restless in self.spans and self.may_act
        self._quiet_range = self.profile.table.policy.extent(self.spans) if quiet else None

    # Saving

    def _save(self) -> bool:
        """Bring the alerts up to date, and save the record if it has changed. Returns whether it has."""
        self.drift.save_if_due(self._context.now)
        unreadable = self.sensors.unreadable()
        before = self.alerts.active
        self.alerts.update(self._troubles(unreadable), paused=self.pause.active)
        if self.alerts.active != before:
            self.journal.alerts(before, self.alerts.active)
        return self._keep(self._record(unreadable))

    def _keep(self, record: AssetRecord) -> bool:
        is_news = record != self._unchanged
        self._unchanged = record
        if not is_news:
            return False
        self._has_record = True
        self._outbox.changes.assets[self.name] = record
        return True

    def _troubles(self, unreadable: tuple[str, ...]) -> Iterator[str]:
        yield from self.orders.alerts()
        yield from self.sensors.alerts(self._context.now)
        if not (self.alerts.state_lost and self.tracker.is_in_doubt):  # One alert is enough for one cause.
            yield from self.tracker.alerts()
        if self.deliveries.record.undelivered:
            yield "undelivered"
        if self.deliveries.record.answer_lost:
            yield "ticket_in_doubt"
        if self.tickets.is_unread(self.orders.last):
            yield "ticket_unread"
        if unreadable:
            yield "unreadable"

    def _record(self, unreadable: tuple[str, ...]) -> AssetRecord:
        return AssetRecord(
            orders=self.orders.record,
            deliveries=self.deliveries.record,
            tracked=self.tracker.record,
            inspections=self.inspections.record,
            machine=self.sensors.machine_record,
            drift=self.drift.record,
            gate=self.sensors.gate.record() if self.sensors.gate else None,
            pause=self.pause.record,
            outdated=self.outdated.record,
            unreadable=unreadable,
            answers=self.answers,
            alerts=self.alerts.active,
            units=self.sensors.units.record,
            ticket=self.tickets.record,
        )

    def doubt(self) -> str:
        """Why there is no decision."""
        spans = self.spans
        unknown = [
            f"{variable.name} is unknown: {self._why_unsure(variable.name)}"
            for variable in self.profile.table.policy.variables
            if variable.name not in spans
        ]
        ranges = [
            f"{name} may be {low} to {high}, which call for different actions: {self._why_unsure(name)}"
            for name, (low, high) in spans.items()
            if low != high
        ]
        return "; ".join(unknown or ranges) or "the agent has not caught up with the broker"

    def _why_unsure(self, variable: str) -> str:
        if variable != self.tracker.variable:
            return self.sensors.doubt(variable, self._context.now)
        is_lost = self.alerts.state_lost and variable != self.sensors.watched.variable
        return "the database was lost" if is_lost else self.tracker.why_unsure()
