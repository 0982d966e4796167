"""Repair at each failure, and replace at the Nth (Lam 2005)."""

from collections.abc import Mapping, Sequence
from decimal import Decimal, localcontext
from fractions import Fraction
from typing import Any

from pydantic import Field, field_validator

from policytables.errors import InputError, quote
from policytables.kinds.base import (
    Cost,
    Model,
    Number,
    Performance,
    PositiveTime,
    Probability,
    Solution,
    Thresholds,
    Time,
    one_threshold,
)
from policytables.kinds.failure_count.solver import PRECISE, GeometricProcess
from policytables.policy import CONTINUE, Condition, Decision, Policy, Variable, switch_at
from policytables.schema import Section
from policytables.table import Conduct, Failures

_MOST_FAILURES = 2**50


class State(Section):
    probability: Probability
    ratio: float = Field(ge=1e-6, le=1e6)


class WorkingState(State):
    reward_rate: Number


class FailureState(State):
    cost_rate: Cost


class FailureCount(Model):
    mean_operating_time: PositiveTime
    mean_repair_time: Time
    mean_replacement_time: Time
    replacement_cost: Cost
    replacement_cost_rate: Cost
    working_states: list[WorkingState] = Field(min_length=1, max_length=100)
    failure_states: list[FailureState] = Field(min_length=1, max_length=100)

    @field_validator("working_states", "failure_states")
    @classmethod
    def _whole(cls, states: list[State]) -> list[State]:
        if abs((total := sum(state.probability for state in states)) - 1) > 1e-6:
            raise InputError(f"the probabilities sum to {total:.7g}; expected 1")
        return states

    def _process(self) -> GeometricProcess:
        """The equivalent two-state process of Theorems 3 and 5."""
        a, reward = _merge(self.working_states, [state.reward_rate for state in self.working_states])
        b, repair_cost = _merge(self.failure_states, [state.cost_rate for state in self.failure_states])
        run = _exact(self.mean_operating_time)
        replacement = _exact(self.mean_replacement_time)
        price = _exact(self.replacement_cost) + _exact(self.replacement_cost_rate) * replacement
        price -= (_exact(self.working_states[0].reward_rate) - reward) * run
        return GeometricProcess(
            run=_decimal(run),
            repair=_decimal(_exact(self.mean_repair_time)),
            replacement=_decimal(replacement),
            a=_decimal(a),
            b=_decimal(b),
            reward_rate=_decimal(reward),
            repair_cost_rate=_decimal(repair_cost),
            replacement_cost=_decimal(price),
        )

    def solve(self) -> Solution:
        process = self._process()
        with localcontext(PRECISE):
            best = process.optimum()
            cost = float(process.cost_rate(best))
            shortfall = process.shortfall(best)
        equivalent = {
            "operating_ratio": float(process.a),
            "repair_ratio": float(process.b),
            "reward_rate": float(process.reward_rate),
            "repair_cost_rate": float(process.repair_cost_rate),
            "replacement_cost": float(process.replacement_cost),
        }
        conditions = {
            "Assumption 3 or 3': the system only worsens, or only improves": process.deteriorates or process.improves,
            "Running pays better than being repaired": process.repairs_cost,
        }
        if process.improves:
            first = self.working_states[0].reward_rate
            conditions["(24): a new system earns the least"] = all(first <= s.reward_rate for s in self.working_states)
        result = {"replace_at": best, "cost_rate": cost, "equivalent": equivalent}
        return Solution(self.rule([best]), result, conditions, "gap to the best rival count", shortfall)

    def conduct(self) -> Conduct:
        rate_when_new = 1 / self.mean_operating_time
        growth = float(self._process().a)
        failures = Failures("down", 1, "failures", (rate_when_new,), growth, Condition("down", 0, 0))
        return Conduct(failures, self.step_seconds)

    def rule(self, thresholds: Thresholds) -> Policy:
        count = one_threshold(thresholds, "the failure to replace at", lowest=1)
        if count is not None and count > _MOST_FAILURES:
            raise InputError(f"found {count}; write never")
        up = Condition("down", 0, 0)
        return Policy(
            (
                Variable("failures", None, "since new, the present one included", "down"),
                Variable("down", 1, "0 running, 1 down"),
            ),
            (CONTINUE, Decision("repair", effect=up), Decision("replace", effect=up, resets="failures")),
            "failures",
            (switch_at(None, 0, 0), switch_at(0 if count == 1 else count, 1, 2)),
            (count, count),
        )

    def baselines(self) -> dict[str, Policy]:
        # The best fixed rule is the optimum itself.
        return {"run to failure: always repair": self.rule([None]), "act at the first sign: replace": self.rule([1])}

    def price(self, policy: Policy) -> Performance:
        process = self._process()
        count = policy.whole_thresholds[0]
        with localcontext(PRECISE):
            running, _, _ = process.shares(count)
            return Performance(float(process.cost_rate(count)), float(running), process.failure_rate(count))

    def action_costs(self, policy: Policy, state: Mapping[str, float]) -> dict[Decision, float]:
        if not state["down"]:
            return {CONTINUE: 0.0}
        failures = max(int(state["failures"]), 1)
        if failures > _MOST_FAILURES:
            raise InputError(f"failures: found {quote(failures)}; costs are worked out for up to {_MOST_FAILURES:,}")
        limit = policy.whole_thresholds[0]
        process = self._process()
        with localcontext(PRECISE):
            rate = process.cost_rate(limit)
            # After a repair the life ends at the table's limit, which costs just the rate, or else at the next failure.
            is_past_the_limit = limit is not None and failures >= limit
            after_a_repair = process.excess(failures + 1, rate) if is_past_the_limit else 0
            saving = float(process.excess(failures, rate) - after_a_repair)
        _, repair, replace = policy.decisions
        return {repair: max(-saving, 0.0), replace: max(saving, 0.0)}

    def job_cost(self, state: Mapping[str, int], work: Decision) -> float:
        return self.replacement_cost if work.resets else 0.0  # A repair is paid for by the time that it takes.

    def state_cost(self, state: Mapping[str, int]) -> float:
        if state["down"]:
            return sum(each.probability * each.cost_rate for each in self.failure_states)
        return -sum(each.probability * each.reward_rate for each in self.working_states)

    def headline(self, result: dict[str, Any]) -> tuple[dict[str, int | None], float]:
        return {"replace_at": result["replace_at"]}, result["cost_rate"]


def _exact(value: float) -> Fraction:
    """The number as it was written, so that ratios of exactly 1 stay so."""
    return Fraction(repr(value))


def _decimal(value: Fraction) -> Decimal:
    return PRECISE.divide(Decimal(value.numerator), Decimal(value.denominator))


def _merge(states: Sequence[State], rates: Sequence[float]) -> tuple[Fraction, Fraction]:
    """The harmonic mean of the ratios, and the rate that goes with it: ar of (11), or bc of (12)."""
    weights = [_exact(state.probability) / _exact(state.ratio) for state in states]
    total = sum(weights, Fraction())
    mean_rate = sum(weight * _exact(rate) for weight, rate in zip(weights, rates, strict=True)) / total
    return sum(_exact(state.probability) for state in states) / total, mean_rate


MODEL = FailureCount
