"""Takes the broker's messages to their assets, in the order in which they came, and then has them acked.

A message waits here if the present slice of work is full, or if it needs a marker's proof first (see `markers.py`).
One that is for many assets is split into a share for each.
"""

from collections import defaultdict, deque
from collections.abc import Callable, Iterable, Sequence
from itertools import groupby
from operator import itemgetter
from typing import NamedTuple

from agent.core.asset import requests
from agent.core.context import Context
from agent.core.effects import Log, Reply
from agent.core.events import LocalRequest
from agent.core.fleet import Fleet
from agent.core.inbox.connection_history import ConnectionHistory
from agent.core.inbox.markers import Markers, request_step
from agent.core.inbox.reader import AwaitsProof, Reader
from agent.core.inbox.routes import Part, Silence
from agent.core.inbox.routing import Routing
from agent.core.outbox import Outbox
from agent.core.records import Saved
from agent.core.reviews import Reviews
from agent.site import MAX_ASSETS
from devices.payload import Rejected
from devices.topics import Message
from policytables.errors import quote

# Past these, a flood is worked off as it comes, so that memory stays bounded.
_MOST_WAITING = 2 * MAX_ASSETS
_MOST_AWAITING_PROOF = 150_000


class _Share(NamedTuple):
    """One asset's part of a message that is for many."""

    message: Message
    parts: Sequence[Part]


class _Finished(NamedTuple):
    """All the shares of this message have been dealt with."""

    message: Message


class _Then(NamedTuple):
    """Something to do once the messages before it have been dealt with."""

    action: Callable[[], None]


_Item = Message | LocalRequest | _Share | _Finished | _Then


class _Snapshots:
    """Holds back the retained messages that subscribing brings, until it is known that nothing newer is on its way.

    Some brokers let a retained message overtake earlier ones on its topic. Taken at once, it would make up a change.
    """

    def __init__(self) -> None:
        self._retained: dict[str, Message] = {}
        self._spoken: set[str] = set()

    def holds_back(self, message: Message) -> bool:
        if message.retained:
            self._retained[message.topic] = message._replace(packet=0)  # It gets its ack now, and needs no other.
        else:
            self._spoken.add(message.topic)
        return message.retained

    def still_news(self) -> list[Message]:
        """Those whose topics have had no other message meanwhile."""
        return [message for topic, message in self._retained.items() if topic not in self._spoken]


