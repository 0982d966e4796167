"""One connection to a broker: aiomqtt, and the public interface of the paho client inside it.

aiomqtt acks a message before any handler has seen it, and reads one packet at each turn of the event loop. The promise
needs acks that wait for the disk, and a burst needs one commit for many messages. So once the connection is made, we
drive paho's reading and writing ourselves, through its callbacks.
"""

import asyncio
import contextlib
import socket
import ssl
import sys
from collections import deque
from collections.abc import Awaitable, Callable, Sequence
from typing import Any, Protocol, TypeVar

import aiomqtt
from paho.mqtt import client as paho

from devices.topics import Message
from policytables.errors import Failure

T = TypeVar("T")
Answered = Callable[[str | None], object]

_FILTERS_IN_A_PACKET = 8  # AWS IoT takes no more.
_FILTERS_AT_ONCE = 200  # Each brings its retained message, and Mosquitto queues only 1,000 by default.
_PACKETS_IN_A_BATCH = 250
_MOST_IN_FLIGHT = 20
_GATHER_SECONDS = 0.003
_SMALL_BATCH = 10
_ANSWER_SECONDS = 300.0  # On a slow connection, an answer may come behind a long backlog.
_REFUSED = 0x80


class BrokerError(Failure):
    """The broker cannot be reached, refuses us, or has gone."""


class Listener(Protocol):
    """Called from the socket's callback, so none of these may raise or wait. It must ack what comes at QoS 1."""

    def connected(self, connection: "Connection") -> None: ...

    def receive(self, messages: list[Message]) -> None:
        """Take all that has come. The list is empty if only answers to what we sent have come."""


