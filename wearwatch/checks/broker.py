"""Tests, for `check --live`, whether a broker can do what the agent needs.

It uses only the site's sync topic, under a name of its own, so that a running agent is not disturbed.
"""

import asyncio
import contextlib
import uuid
from typing import NamedTuple

from agent.mqtt.connecting import BrokerError, Connection, PlainListener, connect
from agent.site import Site
from agent.site.secrets import Secrets
from devices.topics import Message

_ANSWER_SECONDS = 2.0
_AFTERWARDS_SECONDS = 0.2


class Finding(NamedTuple):
    name: str
    ok: bool | None
    """None where it could not be tested."""
    needed: bool
    text: str


class _Ability(NamedTuple):
    title: str
    advice: str
    """What to do if the broker lacks it."""
    needed: bool


_ABILITIES = {
    "qos_1": _Ability("QoS 1", "Failures would be lost. In Mosquitto, remove max_qos 0.", needed=True),
    "sync": _Ability(
        "echoes the sync topic",
        "Allow the agent to publish and subscribe to {topic}. "
        "Without it, a broker that goes back in time is not noticed, and the rest cannot be tested.",
        needed=False,
    ),
    "retain": _Ability(
        "retained messages", "The agent needs them. In Mosquitto, remove retain_available false.", needed=True
    ),
    "session": _Ability(
        "keeps messages while the agent is away",
        "Failures would be lost at each restart. Turn on persistent sessions.",
        needed=True,
    ),
    "keeps_qos_0": _Ability(
        "keeps messages sent at QoS 0",
        "This matters only for a `down` sensor that cannot use QoS 1, such as Tasmota. See docs/brokers.md.",
        needed=False,
    ),
}


async def try_broker(site: Site, secrets: Secrets) -> list[Finding]:
    """Test each ability. Raises `BrokerError` if the broker cannot be reached at all."""
    results = await _Trial(site, secrets).run()
    findings = []
    for name, ability in _ABILITIES.items():
        ok = results.get(name)
        if ok is None:
            verdict = "not tested"
        elif ok:
            verdict = "ok"
        else:
            verdict = f"{'LACKING' if ability.needed else 'no'}. {ability.advice.format(topic=site.topics.sync)}"
        findings.append(Finding(name, ok, ability.needed, f"{ability.title}: {verdict}"))
    return findings


class _Trial:
    def __init__(self, site: Site, secrets: Secrets) -> None:
        self._broker = site.settings.broker
        self._secrets = secrets
        self._topic = site.topics.sync
        self._name = f"wearwatch-check-{uuid.uuid4().hex[:7]}"  # A broker need take only 23 characters.
        self._heard: list[Message] = []

    def _connect(
        self, session: str | None = None, keep: bool = True
    ) -> contextlib.AbstractAsyncContextManager[Connection]:
        return connect(self._broker, self._secrets, PlainListener(self._heard.append), session=session, keep=keep)

    def _probe(self, word: str, qos: int, retained: bool = False) -> Message:
        return Message(self._topic, f"{self._name} {word}".encode(), qos, retained)

    def _has_heard(self, probe: Message) -> bool:
        return any(message.payload == probe.payload for message in self._heard)

    async def _comes(self, connection: Connection, probe: Message) -> bool:
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(_ANSWER_SECONDS):
                while not self._has_heard(probe):
                    await connection.sleep(0.02)
        return self._has_heard(probe)

    async def run(self) -> dict[str, bool]:
        results = {}
        is_connected = False
        try:
            async with self._connect() as connection:
                is_connected = True
                refused = await connection.subscribe([self._topic])
                if not refused:
                    results["qos_1"] = not connection.downgraded
                echo = self._probe("echo", qos=0 if connection.downgraded else 1)
                connection.publish(echo)
                results["sync"] = not refused and await self._comes(connection, echo)
        except BrokerError:
            if not is_connected:
                raise
            results["sync"] = False  # Some brokers hang up on a client that breaks the ACL.
        if results["sync"]:
            results["retain"] = any(message.retained for message in self._heard) or await self._retains()
        if results["sync"] and results["qos_1"]:
            results |= await self._keeps_messages()
        return results

    async def _retains(self) -> bool:
        """Whether a message is retained. Ask only if the topic has none, since this overwrites the agent's marker."""
        probe = self._probe("retained", qos=0, retained=True)
        try:
            async with self._connect() as connection:
                connection.publish(probe)
                await connection.sleep(_AFTERWARDS_SECONDS)
                await connection.subscribe([self._topic])
                came = await self._comes(connection, probe)
                if came:
                    connection.publish(Message(self._topic, b"", retained=True))
                return came
        except BrokerError:
            return False

    async def _keeps_messages(self) -> dict[str, bool]:
        """Subscribe and go away, publish from another connection, and then see what the session has kept."""
        at_qos_0 = self._probe("0", qos=0)
        at_qos_1 = self._probe("1", qos=1)
        try:
            async with self._connect(self._name) as connection:
                await connection.subscribe([self._topic])
            async with self._connect() as connection:
                await connection.sleep(_AFTERWARDS_SECONDS)  # The broker must first see that the other has gone.
                connection.publish(at_qos_0)
                await connection.deliver(at_qos_1)
            async with self._connect(self._name) as connection:
                kept = connection.resumed and await self._comes(connection, at_qos_1)
                await connection.sleep(_AFTERWARDS_SECONDS)
            return {"session": kept, "keeps_qos_0": self._has_heard(at_qos_0)}
        except BrokerError:
            return {"session": False}
        finally:
            # A connection that keeps nothing makes the broker forget the trial's session.
            with contextlib.suppress(BrokerError):
                async with self._connect(self._name, keep=False):
                    pass