class Inbox:
    def __init__(
        self, fleet: Fleet, routing: Routing, reviews: Reviews, outbox: Outbox, context: Context, saved: Saved
    ) -> None:
        self._fleet = fleet
        self._routing = routing
        self._reviews = reviews
        self._outbox = outbox
        self._context = context
        self._prefix = context.topics.prefix
        self._sync_topic = context.topics.sync
        self.connection = ConnectionHistory(saved.last_heard, saved.gap_open)
        self.markers = Markers(saved.marker)
        self.reader = Reader(routing, reviews, context, self.connection, self.markers, self._can_wait_for_proof)
        self._snapshots: _Snapshots | None = None
        self.waiting: deque[_Item] = deque()
        self._awaiting_proof = False
        self.messages = 0

    # What comes in

    def receive(self, message: Message) -> None:
        if message.topic != self._sync_topic:
            self.messages += 1
            if not self._context.live and self.connection.count_backlog(message):
                self._outbox.changes.connection_changed = True
        if self.waiting or self._reviews.left <= 0:
            self.waiting.append(message)
        else:
            self._take(message)
        if self.waiting:
            self.work()

    def receive_local(self, request: LocalRequest) -> None:
        self._append(request)

    def subscribing(self) -> None:
        """The backlog is over, and retained messages are about to come."""

        def begin() -> None:
            self.connection.in_backlog = False
            self._snapshots = self._snapshots or _Snapshots()

        self._append(_Then(begin))

    def caught_up(self, go_live: Callable[[], None]) -> None:
        """Take the retained messages that were held back, and then go live."""

        def release() -> None:
            snapshots = self._snapshots.still_news() if self._snapshots else []
            self._snapshots = None
            self.connection.in_backlog = False
            self.waiting.extendleft(reversed([*snapshots, _Then(go_live)]))

        self._append(_Then(release))

    def time_silences(self) -> None:
        """Switch off each alarm that has been silent for its `off_after`. That waits its turn, as a message would."""
        for route, member in self._routing.silences.take_due(self._context.now):
            self.waiting.append(_Share(Message(route.location.topic, b""), [(route, Silence(member))]))
        self.work()

    def marker_taken(self, number: int) -> None:
        self.markers.taken(number)
        self._awaiting_proof = False

    def _append(self, item: _Item) -> None:
        self.waiting.append(item)
        self.work()

    # Interruptions

    def disconnected(self) -> None:
        """Take all that can be taken. The broker will send the rest again, except for what came at QoS 0."""
        self._work_until_proof_is_needed()
        self._start_over()
        self.waiting = deque(item for item in self.waiting if not (isinstance(item, Message) and item.qos))
        self.markers.stop_waiting()
        self._work_until_proof_is_needed()
        self._leave_sparkplug("the agent has lost the broker, and must hear its Sparkplug node's birth again")
        self._snapshots = None
        self._awaiting_proof = False
        self.markers.disconnected()

    def reloading(self) -> None:
        """What waits was meant for the old site's assets, so let it go to those while it can."""
        self._work_until_proof_is_needed()
        self._start_over()
        self._leave_sparkplug("the site was reloaded, and its Sparkplug node's birth must be heard again")

    def _leave_sparkplug(self, why: str) -> None:
        if sparkplug := self._routing.sparkplug:
            for share in _sparkplug_shares(sparkplug.forget_all(why)):
                self.reader.hear(*share)

    def time_sparkplug_gaps(self) -> None:
        """The missing message may be among those that wait their turn, so those come first."""
        if (sparkplug := self._routing.sparkplug) and not self.waiting:
            for share in _sparkplug_shares(sparkplug.give_up_waiting(self._context.now)):
                self.reader.hear(*share)

    def _start_over(self) -> None:
        """Forget the plans of this round. A message that is half done is taken again, which changes nothing twice."""
        items = (item.message if isinstance(item, _Finished) else item for item in self.waiting)
        self.waiting = deque(item for item in items if isinstance(item, Message | LocalRequest))

    def _work_until_proof_is_needed(self) -> None:
        while self.has_work:
            self._take(self.waiting.popleft())

    # Working

    @property
    def has_work(self) -> bool:
        return bool(self.waiting) and (not self._awaiting_proof or not self._can_wait_for_proof())

    def _can_wait_for_proof(self) -> bool:
        """While the disk fails there are no acks to prove, and waiting would only leave the state behind."""
        context = self._context
        return context.storing and context.now < self.markers.overdue_at and len(self.waiting) <= _MOST_AWAITING_PROOF

    def work(self) -> None:
        """Deal with as much as the present slice has room for."""
        while self.has_work and (self._reviews.left > 0 or len(self.waiting) > _MOST_WAITING):
            self._take(self.waiting.popleft())

    def _take(self, item: _Item) -> None:
        try:
            match item:
                case Message():
                    self._take_message(item)
                case _Share():
                    self._take_share(item)
                case _Finished(message):
                    self._finish(message)
                case LocalRequest():
                    self._take_local(item)
                case _Then(action):
                    action()
        except AwaitsProof:
            self.waiting.appendleft(item)
            self._awaiting_proof = True
            self.markers.ask_for_proof()
        except Exception as error:  # One message that we mishandle must not stop the others.
            if not isinstance(item, Message | _Share):
                raise
            message = item if isinstance(item, Message) else item.message
            text = f"failed on a message on {message.topic!r}: {error!r}"
            self._outbox.send_at_once(Log(type(error), text, is_error=True))
            if item is message:
                self._finish(message)

    def _take_message(self, message: Message) -> None:
        # The session has read what comes on the sync topic, so that needs only its ack.
        if message.topic == self._sync_topic or (self._snapshots and self._snapshots.holds_back(message)):
            self._finish(message)
            return
        if self._context.live:
            self.connection.last_heard = self._context.now
        if message.topic.startswith(self._prefix) and message.topic.endswith("/ack"):
            self._take_request(message)
        elif shares := self._take_reading(message):
            self.waiting.extendleft(reversed([*shares, _Finished(message)]))
            return
        self._finish(message)

    def _take_share(self, share: _Share) -> None:
        self._reviews.left -= 1
        self.reader.hear(*share)

    def _finish(self, message: Message) -> None:
        """Only now may the message be acked. Until then, a crash has it sent again, to the same effect."""
        if message.qos and message.packet:
            self.markers.message_finished()
            self._outbox.packets.append(message.packet)

    def _take_request(self, message: Message) -> None:
        asset = self._fleet.named(message.topic.removeprefix(self._prefix).removesuffix("/ack"))
        if asset is None or not message.payload:
            return
        self.reader.check_steps(asset.name, [request_step(asset.name)], message)
        try:
            requests.take_from_broker(asset, message, self._context)
        except Rejected as rejection:
            self._outbox.send_at_once(Log((asset.name, "ack"), f"{asset.name}: ignored an ack: {rejection}"))
        self._reviews.review(asset)

    def _take_local(self, request: LocalRequest) -> None:
        asset = self._fleet.named(request.asset)
        if asset is None:
            refusal = f"the running agent has no asset {quote(request.asset)}; if it is new, reload"
            self._outbox.send_at_once(Reply(request.ticket, refusal))
            return
        try:
            requests.take_local(asset, request.document, self._context)
        except Rejected as rejection:
            self._outbox.send_at_once(Reply(request.ticket, str(rejection)))
            return
        self._reviews.review(asset)
        self._outbox.send(Reply(request.ticket, None))

    def _take_reading(self, message: Message) -> list[_Share]:
        """Give a message to its sensors. If they belong to many assets, return a share for each instead."""
        sparkplug = self._routing.sparkplug
        if sparkplug and sparkplug.is_for(message.topic):
            # What the broker has kept may lack any of the messages at QoS 0, so only a fresh birth is a sound start.
            if message.retained or self.connection.in_backlog:
                return []
            return _sparkplug_shares(sparkplug.receive(message, self._context.now))
        parts = self._routing.routes.parts(message.topic, message.payload)
        if len(parts) == 1 or (parts and all(route.asset is parts[0][0].asset for route, _ in parts)):
            self.reader.hear(message, parts)
            return []
        return _shares(message, parts)


def _shares(message: Message, parts: Sequence[Part]) -> list[_Share]:
    by_asset: defaultdict[str, list[Part]] = defaultdict(list)
    for part in parts:
        by_asset[part[0].asset.name].append(part)
    return [_Share(message, own) for own in by_asset.values()]


def _sparkplug_shares(tellings: Iterable[tuple[str, list[Part]]]) -> list[_Share]:
    """They pass as messages at QoS 0, since no reading of a node may be kept across a restart."""
    shares: list[_Share] = []
    for topic, group in groupby(tellings, itemgetter(0)):
        shares += _shares(Message(topic, b""), [part for _, parts in group for part in parts])
    return shares
