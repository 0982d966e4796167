"""Plays a site's simulated assets on a real broker, for `simulate` and the demo."""

import asyncio
import contextlib
import signal
import time
from collections import deque
from collections.abc import Iterable, Iterator, Mapping
from random import Random
from typing import TYPE_CHECKING, NamedTuple

from agent.mqtt.connecting import BrokerError, Connection, PlainListener, connect
from agent.site import Profile, Site
from agent.site.secrets import Secrets
from devices.commands import SiteTopics
from devices.running import RUNNING
from devices.sensor import DOWN, Sensor
from devices.simulator.asset import SimulatedAsset
from devices.simulator.operation import Operation, RoughOperation
from devices.simulator.playback import AnsweringPlayback, Playback, Recording
from devices.simulator.rough_playback import RoughPlayback
from devices.simulator.transmitter import Faults
from devices.topics import Message, TopicIndex
from policytables.errors import about
from policytables.index import IndexRule
from policytables.kinds.health.plant import lives_like, usual_steps
from policytables.policy import Variable

if TYPE_CHECKING:
    from devices.simulator.sparkplug_nodes import SimulatedNodes

_TICK_SECONDS = 0.02
_SETTLES_IN_A_DAY = 12
_SHORTEST_DAY_SECONDS = 12.0
_ROWS_A_SECOND = 20.0
_LIVELY_LIFE_SECONDS = 8.0


class Tally(NamedTuple):
    """How far one asset has come: its model's time, its failures, and the jobs that were finished."""

    name: str
    time: float
    failures: int
    finished: int


