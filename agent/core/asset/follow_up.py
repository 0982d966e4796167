"""Carries out what follows from each step of an order: journal lines, deliveries, and changes to the counts."""

from collections import Counter
from dataclasses import dataclass, field

from agent.core.asset.age import Age
from agent.core.asset.chronology import Chronology
from agent.core.asset.drift import Drift
from agent.core.asset.failure_count import FailureCount
from agent.core.asset.health import Health
from agent.core.asset.journal import Journal
from agent.core.asset.sensors import Sensors
from agent.core.context import Context
from agent.core.delivery import Deliveries
from agent.core.happenings import Acked, CalledOff, Ended, Happening, Opened, Reopened, Silenced, WorkDone, WorkUndone
from agent.core.outbox import Outbox
from agent.core.tickets import Tickets
from agent.shape import Shape
from devices.commands import CANCEL, spell_time


@dataclass(slots=True)
class FollowUp:
    _shape: Shape
    _context: Context
    _outbox: Outbox
    _journal: Journal
    _sensors: Sensors
    _deliveries: Deliveries
    _tickets: Tickets
    _count: FailureCount | None
    _chronology: Chronology | None
    _drift: Drift
    _health: Health | None
    _age: Age | None
    tally: Counter[tuple[str, str]] = field(default_factory=Counter)
    """Commands and advice by their action, and outcomes by their name, since the agent started."""

    def carry_out(self, happenings: list[Happening]) -> None:
        for happening in happenings:
            order, command_id = happening.order, happening.order.command["id"]
            match happening:
                case Opened():
                    self._order_opened(happening)
                case Acked(ack=ack):
                    until = {"until": spell_time(self._context.wall + ack.defer_for)} if ack.defer_for else {}
                    self._journal.write("ack", id=command_id, status=ack.status, **until)
                case Silenced():
                    self._outbox.withdraw(command_id)
                    self._deliveries.silence(command_id)
                case Reopened(reason=reason):
                    self._journal.write("reopened", id=command_id, reason=reason, **order.decision.as_dict())
                    self._deliveries.resume(command_id)
                    if reason == "relapse":
                        self._relapsed(command_id)
                case Ended(outcome=outcome):
                    self.tally["outcome", outcome] += 1
                    self._journal.write("outcome", id=command_id, outcome=outcome, **order.decision.as_dict())
                case CalledOff(cancel=cancel):
                    self.tally["command", CANCEL] += 1
                    if ticket := self._tickets.number_of(command_id):
                        cancel = {**cancel, "ticket": ticket}
                    self._journal.command("command", cancel)
                    self._deliveries.add(cancel, order.decision.action)
                case WorkDone():
                    self._work_done(happening)
                case WorkUndone():
                    self._work_undone(happening)

    def _order_opened(self, opened: Opened) -> None:
        order = opened.order
        event = "advice" if order.advised else "command"
        self.tally[event, order.decision.action] += 1
        self._journal.command(event, order.command)
        self._drift.order_opened()
        if self._count:
            self._count.order_opened()
        if self._age:
            self._age.order_opened()
        if not order.advised:
            self._deliveries.add(order.command)

    def _relapsed(self, command_id: str) -> None:
        self._drift.relapsed()
        if self._health:
            self._health.undo_renewal(command_id)

    def _work_done(self, done: WorkDone) -> None:
        order, command_id = done.order, done.order.command["id"]
        if self._health and done.crew_says_so:
            self._health.crew_says_renewed(command_id)
        elif self._health:
            self._health.renew(command_id)
        if self._age:
            self._age.work_done()
        never_sent = self._outbox.holds_up(command_id) and not self._deliveries.has_arrived(command_id)
        # A crew that was not told did what it thought best, which only its own word can tell.
        if self._count and (done.crew_says_so or not (order.advised or never_sent)):
            renews = self._shape.renews(order.did) if order.did else bool(order.decision.resets)
            self._count.work_done(renews)
            if renews and self._chronology:
                self._chronology.count_starts_afresh()

    def _work_undone(self, undone: WorkUndone) -> None:
        if self._count:
            self._count.undo_renewal()
        if self._health:
            self._health.undo_renewal(undone.order.command["id"])
        if self._age:
            self._age.undo_renewal(undone.false_alarm)
        if not undone.false_alarm:
            return
        if self._health:
            self._health.false_alarm()
        self._drift.false_alarm()
        if self._count:
            self._count.false_alarm()
        if self._sensors.gate:
            self._sensors.gate.dismiss_breakdown()
