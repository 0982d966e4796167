"""Asks polled sensors for readings, spread out so that they do not all answer at once."""

import heapq
import json
import math
from collections.abc import Iterator

from agent.site import Site
from devices.locations import for_members
from devices.topics import Message, fill

_FIRST_ROUND = 10.0


class Poller:
    def __init__(self, site: Site) -> None:
        self._every: dict[Message, float] = {}
        for name, profile in site.assets.items():
            for sensor in profile.sensors.values():
                if poll := sensor.poll:
                    payload = fill(poll.payload, name) if isinstance(poll.payload, str) else json.dumps(poll.payload)
                    for topic, _ in for_members(sensor, fill(poll.topic, name)):
                        message = Message(topic, payload.encode())
                        self._every[message] = min(poll.every, self._every.get(message, math.inf))
        self._heap: list[tuple[float, float, Message]] = []

    def start(self, now: float, within: float | None = None) -> None:
        """The first round is hurried, since assets are blind until it is answered."""
        count = len(self._every)
        hurry = within or max(_FIRST_ROUND, count / 50)
        self._heap = [
            (now + min(every, hurry) * index / count, now + every * index / count, message)
            for index, (message, every) in enumerate(self._every.items())
        ]
        heapq.heapify(self._heap)

    @property
    def next_due(self) -> float:
        return self._heap[0][0] if self._heap else math.inf

    def due(self, now: float) -> Iterator[Message]:
        while self._heap and self._heap[0][0] <= now:
            _, slot, message = self._heap[0]
            every = self._every[message]
            heapq.heapreplace(self._heap, (slot + every * (math.floor((now - slot) / every + 1e-9) + 1), slot, message))
            yield message