class Simulation:
    def __init__(
        self,
        site: Site,
        speed: float | None,
        seed: int,
        faults: Faults,
        rough: Mapping[str, float] | None = None,
        recordings: Mapping[str, list[Recording]] | None = None,
    ) -> None:
        """`rough` names the assets that run in shifts, with a crew of people, and the seconds in a day of each.

        With `recordings`, only their assets are played.
        """
        self._site = site
        self._faults = faults
        self._random = Random(seed)
        self.assets: list[SimulatedAsset] = []
        self._playbacks: list[Playback] = []
        self._operations: list[Operation | Playback] = []
        self.paces: dict[str, float] = {}
        """For each asset that is played, the steps of its model's time in a second."""
        self._index: TopicIndex[SimulatedAsset | Playback] = TopicIndex()
        self._unsent: deque[Message] = deque()
        self._nodes = _simulated_nodes(site)
        for name in recordings or site.assets:
            profile, day = site.assets[name], (rough or {}).get(name)
            with about(f"{site.path}: asset {name!r}"):
                if recordings:
                    playback = Playback(*self._devices_of(name), recordings[name])
                    self._add_playback(playback, _pace(profile, speed, _ROWS_A_SECOND))
                elif profile.table.conduct.index:
                    self._add_made_up_lives(name, profile.table.conduct.index, speed, seed, day)
                else:
                    self._add_plant(name, speed, seed, day)

    def _add_made_up_lives(
        self, name: str, index: IndexRule, speed: float | None, seed: int, day: float | None
    ) -> None:
        profile = self._site.assets[name]
        lives = (Recording(rows, "failure") for rows in lives_like(profile.table, Random(f"{seed} {name}")))
        playback: Playback = AnsweringPlayback(*self._devices_of(name), lives)
        if day:
            playback = RoughPlayback(*self._devices_of(name), lives, index, day, Random(f"{seed} {name} crew"))
        lively = min(usual_steps(profile.table) / _LIVELY_LIFE_SECONDS, 10 * _ROWS_A_SECOND)
        self._add_playback(playback, _pace(profile, speed, lively))

    def _add_plant(self, name: str, speed: float | None, seed: int, day: float | None) -> None:
        profile = self._site.assets[name]
        asset = SimulatedAsset(self._site.topics, name, profile.table, profile.sensors, seed, self._faults)
        self.assets.append(asset)
        operation = RoughOperation(asset, day, Random(f"{seed} {name} crew")) if day else Operation(asset)
        self._add(asset, operation, _pace(profile, speed, asset.plant.lively_pace))

    def _devices_of(self, name: str) -> tuple[SiteTopics, str, dict[str, Sensor], dict[Variable, Sensor]]:
        """What every playback is told of its asset: where its channels publish, and its switches."""
        profile = self._site.assets[name]
        along = profile.table.policy.along
        switches = {each: profile.sensors[each.name] for each in (DOWN, RUNNING) if each.name in profile.sensors}
        return self._site.topics, name, profile.channels or {along: profile.sensors[along]}, switches

    def _add_playback(self, playback: Playback, pace: float) -> None:
        self._playbacks.append(playback)
        self._add(playback, playback, pace)

    def _add(self, asset: SimulatedAsset | Playback, operation: Operation | Playback, pace: float) -> None:
        self._operations.append(operation)
        self.paces[asset.name] = pace
        for topic in asset.subscriptions:
            self._index.add(topic, asset)
        self._send(asset.hello(time.time()))

    @property
    def _everyone(self) -> list[SimulatedAsset | Playback]:
        return [*self.assets, *self._playbacks]

    def tallies(self) -> list[Tally]:
        tallies = [Tally(each.name, each.plant.time, each.plant.failures, each.plant.finished) for each in self.assets]
        return tallies + [Tally(each.name, each.time, each.failures, each.finished) for each in self._playbacks]

    def _receive(self, message: Message) -> None:
        for asset in self._index.match(message.topic):
            self._send(asset.receive(message, time.time()))
        if self._nodes:
            self._unsent += self._nodes.receive(message, time.time())

    def _send(self, messages: Iterable[Message]) -> None:
        self._unsent += self._nodes.send(messages, time.time()) if self._nodes else messages

    def run_until_stopped(self, secrets: Secrets, duration: float | None) -> None:
        """Run in an event loop of its own, until a signal, the end of the duration or the end of the records."""

        async def run_with_signals() -> None:
            task = asyncio.create_task(self.run(secrets))
            for number in (signal.SIGINT, signal.SIGTERM):
                asyncio.get_running_loop().add_signal_handler(number, task.cancel)
            with contextlib.suppress(TimeoutError, asyncio.CancelledError):
                await asyncio.wait_for(task, duration)

        asyncio.run(run_with_signals())

    async def run(self, secrets: Secrets) -> None:
        """Run until cancelled, or until every record has been played. Only the first connection has to succeed."""
        has_connected = False
        while True:
            try:
                async with connect(self._site.settings.broker, secrets, PlainListener(self._receive)) as connection:
                    await connection.subscribe([topic for asset in self._everyone for topic in asset.subscriptions])
                    if self._nodes:
                        await connection.subscribe([self._nodes.subscription])
                    if has_connected:
                        self._send(message for asset in self._everyone for message in asset.hello(time.time()))
                    has_connected = True
                    await self._play(connection)
                    return
            except BrokerError:
                if not has_connected:
                    raise
                await asyncio.sleep(0.2)

    async def _play(self, connection: Connection) -> None:
        last = time.monotonic()
        while True:
            await self._deliver_unsent(connection)
            if not self.assets and all(playback.is_over for playback in self._playbacks):
                return
            await connection.sleep(_TICK_SECONDS)
            now = time.monotonic()
            for operation, pace in zip(self._operations, self.paces.values(), strict=True):
                messages = operation.advance(min(now - last, 1.0), pace, time.time())
                self._send(self._with_faults(messages) if isinstance(operation, Playback) else messages)
            last = now

    async def _deliver_unsent(self, connection: Connection) -> None:
        """Send one message at a time, as a careful device does. Then a reconnection can repeat only the last one."""
        while self._unsent:
            message = self._unsent[0]
            if message.qos:
                await connection.deliver(message)
            else:
                connection.publish(message)
            self._unsent.popleft()

    def _with_faults(self, messages: list[Message]) -> Iterator[Message]:
        """Give the sensors' messages their faults. What the crew says is left alone."""
        for message in messages:
            if message.topic.startswith(self._site.topics.prefix):
                yield message
            else:
                yield from self._faults.apply_to([message], self._random)


def _simulated_nodes(site: Site) -> "SimulatedNodes | None":
    if not any(sensor.sparkplug for profile in site.assets.values() for sensor in profile.sensors.values()):
        return None
    from devices.simulator.sparkplug_nodes import SimulatedNodes

    return SimulatedNodes()


def _pace(profile: Profile, speed: float | None, lively: float) -> float:
    """Steps of the model in a second: as `speed` has it, or else at a pace that is lively to watch."""
    return speed / (profile.step or 1.0) if speed else lively


def length_of_a_day(profile: Profile, speed: float | None) -> float:
    """Seconds in a rough plant's day. However fast it runs, a shift must be several times the agent's `settle`."""
    waits = [
        profile.running.settle if profile.running else 0.0,
        *(each.debounce or 0.0 for each in profile.sensors.values()),
    ]
    return max(86400 / speed if speed else 0.0, _SETTLES_IN_A_DAY * max(waits), _SHORTEST_DAY_SECONDS)
