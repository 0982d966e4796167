"""The whole life of a work order: when one opens, what moves it on, and when it closes.

An asset has at most one open order. One opens when all of these are true (see `WorkOrders.review`):

- The table calls for work. Such a decision has an `effect`, which is what the sensors will show once it is done.
- An inspection allows it, or the unit has failed, or the work was ordered before and is still owed.
- `WorkOrders.hold` finds nothing in the way.

It closes on a crew's answer, when the sensors show its effect, or when it is called off. `TRANSITIONS` has every step
that it can take. The methods of `WorkOrders` say when each event occurs, and return what has happened for the asset to
journal and send.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

from agent.core import lookup
from agent.core.context import LONG_AGO, NEVER, Context
from agent.core.orders import evidence, reasons
from agent.core.orders.delivery import back_off
from agent.core.orders.published import Published
from agent.core.orders.transitions import (
    OPEN,
    OUTCOMES,
    TRANSITIONS,
    Acked,
    Adopted,
    CalledOff,
    Ended,
    Event,
    FalseAlarm,
    Happening,
    Opened,
    Reopened,
    Silenced,
    WorkDone,
    WorkUndone,
)
from agent.core.records import Order, OrdersRecord, Phase
from agent.core.sources.machine import Motion
from agent.core.sources.news import Change
from agent.core.sources.sensors import Sensors
from agent.core.sources.source import Source
from agent.site.profile import Profile
from devices.acks import Ack
from devices.commands import cancel_command, work_command, work_of
from policytables.index import Signs
from policytables.policy import Condition, Decision, Span

_AWAITING_THE_CREW = (Phase.SENT, Phase.ACCEPTED, Phase.RELAPSED)
# Once a crew has been there, any reading that calls for no work will do. A new unit may well read level 1.
_MENDED_BY_ANY_GOOD_READING = (Phase.DONE, Phase.UNCONFIRMED, Phase.WORN_AGAIN, Phase.FALSE_ALARM)
_GIVEN_UP = (Phase.FAILED, Phase.REJECTED, Phase.CANCELLED)
_ROUNDING = 1e-6
_LONGEST_BOUNCE = 2.0


class Situation(NamedTuple):
    """What the asset knows as it reviews its orders."""

    spans: Mapping[str, Span]
    decision: Decision | None
    inspection_allows_work: bool
    count_may_be_short: bool
    """Tagged jobs are still reporting in after a reconnection."""
    state_lost: bool
    unit_is_young: bool
    """It is too new to have failed or worn out."""
    rests_on_a_word: bool
    """It is taken for new, though neither a meter nor its readings have shown that."""
    severity: dict[str, float]
    """Measures of how bad the state is. A rise of 1 in any is a worse state."""
    signs_of_wear: Callable[[], Signs]
    """They are worked out only as an order opens."""


class WorkOrders:
    """One asset's orders, one after another."""

    __slots__ = ("_asset", "_change_of_mind", "_context", "_profile", "_sensors", "record")

    def __init__(self, asset: str, profile: Profile, sensors: Sensors, context: Context, record: OrdersRecord) -> None:
        self._asset = asset
        self._profile = profile
        self._sensors = sensors
        self._context = context
        self.record = record
        self._change_of_mind: tuple[Decision, float] | None = None
        """A decision that differs from the open order's, and since when it has."""
        if record.last and not self.fits(record.last):
            # Its holds and doubts mean nothing now. A crew that has the order may still do the work, and say so.
            self.record = OrdersRecord(record.last if record.last.phase in (*OPEN, *_GIVEN_UP) else None)

    def fits(self, order: Order) -> bool:
        """Whether the order makes sense to the table. One from another kind of model may not."""
        policy = self._profile.table.policy
        has_its_variables = order.command["state"].keys() == {variable.name for variable in policy.variables}
        return has_its_variables or order.decision in policy.decisions

    @property
    def last(self) -> Order | None:
        return self.record.last

    @property
    def open(self) -> Order | None:
        return self.record.last if self.record.last and self.record.last.phase in OPEN else None

    @property
    def _source(self) -> Source:
        """The one that shows faults, and the work that mends them."""
        return self._sensors.watched

    @property
    def awaits_good_reading(self) -> bool:
        """Whether a crew has been to the asset, and the sensors have yet to show it sound."""
        return self.last is not None and self.last.phase in _MENDED_BY_ANY_GOOD_READING

    def review(self, situation: Situation) -> list[Happening]:
        """Act on the situation. Called only while the agent can act, and the asset is not paused."""
        happenings: list[Happening] = []
        if self.open and not self.fits(self.open):
            happenings += self._call_off(self.open, situation, Event.WITHDRAWN)
        if self.last:
            happenings += self._run_timers(self.last)
            happenings += self._reopen_on_bounce(self.last, situation)
            happenings += self._reopen_on_relapse(self.last, situation)
            happenings += self._follow_failure(self.last, situation)
            happenings += self._end_hold_if_worse(self.last, situation)
        self._doubt_unordered_work(situation)
        if situation.decision is None:
            self._change_of_mind = None
            return happenings
        # Advice was sent to nobody, so when the asset leaves advise mode, a real order must take its place.
        advice_must_become_order = self.open is not None and self.open.advised and self._profile.settings.mode == "act"
        unit_failed = lookup.has_failed(self._profile, situation.spans)
        may_order = situation.inspection_allows_work or unit_failed or self._work_is_owed or advice_must_become_order
        if self.open and advice_must_become_order:
            happenings += self._call_off(self.open, situation, Event.WITHDRAWN)
        elif self.open and self._should_call_off(self.open, situation, may_order):
            happenings += self._call_off(self.open, situation, Event.CALLED_OFF)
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
        has_failed = lookup.has_failed(self._profile, situation.spans)
        if situation.state_lost and self._may_be_on_order(has_failed):
            return "the database was lost, and this work may already be on order"
        if phase in OPEN:
            return "a command is open"
        if phase is Phase.DONE:
            return "the crew says done, and the sensors have yet to show it"
        if phase is Phase.FALSE_ALARM:
            return "the crew found no fault, and the sensor has yet to clear"
        if self._sensors.improving and not self._sensors.is_down:
            return "a better reading is still settling"
        if not self._new_readings_agree(situation):
            return "there has been no reading since the crew said done"
        is_a_new_failure = has_failed and self.last is not None and not self._has_seen_failure(self.last)
        if self._context.now < self._retry_at and not is_a_new_failure:
            return "waiting to try again after a setback"
        return None

    def _has_seen_failure(self, order: Order) -> bool:
        """Whether the order is for a failure, or the unit has failed since it opened."""
        then = lookup.spans_of(self._profile, order.command["state"])
        return order.failed_while_open or lookup.has_failed(self._profile, then)

    @property
    def _retry_at(self) -> float:
        if not (self.last and self.record.backing_off):
            return LONG_AGO
        return self.last.closed + back_off(self._profile.settings.resend_after, self.record.setbacks)

    def _new_readings_agree(self, situation: Situation) -> bool:
        """Whether the decision would be the same without the readings that may be from before some work."""
        if self.record.needs_reading_after is None:
            return True
        source = self._source
        span = source.span_since(self.record.needs_reading_after)
        if span is None:
            return False
        with_them = lookup.decide(self._profile, situation.spans)
        return lookup.decide(self._profile, {**situation.spans, source.variable: span}) == with_them

    def _open(self, decision: Decision, situation: Situation) -> list[Happening]:
        context, profile, last = self._context, self._profile, self.last
        state = lookup.state_of(profile, situation.spans)
        # A failure may call for other work than the open order's. That work is no less urgent.
        replaces_urgent = last is not None and last.urgent and last.phase is Phase.CANCELLED
        command = work_command(context.new_id(), self._asset, decision, state, profile.table.id, context.wall)
        if members := reasons.failed_members(self._sensors):
            command["members"] = members
        order = Order(
            command,
            decision,
            opened=context.now,
            advised=profile.settings.mode == "advise",
            evidence=evidence.begin(self._source),
            severity=situation.severity,
            repeats_one_done=self.record.unconfirmed,
            why=reasons.why(profile, self._sensors, situation.spans, situation.signs_of_wear()),
            urgent=replaces_urgent and lookup.has_failed(profile, situation.spans),
        )
        self.record = replace(self.record, last=order, backing_off=False, needs_reading_after=None)
        return [Opened(order)]

    # After a lost database

    def lose(self, told: Published | None) -> list[Happening]:
        """Nothing that was saved can be trusted. The asset's state topic may still show what was on order."""
        is_told = told is not None and (told.command is not None or told.was_at_rest)
        self.record = OrdersRecord(failure_may_be_on_order=not is_told, is_told_by_broker=is_told)
        if not (told and told.command):
            return []
        work = work_of(told.command)
        decision = self._decision_for(work) or work
        phase = Phase.SENT if told.status == Phase.SENT else Phase.ACCEPTED
        order = Order(told.command, decision, self._context.now, phase=phase, evidence=evidence.begin(self._source))
        self._amend(replace(order, evidence=replace(order.evidence, fingerprint=None)))
        return [Adopted(order)]

    def _may_be_on_order(self, has_failed: bool) -> bool:
        """A failure that has begun since the loss cannot be. Nor can work that a crew has sent back since."""
        return (self.record.failure_may_be_on_order or not has_failed) and not self.record.setbacks

    def know_their_state(self, situation: Situation) -> bool:
        """Whether it has become certain that no order from before the loss is still with a crew.

        A reading that calls for no work is not enough, since an order stays open while the reading hovers at its limit.
        """
        span, failures = self._source.span, self._profile.table.conduct.failures
        if span is None or self.open or self._sensors.awaits_down:
            return False
        if not span[0] <= (failures.at or 0) <= span[1]:
            self.record = replace(self.record, failure_may_be_on_order=False)
        if situation.decision is None or situation.decision.effect or situation.decision.alert:
            return False
        effects = (self._effect_of(each) for each in self._profile.table.policy.decisions if each.effect)
        has_ordered_since = self.last is not None and OUTCOMES.get(self.last.phase) == "completed"
        return self.record.is_told_by_broker or has_ordered_since or all(each and each.holds(span) for each in effects)

    # Calling off

    def decision_with_spare_in_hand(self, situation: Situation) -> Decision | None:
        """The decision, counting a spare that has left the store as the one that the crew took for this very job."""
        order, policy = self.last, self._profile.table.policy
        # Of the work on a worn unit, only a partial repair, which has a level `to`, needs no spare.
        takes_a_spare = self._profile.table.conduct.inspected and order is not None and order.decision.to is None
        if not (order and takes_a_spare and order.phase in (*OPEN, Phase.DONE)):
            return situation.decision
        then = lookup.spans_of(self._profile, order.command["state"])
        spans = dict(situation.spans)
        for name in then.keys() & spans.keys() - {policy.along}:
            low, high = spans[name]
            if high < then[name][1]:
                spans[name] = (low + 1, high + 1)
        return lookup.decide(self._profile, spans)

    def crew_is_at_work(self, situation: Situation) -> bool:
        """Whether the crew has accepted work on a unit that is as it was. Then no change of spares calls it off."""
        order, along = self.open, self._profile.table.policy.along
        if not (order and order.phase is Phase.ACCEPTED and self._profile.table.conduct.inspected):
            return False
        return lookup.spans_of(self._profile, order.command["state"]).get(along) == situation.spans.get(along)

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
        return self._profile.table.conduct.revocable and not half_done

    @property
    def _mind_made_up_at(self) -> float:
        return self._change_of_mind[1] + self._profile.settings.steady_for if self._change_of_mind else NEVER

    def _call_off(self, order: Order, situation: Situation, event: Event) -> list[Happening]:
        self._change_of_mind = None
        happenings = self._apply(event)
        if order.advised:
            return happenings
        context = self._context
        state = lookup.state_of(self._profile, situation.spans)
        cancel = cancel_command(context.new_id(), order.command, state, self._profile.table.id, context.wall)
        return [*happenings, CalledOff(order, cancel)]

    # What the crew says

    def answer(self, ack: Ack, situation: Situation) -> list[Happening]:
        """Take an ack for the last order."""
        order, event = self.last, Event(ack.status)
        if order is None:
            return []
        if event is Event.NO_FAULT and not self._claims_a_fault(order):
            event = Event.REJECTED
        if event is Event.FAILED and order.phase is Phase.COMPLETED and situation.rests_on_a_word:
            event = Event.TAKEN_BACK
            order = self._amend(replace(order, evidence=evidence.begin(self._source)))
        was_done = order.phase in (Phase.DONE, Phase.UNCONFIRMED, Phase.COMPLETED)
        is_past_correcting = OUTCOMES.get(order.phase) in ("no_fault", "unconfirmed")
        corrects_the_work = event is Event.DONE and not is_past_correcting
        if corrects_the_work and ack.did:
            order = self._amend(replace(order, did=ack.did))
        happenings: list[Happening] = [WorkDone(order, crew_says_so=True)] if corrects_the_work else []
        if event not in TRANSITIONS[order.phase]:
            return happenings
        if event is Event.DEFERRED:
            order = self._amend(replace(order, deferred_until=self._context.now + ack.defer_for, urgent=False))
        if event is Event.NO_FAULT:
            order = self._amend(replace(order, severity={**order.severity, **situation.severity}))
            happenings.append(FalseAlarm(order, is_disputed=order.repeats_one_done or self.record.unconfirmed))
        elif event in (Event.FAILED, Event.TAKEN_BACK) and was_done:
            happenings.append(WorkUndone(order, crew_says_so=True))
        happenings = [Acked(order, ack), *happenings, *self._apply(event)]
        if order.evidence.seen:  # The sensors were there first.
            happenings += self._apply(Event.MENDED)
        return happenings

    def tells_of_other_work(self, ack: Ack) -> bool:
        """Whether a crew that found no fault now says that it did some work all the same. A repeat of that does not."""
        order = self.last
        if not (order and OUTCOMES.get(order.phase) == "no_fault" and ack.did and ack.did != order.did):
            return False
        self._amend(replace(order, did=ack.did))
        return True

    def _claims_a_fault(self, order: Order) -> bool:
        """An order for a unit that is merely old does not: its sensors showed then what they show after the work."""
        effect = order.decision.effect
        then = effect and lookup.spans_of(self._profile, order.command["state"]).get(effect.variable)
        return order.failed_while_open or not (effect and then and effect.holds(then))

    def _end_hold_if_worse(self, order: Order, situation: Situation) -> list[Happening]:
        """A crew that found no fault has spoken only of the state that it saw."""
        if order.phase is not Phase.FALSE_ALARM:
            return []
        now, dismissed = situation.severity, order.severity
        if any(value >= dismissed.get(measure, value) + 1 for measure, value in now.items()):
            return self._apply(Event.WORSE)
        lowest = {measure: min(value, dismissed.get(measure, value)) for measure, value in now.items()}
        self._amend(replace(order, severity={**dismissed, **lowest}))
        return []

    def _doubt_unordered_work(self, situation: Situation) -> None:
        """A failure that outlasts a report of work is held for a new reading, which may never come."""
        after = self.record.needs_reading_after
        is_overdue = after is not None and self._context.now >= after + self._profile.settings.confirm_within
        if is_overdue and lookup.has_failed(self._profile, situation.spans):
            self.record = replace(self.record, unconfirmed=True)

    def other_work_done(self) -> list[Happening]:
        """A person has done work that nobody ordered. Readings from before it are of the old unit."""
        last = self.last if self.last and self.fits(self.last) else None
        self.record = replace(self.record, last=last, setbacks=0, backing_off=False)
        self.record = replace(self.record, needs_reading_after=self._context.now)
        return self._apply(Event.OTHER_WORK)

    # What the sensors show

    def observe(self, change: Change | None, shows_work: bool | None) -> list[Happening]:
        """Look for the work in a change of the sensors, or with no change, in how they stand now.

        Where a tracker judges whether the unit is new, `shows_work` is its verdict, and a good value proves nothing.
        """
        source = self._source
        self._note_new_reading(source, change)
        order = self.last
        if self.record.unconfirmed and self._calls_for_no_work(order, source):
            self.record = replace(self.record, unconfirmed=False)
        effect = self._effect_of(order.decision) if order and self.fits(order) else None
        if not (order and effect) or order.evidence.seen:
            return []
        shown = evidence.weigh(order.evidence, effect, source, change) if shows_work is None else order.evidence
        if shows_work or (self.awaits_good_reading and self._calls_for_no_work(order, source)):
            shown = replace(shown, seen=True)
        if shown != order.evidence:
            order = self._amend(replace(order, evidence=shown))
        if shown.seen:
            return self._mended(order)
        if order.phase is Phase.UNCONFIRMED and not order.is_undone and source.span_since(order.closed):
            # Silence has disproved nothing, but a reading since the `done` has.
            return [WorkUndone(self._amend(replace(order, is_undone=True)), crew_says_so=False)]
        return []

    def _mended(self, order: Order) -> list[Happening]:
        self.record = replace(self.record, setbacks=0, backing_off=False, unconfirmed=False, needs_reading_after=None)
        if self._profile.has_down_sensor and order.phase not in OPEN and not self._source.span_since(order.closed):
            # Only the `down` sensor has spoken since the work, so the wear is still the old unit's.
            self.record = replace(self.record, needs_reading_after=order.closed)
        self._amend(replace(order, mended_at=self._context.now))
        is_news = order.phase in (*OPEN, Phase.UNCONFIRMED)
        happenings: list[Happening] = [WorkDone(order, crew_says_so=order.phase not in OPEN)] if is_news else []
        return happenings + self._apply(Event.MENDED)

    def disprove(self, is_of_last_order: bool) -> list[Happening]:
        """A tracker has found that a unit that was taken for new is still the old one."""
        order = self.last
        if not (order and is_of_last_order):
            self.record = replace(self.record, unconfirmed=True)
            return []
        return self._open_again(order, Event.NOT_MENDED if order.phase is Phase.SEEMS_DONE else Event.STILL_WORN)

    def _note_new_reading(self, source: Source, change: Change | None) -> None:
        after = self.record.needs_reading_after
        if after is None:
            return
        # Readings that waited at the broker may be of any age, but one that changes the value is news all the same.
        changed = change is not None and change.before not in (None, change.value) and not change.member
        if changed or (source.span and source.span_since(after) == source.span):
            self.record = replace(self.record, needs_reading_after=None)

    def _decision_for(self, work: Decision) -> Decision | None:
        """The table's own decision for a piece of work. After a refit its effect may differ from the order's."""
        return next((each for each in self._profile.table.policy.decisions if each.as_dict() == work.as_dict()), None)

    def _effect_of(self, work: Decision) -> Condition | None:
        """What the sensors show once the work is done. A new unit reads the sensor's `new_level` or less."""
        effect = (self._decision_for(work) or work).effect
        sensor = effect and self._profile.sensors.get(effect.variable)
        if effect and sensor and effect.high is not None and sensor.new_level > effect.high:
            return replace(effect, high=sensor.new_level)
        return effect

    def _calls_for_no_work(self, order: Order | None, source: Source) -> bool:
        """Whether the reading itself is good. Fewer spares or a shorter queue than at the order mend nothing."""
        if source.span is None:
            return False
        spans: dict[str, Span] = {variable.name: (0, 0) for variable in self._profile.table.policy.variables}
        spans |= lookup.spans_of(self._profile, order.command["state"]) if order else {}
        spans.pop(self._profile.queue or "", None)
        if resets := self._profile.renewed_variable:
            spans[resets] = (0, 0)
        decision = lookup.decide(self._profile, {**spans, source.variable: source.span})
        return decision is not None and not decision.effect and not decision.alert

    def _reopen_on_bounce(self, order: Order, situation: Situation) -> list[Happening]:
        """A failure that is back before a new unit could have failed is the same failure."""
        if not (self._sensors.is_down and order.evidence.seen and self._has_seen_failure(order)):
            return []
        is_at_once = self._context.now < order.mended_at + _LONGEST_BOUNCE
        # To doubt the crew's word as well as the sensors' takes both signs.
        agree = any if order.phase is Phase.SEEMS_DONE else all
        return self._open_again(order, Event.NOT_MENDED) if agree([is_at_once, situation.unit_is_young]) else []

    def _open_again(self, order: Order, event: Event) -> list[Happening]:
        if event not in TRANSITIONS[order.phase]:
            return []
        self._amend(replace(order, relapsed=event is Event.RELAPSE, evidence=evidence.begin(self._source)))
        happenings = self._apply(event)
        if self._context.now < (order.deferred_until or LONG_AGO):
            happenings += self._apply(Event.DEFERRED)
        return happenings

    def _reopen_on_relapse(self, order: Order, situation: Situation) -> list[Happening]:
        """Wear that is back sooner than a new unit could have it is the old unit's: the machine had only stopped."""
        now, profile = self._context.now, self._profile
        is_too_soon = situation.unit_is_young or now < order.closed + profile.relapse_within
        if order.phase is not Phase.SEEMS_DONE or not is_too_soon:
            return []
        along = profile.table.policy.along
        wear = situation.spans.get(along)
        ordered = lookup.spans_of(profile, order.command["state"]).get(along)
        work_is_due = situation.decision is not None and situation.decision.effect is not None
        if not (wear and ordered and (wear[0] >= ordered[0] or work_is_due)):
            return []
        return self._open_again(order, Event.RELAPSE)

    def _follow_failure(self, order: Order, situation: Situation) -> list[Happening]:
        """A failure makes an open order urgent, and ends the wait for the sensors to bear out a `done`."""
        if not lookup.has_failed(self._profile, situation.spans) or self._has_seen_failure(order):
            return []
        if order.phase in OPEN:
            self._amend(replace(order, failed_while_open=True, urgent=not order.advised))
        elif self._profile.table.conduct.failures.at is None:  # Servers are stopped for their own replacement.
            return []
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
        now, within = self._context.now, self._profile.settings.confirm_within
        machine = self._sensors.machine
        if not (machine and self._sensors.gate) or self._sensors.is_down:  # A machine that is down may never run.
            return order.closed + within
        if machine.motion is not Motion.SETTLED or self._sensors.improving:
            return NEVER
        has_run = machine.running_seconds(now) - order.closed_at_running_time
        return now + within - has_run

    def _overdue_at(self, order: Order) -> float:
        return (order.deferred_until or order.opened) + self._profile.settings.overdue_after

    def next_timer(self) -> float:
        """When time alone may next change something."""
        order, after = self.last, self.record.needs_reading_after
        if order is None and after is None:
            return NEVER
        times = [self._retry_at, NEVER if after is None else after + self._profile.settings.confirm_within]
        if order and order.phase is Phase.DONE:
            times.append(self._confirm_by(order))
        elif order and order.phase is Phase.DEFERRED:
            times.append(order.deferred_until or NEVER)
        elif order and order.phase in OPEN:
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
        self._plan_next_order(before.phase, event, order)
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

    def _plan_next_order(self, before: Phase, event: Event, order: Order) -> None:
        """Note what the end of this order means for the next one."""
        now, settings, record = self._context.now, self._profile.settings, self.record
        match order.phase:
            case Phase.FAILED if before not in OPEN:
                # The crew has taken back its `done`, so there is no doubt left to wait on.
                self.record = replace(record, setbacks=record.setbacks + 1, needs_reading_after=None)
            case Phase.FAILED | Phase.REJECTED:
                self.record = replace(record, setbacks=record.setbacks + 1, backing_off=True)
            case Phase.DONE:
                self.record = replace(record, setbacks=0, backing_off=False)
            case Phase.UNCONFIRMED:
                # Only a timer can get here with no reading since the `done`.
                after = self._confirm_by(order) if event is Event.CONFIRMATION_OVERDUE else None
                self.record = replace(record, unconfirmed=True, needs_reading_after=after)
            case Phase.WORN_AGAIN:
                # If the last reading is not recent, the crew may have done the work since.
                self.record = replace(record, needs_reading_after=now - settings.confirm_within)
            case Phase.FALSE_ALARM:
                self.record = OrdersRecord(record.last, is_told_by_broker=record.is_told_by_broker)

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
