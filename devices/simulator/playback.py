"""Plays one asset's lives row by row, as its devices would have sent them. There is no I/O here."""

import math
from collections.abc import Generator, Iterable, Iterator, Mapping
from random import Random
from typing import NamedTuple

from devices.commands import CANCEL, SiteTopics, encode
from devices.locations import Role, locations
from devices.payload import Rejected, parse
from devices.running import RUNNING, Running
from devices.sensor import Sensor
from devices.simulator.packing import Said, pack
from devices.simulator.transmitter import Transmitter
from devices.topics import Message
from policytables.policy import Variable

_TIME_TO_ANSWER = 1.0
"""The seconds to wait for an order that the last rows of a life may have caused."""
_MOST_ROWS_AT_ONCE = 200


class Recording(NamedTuple):
    """One life: a row of readings for each step, and how it ended."""

    rows: Iterable[Mapping[str, float]]
    ending: str
    """`failure`, `replaced`, or `running` where the record simply ends."""


class Wait(NamedTuple):
    steps: float = 0.0
    seconds: float = 0.0


class Playback:
    """Plays recorded lives.

    A record cannot be changed, so the crew accepts an order at once, but does the work only as the life ends.
    """

    _crew_comes_at_once = False

    def __init__(
        self,
        topics: SiteTopics,
        name: str,
        channels: Mapping[str, Sensor],
        switches: Mapping[Variable, Sensor],
        lives: Iterable[Recording],
    ) -> None:
        """`switches` has the sensors of `down` and `running`, where the asset has them."""
        self.name = name
        self.subscriptions = [topics.command(name)]
        self.time = 0.0
        self.failures = 0
        self.finished = 0
        self.is_over = False
        self._ack_topic = topics.ack(name)
        self._channels = {
            channel: (sensor, next(location for location in locations(sensor, name) if location.role is Role.VALUE))
            for channel, sensor in channels.items()
        }
        self._switches = {
            each.name: Transmitter(name, sensor, each, 0.0, Random(0)) for each, sensor in switches.items()
        }
        self._job: str | None = None
        self._answers: dict[str, str] = {}
        self._now = 0.0
        self._wall = 0.0
        self._outgoing: list[Message] = []
        self._story = self._play(lives)
        self._waited = 0.0
        self._wait = Wait()

    def hello(self, wall: float) -> list[Message]:
        return pack((said for switch in self._switches.values() for said in switch.births()), wall)

    def receive(self, message: Message, wall: float) -> list[Message]:
        try:
            command = parse(message.payload)
        except Rejected:
            return []
        if not (isinstance(command, dict) and isinstance(command.get("id"), str)):
            return []
        command_id = command["id"]
        if command.get("action") == CANCEL:
            if command.get("cancels") == self._job:
                self._job = None
            return [self._answer(command_id, "done")]
        if command_id in self._answers:
            return [self._answer(command_id, self._answers[command_id])]
        return self._take_on(command_id)

    def _take_on(self, command_id: str) -> list[Message]:
        self._job = command_id
        return [self._answer(command_id, "accepted")]

    def advance(self, seconds: float, pace: float, wall: float) -> list[Message]:
        """Let time pass, at so many rows a second."""
        self._wall = wall
        self._now += seconds
        self._waited += seconds
        for _ in range(_MOST_ROWS_AT_ONCE):
            needed = self._wait.seconds + (self._wait.steps / pace if pace else math.inf)
            if self.is_over or self._waited < needed:
                break
            self._waited -= needed
            self._wait = next(self._story, Wait())
            if self._wait.seconds:  # Such a wait is for the agent, so it starts only when the messages have gone.
                self._waited = 0.0
        messages = self._outgoing
        self._outgoing = []
        return messages

    def _play(self, lives: Iterable[Recording]) -> Iterator[Wait]:
        self._send({}, down=0)
        if self._settle is not None:
            yield Wait(seconds=self._settle + _TIME_TO_ANSWER)
        for life in lives:
            ending = yield from self._live(life)
            if ending == "failure":
                self.failures += 1
                self._send({}, down=1)
            yield from self._await_the_crew()
            if ending != "running":
                self._replace()
                self._send({}, down=0)
        self.is_over = True

    @property
    def _settle(self) -> float | None:
        """None where there is no running gate."""
        running = self._switches.get(RUNNING.name)
        return running.sensor.settle if running and isinstance(running.sensor, Running) else None

    def _await_the_crew(self) -> Iterator[Wait]:
        yield Wait(seconds=_TIME_TO_ANSWER)

    def _live(self, life: Recording) -> Generator[Wait, None, str]:
        """Play one life's rows. Returns how the life has ended."""
        for row in life.rows:
            if self._job and self._crew_comes_at_once:
                return "replaced"
            self._send(row, down=0)
            self.time += 1
            yield Wait(steps=1)
        return life.ending

    def _replace(self) -> None:
        self.finished += 1
        if self._job:
            self._outgoing.append(self._answer(self._job, "done"))
        else:
            self._outgoing.append(Message(self._ack_topic, encode({"status": "done", "did": "replace"}), qos=1))
        self._job = None

    def _answer(self, command_id: str, status: str) -> Message:
        self._answers[command_id] = status
        return Message(self._ack_topic, encode({"id": command_id, "status": status}), qos=1)

    def _send(self, row: Mapping[str, float], down: int, running: int = 1) -> None:
        fields: list[Said] = []
        for name, switch in self._switches.items():
            changed = switch.change(running if name == RUNNING.name else down)
            # A made-up value in one of the channels' own fields would count as a reading.
            if not any(sensor.place == switch.sensor.place for sensor, _ in self._channels.values()):
                fields += switch.everything() if row else changed
        for channel, value in row.items():
            sensor, location = self._channels[channel]
            fields.append(
                Said(location.topic.replace("+", "1").replace("#", "1"), location, value / sensor.scale, sensor)
            )
        self._outgoing += pack(fields, self._wall)


class AnsweringPlayback(Playback):
    """Plays lives that are made up. The crew comes soon after an order, and the life ends there."""

    _crew_comes_at_once = True
