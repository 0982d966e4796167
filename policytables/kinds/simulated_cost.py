"""A policy's cost by simulation, with a confidence interval."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from policytables.kinds.plant import Plant
from policytables.policy import Policy

_FEWEST_CYCLES = 30
_NEGLIGIBLE = 1e-9


@dataclass(frozen=True)
class Estimate:
    cost: float
    margin: float
    """Half the width of the 95% interval."""
    jobs: int


def estimate_cost(
    plant: Plant[Any], step: Callable[[], None], events: int, *, restart: bool = False
) -> Estimate | None:
    """Estimate the cost by calling `step` for each event. Gives None if the plant came back to new too seldom.

    Each return to new starts an independent cycle, and the cost is the ratio of their costs to their weights.
    With `restart`, a cycle whose remaining cost has been discounted away is ended by resetting the plant.
    """
    new = plant.state()
    cycles = []
    for _ in range(events):
        step()
        if restart and plant.worth < _NEGLIGIBLE:
            plant.reset()
        if plant.work is None and plant.state() == new:
            cycles.append(plant.settle())
    total_weight = math.fsum(weight for _, weight in cycles)
    if len(cycles) < _FEWEST_CYCLES or not total_weight:
        return None
    rate = math.fsum(cost for cost, _ in cycles) / total_weight
    spread = math.sqrt(math.fsum((cost - rate * weight) ** 2 for cost, weight in cycles)) / total_weight
    scale = plant.horizon or 1.0
    return Estimate(rate * scale, 1.96 * spread * scale, plant.finished)


def try_policy(plant: Plant[Any], policy: Policy, events: int) -> Estimate | None:
    """Estimate a policy's cost, with a crew that follows it at once."""

    def step() -> None:
        plant.advance(plant.time + 1e300)
        state = plant.state()
        decision = policy.decisions[policy.choice(policy.row_of(state), state[policy.along])]
        if decision is not plant.work:
            if decision.effect:
                plant.start(decision)
            elif plant.work:
                plant.cancel()

    plant.stop_at_thresholds(policy)
    return estimate_cost(plant, step, events, restart=True)
