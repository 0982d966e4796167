"""Group replacement of the failed servers of a queue (Liu 2019)."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, Literal

from pydantic import Field

from policytables.errors import InputError
from policytables.kinds.base import (
    FAINT_DISCOUNT,
    Cost,
    Model,
    Performance,
    PositiveRate,
    Rate,
    Solution,
    Thresholds,
    whole_thresholds,
)
from policytables.kinds.group_replacement.solver import pricing
from policytables.kinds.group_replacement.solver.optimum import optimum
from policytables.kinds.group_replacement.solver.problem import Group
from policytables.policy import CONTINUE, Condition, Decision, Policy, Runs, Variable, first_change, switch_at
from policytables.table import Conduct, Failures
from policytables.units import unit_seconds

MAX_SERVERS = 500
MAX_PRICED_QUEUE = 100_000


class GroupReplacement(Model):
    is_discounted = True

    servers: int = Field(ge=1, le=MAX_SERVERS)
    arrival_rate: Rate
    service_rate: PositiveRate
    failure_rate: Rate
    crew_size: int = Field(ge=1, le=1_000_000)
    replacement_rate: PositiveRate
    fixed_cost: Cost
    unit_cost: Cost
    holding_cost: Cost
    discount_rate: PositiveRate
    commitment: Literal["revocable", "until-done"] = "revocable"

    def completion_rate(self, working: int) -> float:
        return self.crew_size * self.replacement_rate / (self.servers - working)

    def replacement_cost(self, working: int) -> float:
        return self.fixed_cost + self.unit_cost * (self.servers - working)

    def _group(self) -> Group:
        return Group(
            arrival=self.arrival_rate,
            service=self.service_rate,
            failure=self.failure_rate,
            completion=[self.completion_rate(m) for m in range(self.servers)],
            price=[self.replacement_cost(m) for m in range(self.servers)],
            holding=self.holding_cost,
            discount=self.discount_rate,
            until_done=self.commitment == "until-done",
        )

    def _policy(self, rows: Sequence[Runs]) -> Policy:
        rows = (*rows, switch_at(None, 0, 1))
        return Policy(
            (Variable("queue", None, "jobs waiting or in service"), Variable("working", self.servers, "servers up")),
            (CONTINUE, Decision("replace", effect=Condition("working", self.servers, self.servers))),
            "queue",
            rows,
            tuple(first_change(runs) for runs in rows),
        )

    def solve(self) -> Solution:
        rows, cost, residual = optimum(self._group())
        policy = self._policy(rows)
        result = {"queue_thresholds": policy.thresholds, "server_thresholds": _server_thresholds(policy), "cost": cost}
        monotone = all(choice == 1 for runs in rows for _, choice in runs[1:])
        conditions = {"Theorem 4: a longer queue never calls work off": monotone}
        return Solution(policy, result, conditions, "Bellman residual", residual, self._warnings())

    def _warnings(self) -> list[str]:
        yearly = self.discount_rate * unit_seconds("year") / (self.step_seconds or math.inf)
        if yearly <= 1:
            return []
        return [f'discount_rate is for each {self.time_unit}, or {yearly:,.0%} a year; for 8% a year, write "8%/year"']

    def conduct(self) -> Conduct:
        rates = tuple(m * self.failure_rate for m in range(self.servers + 1))
        failures = Failures("working", None, "working", rates)
        return Conduct(failures, self.step_seconds, revocable=self.commitment == "revocable")

    def rule(self, thresholds: Thresholds) -> Policy:
        if len(thresholds) == self.servers + 1 and thresholds[-1] is None:
            thresholds = thresholds[:-1]
        if len(thresholds) != self.servers:
            raise InputError(f"expected {self.servers} queue lengths, for 0 to {self.servers - 1} servers working")
        return self._policy([switch_at(threshold, 0, 1) for threshold in whole_thresholds(thresholds)])

    def baselines(self) -> dict[str, Policy]:
        best = pricing.best_fixed_rule(self._group())
        name = f"replace at {best} failed" if best else "never replace"
        rules = {"run to failure": self.servers, "act at the first sign": 1, f"best fixed rule: {name}": best}
        return {name: self._policy(pricing.fixed_rule(self.servers, failed)) for name, failed in rules.items()}

    def price(self, policy: Policy) -> Performance:
        group = self._group()
        rows = policy.rows[:-1]
        return Performance(pricing.discounted_cost(group, rows), *pricing.long_run(group, rows))

    def action_costs(self, policy: Policy, state: Mapping[str, float]) -> dict[Decision, float]:
        queue = int(state["queue"])
        working = int(state["working"])
        if queue > MAX_PRICED_QUEUE:
            raise InputError(f"queue: found {queue:,}; costs are worked out for queues of up to {MAX_PRICED_QUEUE:,}")
        costs = pricing.action_costs(self._group(), policy.rows[:-1], slice(queue, queue + 1))[:, working, 0].tolist()
        return {decision: cost for decision, cost in zip(policy.decisions, costs, strict=True) if not math.isnan(cost)}

    def waiting_costs(self, policy: Policy, count: int) -> Sequence[Sequence[float]]:
        continuing, replacing = pricing.action_costs(self._group(), policy.rows[:-1], slice(count))
        return list(continuing - replacing)

    def job_cost(self, state: Mapping[str, int], work: Decision) -> float:
        return self.replacement_cost(state["working"])

    def average_cost(self, policy: Policy) -> float:
        if self.arrival_rate >= self.price(policy).availability * self.servers * self.service_rate:
            raise InputError("the queue would grow without end")
        return FAINT_DISCOUNT * self.model_copy(update={"discount_rate": FAINT_DISCOUNT}).price(policy).cost

    def headline(self, result: dict[str, Any]) -> tuple[dict[str, int | None], float]:
        return {f"q*({m})": q for m, q in enumerate(result["queue_thresholds"][:-1])}, result["cost"]


def _server_thresholds(policy: Policy) -> list[tuple[int, int | None]]:
    """m*(q), the most servers working at which to replace, as pairs of (from this queue, m*)."""
    steps: list[tuple[int, int | None]] = []
    for queue in sorted({int(start) for runs in policy.rows for start, _ in runs}):
        most = max((m for m in range(len(policy.rows)) if policy.choice(m, queue)), default=None)
        if not steps or steps[-1][1] != most:
            steps.append((queue, most))
    return steps


MODEL = GroupReplacement
