"""The simulate command: simulated assets, on a real broker."""

import asyncio
import contextlib
import signal
import sys
import time
from collections import deque
from collections.abc import Mapping
from pathlib import Path
from random import Random

from agent.mqtt import Inbox, Link, LinkError, connect
from agent.secrets import Secrets, read_secrets
from agent.site import Shape, Site, load_site
from devices.operation import Operation, RoughOperation
from devices.simulated import SimulatedAsset
from devices.topics import Message, TopicIndex
from devices.transmitter import Faults
from policytables.errors import about
from policytables.units import spell_duration
from wearwatch.output import print_table

_TICK = 0.02
_SETTLES_IN_A_DAY = 12
_SHORTEST_DAY = 12.0


class Simulation:
    def __init__(
        self, site: Site, speed: float | None, seed: int, faults: Faults, rough: Mapping[str, float] | None = None
    ) -> None:
        """`rough` names the assets that run in shifts, with a crew of people, and the seconds in a day of each."""
        self._site = site
        self.assets: list[SimulatedAsset] = []
        self._operations: list[Operation] = []
        self.paces: list[float] = []
        """Steps of each model's time in a second."""
        self._index: TopicIndex[SimulatedAsset] = TopicIndex()
        self._unsent: deque[Message] = deque()
        for name, shape in site.assets.items():
            asset = SimulatedAsset(site.topics, name, shape.table, shape.sensors, seed, faults)
            self.assets.append(asset)
            if rough and name in rough:
                self._operations.append(RoughOperation(asset, rough[name], Random(f"{seed} {name} crew")))
            else:
                self._operations.append(Operation(asset))
            self.paces.append(speed / (shape.step or 1.0) if speed else asset.plant.lively_pace)
            for topic in asset.subscriptions:
                self._index.add(topic, asset)
            with about(f"{site.path}: asset {name!r}"):
                self._unsent += asset.hello(time.time())

    def _receive(self, message: Message) -> None:
        for asset in self._index.match(message.topic):
            self._unsent += asset.receive(message, time.time())

    async def run(self, secrets: Secrets) -> None:
        """Runs until cancelled. Only the first connection has to succeed."""
        first = True
        while True:
            try:
                async with connect(self._site.settings.mqtt, secrets, Inbox(self._receive)) as link:
                    await link.subscribe([topic for asset in self.assets for topic in asset.subscriptions])
                    if not first:
                        self._unsent += [message for asset in self.assets for message in asset.hello(time.time())]
                    first = False
                    await self._play(link)
            except LinkError:
                if first:
                    raise
                await asyncio.sleep(0.2)

    async def _play(self, link: Link) -> None:
        last = time.monotonic()
        while True:
            # One at a time, as a careful device does: then a reconnection can repeat only the last message.
            while self._unsent:
                await link.deliver(self._unsent[0])
                self._unsent.popleft()
            await link.sleep(_TICK)
            now = time.monotonic()
            for operation, pace in zip(self._operations, self.paces, strict=True):
                self._unsent += operation.advance(min(now - last, 1.0), pace, time.time())
            last = now


def _length_of_a_day(shape: Shape, speed: float | None) -> float:
    """Seconds in a rough plant's day. However fast it runs, a shift must be several times the agent's `settle`."""
    waits = [shape.running.settle if shape.running else 0.0, *(each.debounce or 0.0 for each in shape.sensors.values())]
    return max(86400 / speed if speed else 0.0, _SETTLES_IN_A_DAY * max(waits), _SHORTEST_DAY)


def simulate(site: Path, speed: float | None, seed: int, duration: float | None, rough: bool, **faults: float) -> None:
    loaded = load_site(site)
    days = {name: _length_of_a_day(shape, speed) for name, shape in loaded.assets.items() if rough}
    simulation = Simulation(loaded, speed, seed, Faults(**faults), days)
    secrets = read_secrets(loaded, webhooks=False)
    print(f"Simulating {', '.join(list(loaded.assets)[:8])} on {loaded.settings.mqtt.url}. Ctrl-C stops.", flush=True)
    if rough:
        day = spell_duration(max(days.values()))
        print(f"A day takes {day}. The machines run for two thirds of it, five days in seven.", flush=True)
    if any(
        (shape.inspect_every or 0) * pace > 2
        for shape, pace in zip(loaded.assets.values(), simulation.paces, strict=True)
    ):
        print("The agent inspects in real time, so shorten inspect_every to see preventive work.", file=sys.stderr)

    async def run() -> None:
        task = asyncio.create_task(simulation.run(secrets))
        for number in (signal.SIGINT, signal.SIGTERM):
            asyncio.get_running_loop().add_signal_handler(number, task.cancel)
        with contextlib.suppress(TimeoutError, asyncio.CancelledError):
            await asyncio.wait_for(task, duration)

    asyncio.run(run())
    rows = [[a.name, f"{a.plant.time:,.1f}", str(a.plant.failures), str(a.plant.finished)] for a in simulation.assets]
    print_table(["asset", "model time", "failures", "jobs done"], rows)
