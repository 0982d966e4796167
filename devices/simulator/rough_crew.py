"""A simulated crew of people: it may be slow, defer its work, or never answer."""

from enum import Enum, auto
from random import Random
from typing import Any, NamedTuple

from devices.commands import CANCEL, Command
from devices.simulator.crew import Answer, Crew
from policytables.kinds.plant import Plant
from policytables.policy import Policy

LONGEST_DELAY_IN_DAYS = 0.25


class Habit(Enum):
    PROMPT = auto()
    SLOW = auto()
    DEFERS = auto()
    """It puts work on a running machine off for a day."""
    SILENT = auto()
    """It is slow, and sends no ack."""


_CHANCES = {Habit.PROMPT: 0.2, Habit.SLOW: 0.4, Habit.DEFERS: 0.2, Habit.SILENT: 0.2}


def pick_habit(random: Random) -> Habit:
    (habit,) = random.choices(list(_CHANCES), list(_CHANCES.values()))
    return habit


class _WaitingJob(NamedTuple):
    starts_at: float
    command: Command


class RoughCrew(Crew):
    def __init__(self, plant: Plant[Any], policy: Policy, day: float, random: Random) -> None:
        super().__init__(plant)
        self._policy = policy
        self._day = day
        self._random = random
        self.now = 0.0
        self._waiting: _WaitingJob | None = None
        """A job that has been accepted, and not yet started."""
        self._deferred: str | None = None
        self._silent_on: str | None = None
        self._last_in_hand = 0.0
        """When the machine was last either running or on order."""

    @property
    def job(self) -> str | None:
        return self._job or self._deferred or (self._waiting.command["id"] if self._waiting else None)

    def receive(self, command: Command) -> list[Answer]:
        command_id = command["id"]
        if command["action"] == CANCEL:
            if command["cancels"] == self.job:
                self._waiting = None
                self._deferred = None
            return super().receive(command)
        if command_id == self._silent_on:
            # Even a silent crew speaks up when it is asked for a job that is over, and the unit needs work again.
            is_over = self.job != command_id and self._policy.decide(self._plant.state()).effect
            return super().receive(command) if is_over else []
        if command_id in self.answers:
            return super().receive(command)
        if command_id == self._deferred:
            return self._put_off(command)
        if command_id == self.job:
            return [{"id": command_id, "status": "accepted"}]
        return self._take_on(command)

    def _take_on(self, command: Command) -> list[Answer]:
        habit = pick_habit(self._random)
        if habit is Habit.PROMPT or self._job:
            self._waiting = None
            return super().receive(command)
        if habit is Habit.DEFERS and not self._plant.is_broken:
            self._deferred = command["id"]
            return [{"id": command["id"], "status": "deferred", "for": self._day}]
        accepted = self._put_off(command)
        if habit is Habit.SILENT:
            self._silent_on = command["id"]
            return []
        return accepted

    def _put_off(self, command: Command) -> list[Answer]:
        self._deferred = None
        self._waiting = _WaitingJob(self.now + self._random.uniform(0, LONGEST_DELAY_IN_DAYS * self._day), command)
        return [{"id": command["id"], "status": "accepted"}]

    def report(self) -> list[Answer]:
        answers = []
        if self._waiting and self.now >= self._waiting.starts_at:
            answers = super().receive(self._waiting.command)
            self._waiting = None
        self._mend_if_left_broken()
        answers += super().report()
        return [answer for answer in answers if self._speaks_of(answer)]

    def _mend_if_left_broken(self) -> None:
        """Mend a machine that has stood broken for long, since a real crew would not wait for an order."""
        work = self._policy.decide(self._plant.state())
        if self.job or not (self._plant.is_broken and work.effect):
            self._last_in_hand = self.now
        elif self.now > self._last_in_hand + LONGEST_DELAY_IN_DAYS * self._day:
            self.mend_unasked(work)

    def _speaks_of(self, answer: Answer) -> bool:
        return bool(answer.get("id", "") != self._silent_on or answer["status"] == "rejected")
