"""The core's front door: events go in through `handle`, and effects come out of `next_effect`.

An edge hands over an event, and then carries out effects until there are none. The core does only a slice of work
between two such rounds, so that ten thousand orders at one instant cannot hold up the event loop. While it is `busy`,
each `Tick` does another slice.
"""

from collections import defaultdict, deque
from collections.abc import Callable, Sequence
from typing import NamedTuple

from agent.core import events, report
from agent.core.agenda import Agenda
from agent.core.asset.asset import Asset, Impact
from agent.core.asset.requests import take_request
from agent.core.connection import Connection
from agent.core.context import LONG_AGO, Context
from agent.core.effects import Effect, Log, Publish, Receipt, Save
from agent.core.fleet import Fleet
from agent.core.intake import Intake
from agent.core.outbox import Outbox
from agent.core.poller import Poller
from agent.core.records import Saved
from agent.core.replays import Repeat, Replays
from agent.core.routes import Route
from agent.core.state_topics import StateTopics
from agent.site import MAX_ASSETS, Site
from devices.commands import encode
from devices.payload import Rejected, parse
from devices.topics import Message

_REVIEWS_IN_A_SLICE = 50
_LONGEST_INBOX = 2 * MAX_ASSETS  # Past this, a flood is worked off as it comes, so that memory stays bounded.
_TIMERS_MAY_WAIT = 5.0


class _Share(NamedTuple):
    """One asset's part of a message that is for many."""

    message: Message
    document: object
    routes: Sequence[Route]


class _Finished(NamedTuple):
    """All the shares of this message have been dealt with."""

    message: Message


