"""One unit, replaced from a level of wear (Kasumu and Lesanovsky 1983)."""

import math
from collections.abc import Mapping
from typing import Annotated, Any, NamedTuple, Self

import numpy as np
from pydantic import Field, PlainValidator, TypeAdapter, model_validator

from policytables.arrays import Array, Choices, rises
from policytables.errors import InputError, about, quote
from policytables.kinds.base import Cost, Number, Performance, Solution, Thresholds, one_threshold, rounded
from policytables.kinds.wear.model import InspectedModel
from policytables.kinds.wear_limit.solver import average_reward
from policytables.kinds.wear_limit.solver.limits import income_by_limit, limit_income, search_limit
from policytables.policy import CONTINUE, Condition, Decision, Policy, first_change, runs_of

_LONGEST_LEAD = 1000


def _either(shapes: Any, expected: str) -> PlainValidator:
    """One message for a key with two shapes, where pydantic would give one for each."""

    def validate(value: object) -> object:
        try:
            return TypeAdapter(shapes).validate_python(value, strict=True)
        except ValueError:
            raise InputError(f"found {quote(value)}; expected {expected}") from None

    return PlainValidator(validate)


class _Orders(NamedTuple):
    """What follows an order at each level, on average, until the new unit starts."""

    cost: Array
    """The cost of the work, less the income until then."""
    running: Array
    """The periods for which the old unit runs on."""
    away: Array
    """The periods out of service."""


class _Problem(NamedTuple):
    """Each array has a first index of 0 for continuing and 1 for replacing, and a second for the level."""

    generators: Array
    reward_rates: Array
    periods: Array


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

    def _orders(self) -> _Orders:
        """A failure within the lead time is dealt with at once, at the cost of a failure."""
        wear = self.wear_matrix()
        income = self.net_income()
        cost, away = np.array([self.work_at(level) for level in range(self.failed + 1)], dtype=float).T
        running = np.zeros(self.failed + 1)
        for _ in range(self.lead_periods):
            cost[:-1] = wear @ cost - income
            away[:-1] = wear @ away
            running[:-1] = wear @ running + 1
        return _Orders(cost, running, away)

    def _problem(self) -> _Problem:
        """A replacement is taken together with the new unit's first period, so that no step takes no time."""
        wear = self.wear_matrix()
        income = self.net_income()
        orders = self._orders()
        size = self.failed + 1
        periods = np.stack([np.ones(size), 1 + orders.running + orders.away])

        after_continuing = np.vstack([wear, wear[0]])  # The last row only fills the place of the failed level.
        after_replacing = np.tile(wear[0], (size, 1))
        moves = np.stack([after_continuing, after_replacing]) * (1 - np.eye(size))
        generators = (moves - np.eye(size) * moves.sum(axis=2, keepdims=True)) / periods[:, :, None]

        rewards = np.stack([np.append(income, -np.inf), income[0] - orders.cost])  # A failed unit cannot continue.
        rewards[1, 0] = -np.inf  # A new unit is never replaced.
        return _Problem(generators, rewards / periods, periods)

    def _from_level(self, limit: int) -> Choices:
        return (np.arange(self.failed + 1) >= max(limit, 1)).astype(int)

    def _policy(self, choices: Choices) -> Policy:
        runs = runs_of(choices.tolist())
        decisions = (CONTINUE, Decision("replace", effect=Condition("wear", 0, 0)))
        return Policy((self.wear_variable(),), decisions, "wear", (runs,), (first_change(runs),))

    def _conditions(self) -> dict[str, bool]:
        wear = self.wear_matrix()
        other_moves = wear[:, :-1] * (1 - np.eye(self.failed) - np.eye(self.failed, k=1))
        one_level_at_a_time = not other_moves.any() and (wear.diagonal() < 1).all()
        cost, periods_away = self.work_at(0)
        same_work = all(self.work_at(level) == (cost, periods_away) for level in range(self.failed + 1))
        at_once = {"No lead time": False} if self.lead_periods else {}
        return at_once | {
            "A2: a unit stays, wears one level or fails": bool(one_level_at_a_time),
            "(21): every level can be reached": bool((wear.diagonal(1) > 0).all()),
            "Theorem 2: income falls with wear": bool((np.diff(self.net_income()) < 0).all()),
            "One replacement cost, and no time out of service": same_work and cost > 0 and periods_away == 0,
        }

    def solve(self) -> Solution:
        generators, rewards, _ = self._problem()
        conditions = self._conditions()
        if all(conditions.values()):
            wear = self.wear_matrix()
            income = self.net_income()
            cost, _ = self.work_at(1)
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
        wear = self.wear_matrix()
        income = self.net_income()
        orders = self._orders()
        periods = orders.running + orders.away
        always = float((income[0] - wear[0] @ orders.cost) / (1 + wear[0] @ periods))
        return [always, *income_by_limit(wear, income, orders.cost, periods)]

    def rule(self, thresholds: Thresholds) -> Policy:
        limit = one_threshold(thresholds, "the level to replace from", lowest=1)
        if limit is not None and limit > self.failed:
            raise InputError(f"found {limit}; the levels end at {self.failed}")
        return self._policy(self._from_level(limit or self.failed))

    def baselines(self) -> dict[str, Policy]:
        best = 1 + int(np.argmax(rounded(self._income_by_limit()[1:])))
        return {
            "run to failure": self.rule([None]),
            "act at the first sign": self.rule([1]),
            f"best fixed rule: replace from level {best}": self.rule([best]),
        }

    def _choices(self, policy: Policy) -> Choices:
        return np.array([policy.choice(0, level) for level in range(self.failed + 1)])

    def action_costs(self, policy: Policy, state: Mapping[str, float]) -> dict[Decision, float]:
        generators, rewards, periods = self._problem()
        shortfalls = average_reward.shortfalls(generators, rewards, self._choices(policy)) * periods
        costs = shortfalls[:, int(state["wear"])].tolist()
        return {decision: cost for decision, cost in zip(policy.decisions, costs, strict=True) if not math.isnan(cost)}

    def price(self, policy: Policy) -> Performance:
        generators, rewards, periods = self._problem()
        choices = self._choices(policy)
        in_service = np.stack([np.ones(self.failed + 1), 1 + self._orders().running])
        jobs = np.array([[0], [1]])
        return Performance(
            cost=_average(generators, -rewards, choices),
            availability=_average(generators, in_service / periods, choices),
            orders=_average(generators, jobs / periods, choices),
        )

    def job_cost(self, state: Mapping[str, int], work: Decision) -> float:
        return self.work_at(state["wear"])[0]

    def state_cost(self, state: Mapping[str, int]) -> float:
        return 0.0 if state["wear"] == self.failed else -float(self.net_income()[state["wear"]])

    def headline(self, result: dict[str, Any]) -> tuple[dict[str, int | None], float]:
        return {"limit": result["limit"]}, -result["income_rate"]


def _average(generators: Array, rates: Array, choices: Choices) -> float:
    """The long-run average of a rate, starting from a new unit."""
    levels = np.arange(len(choices))
    gain, _ = average_reward.gain_and_bias(generators[choices, levels], rates[choices, levels])
    return float(gain[0])


MODEL = WearLimit
