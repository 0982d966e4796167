"""The simulate command: simulated assets, on a real broker."""

import asyncio
import contextlib
import signal
import sys
import time
from collections import deque
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from random import Random
from typing import TYPE_CHECKING, Any, NamedTuple

from agent.mqtt import Inbox, Link, LinkError, connect
from agent.secrets import Secrets, read_secrets
from agent.site import Shape, Site, load_site
from devices.running import RUNNING
from devices.sensor import DOWN
from devices.simulator import made_up_lives
from devices.simulator.asset import SimulatedAsset
from devices.simulator.operation import Operation, RoughOperation
from devices.simulator.playback import AnsweringPlayback, Playback, Recording
from devices.simulator.transmitter import Faults
from devices.topics import Message, TopicIndex
from policytables.errors import InputError, about
from policytables.units import spell_duration
from wearwatch.output import print_table

if TYPE_CHECKING:
    from devices.simulator.sparkplug_nodes import SimulatedNodes

_TICK = 0.02
_SETTLES_IN_A_DAY = 12
_SHORTEST_DAY = 12.0
_ROWS_A_SECOND = 20.0
_LIVELY_LIFE = 8.0  # Seconds.


class Tally(NamedTuple):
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
        self.paces: list[float] = []
        """Steps of each model's time in a second."""
        self._index: TopicIndex[SimulatedAsset | Playback] = TopicIndex()
        self._unsent: deque[Message] = deque()
        self._nodes = _simulated_nodes(site)
        for name in recordings or site.assets:
            shape = site.assets[name]
            with about(f"{site.path}: asset {name!r}"):
                if recordings:
                    self._add_playback(Playback, name, recordings[name], _pace(shape, speed, _ROWS_A_SECOND))
                elif shape.feeds:
                    lives = made_up_lives.lives_like(shape.table, Random(f"{seed} {name}"))
                    lively = min(made_up_lives.usual_steps(shape.table) / _LIVELY_LIFE, 10 * _ROWS_A_SECOND)
                    self._add_playback(AnsweringPlayback, name, lives, _pace(shape, speed, lively))
                else:
                    self._add_plant(name, speed, seed, (rough or {}).get(name))

    def _add_plant(self, name: str, speed: float | None, seed: int, day: float | None) -> None:
        shape = self._site.assets[name]
        asset = SimulatedAsset(self._site.topics, name, shape.table, shape.sensors, seed, self._faults)
        self.assets.append(asset)
        operation = RoughOperation(asset, day, Random(f"{seed} {name} crew")) if day else Operation(asset)
        self._add(asset, operation, _pace(shape, speed, asset.plant.lively_pace))

    def _add_playback(self, kind: type[Playback], name: str, lives: Iterable[Recording], pace: float) -> None:
        shape = self._site.assets[name]
        along = shape.table.policy.along
        switches = {each: shape.sensors[each.name] for each in (DOWN, RUNNING) if each.name in shape.sensors}
        playback = kind(self._site.topics, name, shape.channels or {along: shape.sensors[along]}, switches, lives)
        self._playbacks.append(playback)
        self._add(playback, playback, pace)

    def _add(self, asset: SimulatedAsset | Playback, operation: Operation | Playback, pace: float) -> None:
        self._operations.append(operation)
        self.paces.append(pace)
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

    async def run(self, secrets: Secrets) -> None:
        """Runs until cancelled, or until every record has been played. Only the first connection has to succeed."""
        first = True
        while True:
            try:
                async with connect(self._site.settings.mqtt, secrets, Inbox(self._receive)) as link:
                    await link.subscribe([topic for asset in self._everyone for topic in asset.subscriptions])
                    if self._nodes:
                        await link.subscribe([self._nodes.subscription])
                    if not first:
                        self._send(message for asset in self._everyone for message in asset.hello(time.time()))
                    first = False
                    await self._play(link)
                    return
            except LinkError:
                if first:
                    raise
                await asyncio.sleep(0.2)

    async def _play(self, link: Link) -> None:
        last = time.monotonic()
        while True:
            # One at a time, as a careful device does: then a reconnection can repeat only the last message.
            while self._unsent:
                if self._unsent[0].qos:
                    await link.deliver(self._unsent[0])
                else:
                    link.publish(self._unsent[0])
                self._unsent.popleft()
            if not self.assets and all(playback.is_over for playback in self._playbacks):
                return
            await link.sleep(_TICK)
            now = time.monotonic()
            for operation, pace in zip(self._operations, self.paces, strict=True):
                messages = operation.advance(min(now - last, 1.0), pace, time.time())
                self._send(self._spoilt(messages) if isinstance(operation, Playback) else messages)
            last = now

    def _spoilt(self, messages: list[Message]) -> Iterator[Message]:
        """Faults are the sensors'. What the crew says is left alone."""
        for message in messages:
            is_an_ack = message.topic.startswith(self._site.topics.prefix)
            yield from [message] if is_an_ack else self._faults.spoil([message], self._random)


