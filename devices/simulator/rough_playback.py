"""Plays made-up lives of a health index as a real plant would live them: in shifts, and with a crew of people."""

import math
from collections.abc import Generator, Iterable, Iterator, Mapping
from random import Random

from devices.commands import SiteTopics, encode
from devices.sensor import Sensor
from devices.simulator.operation import is_in_shift
from devices.simulator.playback import Playback, Recording, Wait
from devices.simulator.rough_crew import LONGEST_DELAY_IN_DAYS, Habit, pick_habit
from devices.topics import Message
from policytables.index import IndexRule
from policytables.policy import Variable

_LOOKS_IN_A_DAY = 48


class RoughPlayback(Playback):
    """The machine reads as worn while it starts, and as new while it coasts down. Its crew has `RoughCrew`'s habits."""

    def __init__(
        self,
        topics: SiteTopics,
        name: str,
        channels: Mapping[str, Sensor],
        switches: Mapping[Variable, Sensor],
        lives: Iterable[Recording],
        index: IndexRule,
        day: float,
        random: Random,
    ) -> None:
        super().__init__(topics, name, channels, switches, lives)
        self._index = index
        self._day = day
        self._random = random
        self._habit = Habit.PROMPT
        self._crew_comes_at = math.inf

    # The crew

    def _take_on(self, command_id: str) -> list[Message]:
        is_new = command_id != self._job
        if is_new:
            self._job = command_id
            self._habit = pick_habit(self._random)
        if is_new and self._habit is Habit.DEFERS:
            self._crew_comes_at = math.inf
            deferral = {"id": command_id, "status": "deferred", "for": self._day}
            return [Message(self._ack_topic, encode(deferral), qos=1)]
        if self._crew_comes_at == math.inf or is_new:
            delay = 0.0 if self._habit is Habit.PROMPT else self._random.uniform(0, LONGEST_DELAY_IN_DAYS * self._day)
            self._crew_comes_at = self._now + delay
        return [] if self._habit is Habit.SILENT else [self._answer(command_id, "accepted")]

    @property
    def _crew_is_here(self) -> bool:
        return self._job is not None and self._now >= self._crew_comes_at

    def _await_the_crew(self) -> Iterator[Wait]:
        """It does not leave a broken machine for long, with or without an order."""
        latest = self._now + LONGEST_DELAY_IN_DAYS * self._day
        while not self._crew_is_here and self._now < latest:
            yield Wait(seconds=self._day / _LOOKS_IN_A_DAY)

    def _replace(self) -> None:
        if self._job and self._habit is Habit.SILENT:
            self._answers[self._job] = "done"  # It says so only if it is asked again.
            self._job = None
            self.finished += 1
        else:
            super()._replace()

    # The machine

    def _live(self, life: Recording) -> Generator[Wait, None, str]:
        for row in life.rows:
            if not is_in_shift(self._now, self._day):
                yield from self._spend_the_night()
            if self._crew_is_here:
                return "replaced"
            self._send(row, down=0)
            self.time += 1
            yield Wait(steps=1)
        return life.ending

    def _spend_the_night(self) -> Iterator[Wait]:
        channels = self._index.channels
        self._send({channel.name: channel.new for channel in channels}, down=0)
        while not is_in_shift(self._now, self._day):
            yield Wait(seconds=self._day / _LOOKS_IN_A_DAY)
            self._send({channel.name: 0.0 for channel in channels}, down=0, running=0)
        self._send({channel.name: channel.worn for channel in channels}, down=0)
        yield Wait(seconds=(self._settle or 0.0) + self._day / _LOOKS_IN_A_DAY)
