"""Gets each command to where it must go, again and again until that is known to have worked.

A command goes to the asset's command topic, and to a device's topic or a webhook if the site names one.
"""

from collections.abc import Callable, Iterable
from dataclasses import replace

from agent.core.context import NEVER
from agent.core.effects import Post, Publish, Receipt
from agent.core.events import DeliveryFailed
from agent.core.records import Channel, DeliveriesRecord, Delivery, Order
from agent.site.settings import AssetSettings
from devices.commands import CANCEL, Command, SiteTopics, encode
from devices.topics import Message

_LONGEST_WAIT = 3600.0
_CANCEL_SENDS = 4  # Many crews never answer a cancel.
_MOST_DELIVERIES = 20  # Cancels pile up behind a webhook that refuses them.
_FIRST_WEBHOOK_WAIT = 1.0
_FIRST_WAIT_AFTER_REFUSAL = 60.0
_WEBHOOK_TRIES_BEFORE_ALERT = 4
_MOST_POSTS_IN_DOUBT = 3  # A system that is slow, or whose answer we misread, may make a ticket for every post.
_AT_ONCE = 0.0


def back_off(first: float, tries: int) -> float:
    """The wait after so many tries. It doubles each time, up to an hour."""
    return min(first * 2.0 ** min(tries - 1, 40), max(first, _LONGEST_WAIT))


def _is_cancel(delivery: Delivery) -> bool:
    return delivery.command["action"] == CANCEL


