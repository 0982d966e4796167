"""The ticket that a CMMS has made for an asset's last order, and when to ask how it stands."""

from dataclasses import replace

from agent.core.context import LONG_AGO, NEVER
from agent.core.effects import ReadTicket
from agent.core.orders.transitions import OPEN
from agent.core.records import Order, Phase, TicketRecord
from agent.site.settings import AssetSettings

# A crew may close its ticket long after the sensors have shown the work, and may say that there was no fault.
_FOLLOWED_AFTER_THE_WORK = 7 * 86400.0
_FAILURES_BEFORE_ALERT = 4


class Tickets:
    __slots__ = ("_due", "_failures", "_settings", "record")

    def __init__(self, settings: AssetSettings, record: TicketRecord | None) -> None:
        self._settings = settings
        self.record = record
        self._due = LONG_AGO
        self._failures = 0

    def number_of(self, command_id: str) -> str:
        """Empty for a command that has no ticket."""
        return self.record.number if self.record and self.record.command == command_id else ""

    def made(self, command_id: str, number: str, section: str, now: float) -> None:
        self.record = TicketRecord(command_id, number, section)
        self._failures = 0
        self._wait(now)

    def _wait(self, now: float) -> None:
        actuator = self._settings.action.get(self.record.section) if self.record else None
        self._due = now + actuator.follow.every if actuator and actuator.follow else NEVER

    def _is_followed(self, order: Order | None, now: float) -> bool:
        if not (order and self.number_of(order.command["id"])):
            return False
        is_recent = now < order.closed + _FOLLOWED_AFTER_THE_WORK
        return order.phase in OPEN or (order.phase is Phase.SEEMS_DONE and is_recent)

    def next_due(self, order: Order | None, now: float) -> float:
        return self._due if self._is_followed(order, now) else NEVER

    def take_due(self, order: Order | None, now: float) -> ReadTicket | None:
        if not (order and self.record and self.next_due(order, now) <= now):
            return None
        self._wait(now)
        actuator = self._settings.action.get(self.record.section)
        return ReadTicket(actuator, order.command, self.record.number) if actuator and actuator.follow else None

    def read(self, command_id: str, stage: str | None) -> str | None:
        """Returns the ack that a new stage stands for. An old one must not undo what a crew has said since."""
        if not (self.record and self.number_of(command_id)):
            return None
        self._failures = self._failures + 1 if stage is None else 0
        if stage is None or stage == self.record.stage:
            return None
        self.record = replace(self.record, stage=stage)
        actuator = self._settings.action.get(self.record.section)
        return actuator.follow.status_of(stage) if actuator and actuator.follow else None

    def is_unread(self, order: Order | None) -> bool:
        return self._failures >= _FAILURES_BEFORE_ALERT and order is not None and order.phase in OPEN
