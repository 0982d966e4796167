"""Keeps the records of assets that have left the site, and calls off their orders. Nothing could ever close those."""

from dataclasses import replace

from agent.core import events
from agent.core.context import NEVER, Context
from agent.core.effects import Log, Receipt
from agent.core.journal import JournalEvent
from agent.core.orders.delivery import Deliveries
from agent.core.orders.published import Published
from agent.core.orders.transitions import OUTCOMES, TRANSITIONS, Event
from agent.core.outbox import Outbox
from agent.core.records import AssetRecord, DeliveriesRecord, Order, OrdersRecord, TicketRecord
from agent.core.trackers import shelve
from agent.site.settings import AssetSettings
from devices.commands import cancel_command, for_the_journal, work_of

# An asset that left while the agent was stopped has no settings any more, so only its command topic is known.
_NO_SETTINGS = AssetSettings.parse({"name": "gone", "table": "gone"})


class Departures:
    """The assets that are not in the site now. They may come back."""

    def __init__(self, context: Context, outbox: Outbox) -> None:
        self._context = context
        self._outbox = outbox
        self._records: dict[str, AssetRecord] = {}
        self._deliveries: dict[str, Deliveries] = {}
        """Of those whose cancel is still on its way."""
        self.called_off: dict[str, Order] = {}
        """The orders that the last start or reload has called off."""
        self.remarks: list[str] = []
        """The same in words, for whoever asked for the reload."""

    def take_back_all(self) -> dict[str, AssetRecord]:
        """Hand the records over for a reload. Each that is still not in the site must be added again."""
        records = self._records
        self._records = {}
        self.called_off = {}
        self.remarks = []
        return records

    def add(self, name: str, record: AssetRecord, settings: AssetSettings | None, left_at: float) -> None:
        """`settings` are those that it had until now, if they are known."""
        earlier = self._deliveries.pop(name, None)
        deliveries = Deliveries(name, settings or _NO_SETTINGS, self._context.topics, record.deliveries)
        if earlier and settings is None:
            deliveries = earlier
        self._records[name] = record
        order = record.orders.last
        if order and Event.WITHDRAWN in TRANSITIONS[order.phase]:
            self._call_off(name, order, deliveries, record.ticket)
            order = replace(order, phase=TRANSITIONS[order.phase][Event.WITHDRAWN], closed=self._context.now)
        tracked = shelve(record.tracked, left_at)
        self._keep(name, deliveries, replace(record, orders=replace(record.orders, last=order), tracked=tracked))

    def forget_deliveries_of(self, name: str) -> None:
        """The asset is back, and goes on with them itself."""
        self._deliveries.pop(name, None)

    def add_lost(self, name: str, told: Published) -> None:
        """The database has lost an asset that has since left the site, and its state topic shows an open order."""
        if told.command:
            order = Order(told.command, work_of(told.command), self._context.now)
            ticket = TicketRecord(told.command["id"], told.ticket, told.command["action"]) if told.ticket else None
            record = replace(self._records.get(name, AssetRecord()), orders=OrdersRecord(order), ticket=ticket)
            self.add(name, replace(record, deliveries=DeliveriesRecord()), None, left_at=0.0)

    def _call_off(self, name: str, order: Order, deliveries: Deliveries, ticket: TicketRecord | None) -> None:
        context, command = self._context, order.command
        outcome = OUTCOMES[TRANSITIONS[order.phase][Event.WITHDRAWN]]
        self._outbox.journal(name, JournalEvent.OUTCOME, id=command["id"], outcome=outcome, **order.decision.as_dict())
        if order.advised:
            return
        cancel = cancel_command(
            context.new_id(), command, dict.fromkeys(command["state"]), command["table"], context.wall
        )
        remark = f"{name} has left the site, so its order to {order.decision} is cancelled, id {command['id']}"
        if ticket and ticket.command == command["id"]:
            cancel["ticket"] = ticket.number
            remark += f"; see that ticket {ticket.number} is closed"
        self._outbox.journal(name, JournalEvent.COMMAND, **for_the_journal(cancel))
        deliveries.silence(command["id"])
        deliveries.add(cancel, order.decision.action)
        self.called_off[name] = order
        self.remarks.append(remark)
        self._outbox.send_at_once(Log((name, command["id"]), f"{remark}. To rename an asset, use `was`"))

    def _keep(self, name: str, deliveries: Deliveries, record: AssetRecord | None = None) -> None:
        record = replace(record or self._records[name], deliveries=deliveries.record)
        if record != self._records[name]:
            self._outbox.changes.assets[name] = record
        self._records[name] = record
        if any(not each.dormant for each in deliveries.record.pending):
            self._deliveries[name] = deliveries
        else:
            self._deliveries.pop(name, None)

    # Delivering the cancels

    @property
    def next_due(self) -> float:
        return min((each.next_due for each in self._deliveries.values()), default=NEVER)

    def tick(self) -> None:
        for name, deliveries in list(self._deliveries.items()):
            if deliveries.next_due <= self._context.now:
                for effect in deliveries.take_due(self._context.now, None):
                    self._outbox.send(effect)
                self._keep(name, deliveries)

    def reconnected(self) -> None:
        for deliveries in self._deliveries.values():
            deliveries.reconnected(start_afresh=False)

    def awaits(self, receipt: Receipt) -> bool:
        return receipt.asset in self._deliveries and self._deliveries[receipt.asset].awaits(receipt)

    def after_delivering(self, event: events.Delivered | events.DeliveryFailed) -> None:
        if not (deliveries := self._deliveries.get(event.receipt.asset)):
            return
        if isinstance(event, events.Delivered):
            deliveries.arrived(event.receipt, event.ticket)
        else:
            deliveries.refused(event, self._context.now)
        self._keep(event.receipt.asset, deliveries)
