"""Time, cost and work in a simulated plant. A plant follows its model's own story, and shares no solver's code."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from random import Random
from typing import Any, Generic, TypeVar

from policytables.errors import InputError, one
from policytables.kinds import part_of
from policytables.kinds.base import Model
from policytables.policy import Decision, Policy

M = TypeVar("M", bound=Model)
Events = list[tuple[float, Callable[[], None]]]


class Plant(ABC, Generic[M]):
    """Time is in the model's steps."""

    def __init__(self, model: M, random: Random) -> None:
        self.model = model
        self.random = random
        self.time = 0.0
        self.work: Decision | None = None
        self.failures = self.finished = 0
        self.cost = self.weight = 0.0
        """The cost and the time since `settle`, both discounted to then."""
        self.worth = 1.0
        """What a cost now is worth at that time."""
        self.reset()

    @abstractmethod
    def reset(self) -> None:
        """Make everything as new."""

    @abstractmethod
    def state(self) -> Mapping[str, float]:
        """The true value of each variable, with the one that shows a failure last."""

    @abstractmethod
    def can_do(self, work: Decision) -> bool: ...

    @abstractmethod
    def advance(self, until: float) -> bool:
        """Run to the next event and return True, or to `until` if that comes first."""

    @property
    def is_broken(self) -> bool:
        """Whether the machine cannot run until work is done. A group of servers runs on with those that it has."""
        return False

    @property
    def horizon(self) -> float | None:
        """The discounted length of all time, or None where costs are averaged."""
        return None

    @property
    def lively_pace(self) -> float:
        """Steps a second at which a person can watch things happen."""
        return 1.0

    def stop_at_thresholds(self, policy: Policy) -> None:
        """A plant whose state moves smoothly must make an event of reaching a threshold. Most move in steps."""

    def start(self, work: Decision) -> None:
        self.work = work

    def cancel(self) -> None:
        self.work = None

    def settle(self) -> tuple[float, float]:
        """The cost and weight so far. Discounting starts again from now."""
        totals = self.cost, self.weight
        self.cost = self.weight = 0.0
        self.worth = 1.0
        return totals

    def _finish(self) -> None:
        self.work = None
        self.finished += 1


class ContinuousPlant(Plant[M]):
    """Every wait is exponential, so each step can draw afresh."""

    @abstractmethod
    def events(self) -> Events:
        """What can happen now, and at what rate."""

    @abstractmethod
    def cost_rate(self) -> float: ...

    def advance(self, until: float) -> bool:
        events = self.events()
        total = sum(rate for rate, _ in events)
        wait = self.random.expovariate(total) if total else math.inf
        happens = self.time + wait <= until and wait < math.inf
        self._pass(wait if happens else until - self.time)
        if not happens:
            self.time = until
            return False
        pick = self.random.random() * total
        for rate, event in events:  # noqa: B007
            if (pick := pick - rate) < 0:
                break
        event()
        return True

    def _pass(self, time: float) -> None:
        self.time += time
        weight = time
        if horizon := self.horizon:
            weight = -self.worth * horizon * math.expm1(-time / horizon)
            self.worth -= weight / horizon
        self.cost += weight * self.cost_rate()
        self.weight += weight


class PeriodicPlant(Plant[M]):
    @abstractmethod
    def end_period(self) -> float:
        """Play out the period that ends now, and return its cost."""

    def advance(self, until: float) -> bool:
        end = math.floor(self.time) + 1.0
        self.time = min(end, until)
        if until < end:
            return False
        cost = self.end_period()  # It may itself add to the cost, so it comes first.
        self.cost += self.worth * cost
        self.weight += self.worth
        if horizon := self.horizon:
            self.worth *= 1 - 1 / horizon
        return True

    def draw(self, chances: list[float]) -> int:
        return self.random.choices(range(len(chances)), chances)[0]


def plant_for(model: Model, random: Random) -> Plant[Any]:
    plant: type[Plant[Any]] | None = part_of(model.kind, "plant", "PLANT")
    if plant is None:
        raise InputError(f"{one(model.kind)} model tells no story to simulate; `wearwatch backtest` tests it")
    return plant(model, random)
