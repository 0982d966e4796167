"""One unit, replaced from a level of wear (Kasumu and Lesanovsky 1983)."""

import math
from collections.abc import Callable, Mapping
from typing import Annotated, Any, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, PlainValidator, TypeAdapter, model_validator

from policytables.errors import InputError, about, quote
from policytables.kinds.base import Cost, Number, Performance, Solution, Thresholds, one_threshold
from policytables.kinds.inspected import InspectedModel, rises
from policytables.policy import CONTINUE, Condition, Decision, Policy, first_change, runs_of
from policytables.solvers import average_reward
from policytables.solvers.average_reward import Array

_LONGEST_LEAD = 1000


def _either(shapes: Any, expected: str) -> PlainValidator:
    """One message for a key with two shapes, where pydantic would give one for each."""

    def validate(value: object) -> object:
        try:
            return TypeAdapter(shapes).validate_python(value, strict=True)
        except ValueError:
            raise InputError(f"found {quote(value)}; expected {expected}") from None

    return PlainValidator(validate)


class WearLimit(InspectedModel):
    income: Annotated[Any, _either(list[Number] | list[list[Number]], "a number for each level, or a matrix")] = None
    replacement_cost: Annotated[Any, _either(Cost | list[Cost], "a cost of 0 or more, or one for each level")]
    failure_cost: Cost | None = None
    lead_time: Any = None
    maintenance_cost: list[Cost] | None = None
    replacement_periods: int = Field(default=0, ge=0, le=1_000_000)
    failure_periods: int = Field(default=0, ge=0, le=1_000_000)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.income is not None:
            self.need_one_a_level("income", self.income, 0)
        for level, row in enumerate(self.income or ()):
            if isinstance(row, list) and len(row) != self.failed + 1:
                raise InputError(f"income: row {level} has {len(row)} numbers; expected {self.failed + 1}")
        if isinstance(self.replacement_cost, list):
            self.need_one_a_level("replacement_cost", self.replacement_cost, 1)
            if self.failure_cost is not None:
                raise InputError("failure_cost goes with one replacement_cost; the last of a list is that of a failure")
        with about("lead_time"):
            if self.lead_periods > _LONGEST_LEAD:
                raise InputError(f"found {self.lead_periods:,} periods; the limit is {_LONGEST_LEAD:,}")
        if self.maintenance_cost is not None:
            self.need_one_a_level("maintenance_cost", self.maintenance_cost, 0)
        return self

    @property
    def lead_periods(self) -> int:
        """Periods from an order to its work, during which the unit runs on. A part of one counts as a whole one."""
        return 0 if self.lead_time is None else math.ceil(self.periods_in(self.lead_time) - 1e-6)

    def net_income(self) -> Array:
        """m(i): the mean income of a period that starts at each working level, less its maintenance."""
        income = np.array(self.income or [0.0] * self.failed, dtype=float)
        if income.ndim == 2:
            income = (income * self.wear_matrix()).sum(axis=1)
        income -= self.maintenance_cost or 0.0
        return income

    def work_at(self, level: int) -> tuple[float, int]:
        """The cost of replacing a unit at a level, and the periods that it takes."""
        costs = self.replacement_cost
        cost = costs[max(level, 1) - 1] if isinstance(costs, list) else costs
        if level < self.failed:
            return cost, self.replacement_periods
        return cost if self.failure_cost is None else self.failure_cost, self.failure_periods

    def _orders(self) -> tuple[Array, Array, Array]:
        """For an order at each level: its mean cost less the income until the work, the periods run, and those away.

        A failure within the lead time is dealt with at once, at the cost of a failure.
        """
        wear, income = self.wear_matrix(), self.net_income()
        costs, away = np.array([self.work_at(level) for level in range(self.failed + 1)], dtype=float).T
        running = np.zeros(self.failed + 1)
        for _ in range(self.lead_periods):
            costs[:-1] = wear @ costs - income
            away[:-1] = wear @ away
            running[:-1] = wear @ running + 1
        return costs, running, away

    def _problem(self) -> tuple[Array, Array, Array]:
        """Generators, reward rates and periods, for continuing and for replacing at each level.

        A replacement is taken together with the new unit's first period, so that no step takes no time.
        """
        wear, income, size = self.wear_matrix(), self.net_income(), self.failed + 1
        costs, running, away = self._orders()
        periods = np.stack([np.ones(size), 1 + running + away])
        moves = np.stack([np.vstack([wear, wear[0]]), np.tile(wear[0], (size, 1))]) * (1 - np.eye(size))
        generators = (moves - np.eye(size) * moves.sum(axis=2, keepdims=True)) / periods[:, :, None]
        rewards = np.stack([np.append(income, -np.inf), income[0] - costs]) / periods
        rewards[1, 0] = -np.inf  # a new unit is never replaced
        return generators, rewards, periods

    def _from_level(self, limit: int) -> NDArray[np.int_]:
        return (np.arange(self.failed + 1) >= max(limit, 1)).astype(int)

    def _policy(self, choices: NDArray[np.int_]) -> Policy:
        runs = runs_of(choices.tolist())
        decisions = (CONTINUE, Decision("replace", effect=Condition("wear", 0, 0)))
        return Policy((self.wear_variable(),), decisions, "wear", (runs,), (first_change(runs),))

    def _conditions(self) -> dict[str, bool]:
        wear, k = self.wear_matrix(), self.failed
        others = wear[:, :k] * (1 - np.eye(k) - np.eye(k, k=1))
        work = {self.work_at(level) for level in range(k + 1)}
        at_once = {"No lead time": False} if self.lead_periods else {}
        return at_once | {
            "A2: a unit stays, wears one level or fails": bool(not others.any() and (wear.diagonal() < 1).all()),
            "(21): every level can be reached": bool((wear.diagonal(1) > 0).all()),
            "Theorem 2: income falls with wear": bool((np.diff(self.net_income()) < 0).all()),
            "One replacement cost, and no time out of service": len(work) == 1 and min(work)[0] > 0 == min(work)[1],
        }

    def solve(self) -> Solution:
        generators, rewards, _ = self._problem()
        conditions = self._conditions()
        if all(conditions.values()):
            wear, income, cost = self.wear_matrix(), self.net_income(), self.work_at(1)[0]
            limit = search_limit(wear, income, cost, lambda n: limit_income(wear, income, cost, n))
            choices = self._from_level(limit)
        else:
            choices = average_reward.optimise(generators, rewards, self._from_level(self.failed))
            limit = int(choices.argmax())
        result = {
            "limit": limit,
            "income_rate": _average(generators, rewards, choices),
            "income_rates": self._income_by_limit(),
        }
        conditions["Replacement at every level from a limit up"] = rises(choices * 1.0)
        _, residual = average_reward.improve(generators, rewards, choices)
        return Solution(self._policy(choices), result, conditions, "Bellman residual", residual, self.warnings)

    def _income_by_limit(self) -> list[float]:
        """C_n for n = 0 to k. C_0 replaces the unit every period, worn or not."""
        generators, rewards, _ = self._problem()
        costs, running, away = self._orders()
        first = self.wear_matrix()[0]
        always = float((self.net_income()[0] - first @ costs) / (1 + first @ (running + away)))
        return [always, *(_average(generators, rewards, self._from_level(n)) for n in range(1, self.failed + 1))]

    def rule(self, thresholds: Thresholds) -> Policy:
        limit = one_threshold(thresholds, "the level to replace from", lowest=1)
        if limit is not None and limit > self.failed:
            raise InputError(f"found {limit}; the levels end at {self.failed}")
        return self._policy(self._from_level(limit or self.failed))

    def baselines(self) -> dict[str, Policy]:
        best = 1 + int(np.argmax(self._income_by_limit()[1:]))
        return {
            "run to failure": self.rule([None]),
            "act at the first sign": self.rule([1]),
            f"best fixed rule: replace from level {best}": self.rule([best]),
        }

    def price(self, policy: Policy) -> Performance:
        generators, rewards, periods = self._problem()
        choices = np.array([policy.choice(0, level) for level in range(self.failed + 1)])
        in_service = np.stack([np.ones(self.failed + 1), 1 + self._orders()[1]])
        measures = (-rewards, in_service / periods, np.array([[0], [1]]) / periods)
        return Performance(*(_average(generators, measure, choices) for measure in measures))

    def job_cost(self, state: Mapping[str, int], work: Decision) -> float:
        return self.work_at(state["wear"])[0]

    def state_cost(self, state: Mapping[str, int]) -> float:
        return 0.0 if state["wear"] == self.failed else -float(self.net_income()[state["wear"]])

    def headline(self, result: dict[str, Any]) -> tuple[dict[str, int | None], float]:
        return {"limit": result["limit"]}, -result["income_rate"]


