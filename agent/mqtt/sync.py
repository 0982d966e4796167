"""What the agent's own messages on the sync topic tell it: the broker's last marker, and when a backlog is over."""

import asyncio
import time
import uuid

from agent.mqtt.connection import Connection
from agent.vitals import Vitals
from devices.commands import Marker, SiteTopics, read_marker
from devices.topics import Message

_MARKER_SECONDS = 1.0
_LULL_SECONDS = 0.3
_ECHO_SECONDS = 3.0
_LONGEST_STALL = 30.0
_LONGEST_BACKLOG = 600.0
_LONGEST_WAIT_FOR_QUIET = 5.0
_BETWEEN_ECHOES = 0.05
_FLOOD = 2000


class Sync:
    """One for each connection. It must be shown every message."""

    def __init__(self, connection: Connection, topics: SiteTopics, vitals: Vitals) -> None:
        self._connection = connection
        self._topics = topics
        self._topic = topics.sync
        self._vitals = vitals
        self._marker: Marker | None = None
        self._states: dict[str, bytes] = {}
        self._token = b""
        self._echo = asyncio.Event()
        self._messages = 0
        self._queued = 0
        """Messages at QoS 1, which the broker may have kept for us."""
        self._flagged = 0
        """Messages that are flagged as retained."""

    def hear(self, message: Message) -> None:
        if message.retained and (asset := self._topics.asset_of_state(message.topic)):
            self._states[asset] = message.payload
        if message.topic != self._topic:
            self._messages += 1
            self._queued += message.qos
            self._flagged += message.retained
        elif message.payload == self._token:
            self._echo.set()
        elif marker := read_marker(message.payload):
            self._marker = max(self._marker or marker, marker)

    async def _ask_for_retained(self, topic: str) -> bool:
        """Returns whether the broker allows it. At QoS 1 the answer would wait behind the backlog, so this is at 0."""
        if await self._connection.subscribe([topic], qos=0):
            return False
        await self._connection.unsubscribe([topic])
        return True

    async def find_marker(self, expected: int) -> Marker | None:
        """The last marker that the broker has."""
        if not await self._ask_for_retained(self._topic):
            return None
        deadline = time.monotonic() + _MARKER_SECONDS
        while (self._marker.number if self._marker else 0) < expected and time.monotonic() < deadline:
            await self._connection.sleep(0.02)
        return self._marker

    async def find_states(self) -> dict[str, bytes]:
        """What the broker has on each asset's state topic. Some brokers take their time, so this waits for a lull."""
        await self._ask_for_retained(self._topics.state("+"))
        found = -1
        while found < len(self._states):
            found = len(self._states)
            await self._connection.sleep(_LULL_SECONDS)
        return self._states

    async def hear_out(self, has_echoed: bool) -> bool:
        """Wait until the broker has sent all that it has for us. Returns whether it echoes our own messages.

        On most brokers an echo comes after all that was waiting. Some let it overtake, so we ask again until one comes
        back alone. A busy plant may never be that quiet, but it sends nothing that is flagged as retained.
        """
        started = time.monotonic()
        while True:
            queued, flagged = self._queued, self._flagged
            if not await self._await_echo(has_echoed):
                return False
            has_echoed = True
            waited = time.monotonic() - started
            is_quiet = self._queued == queued or waited > _LONGEST_WAIT_FOR_QUIET
            if (is_quiet and self._flagged == flagged) or waited > _LONGEST_BACKLOG:
                return True
            if waited > _BETWEEN_ECHOES:
                await self._connection.sleep(_BETWEEN_ECHOES)

    async def _await_echo(self, has_echoed: bool) -> bool:
        """The broker may forbid the topic, or may have dropped the message from a full queue."""
        self._token = uuid.uuid4().hex.encode()
        self._echo.clear()
        started = last_message = time.monotonic()
        while True:
            before = self._messages
            self._connection.publish(Message(self._topic, self._token, qos=1))
            if await self._connection.wait(self._echo, _ECHO_SECONDS / 2):
                return True
            while self._vitals.store_problem and not await self._connection.wait(self._echo, _ECHO_SECONDS / 2):
                started = last_message = time.monotonic()  # Our acks are held back, so the backlog is too.
            now = time.monotonic()
            heard = self._messages - before
            if heard:
                last_message = now
            connection_is_slow = has_echoed and now - last_message < _LONGEST_STALL and now - started < _LONGEST_BACKLOG
            if now - started >= _ECHO_SECONDS and heard < _FLOOD and not connection_is_slow:
                return self._echo.is_set()
