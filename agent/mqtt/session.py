"""Keeps the agent connected and subscribed, and hands messages to the core."""

import asyncio
import contextlib
import logging
import random
from dataclasses import replace

from agent.clock import Clock
from agent.core import events
from agent.core.core import Core
from agent.core.records import SessionRecord
from agent.dispatcher import Dispatcher
from agent.logs import Throttle, log
from agent.mqtt.connecting import BrokerError, Connection, connect
from agent.mqtt.sync import Sync
from agent.vitals import Vitals
from agent.web.metrics import Metrics
from devices.topics import Message

_FIRST_WAIT, _LONGEST_WAIT = 0.2, 15.0
_STEADY_SECONDS = 30.0
_DROPS_BEFORE_SUSPICION = 2


class _Reconnect(Exception):
    pass


class Session:
    def __init__(
        self, core: Core, dispatcher: Dispatcher, clock: Clock, vitals: Vitals, metrics: Metrics, record: SessionRecord
    ) -> None:
        self._core, self._dispatcher, self._clock, self._vitals = core, dispatcher, clock, vitals
        self._latency = metrics.latency
        self._record = record
        self._reloaded = asyncio.Event()
        self._early: list[Message] | None = None
        """The messages that have come before the core was told of the connection."""
        self._reconnect = False
        self._connected_at = 0.0
        self._throttle = Throttle()

    def connected(self, connection: Connection) -> None:
        self._vitals.connected = True
        self._vitals.broker_problem = ""
        self._vitals.connections += 1
        self._connected_at = self._clock.read()[0]
        self._sync = Sync(connection, self._core.site.topics, self._vitals)
        self._early = []

    def _remember(self, record: SessionRecord) -> None:
        self._record = record
        self._dispatcher.tell(events.SessionChanged(record))

    def receive(self, messages: list[Message]) -> None:
        if not self._vitals.caught_up:
            for message in messages:
                self._sync.hear(message)
        if self._early is None:
            self._hand_over(messages)
        else:
            self._early += messages

    def _hand_over(self, messages: list[Message]) -> None:
        now, wall = self._clock.read()
        for message in messages:
            self._core.handle(message, now, wall)
        self._dispatcher.flush()
        if messages:
            self._latency.observe(self._clock.read()[0] - now)

    def reloaded(self, reconnect: bool) -> None:
        self._reconnect |= reconnect
        self._reloaded.set()

    async def run(self) -> None:
        wait, drops, problem = _FIRST_WAIT, 0, ""
        while True:
            try:
                await self._connection()
            except _Reconnect:
                continue
            except BrokerError as error:
                self._vitals.broker_problem = str(error)
            lasted = self._clock.read()[0] - self._connected_at if self._connected_at else None
            # A broker that takes us straight back, and soon drops us again, is giving our session to someone else.
            drops = drops + 1 if lasted is not None and lasted < _STEADY_SECONDS else 0
            self._vitals.evicted = drops > _DROPS_BEFORE_SUSPICION
            if self._vitals.evicted:
                text = f"the broker keeps dropping us: is another agent named {self._core.site.settings.name!r}?"
                self._throttle.log(logging.ERROR, "evicted", text + " Two with one name evict each other")
            elif self._vitals.broker_problem != problem or lasted:
                log.warning("%s; trying again", problem := self._vitals.broker_problem)
            wait = _FIRST_WAIT if lasted is not None and drops <= 1 else min(wait * 1.6, _LONGEST_WAIT)
            await asyncio.sleep(wait * random.uniform(0.5, 1))

    async def _connection(self) -> None:
        site, dispatcher = self._core.site, self._dispatcher
        offline = Message(site.topics.status, b"offline", qos=1, retained=True)
        self._connected_at, self._reconnect = 0.0, False
        try:
            name = f"wearwatch-{site.settings.name}"
            async with connect(
                site.settings.broker, dispatcher.secrets, self, session=name, will=offline
            ) as connection:
                try:
                    await self._serve(connection)
                except (asyncio.CancelledError, _Reconnect):
                    with contextlib.suppress(BrokerError):  # a clean disconnect sends no will
                        await connection.deliver(offline, timeout=2.0)
                    raise
        finally:
            self._vitals.connected = self._vitals.caught_up = False
            if dispatcher.connection:
                dispatcher.connection = None
                dispatcher.tell(events.Disconnected())

    async def _serve(self, connection: Connection) -> None:
        topics = self._core.site.topics
        connection.publish(Message(topics.status, b"online", qos=1, retained=True))
        await self._begin(connection)
        await connection.subscribe([topics.sync])
        if connection.resumed:
            # Subscribing waits for this, so that no retained message can be taken for one of the backlog.
            await self._hear_out()
        while not self._reconnect:
            self._reloaded.clear()
            await self._subscribe(connection)
            await self._hear_out()
            if not self._reloaded.is_set():
                self._go_live()
            while not await connection.wait(self._reloaded, _STEADY_SECONDS):
                self._vitals.evicted = False
        raise _Reconnect

    async def _begin(self, connection: Connection) -> None:
        """Tell the core of the connection.

        Before it takes a message, it must know whether the broker has gone back in time, or its own database has.
        """
        marker = await self._sync.find_marker(self._core.marker if connection.resumed else 0)
        number, edition = marker or (None, 0)
        states = await self._sync.find_states() if self._core.is_behind(edition) else {}
        self._dispatcher.connection = connection
        self._dispatcher.tell(events.Connected(connection.resumed, number, edition, states))
        if not connection.resumed:
            self._remember(replace(self._record, subscriptions=()))
        early = self._early or []
        self._early = None
        self._hand_over(early)

    async def _subscribe(self, connection: Connection) -> None:
        wanted = self._core.subscriptions
        held = set(self._record.subscriptions)
        # Most filters are asked for again, since a sensor that sends at QoS 0 has only its retained reading.
        asked = [each for each in wanted if each not in held or self._core.wants_retained(each)]
        self._dispatcher.tell(events.Subscribing())
        self._vitals.refused = refused = await connection.subscribe(asked)
        await connection.unsubscribe(sorted(held - set(wanted)))
        if refused:
            log.error("the broker refused %d subscriptions, such as %s; check its ACL", len(refused), refused[0])
        if connection.downgraded:
            text = "the broker grants only QoS 0, so it keeps nothing while the agent is away; allow QoS 1"
            self._throttle.log(logging.ERROR, "qos", text)
        granted = tuple(sorted(set(wanted) - set(refused)))
        if self._record.subscriptions != granted:
            self._remember(replace(self._record, subscriptions=granted))

    async def _hear_out(self) -> None:
        echoes = await self._sync.hear_out(self._record.echoes)
        if not echoes:
            text = f"nothing came back on {self._core.site.topics.sync}; check the ACL"
            self._throttle.log(logging.WARNING, "sync", text)
        if echoes != self._record.echoes:
            self._remember(replace(self._record, echoes=echoes))

    def _go_live(self) -> None:
        self._dispatcher.tell(events.CaughtUp())
        self._dispatcher.flush()
        if not self._vitals.evicted:
            log.info("connected to %s, assets: %d", self._core.site.settings.broker.url, len(self._core.assets))
