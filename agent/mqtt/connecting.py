"""Connects to a site's broker, and explains why it could not."""

import contextlib
import logging
import socket
from collections.abc import AsyncIterator, Callable
from typing import Any

import aiomqtt
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties

from agent.mqtt.connection import BrokerError, Connection, Listener
from agent.site import Broker
from agent.site.secrets import Secrets
from devices.topics import Message

__all__ = ["BrokerError", "Connection", "PlainListener", "connect"]

_UNACKED = 256  # What we ask an MQTT 5 broker to keep in flight.
_SESSION_SECONDS = 30 * 86400

_quiet = logging.getLogger("wearwatch.aiomqtt")
_quiet.setLevel(logging.CRITICAL)


@contextlib.asynccontextmanager
async def connect(
    broker: Broker,
    secrets: Secrets,
    listener: Listener,
    *,
    session: str | None = None,
    will: Message | None = None,
    keep: bool = True,
) -> AsyncIterator[Connection]:
    """With a `session` name the broker keeps messages while we are away. `keep=False` ends that session instead."""
    # A client that is used again sends stale messages, so each connection gets a new one.
    client = aiomqtt.Client(
        *broker.address,
        username=broker.username,
        password=secrets.password,
        identifier=session,
        will=will and aiomqtt.Will(will.topic, will.payload, will.qos, will.retained),
        keepalive=round(broker.keepalive),
        tls_context=secrets.tls,
        socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],  # Nagle adds 80 ms to a round trip.
        logger=_quiet,
        **_session_options(broker, lasting=keep and session is not None),
    )
    connection = Connection(client, listener)
    is_open = False
    try:
        async with contextlib.AsyncExitStack() as stack:
            await connection.unless_lost(stack.enter_async_context(client))
            is_open = True
            yield connection
    except aiomqtt.MqttError as error:
        if is_open:
            raise BrokerError(f"lost the connection to the broker at {broker.url}: {error}") from None
        raise BrokerError(f"cannot connect to the broker at {broker.url}: {error}{_hint(str(error), broker)}") from None
    finally:
        connection.close()


def _session_options(broker: Broker, lasting: bool) -> dict[str, Any]:
    if broker.protocol != "5":
        return {"clean_session": not lasting}
    properties = Properties(PacketTypes.CONNECT)  # type: ignore[no-untyped-call]
    properties.SessionExpiryInterval = _SESSION_SECONDS if lasting else 0
    properties.ReceiveMaximum = _UNACKED
    return {"protocol": aiomqtt.ProtocolVersion.V5, "clean_start": not lasting, "properties": properties}


def _hint(error: str, broker: Broker) -> str:
    if "CERTIFICATE_VERIFY_FAILED" in error:
        return "; check ca_file, the host name and this machine's clock"
    if "Not authorized" in error or "password" in error:
        return "; check the user name and password"
    if "Connection refused" in error:
        return "; is it running?"
    if "QoS not supported" in error:
        return "; without QoS 1 failures would be lost, so allow it (Mosquitto: max_qos)"
    if "Retain not supported" in error:
        return "; the agent needs retained messages, so allow them (Mosquitto: retain_available)"
    if "closed" not in error and "timed out" not in error and "protocol version" not in error:
        return ""
    # MQTT 3.1.1 has no way to say what is wrong, so a broker just hangs up.
    causes = ["lack QoS 1 or retained messages", "want a client certificate" if broker.tls else "want TLS"]
    if broker.protocol == "5":
        causes.insert(0, 'lack MQTT 5 (try protocol = "3.1.1")')
    return f"; it may {', or '.join(causes)}. `wearwatch check --live` tests what it can do"


class PlainListener:
    """A listener for tools that only need to take messages one at a time."""

    def __init__(self, receive: Callable[[Message], object] = lambda _: None) -> None:
        self._receive = receive

    def connected(self, connection: Connection) -> None:
        self._connection = connection

    def receive(self, messages: list[Message]) -> None:
        for message in messages:
            self._receive(message)
        self._connection.ack([message.packet for message in messages if message.qos])
