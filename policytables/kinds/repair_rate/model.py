"""How fast to repair the one server of a queue (Chen, Liu and Chu)."""

from collections.abc import Mapping
from typing import Any, Literal, Self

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
from policytables.kinds.repair_rate import solver
from policytables.kinds.repair_rate.solver import Rule, Server
from policytables.policy import CONTINUE, Condition, Decision, Policy, Variable, switch_at
from policytables.table import Conduct, Failures

DOWN = solver.DOWN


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

    def _server(self) -> Server:
        return Server(
            arrival=self.arrival_rate,
            service=self.service_rate,
            degradation=self.degradation_rate,
            breaks_when_normal=self.breakdown_probability_normal,
            breaks_when_degraded=self.breakdown_probability_degraded,
            holding_cost=self.holding_cost,
            lost_customer_cost=self.lost_customer_cost,
            repair_rate_cost=self.repair_rate_cost,
        )

    def _two_rates(self, fast_from: int | None) -> Rule:
        return Rule(self.min_repair_rate, self.max_repair_rate, fast_from)

    def matrix_geometric_cost(self, fast_from: int | None) -> float:
        return solver.matrix_geometric_cost(self._server(), self._two_rates(fast_from))

    def _static(self) -> tuple[float, float]:
        return solver.static_optimum(self._server(), self.min_repair_rate, self.max_repair_rate)

    def _constant_cost(self, rate: float) -> float:
        return solver.closed_form(self._server(), Rule(rate, rate, 0)).cost

    def _best_constant(self) -> float:
        """Charged only while repairing, the cost is monotone in the rate, so one end is best."""
        return min(self.max_repair_rate, self.min_repair_rate, key=self._constant_cost)

    def _gap_to_closed_form(self, fast_from: int | None, cost: float) -> float:
        """How far, relatively, the cost lies from the least that the closed form gives for this and rival rules."""
        server = self._server()
        near = fast_from or 0
        rivals = {0, None, fast_from, near + 1, max(near - 1, 0)}
        lowest = min(solver.closed_form(server, self._two_rates(rival)).cost for rival in rivals)
        scale = lowest + server.loss_rate + self.repair_rate_cost * self.min_repair_rate
        return abs(cost - lowest) / (scale or 1.0)

    def solve(self) -> Solution:
        fast_from = solver.best_threshold(self._server(), self.min_repair_rate, self.max_repair_rate)
        cost = self.matrix_geometric_cost(fast_from)
        static_rate, static_cost = self._static()
        constant = self._best_constant()
        constant_cost = self._constant_cost(constant)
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
        warnings = []
        if static and static_rate != constant:
            warnings.append(
                "the table has static_rate, which is best only if repair_rate_cost is paid at all times; "
                "if it is paid only during repairs, constant_rate is"
            )
        policy = self._constant(static_rate) if static else self.rule([fast_from])
        gap = self._gap_to_closed_form(fast_from, cost)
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
        static, _ = self._static()
        constant = self._best_constant()
        return {
            "always repair slowly": self.rule([None]),
            "always repair fast": self.rule([0]),
            f"the paper's static rate, {static:.4g}": self._constant(static),
            f"best fixed rule: always at rate {constant:.4g}": self._constant(constant),
        }

    def price(self, policy: Policy) -> Performance:
        rates = [decision.rate for decision in policy.decisions if decision.rate]
        rule = Rule(rates[0], rates[-1], policy.whole_thresholds[DOWN])
        server = self._server()
        cost, availability, repairs, queue = solver.closed_form(server, rule)
        measures = {
            "mean_queue": queue,
            "mean_wait": queue / self.arrival_rate,  # As in the paper, one who is turned away counts as no wait.
            "mean_wait_if_served": queue / (self.arrival_rate * availability),
            "lost_rate": self.arrival_rate * (1 - availability),
            "share_normal": availability * (1 - server.share_degraded),
            "share_degraded": availability * server.share_degraded,
            "share_down": 1 - availability,
        }
        return Performance(cost, availability, repairs, measures)

    def action_costs(self, policy: Policy, state: Mapping[str, float]) -> dict[Decision, float]:
        """The queue stands still during a repair, so a rate changes only how long the server is down."""
        if state["condition"] != DOWN:
            return {CONTINUE: 0.0}
        while_down = self.holding_cost * state["queue"] + self._server().loss_rate - self.price(policy).cost
        repairs = (*self.rule([0]).decisions, *policy.decisions)
        return {repair: while_down / repair.rate for repair in repairs if repair.rate}

    def job_cost(self, state: Mapping[str, int], work: Decision) -> float:
        return self.repair_rate_cost  # A faster repair costs more for each unit of time, and takes fewer.

    def headline(self, result: dict[str, Any]) -> tuple[dict[str, int | None], float]:
        return {"fast_from": result["fast_from"]}, result["cost_rate"]


MODEL = RepairRate