class Deliveries:
    __slots__ = ("_asset", "_settings", "_topics", "record")

    def __init__(self, asset: str, settings: AssetSettings, topics: SiteTopics, record: DeliveriesRecord) -> None:
        self._asset = asset
        self._settings = settings
        self._topics = topics
        self.record = record

    def _set_pending(self, deliveries: Iterable[Delivery | None]) -> None:
        pending = tuple(delivery for delivery in deliveries if delivery)
        self.record = replace(self.record, pending=pending[-_MOST_DELIVERIES:])

    def _update(self, command_id: str, update: Callable[[Delivery], Delivery | None]) -> None:
        """Change each delivery of one command. None ends a delivery."""
        self._set_pending([update(each) if each.command["id"] == command_id else each for each in self.record.pending])

    def _set_undelivered(self, undelivered: bool) -> None:
        self.record = replace(self.record, undelivered=undelivered)

    def add(self, command: Command, cancelled_action: str | None = None) -> None:
        """Start to deliver a new command."""
        actions, action = self._settings.action, command["action"]
        # An old cancel must not follow a new command to a device that cannot tell them apart.
        earlier = [each for each in self.record.pending if not each.dormant and each.channel is not Channel.DEVICE]
        if cancelled_action:
            earlier = [each for each in earlier if not each.arrived]
        new = [Delivery(command, Channel.COMMAND, action)]
        if action in actions and actions[action].topic:
            new.append(Delivery(command, Channel.DEVICE, action))
        if section := self._webhook_for(command, cancelled_action):
            new.append(Delivery(command, Channel.WEBHOOK, section))
        self._set_pending(earlier + new)

    def adopt(self, command: Command, is_answered: bool) -> None:
        """Go on with a command that a lost database had. Its relay or its webhook must not get it a second time."""
        due = None if is_answered else _AT_ONCE
        self._set_pending([Delivery(command, Channel.COMMAND, command["action"], True, is_answered, due=due)])

    def forget_all(self) -> None:
        self.record = DeliveriesRecord()

    def _webhook_for(self, command: Command, cancelled_action: str | None) -> str | None:
        """Whoever was told of a command is told of its cancelling too, unless that would make a second ticket."""
        actions = self._settings.action
        own = actions.get(command["action"])
        if own and own.has_webhook:
            lacks_its_ticket = cancelled_action and own.needs_ticket and "ticket" not in command
            return None if lacks_its_ticket else command["action"]
        earlier = actions.get(cancelled_action or "")
        return cancelled_action if earlier and earlier.has_webhook and not earlier.ticket else None

    def cancel_late_ticket(self, command_id: str, ticket: str) -> None:
        """The order was called off while the post that made its ticket was on its way."""
        cancels = [each for each in self.record.pending if each.command.get("cancels") == command_id]
        actuator = self._settings.action.get(CANCEL)
        if cancels and actuator and actuator.needs_ticket and "ticket" not in cancels[0].command:
            cancel: Command = {**cancels[0].command, "ticket": ticket}
            self._set_pending([*self.record.pending, Delivery(cancel, Channel.WEBHOOK, CANCEL)])

    def silence(self, command_id: str) -> None:
        """Stop delivering a command, but remember where it has yet to go."""
        self._update(command_id, lambda each: None if self._went_for_good(each) else replace(each, dormant=True))
        self.record = DeliveriesRecord(self.record.pending)

    def resume(self, command_id: str) -> None:
        """Deliver a silenced command again. A relay or a webhook that has had it does not get it twice."""

        def afresh(delivery: Delivery) -> Delivery:
            if delivery.awaits_answer:
                return replace(delivery, dormant=False)
            return Delivery(delivery.command, delivery.channel, delivery.section)

        self._update(command_id, afresh)

    def answered(self, command_id: str) -> bool:
        """Stop repeating a command on MQTT. Returns whether it was a cancel."""
        was_cancel = any(each.command["id"] == command_id and _is_cancel(each) for each in self.record.pending)

        def answer(delivery: Delivery) -> Delivery | None:
            if delivery.channel is Channel.WEBHOOK:
                return delivery
            return None if was_cancel else replace(delivery, answered=True, due=None)

        self._update(command_id, answer)
        return was_cancel

    def has_arrived(self, command_id: str) -> bool:
        return any(each.arrived for each in self.record.pending if each.command["id"] == command_id)

    def restarted(self) -> None:
        """A post that was on its way has gone with the last process."""
        for delivery in self.record.pending:
            if delivery.channel is Channel.WEBHOOK and delivery.due is None:
                again = replace(delivery, due=_AT_ONCE, awaits_answer=False)
                self._swap(delivery, self._after_lost_answer(again) if delivery.awaits_answer else again)

    def _after_lost_answer(self, delivery: Delivery) -> Delivery | None:
        """Few systems honour Idempotency-Key, so a second post may make a second ticket."""
        self._doubt_ticket(delivery)
        actuator = self._settings.action.get(delivery.section)
        delivery = replace(delivery, lost_answers=delivery.lost_answers + 1)
        if self._makes_tickets(delivery) and delivery.lost_answers >= _MOST_POSTS_IN_DOUBT:
            return None
        return delivery if actuator is None or actuator.repost else None

    def _doubt_ticket(self, delivery: Delivery) -> None:
        if not (delivery.dormant or _is_cancel(delivery)):
            self.record = replace(self.record, answer_lost=True)

    def _makes_tickets(self, delivery: Delivery) -> bool:
        actuator = self._settings.action.get(delivery.section)
        return delivery.channel is Channel.WEBHOOK and actuator is not None and bool(actuator.ticket)

    def reconnected(self, start_afresh: bool) -> None:
        if any(map(self._went_for_good, self.record.pending)):
            # It may or may not have gone out, and a second one could act twice.
            self._set_undelivered(True)
        self._set_pending(self._after_reconnecting(each, start_afresh) for each in self.record.pending)

    def _after_reconnecting(self, delivery: Delivery, start_afresh: bool) -> Delivery | None:
        if self._went_for_good(delivery):
            return None
        if delivery.channel is Channel.WEBHOOK:
            return delivery
        if start_afresh and (delivery.channel is Channel.COMMAND or not delivery.answered):
            # The crews may not have subscribed again yet, so the next sends must follow soon.
            return replace(delivery, due=_AT_ONCE, tries=0, answered=False)
        return delivery if delivery.answered else replace(delivery, due=_AT_ONCE)

    def _went_for_good(self, delivery: Delivery) -> bool:
        """Whether it is a device's message that has been sent, and is not safe to send again."""
        if delivery.channel is not Channel.DEVICE or not delivery.sent:
            return False
        actuator = self._settings.action.get(delivery.section)
        return actuator is None or not actuator.repeat or _is_cancel(delivery)

    @property
    def next_due(self) -> float:
        times = (each.due for each in self.record.pending if not each.dormant and each.due is not None)
        return min(times, default=NEVER)

    def take_due(self, now: float, order: Order | None) -> list[Publish | Post]:
        """What is to be sent now. `order` is the asset's last."""
        if self.next_due > now:
            return []
        effects: list[Publish | Post] = []
        pending: list[Delivery | None] = []
        for delivery in self.record.pending:
            if delivery.dormant or delivery.due is None or delivery.due > now:
                pending.append(delivery)
            elif effect := self._effect(delivery, order):  # There is none if a reload has taken its action away.
                effects.append(effect)
                pending.append(self._after_sending(delivery, now))
        self._set_pending(pending)
        return effects

    def _effect(self, delivery: Delivery, order: Order | None) -> Publish | Post | None:
        command = delivery.command
        receipt = Receipt(self._asset, command["id"], delivery.channel)
        actuator = self._settings.action.get(delivery.section)
        if delivery.channel is Channel.COMMAND:
            return Publish(Message(self._topics.command(self._asset), encode(command), qos=1), receipt)
        if delivery.channel is Channel.DEVICE and actuator and actuator.topic:
            return Publish(actuator.device_message(command), receipt)
        if delivery.channel is Channel.WEBHOOK and actuator and actuator.has_webhook:
            return Post(actuator, command, receipt, order.why if order and order.command["id"] == command["id"] else "")
        return None

    def _after_sending(self, delivery: Delivery, now: float) -> Delivery | None:
        delivery = replace(
            delivery, sent=True, tries=delivery.tries + 1, awaits_answer=delivery.channel is Channel.WEBHOOK
        )
        if _is_cancel(delivery) and delivery.arrived and delivery.tries >= _CANCEL_SENDS:
            return None
        # A webhook's own answer says whether to try again.
        if delivery.answered or delivery.channel is Channel.WEBHOOK or self._went_for_good(delivery):
            return replace(delivery, due=None)
        return replace(delivery, due=now + back_off(self._settings.resend_after, delivery.tries))

    def _find(self, receipt: Receipt) -> Delivery | None:
        for delivery in self.record.pending:
            if delivery.command["id"] == receipt.command and delivery.channel is receipt.channel:
                return delivery
        return None

    def _swap(self, old: Delivery, new: Delivery | None) -> None:
        self._set_pending([new if each is old else each for each in self.record.pending])

    def awaits(self, receipt: Receipt) -> bool:
        delivery = self._find(receipt)
        return delivery is not None and not delivery.dormant

    def arrived(self, receipt: Receipt, ticket: str) -> None:
        if not (delivery := self._find(receipt)):
            return
        if self._makes_tickets(delivery) and not ticket:  # It was taken, as a 303 says, but cannot be followed.
            self._doubt_ticket(delivery)
        finished = delivery.channel is Channel.WEBHOOK or self._went_for_good(delivery)
        self._swap(delivery, None if finished else replace(delivery, arrived=True))
        if delivery.channel is Channel.WEBHOOK:
            self._set_undelivered(False)

    def refused(self, failure: DeliveryFailed, now: float) -> None:
        """Even a lasting refusal is tried again, because someone may mend its cause."""
        delivery = self._find(failure.receipt)
        if not delivery:
            return
        lasting = failure.lasting
        first = max(self._settings.resend_after, _FIRST_WAIT_AFTER_REFUSAL) if lasting else _FIRST_WEBHOOK_WAIT
        wait = max(failure.retry_after, back_off(first, delivery.tries))
        if failure.may_have_arrived and self._makes_tickets(delivery):
            # There are only a few such tries, so they are spread out to outlast a restart of the system.
            wait = max(wait, self._settings.resend_after * 10**delivery.lost_answers)
        again = replace(delivery, due=now + wait, awaits_answer=False)
        self._swap(delivery, self._after_lost_answer(again) if failure.may_have_arrived else again)
        if not delivery.dormant and (lasting or delivery.tries >= _WEBHOOK_TRIES_BEFORE_ALERT):
            self._set_undelivered(True)