def _simulated_nodes(site: Site) -> "SimulatedNodes | None":
    if not any(sensor.sparkplug for shape in site.assets.values() for sensor in shape.sensors.values()):
        return None
    from devices.simulator.sparkplug_nodes import SimulatedNodes

    return SimulatedNodes()


def _pace(shape: Shape, speed: float | None, lively: float) -> float:
    return speed / (shape.step or 1.0) if speed else lively


def _length_of_a_day(shape: Shape, speed: float | None) -> float:
    """Seconds in a rough plant's day. However fast it runs, a shift must be several times the agent's `settle`."""
    waits = [shape.running.settle if shape.running else 0.0, *(each.debounce or 0.0 for each in shape.sensors.values())]
    return max(86400 / speed if speed else 0.0, _SETTLES_IN_A_DAY * max(waits), _SHORTEST_DAY)


def simulate(
    site: Path, speed: float | None, seed: int, duration: float | None, rough: bool, replay: Path | None, **given: Any
) -> None:
    loaded = load_site(site)
    faults = Faults(**{name: given.pop(name) for name in ("noise", "drop", "duplicate", "junk")})
    if rough and replay:
        raise InputError("--rough and --replay cannot go together; a record is played as it is")
    recordings = None
    if replay:
        from wearwatch.analysis.recordings import recordings_for

        recordings = recordings_for(loaded, replay, given)
    names = list(recordings or loaded.assets)
    days = {name: _length_of_a_day(shape, speed) for name, shape in loaded.assets.items() if rough}
    simulation = Simulation(loaded, speed, seed, faults, days, recordings)
    secrets = read_secrets(loaded, webhooks=False)
    print(f"Simulating {', '.join(names[:8])} on {loaded.settings.mqtt.url}. Ctrl-C stops.", flush=True)
    if rough:
        day = spell_duration(max(days.values()))
        print(f"A day takes {day}. The machines run for two thirds of it, five days in seven.", flush=True)
    periods = (loaded.assets[name].inspect_every or loaded.assets[name].averaged_over or 0 for name in names)
    if any(period * pace > 2 for period, pace in zip(periods, simulation.paces, strict=True)):
        print("The agent inspects in real time, so shorten inspect_every to see preventive work.", file=sys.stderr)
    if speed != 1 and any(shape.table.conduct.life and not shape.hour_meter for shape in loaded.assets.values()):
        print("With no hour meter the agent counts age in real time, so planned work needs --speed 1.", file=sys.stderr)

    async def run() -> None:
        task = asyncio.create_task(simulation.run(secrets))
        for number in (signal.SIGINT, signal.SIGTERM):
            asyncio.get_running_loop().add_signal_handler(number, task.cancel)
        with contextlib.suppress(TimeoutError, asyncio.CancelledError):
            await asyncio.wait_for(task, duration)

    asyncio.run(run())
    rows = [[each.name, f"{each.time:,.1f}", str(each.failures), str(each.finished)] for each in simulation.tallies()]
    print_table(["asset", "model time", "failures", "jobs done"], rows)