def _average(generators: Array, rates: Array, choices: NDArray[np.int_]) -> float:
    """The long-run average of a rate, starting from a new unit."""
    levels = np.arange(len(choices))
    return float(average_reward.gain_and_bias(generators[choices, levels], rates[choices, levels])[0][0])


def limit_income(wear: Array, income: Array, cost: float, limit: int) -> float:
    """Theorem 1: C_n = (-R + sum_{j<n} m(j) P_j) / sum_{j<n} P_j, with P_j the periods spent at level j."""
    leave = 1 - wear.diagonal()[:limit]
    periods = np.cumprod(np.append(1.0, (wear.diagonal(1)[:limit] / leave)[:-1])) / leave
    return float((income[:limit] @ periods - cost) / periods.sum())


def search_limit(wear: Array, income: Array, cost: float, income_at: Callable[[int], float]) -> int:
    """k*, by the bisection of section 3 within the bounds of section 4. Asks for at most log2 k values of C_n."""
    k = len(income)
    inner = range(1, k)
    low, high = 0, min((n for n in inner if income[n] <= income[0] - cost), default=k)  # Theorem 4
    if rises(wear[:, k]):  # Theorem 5
        low = max((n for n in inner if income[n] > income[0] - cost * wear[0, k]), default=0)
        high = min([high, *(n for n in inner if income[n] <= income[n - 1] - cost * (1 - wear[n - 1, n - 1]))])
    high += 1  # from here on, low < max(k*, 1) < high
    while high - low > 2:
        middle = (low + high + 1) // 2
        rate = income_at(middle)
        if rate >= income[middle - 1]:
            high = middle
        elif middle < k and rate < income[middle]:
            low = middle
        else:
            return middle
    return 0 if low == 0 and wear[0, 0] == 0 else low + 1
