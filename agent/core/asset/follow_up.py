"""Carries out what follows from each step of an order: journal lines, deliveries, and news for the tracker."""

from collections import Counter
from dataclasses import dataclass, field

from agent.core.asset.drift import Drift
from agent.core.asset.journal_writer import JournalWriter
from agent.core.context import Context
from agent.core.journal import JournalEvent
from agent.core.orders.delivery import Deliveries
from agent.core.orders.tickets import Tickets
from agent.core.orders.transitions import (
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
from agent.core.orders.work_order import WorkOrders
from agent.core.outbox import Outbox
from agent.core.records import Phase
from agent.core.sources.sensors import Sensors
from agent.core.trackers.tracker import Expected, LateFailure, Line, StillTheOldUnit, Tracker
from agent.site.profile import Profile
from devices.commands import CANCEL
from policytables.units import spell_time


@dataclass(slots=True)
class FollowUp:
    """Passes what the orders and the tracker report on to each other, and to the journal and the deliveries."""

    _profile: Profile
    _context: Context
    _outbox: Outbox
    _journal: JournalWriter
    _sensors: Sensors
    _deliveries: Deliveries
    _tickets: Tickets
    _drift: Drift
    _tracker: Tracker
    _orders: WorkOrders
    tally: Counter[tuple[str, str]] = field(default_factory=Counter)
    """Commands and advice by their action, and outcomes by their name, since the agent started."""

    def carry_out(self, happenings: list[Happening]) -> None:
        for happening in happenings:
            order, command_id = happening.order, happening.order.command["id"]
            match happening:
                case Opened():
                    self._order_opened(happening)
                case Adopted():
                    self._journal.write(
                        JournalEvent.REOPENED, id=command_id, reason="adopted", **order.decision.as_dict()
                    )
                    self._tracker.order_opened()
                    self._deliveries.adopt(order.command, is_answered=order.phase is not Phase.SENT)
                case Acked(ack=ack):
                    until = {"until": spell_time(self._context.wall + ack.defer_for)} if ack.defer_for else {}
                    self._journal.write(JournalEvent.ACK, id=command_id, status=ack.status, **until)
                case Silenced():
                    self._outbox.withdraw(command_id)
                    self._deliveries.silence(command_id)
                case Reopened(reason=reason):
                    self._journal.write(JournalEvent.REOPENED, id=command_id, reason=reason, **order.decision.as_dict())
                    self._deliveries.resume(command_id)
                    if reason in (Event.RELAPSE, Event.NOT_MENDED):
                        self._drift.relapsed()
                        self._tracker.order_reopened()
                case Ended(outcome=outcome):
                    self.tally["outcome", outcome] += 1
                    self._journal.write(
                        JournalEvent.OUTCOME, id=command_id, outcome=outcome, **order.decision.as_dict()
                    )
                    self._tracker.order_dropped()
                case CalledOff(cancel=cancel):
                    self.tally["command", CANCEL] += 1
                    if ticket := self._tickets.number_of(command_id):
                        cancel = {**cancel, "ticket": ticket}
                    self._journal.command(JournalEvent.COMMAND, cancel)
                    self._deliveries.add(cancel, order.decision.action)
                case WorkDone():
                    self._work_done(happening)
                case WorkUndone(crew_says_so=True):
                    self._tracker.work_undone()
                case WorkUndone():
                    self._tracker.fault_outlasts_the_work()
                case FalseAlarm():
                    self._false_alarm(happening)
        if self._tracker.findings:
            self.take_findings()

    def take_findings(self) -> None:
        """Act on what the tracker has found."""
        findings = self._tracker.findings
        while findings:
            match findings.pop(0):
                case Line(event, data):
                    self._journal.write(event, **data)
                case StillTheOldUnit(is_of_last_order):
                    self.carry_out(self._orders.disprove(is_of_last_order))
                case LateFailure():
                    self._drift.add_late_failure()
                case Expected(failures):
                    self._drift.expect_more(failures)

    def _order_opened(self, opened: Opened) -> None:
        order = opened.order
        event = JournalEvent.ADVICE if order.advised else JournalEvent.COMMAND
        self.tally[event, order.decision.action] += 1
        self._journal.command(event, order.command)
        self._drift.order_opened()
        self._tracker.order_opened()
        if not order.advised:
            self._deliveries.add(order.command)

    def _work_done(self, done: WorkDone) -> None:
        order, command_id = done.order, done.order.command["id"]
        never_sent = self._outbox.holds_up(command_id) and not self._deliveries.has_arrived(command_id)
        # A crew that was not told did what it thought best, which only its own word can tell.
        if done.crew_says_so or not (order.advised or never_sent):
            self._tracker.work_done(self._profile.renews(order.did or order.decision.action), done.crew_says_so)

    def _false_alarm(self, alarm: FalseAlarm) -> None:
        self._tracker.false_alarm()
        if alarm.is_disputed:
            self._tracker.cast_doubt()
        self._drift.false_alarm()
        if self._sensors.gate:
            self._sensors.gate.dismiss_breakdown()
