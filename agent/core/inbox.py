"""Takes the broker's messages to their assets, in the order in which they came, and then has them acked.

A message waits here if the present slice of work is full. One that is for many assets is split into a share for each.
"""

from collections import defaultdict, deque
from collections.abc import Callable, Sequence
from typing import NamedTuple

from agent.core.asset.hearing import Impact
from agent.core.asset.requests import take_request
from agent.core.connection import Connection
from agent.core.context import Context
from agent.core.effects import Log
from agent.core.fleet import Fleet
from agent.core.intake import Intake
from agent.core.outbox import Outbox
from agent.core.records import Saved
from agent.core.replays import Repeat, Replays
from agent.core.reviews import Reviews
from agent.core.routes import Route
from agent.site import MAX_ASSETS
from devices.payload import Rejected, parse
from devices.topics import Message

_MOST_WAITING = 2 * MAX_ASSETS  # Past this, a flood is worked off as it comes, so that memory stays bounded.


class _Share(NamedTuple):
    """One asset's part of a message that is for many."""

    message: Message
    document: object
    routes: Sequence[Route]


class _Finished(NamedTuple):
    """All the shares of this message have been dealt with."""

    message: Message


class _Then(NamedTuple):
    """Something to do once the messages before it have been dealt with."""

    action: Callable[[], None]


_Item = Message | Repeat | _Share | _Finished | _Then


class Inbox:
    def __init__(self, fleet: Fleet, reviews: Reviews, outbox: Outbox, context: Context, saved: Saved) -> None:
        self._fleet = fleet
        self._reviews = reviews
        self._outbox = outbox
        self._context = context
        self._prefix = context.topics.prefix
        self.connection = Connection(saved.last_heard)
        self.replays = Replays(saved.recent_messages)
        self._intake = Intake(context, self.connection)
        self.waiting: deque[_Item] = deque()
        self.messages = 0

    def receive(self, message: Message) -> None:
        if message.duplicate or self.replays.held or self.waiting or self._reviews.left <= 0:
            self.waiting += self.replays.screen(message)
        else:
            self._take_message(message)
        if self.waiting:
            self.work()

    def redelivery_over(self) -> None:
        self.waiting += self.replays.release()
        self.work()

    def then(self, action: Callable[[], None]) -> None:
        """Do this once every message so far has been dealt with."""
        self.waiting += [*self.replays.release(), _Then(action)]
        self.work()

    def work(self) -> None:
        """Deal with as much as the present slice has room for."""
        while self.waiting and (self._reviews.left > 0 or len(self.waiting) > _MOST_WAITING):
            self._take(self.waiting.popleft())

    def finish_all(self) -> None:
        while self.waiting:
            self._take(self.waiting.popleft())

    def _take(self, item: _Item) -> None:
        match item:
            case Message():
                self._take_message(item)
            case _Share():
                self._take_share(item)
            case _Finished(message):
                self._finish(message)
            case Repeat(packet):
                self.messages += 1
                self._outbox.packets.append(packet)
            case _Then(action):
                action()

    def _take_message(self, message: Message) -> None:
        context = self._context
        is_ours = message.topic.startswith(self._prefix)
        if is_ours and message.topic == context.topics.sync:  # The session has read it, and it needs only its ack.
            if message.qos:
                self._outbox.packets.append(message.packet)
            return
        self.messages += 1
        self.connection.heard(message, context.live, context.now)
        shares: list[_Share] = []
        try:
            if is_ours and message.topic.endswith("/ack"):
                self._take_request(message)
            else:
                shares = self._take_reading(message)
        except Exception as error:
            self._report_fault(message, error)
        if shares:
            self.waiting.extendleft(reversed([*shares, _Finished(message)]))
        else:
            self._finish(message)

    def _take_share(self, share: _Share) -> None:
        self._reviews.left -= 1
        try:
            self._hear(*share)
        except Exception as error:
            self._report_fault(share.message, error)

    def _finish(self, message: Message) -> None:
        """Only now may the message be acked. Until then, a crash has it sent again, to the same effect."""
        if message.qos:
            self.replays.remember(message)
            self._outbox.packets.append(message.packet)

    def _report_fault(self, message: Message, error: Exception) -> None:
        """One message that we mishandle must not stop the others."""
        text = f"failed on a message on {message.topic!r}: {error!r}"
        self._outbox.send_at_once(Log(type(error), text, is_error=True))

    def _take_request(self, message: Message) -> None:
        asset = self._fleet.named(message.topic.removeprefix(self._prefix).removesuffix("/ack"))
        if asset is None or not message.payload:
            return
        try:
            take_request(asset, message, self._context)
        except Rejected as rejection:
            self._outbox.send_at_once(Log((asset.name, "ack"), f"{asset.name}: ignored an ack: {rejection}"))
        self._reviews.review(asset)

    def _take_reading(self, message: Message) -> list[_Share]:
        """Give a message to its sensors. If they belong to many assets, return a share for each instead."""
        document: object
        try:
            document = parse(message.payload)
            routes = self._fleet.routes.of(message.topic, document)
        except Rejected as rejection:
            document = rejection
            routes = self._fleet.routes.on(message.topic)
        if len(routes) == 1 or (routes and all(route.asset is routes[0].asset for route in routes)):
            self._hear(message, document, routes)
            return []
        by_asset: defaultdict[str, list[Route]] = defaultdict(list)
        for route in routes:
            by_asset[route.asset.name].append(route)
        return [_Share(message, document, own) for own in by_asset.values()]

    def _hear(self, message: Message, document: object, routes: Sequence[Route]) -> None:
        """Give a message to one asset's sensors. It is reviewed only after all, so their values change together."""
        asset = routes[0].asset
        needs_review = False
        for route in routes:
            impact = asset.hear(route.variable, self._intake.read(route, document, message))
            if not impact:
                continue
            if impact is Impact.VALUE:
                self._reviews.state_topics.queue_moved(asset.name)
            else:
                needs_review = True
        if needs_review:
            self._reviews.review(asset)
