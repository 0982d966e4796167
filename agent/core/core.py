"""The core's front door: events go in through `handle`, and effects come out of `next_effect`.

An edge hands over an event, and then carries out effects until there are none. The core does only a slice of work
between two such rounds, so that ten thousand orders at one instant cannot hold up the event loop. While it is `busy`,
each `Tick` does another slice.
"""

from collections.abc import Callable

from agent.core import events
from agent.core.asset import requests
from agent.core.asset.asset import Asset
from agent.core.context import LONG_AGO, Context
from agent.core.effects import Effect, Log, Mark, Publish, Receipt, Save
from agent.core.fleet import Fleet
from agent.core.inbox.inbox import Inbox
from agent.core.inbox.poller import Poller
from agent.core.inbox.reader import Onlooker
from agent.core.inbox.routing import Routing
from agent.core.journal import BROKER_TROUBLES, THE_AGENT, JournalEvent
from agent.core.notices.notices import Notices
from agent.core.outbox import Outbox
from agent.core.records import Saved
from agent.core.reviews import Reviews
from agent.core.status import standing
from agent.core.status.home_assistant import HomeAssistant
from agent.site import Site
from devices.commands import encode
from devices.topics import Message

_TIMERS_MAY_WAIT = 5.0


class Core:
    def __init__(self, site: Site, saved: Saved, new_id: Callable[[], str], now: float, wall: float) -> None:
        self.site = site
        self.context = Context(site.topics, new_id, now, wall)
        self._outbox = Outbox(self.context)
        self.fleet = Fleet(site, saved, self.context, self._outbox)
        self.routing = Routing(site, self.assets)
        self._reviews = Reviews(self.fleet, self.context)
        self._inbox = Inbox(self.fleet, self.routing, self._reviews, self._outbox, self.context, saved)
        self._poller = Poller(site)
        self.notices = Notices(saved.notices, self.context, self._outbox)
        self.notices.use_site(site, self.assets, self.fleet.departures.called_off)
        self._home_assistant = HomeAssistant(saved.discovery, self.context, self._outbox)
        self._has_connected = False
        self._has_had_session = bool(saved.session.subscriptions)
        self.sessions_lost = 0
        self.rewinds = 0
        """How often the broker has been found to have gone back in time."""

    @property
    def assets(self) -> dict[str, Asset]:
        return self.fleet.assets

    @property
    def subscriptions(self) -> list[str]:
        return self.routing.subscriptions

    def wants_retained(self, topic: str) -> bool:
        """Whether to subscribe again to a filter that the session already has, for the sake of its retained message."""
        if self.context.replaying:  # The broker's save may be from before we subscribed.
            return True
        return not (self._inbox.connection.unbroken and self.routing.holds_count_on(topic))

    @property
    def marker(self) -> int:
        """The last marker that the broker is known to have taken."""
        return self._inbox.markers.record.number

    def is_behind(self, edition: int) -> bool:
        """Whether a broker that shows this edition has seen a later database than the one that the agent started on."""
        return not self._has_connected and edition > self._inbox.markers.edition

    @property
    def messages(self) -> int:
        return self._inbox.messages

    @property
    def busy(self) -> bool:
        """Whether work is waiting for the next slice."""
        return self._inbox.has_work or self._reviews.agenda.next_due <= self._timers_may_run_until

    @property
    def next_due(self) -> float:
        """When a `Tick` will next have work."""
        times = [self._reviews.agenda.next_due]
        if self._inbox.waiting:
            times = [LONG_AGO if self._inbox.has_work else self._inbox.markers.overdue_at, times[0] + _TIMERS_MAY_WAIT]
        if self.context.live:
            times += [self._poller.next_due, self.routing.silences.next_due]
        if self.context.live and self.routing.sparkplug and not self._inbox.waiting:
            times.append(self.routing.sparkplug.next_due)
        if self.context.live and self.context.storing:
            times.append(LONG_AGO if self._home_assistant.has_work else self._reviews.state_topics.next_due)
            times.append(self.fleet.departures.next_due)
        if self.context.storing:
            times.append(self.notices.next_due)
        return min(times)

    def show_readings_to(self, onlooker: Onlooker) -> None:
        """For the commands that say what messages mean."""
        self._inbox.reader.onlooker = onlooker

    def awaits(self, receipt: Receipt) -> bool:
        """Whether a delivery is still wanted."""
        asset = self.fleet.named(receipt.asset)
        return asset.deliveries.awaits(receipt) if asset else self.fleet.departures.awaits(receipt)

    def next_effect(self) -> Effect | None:
        """The next thing for an edge to do, or None if there is nothing until the next event."""
        self.notices.follow_journal()
        markers = self._inbox.markers
        if not self._outbox.changes and (announcement := markers.next_announcement()):
            return announcement
        effect = self._outbox.next_effect()
        if isinstance(effect, Save):
            markers.about_to_save(effect.changes.journal)
            effect.changes.marker = markers.record
            effect.changes.last_heard = self._inbox.connection.last_heard
            effect.changes.gap_open = self._inbox.connection.gap_open
        if effect:
            return effect
        if not self._outbox.changes and (number := markers.next_to_send(self.context.now)):
            return Mark(number, markers.edition)
        if not self._inbox.has_work:
            # While messages are waiting, only a tick starts a new slice. Each read of the socket would add its own.
            self._reviews.start_slice()
        return None

    def handle(self, event: events.Event, now: float, wall: float) -> None:
        """Take an event that occurred at this time, by the agent's own clock and by the wall clock."""
        self.context.now = now
        self.context.wall = wall
        match event:
            case Message():
                self._inbox.receive(event)
            case events.Tick():
                self._tick()
            case events.Stored() | events.StoreFailed():
                self._after_saving(stored=isinstance(event, events.Stored))
            case events.Delivered() | events.DeliveryFailed():
                self._after_delivering(event)
            case events.TicketRead(name, command_id, stage) if asset := self.fleet.named(name):
                requests.take_stage(asset, command_id, stage)
                self._reviews.review_soon(asset)
            case events.Notified(recipient, has_arrived=True):
                self.notices.arrived(recipient, event.missed_some)
            case events.Notified(recipient):
                self.notices.refused(recipient)
            case events.Marked(number):
                self._marked(number)
            case events.LocalRequest():
                self._inbox.receive_local(event)
            case events.Connected():
                self._connected(event)
            case events.ClockSet(missed):
                self._clock_set(missed)
            case events.Subscribing():
                self._inbox.subscribing()
            case events.CaughtUp():
                self._inbox.caught_up(self._go_live)
            case events.Disconnected():
                self._disconnected()
            case events.Reloaded(site, state_lost):
                self._reload(site, state_lost)
            case events.SessionChanged(record):
                self._outbox.changes.session = record
                self._inbox.markers.ask_for_milestone()
            case events.Started():
                self._outbox.journal(THE_AGENT, JournalEvent.STARTED)
            case events.Stopping():
                self._stop()

    # The connection, the disk and the site

    def _connected(self, event: events.Connected) -> None:
        resumed = event.resumed
        if self.is_behind(event.edition):
            self._outbox.changes.lost = True
            self._report(JournalEvent.STATE_LOST)
            self.fleet.lose_state(event.states)
        self._inbox.connection.connected(resumed, self.context.now)
        self.context.catching_up = True
        went_back = self._inbox.markers.connected(resumed, event.marker, event.edition)
        self.context.replaying = self._inbox.markers.replaying
        if went_back:
            self.rewinds += 1
            self._report(JournalEvent.BROKER_REWOUND)
        elif self._has_had_session and not resumed:
            self.sessions_lost += 1
            self._report(JournalEvent.SESSION_LOST)
        self._has_had_session = True
        for asset in self.assets.values():
            asset.reconnected(resumed, first=not self._has_connected)
        self.fleet.departures.reconnected()
        self._has_connected = True

    def _clock_set(self, missed: float) -> None:
        self._outbox.changes.connection_changed = True
        if missed:
            for asset in self.assets.values():
                asset.tracker.time_was_missed(missed)
            self._reviews.review_all()

    def _report(self, event: JournalEvent) -> None:
        self._outbox.journal(THE_AGENT, event)
        self._outbox.send_at_once(Log((event, self.context.now), BROKER_TROUBLES[event]))

    def _marked(self, number: int) -> None:
        if self._inbox.markers.is_worth_saving(number):
            self._outbox.changes.connection_changed = True
        self._inbox.marker_taken(number)
        self._inbox.work()

    def _go_live(self) -> None:
        self.context.live = True
        self.context.catching_up = False
        self.context.replaying = False
        self._inbox.markers.caught_up()
        self._inbox.connection.caught_up(self.context.now)
        self._outbox.journal(THE_AGENT, JournalEvent.LISTENING)
        self._poller.start(self.context.now)
        self.routing.silences.start(self.context.now)
        self._home_assistant.start(self.site, self.assets)
        if self.routing.sparkplug:
            self.routing.sparkplug.start(self.context.now)
        for asset in self.assets.values():
            asset.caught_up()
            self._reviews.state_topics.changed(asset.name)
        self._reviews.review_all()

    def _disconnected(self) -> None:
        self._inbox.disconnected()
        self.context.catching_up = False
        self._go_offline()
        self._outbox.packets.clear()  # Their ids mean nothing on the next connection.
        for asset in self.assets.values():
            asset.disconnected()
        self._reviews.review_all()

    def _go_offline(self) -> None:
        if self.context.live:
            self._outbox.journal(THE_AGENT, JournalEvent.PAUSED)
        self.context.live = False

    def _reload(self, site: Site, state_lost: bool) -> None:
        """Nothing is decided until the next `CaughtUp`, since new subscriptions bring retained messages."""
        self._inbox.reloading()
        self.notices.follow_journal()
        if self.context.live:
            self._inbox.connection.last_heard = self.context.now
            self._inbox.connection.reloaded = True
        self._go_offline()
        for name in self.assets.keys() - site.assets.keys():
            self._outbox.send(Publish(Message(site.topics.state(name), b"", retained=True)))
        self.site = site
        self.fleet.reload(site, state_lost)
        self.routing.use_site(site, self.assets)
        self.notices.use_site(site, self.assets, self.fleet.departures.called_off)
        self._poller = Poller(site)
        self._reviews.forget_assets()
        self._reviews.review_all()

    def _stop(self) -> None:
        for asset in self.assets.values():
            asset.agent_stopping()
        self._outbox.journal(THE_AGENT, JournalEvent.STOPPED)

    def _after_saving(self, stored: bool) -> None:
        if stored:
            self._outbox.stored()
        else:
            self._outbox.store_failed()
        if stored != self.context.storing:
            self.context.storing = stored
            self._reviews.review_all()

    def _after_delivering(self, event: events.Delivered | events.DeliveryFailed) -> None:
        if not (asset := self.fleet.named(event.receipt.asset)):
            self.fleet.departures.after_delivering(event)
            return
        if isinstance(event, events.Delivered):
            asset.deliveries.arrived(event.receipt, event.ticket)
            if event.ticket:
                requests.take_ticket(asset, event.receipt.command, event.ticket, self.context.now)
        else:
            asset.deliveries.refused(event, self.context.now)
        self._reviews.review_soon(asset)

    # Time

    @property
    def _timers_may_run_until(self) -> float:
        """A message that is waiting may be the one that ends a spike, so timers give way to the inbox for a while."""
        return self.context.now - _TIMERS_MAY_WAIT if self._inbox.waiting else self.context.now

    def _tick(self) -> None:
        context = self.context
        self._reviews.start_slice()
        self._inbox.work()
        self._reviews.review_due(self._timers_may_run_until)
        self.notices.tick()
        if not context.live:
            return
        broker = self.site.settings.mqtt
        self._inbox.connection.still_up(broker.keepalive if broker else 0, context.now)
        self._inbox.time_silences()
        self._inbox.time_sparkplug_gaps()
        for poll in self._poller.due(context.now):
            self._outbox.send_at_once(Publish(poll))
        for request in self.routing.sparkplug.requests_due(context.now, context.wall) if self.routing.sparkplug else ():
            self._outbox.send_at_once(Publish(request))
        if context.storing and not self.busy:
            self.fleet.departures.tick()
            self._home_assistant.tick()
            for name in self._reviews.state_topics.take_due(context.now):
                self._publish_state(self.assets[name])

    def _publish_state(self, asset: Asset) -> None:
        self._home_assistant.follow(asset)
        summary = standing.with_remaining_life if self.site.settings.home_assistant else standing.summary
        payload = encode(summary(asset, self.context))
        self._outbox.send(Publish(Message(self.context.topics.state(asset.name), payload, retained=True)))
