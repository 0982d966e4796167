"""The whole life of a work order: when one opens, what moves it on, and when it closes.

An asset has at most one open order. One opens when all of these are true (see `WorkOrders.review`):

- The table calls for work. Such a decision has an `effect`, which is what the sensors will show once it is done.
- An inspection allows it, or the unit has failed, or the work was ordered before and is still owed.
- `WorkOrders.hold` finds nothing in the way.

It closes on a crew's answer, when the sensors show its effect, or when it is called off. `TRANSITIONS` has every step
that it can take. The methods of `WorkOrders` say when each event occurs, and return what has happened for the asset to
journal and send.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from enum import StrEnum
from typing import NamedTuple

from agent.core import evidence, reasons
from agent.core.asset import lookup
from agent.core.asset.sensors import Sensors
from agent.core.asset.watched import Watched
from agent.core.context import LONG_AGO, NEVER, Context
from agent.core.delivery import back_off
from agent.core.happenings import Acked, CalledOff, Ended, Happening, Opened, Reopened, Silenced, WorkDone, WorkUndone
from agent.core.records import EvidenceRecord, Order, OrdersRecord, Phase
from agent.core.sources.machine import Motion
from agent.core.sources.news import Change
from agent.core.sources.source import Source
from agent.shape import Shape
from devices.acks import Ack
from devices.commands import cancel_command, work_command
from policytables.policy import Condition, Decision, Span


class Event(StrEnum):
    # A crew's acks.
    ACCEPTED = "accepted"
    DEFERRED = "deferred"
    DONE = "done"
    FAILED = "failed"
    REJECTED = "rejected"
    NO_FAULT = "no_fault"
    # What the sensors show.
    MENDED = "mended"
    RELAPSE = "relapse"
    UNIT_FAILED = "unit_failed"
    CALLED_OFF = "called_off"
    # Timers.
    DEFERRAL_OVER = "deferral_over"
    CONFIRMATION_OVERDUE = "confirmation_overdue"
    # A person reports work of their own, which makes an earlier order's doubts moot.
    OTHER_WORK = "other_work"


_WHILE_OPEN = {
    Event.DEFERRED: Phase.DEFERRED,
    Event.DONE: Phase.DONE,
    Event.FAILED: Phase.FAILED,
    Event.REJECTED: Phase.REJECTED,
    Event.NO_FAULT: Phase.FALSE_ALARM,
    Event.MENDED: Phase.SEEMS_DONE,
}
_UNTIL_CONFIRMED = {Event.MENDED: Phase.COMPLETED, Event.FAILED: Phase.FAILED, Event.NO_FAULT: Phase.FALSE_ALARM}
# A crew may still finish work that it had given up, or that was called off too late.
_AFTER_GIVING_UP = {Event.DONE: Phase.DONE, Event.NO_FAULT: Phase.FALSE_ALARM}

# An event that is not listed changes nothing, which is what makes a repeated or late ack harmless.
TRANSITIONS: dict[Phase, dict[Event, Phase]] = {
    # Open: the command goes out until it is answered.
    Phase.SENT: {**_WHILE_OPEN, Event.ACCEPTED: Phase.ACCEPTED, Event.CALLED_OFF: Phase.CANCELLED},
    # Open: the crew has taken it on.
    Phase.ACCEPTED: {**_WHILE_OPEN, Event.CALLED_OFF: Phase.CANCELLED},
    # Open: the crew will do it later. Until then it is silent, never overdue, and never called off.
    Phase.DEFERRED: {
        **_WHILE_OPEN,
        Event.ACCEPTED: Phase.ACCEPTED,
        Event.DEFERRAL_OVER: Phase.SENT,
        Event.UNIT_FAILED: Phase.SENT,
    },
    # Open again: the wear came back. A plain `done` means that the unit had been replaced after all.
    Phase.RELAPSED: {
        **_WHILE_OPEN,
        Event.ACCEPTED: Phase.ACCEPTED,
        Event.DONE: Phase.WORN_AGAIN,
        Event.CALLED_OFF: Phase.CANCELLED,
    },
    # The crew says done. Nothing new is ordered until the sensors agree, or `confirm_within` has passed.
    Phase.DONE: {**_UNTIL_CONFIRMED, Event.CONFIRMATION_OVERDUE: Phase.UNCONFIRMED},
    # The sensors have not agreed. A new reading that calls for work orders it under a new id.
    Phase.UNCONFIRMED: _UNTIL_CONFIRMED,
    # Completed on the sensors' word alone. They may have seen only a stop.
    Phase.SEEMS_DONE: {
        Event.DONE: Phase.COMPLETED,
        Event.OTHER_WORK: Phase.COMPLETED,
        Event.RELAPSE: Phase.RELAPSED,
        Event.DEFERRED: Phase.SEEMS_DONE,  # The deferral is remembered, and holds if the order opens again.
        Event.NO_FAULT: Phase.FALSE_ALARM,
    },
    # Completed, but the new unit needs work too. That is ordered under a new id.
    Phase.WORN_AGAIN: {Event.MENDED: Phase.COMPLETED, Event.OTHER_WORK: Phase.COMPLETED},
    Phase.COMPLETED: {Event.NO_FAULT: Phase.FALSE_ALARM},
    # If the work is still called for, it is ordered under a new id after a back-off.
    Phase.FAILED: _AFTER_GIVING_UP,
    Phase.REJECTED: _AFTER_GIVING_UP,
    Phase.CANCELLED: _AFTER_GIVING_UP,
    # The crew found no fault. Nothing is ordered until the sensor stops showing one.
    Phase.FALSE_ALARM: {Event.MENDED: Phase.NO_FAULT, Event.OTHER_WORK: Phase.NO_FAULT},
    Phase.NO_FAULT: {},
}

OPEN = (Phase.SENT, Phase.ACCEPTED, Phase.DEFERRED, Phase.RELAPSED)
OUTCOMES = {
    Phase.SEEMS_DONE: "completed",
    Phase.WORN_AGAIN: "completed",
    Phase.COMPLETED: "completed",
    Phase.UNCONFIRMED: "unconfirmed",
    Phase.FAILED: "failed",
    Phase.REJECTED: "rejected",
    Phase.CANCELLED: "cancelled",
    Phase.FALSE_ALARM: "no_fault",
    Phase.NO_FAULT: "no_fault",
}
"""How the journal and the metrics name the end of an order."""

_AWAITING_THE_CREW = (Phase.SENT, Phase.ACCEPTED, Phase.RELAPSED)
# Once a crew has been there, any reading that calls for no work will do. A new unit may well read level 1.
_MENDED_BY_ANY_GOOD_READING = (Phase.DONE, Phase.UNCONFIRMED, Phase.WORN_AGAIN, Phase.FALSE_ALARM)
_ROUNDING = 1e-6


class Situation(NamedTuple):
    """What the asset knows as it reviews its orders."""

    spans: Mapping[str, Span]
    decision: Decision | None
    inspection_allows_work: bool
    count_may_be_short: bool
    """Tagged jobs are still reporting in after a reconnection."""
    state_lost: bool
    unit_is_young: bool
    """Its health index has had too few steps since the replacement for a new unit to be worn."""


class WorkOrders:
    __slots__ = ("_asset", "_change_of_mind", "_context", "_sensors", "_shape", "_watched", "record")

    def __init__(
        self, asset: str, shape: Shape, sensors: Sensors, watched: Watched, context: Context, record: OrdersRecord
    ) -> None:
        self._asset = asset
        self._shape = shape
        self._sensors = sensors
        self._watched = watched
        self._context = context
        self.record = record
        self._change_of_mind: tuple[Decision, float] | None = None
        """A decision that differs from the open order's, and since when it has."""

    @property
    def last(self) -> Order | None:
        return self.record.last

    @property
    def open(self) -> Order | None:
        return self.record.last if self.record.last and self.record.last.phase in OPEN else None

    @property
    def _source(self) -> Source:
        """The one that shows faults, and the work that mends them."""
        return self._watched.source

    @property
    def awaits_good_reading(self) -> bool:
        """Whether a crew has been to the asset, and the sensors have yet to show it sound."""
        return self.last is not None and self.last.phase in _MENDED_BY_ANY_GOOD_READING

    def review(self, situation: Situation) -> list[Happening]:
        """Act on the situation. Called only while the agent can act, and the asset is not paused."""
        happenings: list[Happening] = []
        if self.last:
            happenings += self._run_timers(self.last)
            happenings += self._reopen_on_relapse(self.last, situation)
            happenings += self._raise_urgency(self.last, situation)
        if situation.decision is None:
            self._change_of_mind = None
            return happenings
        # Advice was sent to nobody, so when the asset leaves advise mode, a real order must take its place.
        advice_must_become_order = self.open is not None and self.open.advised and self._shape.settings.mode == "act"
        unit_failed = lookup.has_failed(self._shape, situation.spans)
        may_order = situation.inspection_allows_work or unit_failed or self._work_is_owed or advice_must_become_order
        if self.open and (advice_must_become_order or self._should_call_off(self.open, situation, may_order)):
            happenings += self._call_off(self.open, situation)
        if not situation.decision.effect:
            self._forget_setbacks()
        elif may_order and not self.hold(situation):
            happenings += self._open(situation.decision, situation)
        return happenings

    # Opening

    @property
    def _work_is_owed(self) -> bool:
        """Work that was ordered before, and is still needed, waits for no inspection."""
        worn_again = self.last is not None and self.last.phase is Phase.WORN_AGAIN
        return self.record.setbacks > 0 or self.record.unconfirmed or worn_again

    def hold(self, situation: Situation) -> str | None:
        """What keeps a new order from opening now, if anything does."""
        phase = self.last and self.last.phase
        if situation.state_lost:
            return "the database was damaged, and this work may already be on order"
        if phase in OPEN:
            return "a command is open"
        if phase is Phase.DONE:
            return "the crew says done, and the sensors have yet to show it"
        if phase is Phase.FALSE_ALARM:
            return "the crew found no fault, and the sensor has yet to clear"
        if self._sensors.improving:
            return "a better reading is still settling"
        if not self._new_readings_agree(situation):
            return "there has been no reading since the crew said done"
        if self._context.now < self._retry_at:
            return "waiting to try again after a setback"
        return None

    @property
    def _retry_at(self) -> float:
        if not (self.last and self.record.backing_off):
            return LONG_AGO
        return self.last.closed + back_off(self._shape.settings.resend_after, self.record.setbacks)

    def _new_readings_agree(self, situation: Situation) -> bool:
        """Whether the decision would be the same without the readings that may be from before some work."""
        if self.record.needs_reading_after is None:
            return True
        source = self._source
        span = source.span_since(self.record.needs_reading_after)
        if span is None:
            return False
        with_them = lookup.decide(self._shape, situation.spans)
        return lookup.decide(self._shape, {**situation.spans, source.variable: span}) == with_them

    def _open(self, decision: Decision, situation: Situation) -> list[Happening]:
        context, shape, last = self._context, self._shape, self.last
        state = lookup.state_of(shape, situation.spans)
        # A failure may call for other work than the open order's. That work is no less urgent.
        replaces_urgent = last is not None and last.urgent and last.phase is Phase.CANCELLED
        order = Order(
            work_command(context.new_id(), self._asset, decision, state, shape.table.id, context.wall),
            decision,
            opened=context.now,
            advised=shape.settings.mode == "advise",
            evidence=self._first_evidence(),
            why=reasons.why(shape, self._sensors, situation.spans),
            urgent=replaces_urgent and lookup.has_failed(shape, situation.spans),
        )
        self.record = replace(self.record, last=order, backing_off=False, needs_reading_after=None)
        return [Opened(order)]

    def _first_evidence(self) -> EvidenceRecord:
        """A unit that is merely old reads as sound before the work too, so that reading proves nothing."""
        is_merely_old = self._shape.table.conduct.life is not None and self._source.span == (0, 0)
        return evidence.begin(self._source, fault_visible=not is_merely_old)

    # Calling off

    def decision_with_spare_in_hand(self, situation: Situation) -> Decision | None:
        """The decision, counting a spare that has left the store as the one that the crew took for this very job."""
        order, policy = self.last, self._shape.table.policy
        # Of the work on a worn unit, only a partial repair, which has a level `to`, needs no spare.
        takes_a_spare = self._shape.table.conduct.inspected and order is not None and order.decision.to is None
        if not (order and takes_a_spare and order.phase in (*OPEN, Phase.DONE)):
            return situation.decision
        then = lookup.spans_of(self._shape, order.command["state"])
        spans = dict(situation.spans)
        for name in then.keys() & spans.keys() - {policy.along}:
            low, high = spans[name]
            if high < then[name][1]:
                spans[name] = (low + 1, high + 1)
        return lookup.decide(self._shape, spans)

    def crew_is_at_work(self, situation: Situation) -> bool:
        """Whether the crew has accepted work on a unit that is as it was. Then no change of spares calls it off."""
        order, along = self.open, self._shape.table.policy.along
        if not (order and order.phase is Phase.ACCEPTED and self._shape.table.conduct.inspected):
            return False
        return lookup.spans_of(self._shape, order.command["state"]).get(along) == situation.spans.get(along)

    def _should_call_off(self, order: Order, situation: Situation, may_order: bool) -> bool:
        wanted = self.decision_with_spare_in_hand(situation)
        if wanted is None or wanted.as_dict() == order.decision.as_dict():
            self._change_of_mind = None
            return False
        if self._change_of_mind is None or self._change_of_mind[0] != wanted:
            self._change_of_mind = (wanted, self._context.now)
        if Event.CALLED_OFF not in TRANSITIONS[order.phase] or self.crew_is_at_work(situation):
            return False
        if situation.count_may_be_short or self._sensors.improving:
            return False
        if self._context.now < self._mind_made_up_at and not (order.urgent and wanted.effect):
            return False
        if wanted.effect:
            return may_order
        # Servers that come back one by one soon make the work look needless, but the crew is at it.
        half_done = order.phase is Phase.ACCEPTED and order.evidence.under_way
        # Only some models let work be called off because it is no longer needed.
        return self._shape.table.conduct.revocable and not half_done

    @property
    def _mind_made_up_at(self) -> float:
        return self._change_of_mind[1] + self._shape.settings.steady_for if self._change_of_mind else NEVER

    def _call_off(self, order: Order, situation: Situation) -> list[Happening]:
        self._change_of_mind = None
        if order.phase is Phase.DEFERRED:  # Only advice that must become an order gets here.
            self._amend(replace(order, phase=Phase.SENT))
        happenings = self._apply(Event.CALLED_OFF)
        if order.advised:
            return happenings
        context = self._context
        state = lookup.state_of(self._shape, situation.spans)
        cancel = cancel_command(context.new_id(), order.command, state, self._shape.table.id, context.wall)
        return [*happenings, CalledOff(order, cancel)]

    # What the crew says

    def answer(self, ack: Ack) -> list[Happening]:
        """Take an ack for the last order."""
        order, event = self.last, Event(ack.status)
        if order is None:
            return []
        if event is Event.NO_FAULT and self._is_for_age_alone(order):  # Nobody has claimed that there was a fault.
            event = Event.REJECTED
        if event is Event.FAILED and order.phase is Phase.COMPLETED and self._watched.rests_on_the_crews_word:
            order = self._amend(replace(order, phase=Phase.DONE, evidence=self._first_evidence()))
        was_done = order.phase in (Phase.DONE, Phase.UNCONFIRMED)
        corrects_the_work = event is Event.DONE and OUTCOMES.get(order.phase) != "no_fault"
        if corrects_the_work and ack.did:
            order = self._amend(replace(order, did=ack.did))
        happenings: list[Happening] = [WorkDone(order, crew_says_so=True)] if corrects_the_work else []
        if event not in TRANSITIONS[order.phase]:
            return happenings
        if event is Event.DEFERRED:
            order = self._amend(replace(order, deferred_until=self._context.now + ack.defer_for, urgent=False))
        if event is Event.NO_FAULT or (event is Event.FAILED and was_done):
            happenings.append(WorkUndone(order, false_alarm=event is Event.NO_FAULT))
        happenings = [Acked(order, ack), *happenings, *self._apply(event)]
        if order.evidence.seen:  # The sensors were there first.
            happenings += self._apply(Event.MENDED)
        return happenings

    def _is_for_age_alone(self, order: Order) -> bool:
        had_failed = lookup.has_failed(self._shape, lookup.spans_of(self._shape, order.command["state"]))
        return self._shape.table.conduct.life is not None and not (had_failed or order.failed_while_open)

    def other_work_done(self) -> list[Happening]:
        """A person has done work that nobody ordered. Readings from before it are of the old unit."""
        self.record = replace(self.record, setbacks=0, backing_off=False, needs_reading_after=self._context.now)
        return self._apply(Event.OTHER_WORK)

    # What the sensors show

    def observe(self, change: Change | None) -> list[Happening]:
        """Look for the work in a change of the sensors, or with no change, in how they stand now."""
        source = self._source
        self._note_new_reading(source, change)
        order = self.last
        effect = order and self._effect_of(order)
        if not (order and effect and effect.variable == source.variable) or order.evidence.seen:
            return []
        shown = evidence.weigh(order.evidence, effect, source, change)
        after_visit = self.awaits_good_reading
        if (after_visit or self.record.unconfirmed) and self._calls_for_no_work(order, source):
            self.record = replace(self.record, unconfirmed=False)
            shown = replace(shown, seen=shown.seen or after_visit)
        if shown != order.evidence:
            order = self._amend(replace(order, evidence=shown))
        return self._mended(order) if shown.seen else []

    def meter_shows_new_unit(self) -> list[Happening]:
        order = self.open
        return self._mended(self._amend(replace(order, evidence=replace(order.evidence, seen=True)))) if order else []

    def _mended(self, order: Order) -> list[Happening]:
        self.record = replace(self.record, setbacks=0, backing_off=False, unconfirmed=False, needs_reading_after=None)
        happenings: list[Happening] = [WorkDone(order, crew_says_so=False)] if order.phase in OPEN else []
        return happenings + self._apply(Event.MENDED)

    def _note_new_reading(self, source: Source, change: Change | None) -> None:
        after = self.record.needs_reading_after
        if after is None:
            return
        # Readings that waited at the broker may be of any age, but one that changes the value is news all the same.
        changed = change is not None and change.before not in (None, change.value) and not change.member
        if changed or (source.span and source.span_since(after) == source.span):
            self.record = replace(self.record, needs_reading_after=None)

    def _effect_of(self, order: Order) -> Condition | None:
        """What the sensors show once the work is done. A new unit reads the sensor's `new_level` or less."""
        effect = order.decision.effect
        sensor = effect and self._shape.sensors.get(effect.variable)
        if effect and sensor and effect.high is not None and sensor.new_level > effect.high:
            return replace(effect, high=sensor.new_level)
        return effect

    def _calls_for_no_work(self, order: Order, source: Source) -> bool:
        """Whether the reading itself is good. Fewer spares or a shorter queue than at the order mend nothing."""
        if source.span is None:
            return False
        spans = lookup.spans_of(self._shape, order.command["state"])
        spans.pop(self._shape.queue or "", None)
        if order.decision.resets:
            spans[order.decision.resets] = (0, 0)
        decision = lookup.decide(self._shape, {**spans, source.variable: source.span})
        return decision is not None and not decision.effect and not decision.alert

    def _reopen_on_relapse(self, order: Order, situation: Situation) -> list[Happening]:
        """Wear that is back sooner than a new unit could have it is the old unit's: the machine had only stopped."""
        now, shape = self._context.now, self._shape
        is_too_soon = situation.unit_is_young or now < order.closed + shape.relapse_within
        if order.phase is not Phase.SEEMS_DONE or not is_too_soon:
            return []
        along = shape.table.policy.along
        wear = situation.spans.get(along)
        ordered = lookup.spans_of(shape, order.command["state"]).get(along)
        work_is_due = situation.decision is not None and situation.decision.effect is not None
        if not (wear and ordered and (wear[0] >= ordered[0] or work_is_due)):
            return []
        self._amend(replace(order, relapsed=True, evidence=evidence.begin(self._source)))
        happenings = self._apply(Event.RELAPSE)
        if now < (order.deferred_until or LONG_AGO):
            happenings += self._apply(Event.DEFERRED)
        return happenings

    def _raise_urgency(self, order: Order, situation: Situation) -> list[Happening]:
        if order.phase not in OPEN or order.failed_while_open or not lookup.has_failed(self._shape, situation.spans):
            return []
        if lookup.has_failed(self._shape, lookup.spans_of(self._shape, order.command["state"])):
            return []  # The order is for this failure.
        self._amend(replace(order, failed_while_open=True, urgent=not order.advised))
        return self._apply(Event.UNIT_FAILED)

    # Timers

    def _run_timers(self, order: Order) -> list[Happening]:
        now = self._context.now
        if order.phase is Phase.DEFERRED and now >= (order.deferred_until or now):
            return self._apply(Event.DEFERRAL_OVER)
        if order.phase is Phase.DONE and now + _ROUNDING >= self._confirm_by(order):
            return self._apply(Event.CONFIRMATION_OVERDUE)
        return []

    def _confirm_by(self, order: Order) -> float:
        """When `confirm_within` is over. Behind a gate it counts running time, and waits for readings to settle."""
        now, within = self._context.now, self._shape.settings.confirm_within
        machine = self._sensors.machine
        if not (machine and self._sensors.gate):
            return order.closed + within
        if machine.motion is not Motion.SETTLED or self._sensors.improving:
            return NEVER
        has_run = machine.running_seconds(now) - order.closed_at_running_time
        return now + within - has_run

    def _overdue_at(self, order: Order) -> float:
        return (order.deferred_until or order.opened) + self._shape.settings.overdue_after

    def next_timer(self) -> float:
        """When time alone may next change something."""
        order = self.last
        if order is None:
            return NEVER
        times = [self._retry_at]
        if order.phase is Phase.DONE:
            times.append(self._confirm_by(order))
        elif order.phase is Phase.DEFERRED:
            times.append(order.deferred_until or NEVER)
        elif order.phase in OPEN:
            times += [self._overdue_at(order), self._mind_made_up_at]
        return min((time for time in times if time > self._context.now), default=NEVER)

    # Moving from phase to phase

    def _amend(self, order: Order) -> Order:
        self.record = replace(self.record, last=order)
        return order

    def _apply(self, event: Event) -> list[Happening]:
        """Take the step that `TRANSITIONS` gives for an event, if it gives one."""
        before = self.last
        if before is None or event not in TRANSITIONS[before.phase]:
            return []
        order = self._amend(self._in_phase(before, TRANSITIONS[before.phase][event]))
        self._plan_next_order(before.phase, order)
        happenings: list[Happening] = []
        if before.phase in _AWAITING_THE_CREW and order.phase not in _AWAITING_THE_CREW:
            happenings.append(Silenced(order))
        if before.phase not in _AWAITING_THE_CREW and order.phase in _AWAITING_THE_CREW:
            happenings.append(Reopened(order, event))
        if order.phase in OUTCOMES and OUTCOMES[order.phase] != OUTCOMES.get(before.phase):
            happenings.append(Ended(order, OUTCOMES[order.phase]))
        return happenings

    def _in_phase(self, order: Order, phase: Phase) -> Order:
        now, machine = self._context.now, self._sensors.machine
        if order.phase is Phase.DEFERRED and phase in _AWAITING_THE_CREW:  # The deferral may have ended early.
            order = replace(order, deferred_until=min(order.deferred_until or now, now))
        if phase is Phase.DONE or (order.phase in OPEN and phase not in OPEN):
            running_time = machine.running_seconds(now) if machine else 0.0
            order = replace(order, closed=now, closed_at_running_time=running_time)
        if order.phase not in _AWAITING_THE_CREW and phase in (Phase.SENT, Phase.RELAPSED):
            order = replace(order, reopenings=order.reopenings + 1)
        return replace(order, phase=phase)

    def _plan_next_order(self, before: Phase, order: Order) -> None:
        """Note what the end of this order means for the next one."""
        now, settings, record = self._context.now, self._shape.settings, self.record
        match order.phase:
            case Phase.FAILED if before not in OPEN:
                # The crew has taken back its `done`, so there is no doubt left to wait on.
                self.record = replace(record, setbacks=record.setbacks + 1, needs_reading_after=None)
            case Phase.FAILED | Phase.REJECTED:
                self.record = replace(record, setbacks=record.setbacks + 1, backing_off=True)
            case Phase.DONE:
                self.record = replace(record, setbacks=0, backing_off=False)
            case Phase.UNCONFIRMED:
                self.record = replace(record, unconfirmed=True, needs_reading_after=self._confirm_by(order))
            case Phase.WORN_AGAIN:
                # If the last reading is not recent, the crew may have done the work since.
                self.record = replace(record, needs_reading_after=now - settings.confirm_within)
            case Phase.FALSE_ALARM:
                self.record = OrdersRecord(record.last)

    def _forget_setbacks(self) -> None:
        if self.record.setbacks and not self.open:
            self.record = replace(self.record, setbacks=0, backing_off=False)

    def alerts(self) -> Iterator[str]:
        order = self.last
        if self.record.setbacks:
            yield "failed"
        if self.record.unconfirmed:
            yield "unconfirmed"
        if order is None:
            return
        if order.phase is Phase.FALSE_ALARM:
            yield "false_alarm"
        if order.phase in OPEN and order.relapsed:
            yield "relapsed"
        if order.phase in OPEN and order.urgent:
            yield "urgent"
        if order.phase in _AWAITING_THE_CREW and not order.advised and self._context.now >= self._overdue_at(order):
            yield "overdue"
