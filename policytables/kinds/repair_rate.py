"""How fast to repair the one server of a queue (Chen, Liu and Chu)."""

import math
from collections.abc import Mapping
from typing import Any, Literal, Self

import numpy as np
from pydantic import model_validator

from policytables.errors import InputError
from policytables.kinds.base import (
    Cost,
    Model,
    Performance,
    PositiveRate,
    Probability,
    Rate,
    Solution,
    Thresholds,
    one_threshold,
    rounded,
)
from policytables.policy import CONTINUE, Condition, Decision, Policy, Variable, switch_at
from policytables.table import Conduct, Failures

DOWN = 2


class RepairRate(Model):
    arrival_rate: PositiveRate
    service_rate: PositiveRate
    degradation_rate: Rate
    breakdown_probability_normal: Probability
    breakdown_probability_degraded: Probability
    min_repair_rate: PositiveRate
    max_repair_rate: PositiveRate
    holding_cost: Cost
    lost_customer_cost: Cost
    repair_rate_cost: Cost
    policy: Literal["dynamic", "static", "auto"] = "dynamic"
    implementation_cost: Probability | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.arrival_rate >= self.service_rate:
            raise InputError(
                f"arrival_rate: found {self.arrival_rate:g}; expected less than service_rate, "
                f"{self.service_rate:g}, or the queue is unstable"
            )
        if self.min_repair_rate > self.max_repair_rate:
            raise InputError(f"min_repair_rate: found {self.min_repair_rate:g}; expected at most max_repair_rate")
        if self.policy == "auto" and self.implementation_cost is None:
            raise InputError('implementation_cost is missing; policy = "auto" needs it, as a share of cost such as 0.1')
        return self

    @property
    def _load(self) -> float:
        return self.arrival_rate / self.service_rate

    @property
    def _breakdown_rate(self) -> float:
        """Breakdowns a unit of working time, from Theorem 4.1."""
        normal = self.arrival_rate * self.breakdown_probability_normal
        degraded = self.arrival_rate * self.breakdown_probability_degraded
        beta = self.degradation_rate
        return (normal + beta) * degraded / (degraded + beta) if beta else normal

    def _closed_form(self, slow: float, fast: float, fast_from: int | None) -> Performance:
        """The queue stands still while the server is down, so Theorem 4.1 holds in working time under any rates."""
        load, breakdowns = self._load, self._breakdown_rate
        mean = load / (1 - load)
        long = 0.0 if fast_from is None else load**fast_from
        long_queue = long * ((fast_from or 0) + mean)
        down = breakdowns * ((1 - long) / slow + long / fast)
        held = mean + breakdowns * ((mean - long_queue) / slow + long_queue / fast)
        cost = self.holding_cost * held + self.lost_customer_cost * self.arrival_rate * down
        cost += self.repair_rate_cost * breakdowns
        return Performance(cost / (1 + down), 1 / (1 + down), breakdowns / (1 + down))

    def matrix_geometric_cost(self, fast_from: int | None) -> float:
        """g_d(N), from Theorem 5.3: pi_k = pi_(k-1) R, with the R of the repair rate in force at queue k."""
        slow, fast = self.min_repair_rate, self.max_repair_rate
        if fast_from is None:
            fast, fast_from = slow, 0
        if fast_from == 0:
            slow = fast
        (r_slow, at_zero), (r_fast, _) = self._rate_matrix(slow), self._rate_matrix(fast)
        at_zero[:, 0] = 1.0
        first = np.linalg.solve(at_zero.T, np.eye(3)[0])
        # The levels from N on, were they repaired slowly or fast; the rest are all slow levels less the former.
        start = max(fast_from, 1)
        last = first @ np.linalg.matrix_power(r_slow, start - 1)
        everywhere, slow_tail, fast_tail = (
            _tail(level, r, queue)
            for level, r, queue in ((first, r_slow, 0), (last @ r_slow, r_slow, start), (last @ r_fast, r_fast, start))
        )
        short = everywhere - slow_tail
        mass, queue = short + fast_tail
        cost = self.holding_cost * queue.sum() + self.lost_customer_cost * self.arrival_rate * mass[DOWN]
        cost += self.repair_rate_cost * (slow * short[0, DOWN] + fast * fast_tail[0, DOWN])
        return float(cost / mass.sum())

    def _rate_matrix(self, repair: float) -> tuple[Any, Any]:
        """The R with B + R A + R^2 C = 0, and the generator of an empty queue with the longer ones folded in."""
        arrive, serve = self.arrival_rate, self.service_rate
        normal, degraded = self.breakdown_probability_normal, self.breakdown_probability_degraded
        beta = self.degradation_rate
        if not beta:
            degraded = 1.0  # never reached, and this keeps it from being a second closed class
        b = np.diag([arrive, arrive, 0.0])
        c = serve * np.array([[1 - normal, 0, normal], [0, 1 - degraded, degraded], [0, 0, 0]])
        empty = np.array([[-arrive - beta, beta, 0], [0, -arrive, 0], [repair, 0, -repair]])
        a = empty - np.diag([serve, serve, 0.0])
        # Cyclic reduction, with G's eigenvalue 1 shifted away so that a load near 1 costs few digits.
        shift = np.full((3, 3), 1 / 3)
        down, stay, up = c - c @ shift, a + b @ shift, b
        folded = stay
        for _ in range(64):
            to_down, to_up = np.linalg.solve(stay, down), np.linalg.solve(stay, up)
            folded = folded - up @ to_down
            down, stay, up = -down @ to_down, stay - up @ to_down - down @ to_up, -up @ to_up
        r = -b @ np.linalg.inv(folded)
        return r, empty + r @ c

    def _best_threshold(self) -> int | None:
        """Policy iteration. Fast repair pays where being down, at h q + r lambda, costs more than the average."""
        slow, fast = self.min_repair_rate, self.max_repair_rate
        best: int | None = 0
        for _ in range(200):
            spare = self._closed_form(slow, fast, best).cost - self.lost_customer_cost * self.arrival_rate
            if spare <= 0 or slow == fast:
                better: int | None = 0
            else:
                better = math.ceil(spare / self.holding_cost * (1 - 1e-12)) if self.holding_cost else None
            if better == best:
                break
            best = better
        return best

    def _static(self) -> tuple[float, float]:
        """Theorem 4.2 and (4.6), which charge c gamma at all times."""
        breakdowns, lost, c = self._breakdown_rate, self.lost_customer_cost * self.arrival_rate, self.repair_rate_cost
        rate = math.sqrt(lost * breakdowns / c) - breakdowns if c else math.inf
        rate = min(max(rate, self.min_repair_rate), self.max_repair_rate)
        holding = self.holding_cost * self._load / (1 - self._load)
        return rate, holding + lost * breakdowns / (rate + breakdowns) + c * rate

    def _best_constant(self) -> float:
        """Charged only while repairing, the cost is monotone in the rate, so one end is best."""
        return min(self.max_repair_rate, self.min_repair_rate, key=lambda rate: self._closed_form(rate, rate, 0).cost)

    def solve(self) -> Solution:
        fast_from = self._best_threshold()
        cost = self.matrix_geometric_cost(fast_from)
        static_rate, static_cost = self._static()
        constant = self._best_constant()
        constant_cost = self._closed_form(constant, constant, 0).cost
        delta = 1 - cost / static_cost if static_cost else 0.0
        static = self.policy == "static" or (self.policy == "auto" and delta < (self.implementation_cost or 0))
        result = {
            "policy": "static" if static else "dynamic",
            "fast_from": fast_from,
            "cost_rate": cost,
            "static_rate": static_rate,
            "static_cost_rate": static_cost,
            "delta": round(delta, 9),
            "constant_rate": constant,
            "constant_cost_rate": constant_cost,
            "like_for_like_saving": round(1 - cost / constant_cost, 9) if constant_cost else 0.0,
        }
        conditions = {
            "A degraded server breaks down more often": (
                self.breakdown_probability_normal < self.breakdown_probability_degraded
            )
        }
        rivals = {0, None, fast_from, (fast_from or 0) + 1, max((fast_from or 0) - 1, 0)}
        lowest = min(self._closed_form(self.min_repair_rate, self.max_repair_rate, n).cost for n in rivals)
        scale = lowest + self.lost_customer_cost * self.arrival_rate + self.repair_rate_cost * self.min_repair_rate
        policy = self._constant(static_rate) if static else self.rule([fast_from])
        doubt = (
            "the table has static_rate, which is best only if repair_rate_cost is paid at all times; "
            "if it is paid only during repairs, constant_rate is"
        )
        gap, warnings = abs(cost - lowest) / (scale or 1.0), [doubt] * (static and static_rate != constant)
        return Solution(policy, result, conditions, "gap to the closed form", gap, warnings)

    def conduct(self) -> Conduct:
        chances = (self.breakdown_probability_normal, self.breakdown_probability_degraded, 0.0)
        rates = tuple(self.service_rate * chance for chance in chances)
        failures = Failures("condition", DOWN, "condition", rates, needs=Condition("queue", 1, None))
        return Conduct(failures, self.step_seconds)

    def _policy(self, rates: tuple[float, ...], fast_from: int | None) -> Policy:
        working = switch_at(None, 0, 0)
        return Policy(
            (
                Variable("queue", None, "customers waiting or in service"),
                Variable("condition", DOWN, "0 normal, 1 degraded, 2 down"),
            ),
            (CONTINUE, *(Decision("repair", rate=rounded(r), effect=Condition("condition", 0, 1)) for r in rates)),
            "queue",
            (working, working, switch_at(fast_from, 1, 2)),
            (fast_from,) * 3,
        )

    def _constant(self, rate: float) -> Policy:
        return self._policy((rate,), None)

    def rule(self, thresholds: Thresholds) -> Policy:
        fast_from = one_threshold(thresholds, "the queue from which to repair fast")
        return self._policy((self.min_repair_rate, self.max_repair_rate), fast_from)

    def baselines(self) -> dict[str, Policy]:
        static, constant = self._static()[0], self._best_constant()
        return {
            "always repair slowly": self.rule([None]),
            "always repair fast": self.rule([0]),
            f"the paper's static rate, {static:.4g}": self._constant(static),
            f"best fixed rule: always at rate {constant:.4g}": self._constant(constant),
        }

    def price(self, policy: Policy) -> Performance:
        rates = [decision.rate for decision in policy.decisions if decision.rate]
        return self._closed_form(rates[0], rates[-1], policy.whole_thresholds[DOWN])

    def job_cost(self, state: Mapping[str, int], work: Decision) -> float:
        return self.repair_rate_cost  # A faster repair costs more for each unit of time, and takes fewer.

    def headline(self, result: dict[str, Any]) -> tuple[dict[str, int | None], float]:
        return {"fast_from": result["fast_from"]}, result["cost_rate"]


def _tail(level: Any, r: Any, queue: int) -> Any:
    """The mass, and the mass times the queue, of `level` at this queue and all that follow it under R."""
    geometric = np.linalg.inv(np.eye(3) - r)
    mass = level @ geometric
    return np.stack([mass, queue * mass + mass @ r @ geometric])
