"""The cost of repairing the server of a queue slowly or fast, worked out in two independent ways."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from policytables.arrays import Array

DOWN = 2
"""The server's condition is 0 when it is normal, 1 when it is degraded, and 2 when it is down."""

_MOST_ROUNDS = 200
_REDUCTIONS = 64


@dataclass(frozen=True)
class Server:
    arrival: float
    service: float
    degradation: float
    breaks_when_normal: float
    """The chance of a breakdown at the end of a service."""
    breaks_when_degraded: float
    holding_cost: float
    lost_customer_cost: float
    repair_rate_cost: float

    @property
    def load(self) -> float:
        return self.arrival / self.service

    @property
    def mean_queue(self) -> float:
        """While the server works."""
        return self.load / (1 - self.load)

    @property
    def loss_rate(self) -> float:
        """The cost of the customers who are turned away in a unit of time while the server is down."""
        return self.lost_customer_cost * self.arrival

    @property
    def share_degraded(self) -> float:
        """Of the working time, from Theorem 4.1."""
        return self.degradation and self.degradation / (self.degradation + self.arrival * self.breaks_when_degraded)

    @property
    def breakdown_rate(self) -> float:
        """Breakdowns in a unit of working time, from Theorem 4.1."""
        normal = self.arrival * self.breaks_when_normal
        degraded = self.arrival * self.breaks_when_degraded
        if not self.degradation:
            return normal
        return (normal + self.degradation) * degraded / (degraded + self.degradation)


class Rule(NamedTuple):
    slow: float
    fast: float
    fast_from: int | None
    """The queue from which to repair fast. None means never."""


class LongRun(NamedTuple):
    cost: float
    availability: float
    repairs: float
    queue: float
    """The mean over all time, that under repair included."""


def closed_form(server: Server, rule: Rule) -> LongRun:
    """The queue stands still while the server is down, so Theorem 4.1 holds in working time under any rates.

    Each amount is for a unit of working time, until the last line turns it into one for a unit of all time.
    """
    breakdowns = server.breakdown_rate
    chance_of_long = 0.0 if rule.fast_from is None else server.load**rule.fast_from
    mean_from_long = chance_of_long * ((rule.fast_from or 0) + server.mean_queue)
    mean_from_short = server.mean_queue - mean_from_long

    time_down = breakdowns * ((1 - chance_of_long) / rule.slow + chance_of_long / rule.fast)
    waiting = server.mean_queue + breakdowns * (mean_from_short / rule.slow + mean_from_long / rule.fast)
    cost = server.holding_cost * waiting + server.loss_rate * time_down + server.repair_rate_cost * breakdowns
    all_time = 1 + time_down
    return LongRun(cost / all_time, 1 / all_time, breakdowns / all_time, waiting / all_time)


def best_threshold(server: Server, slow: float, fast: float) -> int | None:
    """Policy iteration. Fast repair pays where being down, at h q + r lambda, costs more than the average."""
    best: int | None = 0
    for _ in range(_MOST_ROUNDS):
        above_losses = closed_form(server, Rule(slow, fast, best)).cost - server.loss_rate
        if above_losses <= 0 or slow == fast:
            better: int | None = 0
        elif server.holding_cost:
            better = math.ceil(above_losses / server.holding_cost * (1 - 1e-12))
        else:
            better = None
        if better == best:
            break
        best = better
    return best


def static_optimum(server: Server, slow: float, fast: float) -> tuple[float, float]:
    """The best single rate and its cost, by Theorem 4.2 and (4.6), which charge for the rate at all times."""
    breakdowns = server.breakdown_rate
    if server.repair_rate_cost:
        unbounded = math.sqrt(server.loss_rate * breakdowns / server.repair_rate_cost) - breakdowns
    else:
        unbounded = math.inf
    rate = min(max(unbounded, slow), fast)
    holding = server.holding_cost * server.mean_queue
    return rate, holding + server.loss_rate * breakdowns / (rate + breakdowns) + server.repair_rate_cost * rate


def matrix_geometric_cost(server: Server, rule: Rule) -> float:
    """g_d(N), from Theorem 5.3: pi_k = pi_(k-1) R, with the R of the repair rate in force at queue k."""
    slow = rule.fast if rule.fast_from == 0 else rule.slow
    fast = rule.slow if rule.fast_from is None else rule.fast
    r_slow, empty_queue = _rate_matrix(server, slow)
    r_fast, _ = _rate_matrix(server, fast)
    empty_queue[:, 0] = 1.0  # One equation is spare, so its place fixes the scale.
    at_zero = np.linalg.solve(empty_queue.T, np.eye(3)[0])

    # The short queues are all the queues under slow repair, less the long ones under slow repair.
    first_long = max(rule.fast_from or 0, 1)
    last_short = at_zero @ np.linalg.matrix_power(r_slow, first_long - 1)
    short = _tail(at_zero, r_slow, 0) - _tail(last_short @ r_slow, r_slow, first_long)
    long = _tail(last_short @ r_fast, r_fast, first_long)
    mass, waiting = short + long

    cost = server.holding_cost * waiting.sum() + server.loss_rate * mass[DOWN]
    cost += server.repair_rate_cost * (slow * short[0, DOWN] + fast * long[0, DOWN])
    return float(cost / mass.sum())


def _rate_matrix(server: Server, repair: float) -> tuple[Array, Array]:
    """The R with B + R A + R^2 C = 0, and the generator of an empty queue with the longer ones folded in."""
    arrival = server.arrival
    degradation = server.degradation
    normal = server.breaks_when_normal
    # A state that is never reached must still be left, or it would be a second closed class.
    degraded = server.breaks_when_degraded if degradation else 1.0
    arrivals = np.diag([arrival, arrival, 0.0])
    services = server.service * np.array([[1 - normal, 0, normal], [0, 1 - degraded, degraded], [0, 0, 0]])
    when_empty = np.array([[-arrival - degradation, degradation, 0], [0, -arrival, 0], [repair, 0, -repair]])
    when_busy = when_empty - np.diag([server.service, server.service, 0.0])

    # This is cyclic reduction, with G's eigenvalue 1 shifted away so that a load near 1 costs few digits.
    shift = np.full((3, 3), 1 / 3)
    down = services - services @ shift
    stay = when_busy + arrivals @ shift
    up = arrivals
    folded = stay
    for _ in range(_REDUCTIONS):
        to_down = np.linalg.solve(stay, down)
        to_up = np.linalg.solve(stay, up)
        folded = folded - up @ to_down
        stay = stay - up @ to_down - down @ to_up
        down = -down @ to_down
        up = -up @ to_up
    r = -arrivals @ np.linalg.inv(folded)
    return r, when_empty + r @ services


def _tail(level: Array, r: Array, queue: int) -> Array:
    """The mass, and the mass times the queue, of `level` at this queue and all that follow it under R."""
    geometric = np.linalg.inv(np.eye(3) - r)
    mass = level @ geometric
    return np.stack([mass, queue * mass + mass @ r @ geometric])
