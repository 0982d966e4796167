"""A broker with one lasting session, and the agent's connection to it. Nothing here waits for real time."""

import contextlib
import functools
import types
from collections import deque
from itertools import count

from paho.mqtt.client import topic_matches_sub

matches = functools.cache(topic_matches_sub)


class Killed(BaseException):
    """The agent's process has died in the middle of its work."""


class Broker:
    def __init__(self, onlooker):
        self.is_up = True
        self.retained = {}
        self.connection = None
        self._onlooker = onlooker
        self._packets = count(1)
        self.forget_the_session()

    def forget_the_session(self):
        self.has_session = False
        self.filters = {}
        self.unacked = {}

    def publish(self, message):
        """Returns whether the broker has taken it."""
        if not self.is_up:
            return False
        if message.retained:
            self.retained[message.topic] = message
        self._onlooker(message)
        granted = [qos for pattern, qos in self.filters.items() if matches(pattern, message.topic)]
        if granted:
            self.forward(message._replace(retained=False), max(granted))
        return True

    def forward(self, message, granted):
        qos = min(message.qos, granted)
        message = message._replace(qos=qos, packet=next(self._packets) if qos else 0)
        if qos:
            self.unacked[message.packet] = message
        if self.connection:
            self.connection.incoming.append(message)

    @contextlib.asynccontextmanager
    async def connect(self, settings, secrets, listener, **_):
        self.connection = connection = Connection(self, listener, resumed=self.has_session)
        self.has_session = True
        listener.connected(connection)
        connection.incoming += self.unacked.values()
        try:
            yield connection
        finally:
            if self.connection is connection:
                self.connection = None


@types.coroutine
def _give_way():
    yield


class Connection:
    """It stands in for `agent.mqtt.connection.Connection`."""

    downgraded = False

    def __init__(self, broker, listener, resumed):
        self._broker = broker
        self._listener = listener
        self.resumed = resumed
        self.incoming = deque()
        """Messages, and the broker's answers to what the agent has published."""
        self.dies_after = None
        """How many more packets the agent sends before it is killed."""
        self.on_sleep = None
        self.awaited = None

    def hand_over(self):
        while self.incoming:
            item = self.incoming.popleft()
            if callable(item):
                item(None)
            else:
                self._listener.receive([item])

    def _count_packet(self):
        if self.dies_after is not None:
            self.dies_after -= 1
            if self.dies_after < 0:
                raise Killed

    def publish(self, message, answered=None):
        self._count_packet()
        self._broker.publish(message)
        if answered:
            self.incoming.append(answered)

    def ack(self, packets):
        self._count_packet()
        for packet in packets:
            self._broker.unacked.pop(packet, None)

    async def subscribe(self, filters, qos=1):
        for pattern in filters:
            self._broker.filters[pattern] = qos
            for topic, message in self._broker.retained.items():
                if message.payload and matches(pattern, topic):
                    self._broker.forward(message, qos)
        await _give_way()
        return []

    async def unsubscribe(self, filters):
        for pattern in filters:
            self._broker.filters.pop(pattern, None)
        await _give_way()

    async def wait(self, event, timeout=None):
        self.awaited = event
        while not event.is_set():
            await _give_way()
        self.awaited = None
        return True

    async def sleep(self, seconds):
        self.on_sleep(seconds)
        await _give_way()