class Connection:
    """Its methods raise aiomqtt's errors, which `mqtt.connect` explains."""

    def __init__(self, client: aiomqtt.Client, listener: Listener) -> None:
        self._client = client
        self._listener = listener
        self._loop = asyncio.get_running_loop()
        self.resumed = False
        """The broker had kept our session."""
        self.downgraded = False
        """The broker has granted QoS 0 where we asked for QoS 1."""
        self._lost: asyncio.Future[str] = self._loop.create_future()
        self._packets_read = 0
        self._batch: list[Message] = []
        self._last_read = 0.0
        self._is_watching = False
        self._is_reading = False
        self._acks_unwritten = 0
        self._window = _MOST_IN_FLIGHT
        self._in_flight: dict[int, Answered | None] = {}
        self._unsent: deque[tuple[Message, Answered | None]] = deque()

        self._paho = client._client  # aiomqtt has no public name for it.
        self._tell_aiomqtt_of_connection: Any = self._paho.on_connect
        self._tell_aiomqtt_of_disconnection: Any = self._paho.on_disconnect
        self._paho.on_connect = self._connected
        self._paho.on_disconnect = self._disconnected
        self._paho.on_message = self._message
        self._paho.on_publish = self._published
        self._paho.manual_ack_set(True)
        self._paho.disable_logger()

    # paho's callbacks

    def _connected(self, client: paho.Client, data: Any, flags: Any, reason: Any, properties: Any) -> None:
        if reason.is_failure:
            self._lose(str(reason))
        elif getattr(properties, "MaximumQoS", 1) == 0:
            self._lose("QoS not supported")
        elif getattr(properties, "RetainAvailable", 1) == 0:
            self._lose("Retain not supported")
        if self._lost.done():
            return
        self._tell_aiomqtt_of_connection(client, data, flags, reason, properties)
        self.resumed = flags.session_present
        self._window = min(_MOST_IN_FLIGHT, getattr(properties, "ReceiveMaximum", _MOST_IN_FLIGHT))
        client.on_socket_register_write = self._wants_to_write
        self._watch_socket(True)
        self._loop.call_soon(self._read)  # A backlog may have come with the broker's answer.
        self._listener.connected(self)

    def _disconnected(self, client: paho.Client, data: Any, flags: Any, reason: Any, properties: Any) -> None:
        if not reason.is_failure:  # aiomqtt waits for this when it is we who disconnect.
            self._tell_aiomqtt_of_disconnection(client, data, flags, reason, properties)
        has_a_reason = reason.is_failure and str(reason) != "Unspecified error"
        self._lose(str(reason) if has_a_reason else "the connection was closed")

    def _message(self, client: paho.Client, data: Any, message: paho.MQTTMessage) -> None:
        self._packets_read += 1
        try:
            topic = message.topic
        except UnicodeDecodeError:
            topic = "\ufffd"  # It matches no sensor, but must still be acked.
        self._batch.append(Message(topic, bytes(message.payload), message.qos, message.retain, message.mid))

    def _published(self, client: paho.Client, data: Any, packet: int, reason: Any, properties: Any) -> None:
        if packet not in self._in_flight:  # It went at QoS 0.
            return
        self._packets_read += 1
        if answered := self._in_flight.pop(packet):
            answered(str(reason) if reason.is_failure else None)

    def _wants_to_write(self, client: paho.Client, data: Any, sock: Any) -> None:
        if not self._is_reading:
            self._loop.call_soon(self._write)

    # The socket

    def _read(self) -> None:
        """Read a batch, let the listener act on it, and write what follows."""
        if self._lost.done():
            return
        self._is_reading = True
        try:
            self._read_batch()
            batch = self._batch
            self._batch = []
            self._listener.receive(batch)
            self._send_unsent()
            self._plan_next_read(len(batch))
        except Exception as error:
            self._lose(f"a packet could not be handled: {error!r}")
        self._is_reading = False
        if self._paho.want_write():
            self._write()

    def _read_batch(self) -> None:
        for _ in range(_PACKETS_IN_A_BATCH):
            before = self._packets_read
            self._paho.loop_read()
            if self._packets_read == before and not self._has_decrypted_bytes():
                return
        if self._has_decrypted_bytes():
            self._loop.call_soon(self._read)

    def _plan_next_read(self, messages: int) -> None:
        """Waking up costs more than a message does, so a steady trickle is left to gather for a moment."""
        now = self._loop.time()
        trickles = 0 < messages < _SMALL_BATCH and now - self._last_read < 2 * _GATHER_SECONDS
        self._last_read = now
        gathers = trickles and not self._in_flight  # An answer that we wait for must not be held up.
        self._watch_socket(not gathers)
        if gathers:
            self._loop.call_later(_GATHER_SECONDS, self._read)

    def _watch_socket(self, watch: bool) -> None:
        sock = self._paho.socket()
        if sock is None or watch == self._is_watching:
            return
        self._is_watching = watch
        if watch:
            self._loop.add_reader(sock.fileno(), self._read)
        else:
            self._loop.remove_reader(sock.fileno())

    def _has_decrypted_bytes(self) -> bool:
        """The event loop does not see those that wait inside TLS."""
        sock = self._paho.socket()
        return isinstance(sock, ssl.SSLSocket) and sock.pending() > 0

    def _write(self) -> None:
        # paho writes each ack by itself. Corked, they leave as one segment, which costs the kernel much less.
        corked = self._acks_unwritten > 1
        self._acks_unwritten = 0
        if corked:
            self._cork(True)
        self._paho.loop_write()
        if corked:
            self._cork(False)
        if self._paho.want_write() and (sock := self._paho.socket()):
            self._loop.add_writer(sock.fileno(), self._paho.loop_write)  # aiomqtt removes it once all is written.

    def _cork(self, on: bool) -> None:
        sock = self._paho.socket()
        if sys.platform == "linux" and isinstance(sock, socket.socket):
            sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_CORK, on)

    def _lose(self, why: str) -> None:
        if not self._lost.done():
            self._lost.set_result(why)

    def close(self) -> None:
        """paho closes its socket only when it finds the stream at an end."""
        self._lose("the connection was closed")
        self._paho.on_message = None
        self._paho.on_publish = None
        if isinstance(sock := self._paho.socket(), socket.socket):
            with contextlib.suppress(OSError):
                sock.shutdown(socket.SHUT_RDWR)
        while self._paho.socket():
            try:
                self._paho.loop_read()
            except Exception:
                return

    # Sending

    def publish(self, message: Message, answered: Answered | None = None) -> None:
        """`answered` gets None once the broker has it, or MQTT 5's refusal. Nothing is kept past this connection."""
        if message.qos:
            self._unsent.append((message, answered))
            self._send_unsent()
        else:
            self._paho.publish(message.topic, message.payload, 0, message.retained)

    def _send_unsent(self) -> None:
        """paho's own window is fixed before the broker has said what it will take."""
        while self._unsent and len(self._in_flight) < self._window:
            message, answered = self._unsent.popleft()
            sent = self._paho.publish(message.topic, message.payload, message.qos, message.retained)
            self._in_flight[sent.mid] = answered

    async def deliver(self, message: Message, timeout: float = 10.0) -> None:
        arrived = asyncio.Event()
        self.publish(message, lambda refusal: None if refusal else arrived.set())
        if not await self.wait(arrived, timeout):
            raise BrokerError(f"the broker did not take a message on {message.topic}")

    def ack(self, packets: Sequence[int]) -> None:
        self._acks_unwritten += len(packets)
        for packet in packets:
            self._paho.ack(packet, 1)

    async def subscribe(self, filters: Sequence[str], qos: int = 1) -> list[str]:
        """Returns the filters that the broker refused."""
        granted: list[Any] = []
        for group in _in_parts(filters, _FILTERS_AT_ONCE):
            packets = [[(each, qos) for each in part] for part in _in_parts(group, _FILTERS_IN_A_PACKET)]
            answers = [self._client.subscribe(packet, timeout=_ANSWER_SECONDS) for packet in packets]
            for codes in await self.unless_lost(asyncio.gather(*answers)):
                granted += codes
        self.downgraded |= any(code.value < qos for code in granted)
        return [each for each, code in zip(filters, granted, strict=False) if code.value >= _REFUSED]

    async def unsubscribe(self, filters: Sequence[str]) -> None:
        for part in _in_parts(filters, _FILTERS_IN_A_PACKET):
            await self.unless_lost(self._client.unsubscribe(part, timeout=_ANSWER_SECONDS))

    # Waiting

    async def wait(self, event: asyncio.Event, timeout: float | None = None) -> bool:
        """False on a time-out. Raises if the connection is lost first."""
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(timeout):
                await self.unless_lost(event.wait())
        return event.is_set()

    async def sleep(self, seconds: float) -> None:
        await self.wait(asyncio.Event(), seconds)

    async def unless_lost(self, work: Awaitable[T]) -> T:
        task = asyncio.ensure_future(work)
        task.add_done_callback(lambda _: task.cancelled() or task.exception())  # Or asyncio logs that nobody looked.
        try:
            either: list[asyncio.Future[Any]] = [task, self._lost]
            await asyncio.wait(either, return_when=asyncio.FIRST_COMPLETED)
            if task.done():
                return task.result()
            raise aiomqtt.MqttError(self._lost.result())
        finally:
            task.cancel()


def _in_parts(filters: Sequence[str], size: int) -> list[list[str]]:
    return [list(filters[start : start + size]) for start in range(0, len(filters), size)]
