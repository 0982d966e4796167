"""How a simulated asset is run: without a stop, or roughly, as a real plant is. Time here is the agent's seconds."""

from collections.abc import Iterator
from random import Random

from devices.simulator.asset import SimulatedAsset
from devices.simulator.rough_crew import RoughCrew
from devices.simulator.transmitter import Pose
from devices.topics import Message

_SHIFT_IN_DAYS = 2 / 3
_WORKING_DAYS = 5
_READINGS_A_DAY = 48
_MOST_EVENTS_AT_ONCE = 200

Story = Iterator[float]
"""A generator that does what happens next, and then yields the seconds to wait."""


def is_in_shift(now: float, day: float) -> bool:
    """Whether a rough plant runs at this time. `day` is the seconds in one of its days."""
    days, time_of_day = divmod(now / day, 1)
    return days % 7 < _WORKING_DAYS and time_of_day < _SHIFT_IN_DAYS


class Operation:
    """The machine never stops, and its crew acts at once."""

    def __init__(self, asset: SimulatedAsset) -> None:
        self.asset = asset
        self.now = 0.0
        self._next_heartbeat = asset.heartbeat_every
        self._wears_from = asset.time_to_be_believed
        self._improvements = asset.improvements

    def advance(self, seconds: float, pace: float, wall: float) -> list[Message]:
        """Let time pass, at so many of the model's steps a second."""
        self.now += seconds
        messages: list[Message] = []
        until = self.asset.plant.time + seconds * pace
        for _ in range(_MOST_EVENTS_AT_ONCE):
            if self._is_proving_itself() or not self.asset.plant.advance(until):
                break
            messages += self.asset.news(wall)
        if self.now >= self._next_heartbeat:
            self._next_heartbeat = self.now + self.asset.heartbeat_every
            messages += self.asset.heartbeat(wall)
        return messages

    def _is_proving_itself(self) -> bool:
        """Whether wear is held until the agent believes the unit new. Sped up, it could wear out within `settle`."""
        if self.asset.improvements != self._improvements:
            self._improvements = self.asset.improvements
            self._wears_from = max(self._wears_from, self.now + self.asset.time_to_be_believed)
        return self.now < self._wears_from


class RoughOperation(Operation):
    """Shifts and weekends, start-up spikes, coast-downs, noise near an edge, and a crew of people.

    The plant's own time passes only during a shift, so its model still holds.
    """

    def __init__(self, asset: SimulatedAsset, day: float, random: Random) -> None:
        super().__init__(asset)
        self._day = day
        self._reading_every = min(day / _READINGS_A_DAY, asset.heartbeat_every)
        self._transient = asset.settle / 2 or self._reading_every
        self.crew = RoughCrew(asset.plant, asset.policy, day, random)
        asset.crew = self.crew
        self._pace = 0.0
        self._wall = 0.0
        self._messages: list[Message] = []
        self._story = self._tell_story()
        self.next_due = 0.0

    @property
    def in_shift(self) -> bool:
        return is_in_shift(self.now, self._day)

    def advance(self, seconds: float, pace: float, wall: float) -> list[Message]:
        self.now += seconds
        messages: list[Message] = []
        for _ in range(_MOST_EVENTS_AT_ONCE):
            if self.now >= self.next_due:
                messages += self.step(self.now, pace, wall)
        return messages

    def step(self, now: float, pace: float, wall: float) -> list[Message]:
        """Play the one thing that was due at `next_due`."""
        self.now = now
        self.crew.now = self.now
        self._pace = pace
        self._wall = wall
        self._messages = []
        self.next_due = now + next(self._story)
        return self._messages

    def _tell_story(self) -> Story:
        while True:
            yield from self._pass_through(Pose.STARTING)
            self._wears_from = self.now + self.asset.settle + self.asset.time_to_be_believed
            while True:
                yield from self._spend_interval(Pose.HOVERING)
                if self.asset.plant.is_broken or not self.in_shift:
                    break
            if self.asset.plant.is_broken:  # It reads failed for a while before it trips.
                yield from self._spend_interval(Pose.HOVERING)
            yield from self._pass_through(Pose.COASTING)
            while True:
                yield from self._spend_interval(Pose.STOPPED)
                if self.in_shift and not self.asset.plant.is_broken:
                    break

    def _pass_through(self, pose: Pose) -> Story:
        for _ in range(2):
            self._speak(pose)
            yield self._transient / 2

    def _spend_interval(self, pose: Pose) -> Story:
        """The sensors report, and then the plant has its events until they next do."""
        self._speak(pose)
        yield self._reading_every
        plant = self.asset.plant
        until = plant.time + self._reading_every * self._pace
        while self._plant_time_passes(pose):
            if not plant.advance(until):
                return
            self._messages += self.asset.news(self._wall)
            yield 0.0

    def _plant_time_passes(self, pose: Pose) -> bool:
        # A machine that stands broken in a shift goes on costing, and its repair goes on.
        is_in_use = self.asset.plant.is_broken or pose is not Pose.STOPPED
        return self.in_shift and is_in_use and not self._is_proving_itself()

    def _speak(self, pose: Pose) -> None:
        self.asset.take_pose(pose)
        self._messages += self.asset.news(self._wall)
        self._messages += self.asset.heartbeat(self._wall)
