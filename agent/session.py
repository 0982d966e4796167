"""Keeps the agent connected and subscribed, and hands messages to the core."""

import asyncio
import contextlib
import logging
import random
import uuid
from dataclasses import replace

from agent import systemd
from agent.clock import Clock
from agent.core import events
from agent.core.core import Core
from agent.core.records import SessionRecord
from agent.dispatcher import Dispatcher
from agent.health import Health
from agent.logs import Throttle, log
from agent.metrics import Metrics
from agent.mqtt import Link, LinkError, connect
from devices.topics import Message

_FIRST_WAIT, _LONGEST_WAIT = 0.2, 15.0
_STEADY_SECONDS = 30.0
_DROPS_BEFORE_SUSPICION = 2
_ECHO_SECONDS = 3.0
_LONGEST_STALL, _LONGEST_BACKLOG = 30.0, 600.0
_FLOOD = 2000


class _Reconnect(Exception):
    pass


class Session:
    def __init__(
        self, core: Core, dispatcher: Dispatcher, clock: Clock, health: Health, metrics: Metrics, record: SessionRecord
    ) -> None:
        self._core, self._dispatcher, self._clock, self._health = core, dispatcher, clock, health
        self._latency = metrics.latency
        self._record = record
        self._sync_topic = core.site.topics.sync
        self._token, self._echo, self._reloaded = b"", asyncio.Event(), asyncio.Event()
        self._reconnect = False
        self._batch_time: tuple[float, float] | None = None
        self._connected_at = 0.0
        self._throttle = Throttle()

    def connected(self, link: Link, resumed: bool) -> None:
        health = self._health
        health.connected, health.broker_problem, health.connections = True, "", health.connections + 1
        self._dispatcher.link = link
        self._dispatcher.tell(events.Connected(resumed))
        if not resumed:  # Saving this also saves that packet ids have started again.
            self._remember(replace(self._record, subscriptions=()))
        self._connected_at = self._core.context.now

    def _remember(self, record: SessionRecord) -> None:
        self._record = record
        self._dispatcher.tell(events.SessionChanged(record))

    def receive(self, message: Message) -> None:
        if self._batch_time is None:  # The messages of one read share one look at the clock.
            self._batch_time = self._clock.read()
        self._core.handle(message, *self._batch_time)
        if message.topic == self._sync_topic and message.payload == self._token:
            self._caught_up(echoed=True)
            self._batch_time = self._clock.read()

    def drained(self) -> None:
        self._dispatcher.flush()
        if self._batch_time:
            self._latency.observe(self._clock.read()[0] - self._batch_time[0])
            self._batch_time = None

    def reloaded(self, reconnect: bool) -> None:
        self._health.caught_up, self._token = False, b""
        self._reconnect |= reconnect
        self._reloaded.set()

    async def run(self) -> None:
        wait, drops, problem = _FIRST_WAIT, 0, ""
        while True:
            try:
                await self._connection()
            except _Reconnect:
                continue
            except LinkError as error:
                self._health.broker_problem = str(error)
            lasted = self._clock.read()[0] - self._connected_at if self._connected_at else None
            # A broker that takes us straight back, and soon drops us again, is giving our session to someone else.
            drops = drops + 1 if lasted is not None and lasted < _STEADY_SECONDS else 0
            self._health.evicted = drops > _DROPS_BEFORE_SUSPICION
            if self._health.evicted:
                text = f"the broker keeps dropping us: is another agent named {self._core.site.settings.name!r}?"
                self._throttle.log(logging.ERROR, "evicted", text + " Two with one name evict each other")
            elif self._health.broker_problem != problem or lasted:
                log.warning("%s; trying again", problem := self._health.broker_problem)
            systemd.notify(f"STATUS={self._health.broker_problem}")
            wait = _FIRST_WAIT if lasted is not None and drops <= 1 else min(wait * 1.6, _LONGEST_WAIT)
            await asyncio.sleep(wait * random.uniform(0.5, 1))

    async def _connection(self) -> None:
        site, dispatcher = self._core.site, self._dispatcher
        offline = Message(site.topics.status, b"offline", qos=1, retained=True)
        self._connected_at, self._reconnect = 0.0, False
        try:
            name = f"wearwatch-{site.settings.name}"
            async with connect(site.settings.mqtt, dispatcher.secrets, self, session=name, will=offline) as link:
                try:
                    await self._serve(link)
                except (asyncio.CancelledError, _Reconnect):
                    with contextlib.suppress(LinkError):  # a clean disconnect sends no will
                        await link.deliver(offline, timeout=2.0)
                    raise
        finally:
            self._health.connected = self._health.caught_up = False
            dispatcher.link = None
            if self._connected_at:
                dispatcher.tell(events.Disconnected())

    async def _serve(self, link: Link) -> None:
        link.publish(Message(self._core.site.topics.status, b"online", qos=1, retained=True))
        await link.subscribe([self._sync_topic])  # any answer comes after what the broker sends again
        self._dispatcher.tell(events.RedeliveryOver())
        while not self._reconnect:
            self._reloaded.clear()
            wanted = self._core.subscriptions
            refused = await link.subscribe(wanted)  # all again, since a changed sensor needs its retained reading
            await link.unsubscribe(sorted(set(self._record.subscriptions) - set(wanted)))  # a session keeps old ones
            self._health.refused = refused
            if refused:
                log.error("the broker refused %d subscriptions, such as %s; check its ACL", len(refused), refused[0])
            if self._record.subscriptions != tuple(wanted):
                self._remember(replace(self._record, subscriptions=tuple(wanted)))
            await self._catch_up(link)
            while not await link.wait(self._reloaded, _STEADY_SECONDS):
                self._health.evicted = False
        raise _Reconnect

    async def _catch_up(self, link: Link) -> None:
        """A message to ourselves comes back after the backlog and the retained messages.

        Deciding before then would act on states that have long passed.
        """
        if self._reloaded.is_set():
            return
        self._token = uuid.uuid4().hex.encode()
        self._echo.clear()
        started = last_message = self._clock.read()[0]
        # The broker may forbid the topic, or have dropped the message from a full queue.
        while self._token:
            heard = self._core.messages
            link.publish(Message(self._sync_topic, self._token, qos=1))
            if await link.wait(self._echo, _ECHO_SECONDS / 2):
                return
            while self._health.store_problem and not await link.wait(self._echo, _ECHO_SECONDS / 2):
                started = last_message = self._clock.read()[0]  # our acks are held back, so the backlog is too
            now, heard = self._clock.read()[0], self._core.messages - heard
            last_message = now if heard else last_message
            slow_link = self._record.echoes and now - last_message < _LONGEST_STALL and now - started < _LONGEST_BACKLOG
            if self._token and now - started >= _ECHO_SECONDS and heard < _FLOOD and not slow_link:
                self._throttle.log(logging.WARNING, "sync", f"nothing came back on {self._sync_topic}; check the ACL")
                self._caught_up(echoed=False)

    def _caught_up(self, echoed: bool) -> None:
        if self._token:
            if echoed != self._record.echoes:
                self._remember(replace(self._record, echoes=echoed))
            self._token, self._health.caught_up = b"", True
            self._echo.set()
            self._dispatcher.tell(events.CaughtUp())
            status = f"connected to {self._core.site.settings.mqtt.url}, assets: {len(self._core.assets)}"
            if not self._health.evicted:
                log.info("%s", status)
            systemd.notify(f"STATUS={status}")