class Core:
    def __init__(self, site: Site, saved: Saved, new_id: Callable[[], str], now: float, wall: float) -> None:
        self.site = site
        self.context = Context(site.topics, new_id, now, wall)
        self.messages = 0
        self._prefix = site.topics.prefix
        self._outbox = Outbox(self.context)
        self._connection = Connection(saved.last_heard)
        self._replays = Replays(saved.recent_messages)
        self._intake = Intake(self.context, self._connection)
        self.fleet = Fleet(site, saved, self.context, self._outbox)
        self._poller = Poller(site)
        self._agenda = Agenda()
        self._state_topics = StateTopics()
        self._inbox: deque[Message | Repeat | _Share | _Finished | events.CaughtUp] = deque()
        self._reviews_left = _REVIEWS_IN_A_SLICE
        self._has_connected = False

    @property
    def assets(self) -> dict[str, Asset]:
        return self.fleet.assets

    @property
    def subscriptions(self) -> list[str]:
        return self.fleet.subscriptions

    @property
    def busy(self) -> bool:
        """Whether work is waiting for the next slice."""
        return bool(self._inbox) or self._agenda.next_due <= self.context.now

    @property
    def next_due(self) -> float:
        """When a `Tick` will next have work."""
        times = [LONG_AGO if self._inbox else self._agenda.next_due]
        if self.context.live:
            times.append(self._poller.next_due)
        if self.context.live and self.context.storing:
            times.append(self._state_topics.next_due)
        return min(times)

    def awaits(self, receipt: Receipt) -> bool:
        """Whether a delivery is still wanted."""
        asset = self._asset_named(receipt.asset)
        return asset is not None and asset.deliveries.awaits(receipt)

    def next_effect(self) -> Effect | None:
        """The next thing for an edge to do, or None if there is nothing until the next event."""
        effect = self._outbox.next_effect()
        if isinstance(effect, Save):
            effect.changes.recent_messages = self._replays.dump()
            effect.changes.last_heard = self._connection.last_heard
        elif effect is None and not self._inbox:
            # While messages are waiting, only a tick starts a new slice. Each read of the socket would add its own.
            self._reviews_left = _REVIEWS_IN_A_SLICE
        return effect

    def handle(self, event: events.Event, now: float, wall: float) -> None:
        """Take an event that occurred at this time, by the agent's own clock and by the wall clock."""
        self.context.now = now
        self.context.wall = wall
        match event:
            case Message():
                self._receive(event)
            case events.Tick():
                self._tick()
            case events.Stored() | events.StoreFailed():
                self._after_saving(stored=isinstance(event, events.Stored))
            case events.Delivered() | events.DeliveryFailed():
                self._after_delivering(event)
            case events.Connected(resumed):
                self._connected(resumed)
            case events.RedeliveryOver():
                self._inbox += self._replays.release()
                self._work_off_inbox()
            case events.CaughtUp():
                self._inbox += [*self._replays.release(), event]
                self._work_off_inbox()
            case events.Disconnected():
                self._disconnected()
            case events.Reloaded(site, state_lost):
                self._reload(site, state_lost)
            case events.SessionChanged(record):
                self._outbox.changes.session = record
            case events.Started():
                self._outbox.journal("", "started")
            case events.Stopping():
                self._stop()

    # The connection, the disk and the site

    def _connected(self, resumed: bool) -> None:
        self._connection.connected(resumed, self.context.now)
        self._replays.connected(resumed)
        for asset in self.assets.values():
            asset.reconnected(resumed, first=not self._has_connected)
        self._has_connected = True

    def _go_live(self) -> None:
        self.context.live = True
        self._connection.last_heard = self.context.now
        self._outbox.journal("", "listening")
        self._state_topics = StateTopics(self.assets)
        self._poller.start(self.context.now)
        for asset in self.assets.values():
            asset.caught_up()
        self._review_all()

    def _disconnected(self) -> None:
        self._go_offline()
        self._outbox.packets.clear()  # Their ids mean nothing on the next connection.
        for asset in self.assets.values():
            asset.disconnected()
        self._review_all()

    def _go_offline(self) -> None:
        while self._inbox:
            self._take(self._inbox.popleft())
        if self.context.live:
            self._outbox.journal("", "paused")
        self.context.live = False

    def _reload(self, site: Site, state_lost: bool) -> None:
        """Nothing is decided until the next `CaughtUp`, since new subscriptions bring retained messages."""
        if self.context.live:
            self._connection.last_heard = self.context.now
            self._connection.reloaded = True
        self._go_offline()
        for name in self.assets.keys() - site.assets.keys():
            self._outbox.send(Publish(Message(site.topics.state(name), b"", retained=True)))
        self.site = site
        self.fleet.reload(site, state_lost)
        self._poller = Poller(site)
        self._agenda = Agenda()
        self._state_topics = StateTopics()
        self._review_all()

    def _stop(self) -> None:
        for asset in self.assets.values():
            asset.agent_stopping()
        self._outbox.journal("", "stopped")

    def _after_saving(self, stored: bool) -> None:
        if stored:
            self._outbox.stored()
        else:
            self._outbox.store_failed()
        if stored != self.context.storing:
            self.context.storing = stored
            self._review_all()

    def _after_delivering(self, event: events.Delivered | events.DeliveryFailed) -> None:
        if not (asset := self._asset_named(event.receipt.asset)):
            return
        if isinstance(event, events.Delivered):
            asset.deliveries.arrived(event.receipt)
        else:
            asset.deliveries.refused(event.receipt, event.retry_after, event.lasting, self.context.now)
        if self._reviews_left > 0:
            self._review(asset)
        else:
            self._agenda.add(asset.name)

    def _asset_named(self, name: str) -> Asset | None:
        return self.assets.get(name) or self.fleet.by_former_name.get(name)

    # Time

    def _tick(self) -> None:
        context = self.context
        self._reviews_left = _REVIEWS_IN_A_SLICE
        self._work_off_inbox()
        # A message that is waiting may be the one that ends a spike, so timers give way to the inbox for a while.
        self._review_due(context.now - _TIMERS_MAY_WAIT if self._inbox else context.now)
        if not context.live:
            return
        self._connection.still_up(self.site.settings.mqtt.keepalive, context.now)
        for poll in self._poller.due(context.now):
            self._outbox.send_at_once(Publish(poll))
        if context.storing and not self.busy:
            for name in self._state_topics.take_due(context.now):
                payload = encode(report.summary(self.assets[name], context))
                self._outbox.send(Publish(Message(context.topics.state(name), payload, retained=True)))

    def _review_all(self) -> None:
        for name in self.assets:
            self._agenda.add(name)
        self._review_due(self.context.now)

    def _review_due(self, until: float) -> None:
        while self._reviews_left > 0 and (name := self._agenda.pop(until)):
            self.assets[name].inspections.wake(self.context.now)
            self._review(self.assets[name])

    def _review(self, asset: Asset) -> None:
        self._reviews_left -= 1
        impact = asset.review()
        if impact is Impact.MORE:
            self._state_topics.changed(asset.name)
        elif impact is Impact.QUEUE:
            self._state_topics.queue_moved(asset.name)
        self._agenda.add(asset.name, asset.due)

    # Messages

    def _receive(self, message: Message) -> None:
        if message.duplicate or self._replays.held or self._inbox or self._reviews_left <= 0:
            self._inbox += self._replays.screen(message)
        else:
            self._take_message(message)
        if self._inbox:
            self._work_off_inbox()

    def _work_off_inbox(self) -> None:
        while self._inbox and (self._reviews_left > 0 or len(self._inbox) > _LONGEST_INBOX):
            self._take(self._inbox.popleft())

    def _take(self, item: Message | Repeat | _Share | _Finished | events.CaughtUp) -> None:
        match item:
            case Message():
                self._take_message(item)
            case _Share(message, document, routes):
                self._reviews_left -= 1
                try:
                    self._hear(message, document, routes)
                except Exception as error:
                    self._report_fault(message, error)
            case _Finished(message):
                self._finish(message)
            case Repeat(packet):
                self.messages += 1
                self._outbox.packets.append(packet)
            case events.CaughtUp():
                self._go_live()

    def _take_message(self, message: Message) -> None:
        is_ours = message.topic.startswith(self._prefix)
        if is_ours and message.topic == self.context.topics.sync:
            self._outbox.packets += [message.packet] * message.qos
            return
        self.messages += 1
        self._connection.heard(message, self.context.live, self.context.now)
        shares: list[_Share] = []
        try:
            if is_ours and message.topic.endswith("/ack"):
                self._take_request(message)
            else:
                shares = self._take_reading(message)
        except Exception as error:
            self._report_fault(message, error)
        if shares:
            self._inbox.extendleft(reversed([*shares, _Finished(message)]))
        else:
            self._finish(message)

    def _finish(self, message: Message) -> None:
        """Only now may the message be acked. Until then, a crash has it sent again, to the same effect."""
        if message.qos:
            self._replays.remember(message)
            self._outbox.packets.append(message.packet)

    def _report_fault(self, message: Message, error: Exception) -> None:
        """One message that we mishandle must not stop the others."""
        text = f"failed on a message on {message.topic!r}: {error!r}"
        self._outbox.send_at_once(Log(type(error), text, is_error=True))

    def _take_request(self, message: Message) -> None:
        asset = self._asset_named(message.topic.removeprefix(self._prefix).removesuffix("/ack"))
        if asset is None or not message.payload:
            return
        try:
            take_request(asset, message, self.context)
        except Rejected as rejection:
            self._outbox.send_at_once(Log((asset.name, "ack"), f"{asset.name}: ignored an ack: {rejection}"))
        self._review(asset)

    def _take_reading(self, message: Message) -> list[_Share]:
        """Give a message to its sensors. If they belong to many assets, return a share for each instead."""
        document: object
        try:
            document = parse(message.payload)
            routes = self.fleet.routes.of(message.topic, document)
        except Rejected as rejection:
            document = rejection
            routes = self.fleet.routes.on(message.topic)
        if len(routes) == 1:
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
            if impact := asset.hear(route.variable, self._intake.read(route, document, message)):
                if impact is Impact.QUEUE:
                    self._state_topics.queue_moved(asset.name)
                else:
                    needs_review = True
        if needs_review:
            self._review(asset)
