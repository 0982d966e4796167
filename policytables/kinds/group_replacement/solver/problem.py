"""The numbers of a group-replacement problem, and the limits on the work of solving it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from policytables.arrays import Array
from policytables.errors import InputError

TIE = 1e-12
"""Rounding leaves this share of the values in doubt. A gain within it is a tie, and a tie orders nothing."""
SETTLED = 1e-11
"""A policy is final once no change gains this share of the values. A smaller gain may flip with rounding for ever."""

HOW_TO_SHRINK = "count jobs in batches (divide arrival_rate and service_rate, multiply holding_cost), or lower servers"


@dataclass
class Group:
    arrival: float
    service: float
    failure: float
    completion: list[float]
    """The rate at which a visit ends, for 0 to M - 1 servers working."""
    price: list[float]
    """What that visit costs."""
    holding: float
    discount: float
    until_done: bool
    budget: float = 1.2e10
    """States that may still be visited, a few minutes' worth, so that no model can hang the compiler."""

    @property
    def servers(self) -> int:
        return len(self.price)

    @property
    def tick(self) -> float:
        """The paper's step of time: one over the highest rate at which anything can happen, discounting included."""
        return 1 / (self.discount + self.arrival + self.servers * (self.failure + self.service) + max(self.completion))

    def spend(self, states: int) -> None:
        self.budget -= states
        if self.budget < 0:
            raise InputError(f"is too large to solve exactly; {HOW_TO_SHRINK}")

    def size_of_values(self, largest_value: float, rate: float) -> float:
        """What a gain or a residual is measured against."""
        return largest_value + max(self.price) + abs(rate) / self.completion[0] or 1.0


class Costs(NamedTuple):
    """What is being added up: money, time in service, or the number of visits."""

    running: Callable[[int], Array | float]
    """The cost rate at each queue length, given the number of servers working."""
    visit: Sequence[float] | None = None
    """The cost of a visit, for 0 to M - 1 servers working. None means that visits are free."""

    def of_visit(self, working: int) -> float:
        return self.visit[working] if self.visit and working < len(self.visit) else 0.0
