"""One unit online, with cold or warm spares and a repair shop (Barron and Yechiali 2017)."""

from collections.abc import Mapping
from itertools import combinations
from typing import Any, Self

import numpy as np
from pydantic import Field, model_validator

from policytables.errors import InputError
from policytables.kinds.base import (
    FAINT_DISCOUNT,
    Cost,
    Performance,
    Probability,
    Solution,
    Thresholds,
    whole_thresholds,
)
from policytables.kinds.inspected import InspectedModel, rises
from policytables.policy import CONTINUE, Condition, Decision, Policy, Variable, first_change, runs_of
from policytables.schema import Section
from policytables.solvers.standby import KEEP, REPLACE, WAIT, Choices, StandbyChain

MAX_STATES = 50_000


class Repair(Section):
    level: int = Field(alias="from")
    to: int
    cost: Cost


class Standby(InspectedModel):
    units: int = Field(ge=1)
    operating_cost: list[Cost]
    replacement_cost: list[Cost]
    repairs: list[Repair] = Field(default_factory=list)
    repair_probability: Probability
    standby_failure_probability: Probability = 0.0
    downtime_cost: Cost
    discount_factor: float = Field(gt=0, lt=1)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if (states := self.units * (self.failed + 1)) > MAX_STATES:
            raise InputError(f"units: {self.units:,} units make {states:,} states; the limit is {MAX_STATES:,}")
        self.need_one_a_level("operating_cost", self.operating_cost, 0)
        self.need_one_a_level("replacement_cost", self.replacement_cost, 1)
        seen = set()
        for index, repair in enumerate(self.repairs):
            found = f"repairs[{index}]: found from = {repair.level}, to = {repair.to}"
            if not 0 < repair.to < repair.level < self.failed:
                raise InputError(f"{found}; expected 0 < to < from < {self.failed}: a new unit is a replacement")
            if (repair.level, repair.to) in seen:
                raise InputError(f"{found} twice; keep one")
            seen.add((repair.level, repair.to))
        return self

    @property
    def objective(self) -> str:
        return "discounted cost"

    def _targets(self) -> list[int]:
        return sorted({repair.to for repair in self.repairs})

    def _chain(self) -> StandbyChain:
        targets = self._targets()
        prices = np.full((WAIT + 1 + len(targets), self.failed + 1), np.inf)
        prices[KEEP, :-1] = self.operating_cost
        prices[REPLACE, 1:] = np.add(self.replacement_cost, self.operating_cost[0])
        prices[WAIT, -1] = self.downtime_cost
        for repair in self.repairs:
            prices[WAIT + 1 + targets.index(repair.to), repair.level] = repair.cost + self.operating_cost[repair.to]
        return StandbyChain(
            self.units, self.wear_matrix(), prices, targets, self.repair_probability, self.standby_failure_probability
        )

    def _policy(self, choices: Choices) -> Policy:
        rows = tuple(runs_of(row) for row in choices.tolist())
        decisions = (
            CONTINUE,
            Decision("replace", effect=Condition("wear", 0, 0)),
            Decision("wait", alert=True),
            *(Decision("repair", to=to, effect=Condition("wear", 0, to)) for to in self._targets()),
        )
        variables = (Variable("spares", self.units - 1, "good units on standby"), self.wear_variable())
        return Policy(variables, decisions, "wear", rows, tuple(first_change(runs) for runs in rows))

    def solve(self) -> Solution:
        choices, cost, residual = self._chain().optimum(self._limits([self.failed] * self.units), self.discount_factor)
        policy = self._policy(choices)
        names = [d.action if d.to is None else f"{d.action}:{d.to}" for d in policy.decisions]
        actions = [[names[choice] for choice in row] for row in choices.tolist()]
        result = {"actions": actions, "control_limits": policy.thresholds, "cost": cost}
        conditions = self._conditions()
        conditions["Theorems 1 and 2: work at every level from a limit up"] = rises((choices != KEEP).T * 1.0)
        return Solution(policy, result, conditions, "Bellman residual", residual, self.warnings)

    def _conditions(self) -> dict[str, bool]:
        r, p, gamma = self.operating_cost, self.repair_probability, self.standby_failure_probability
        costs = {0: dict(enumerate(self.replacement_cost, 1))}
        for repair in sorted(self.repairs, key=lambda repair: repair.level):
            costs.setdefault(repair.to, {})[repair.level] = repair.cost
        planned = {to: [(i, c) for i, c in row.items() if i < self.failed] for to, row in costs.items()}
        return {
            "Condition 1: a worn unit wears faster": rises(self.wear_matrix()[:, ::-1].cumsum(axis=1)),
            "Conditions 2 and 6: work costs more on a worn unit": all(rises([*c.values()]) for c in costs.values()),
            "Condition 3: a worn unit costs more to run": rises(r),
            "Conditions 4 and 7: no work pays within one period": all(
                c + r[to] >= r[i] for to, row in planned.items() for i, c in row
            ),
            "Condition 5: spares fail less often than min(p, 1 - p)": gamma <= min(p, 1 - p),
            "Inequality (20): running costs rise as fast as the cost of work": all(
                cv - ci <= r[v] - r[i] for row in planned.values() for (i, ci), (v, cv) in combinations(row, 2)
            ),
        }

    def _limits(self, limits: list[int]) -> Choices:
        choices = np.where(np.arange(self.failed + 1) >= np.array(limits)[:, None], REPLACE, KEEP)
        choices[0] = [KEEP] * self.failed + [WAIT]
        return choices

    def rule(self, thresholds: Thresholds) -> Policy:
        limits = [self.failed if limit is None else limit for limit in whole_thresholds(thresholds)]
        if len(limits) not in (1, self.units) or not all(1 <= limit <= self.failed for limit in limits):
            raise InputError(
                f"expected the level to replace from, 1 to {self.failed}: one in all, "
                f"or one for each of 0 to {self.units - 1} spares"
            )
        return self._policy(self._limits(limits * (self.units // len(limits))))

    def baselines(self) -> dict[str, Policy]:
        chain = self._chain()
        best = min(
            range(self.failed, 0, -1),
            key=lambda limit: chain.cost(self._limits([limit] * self.units), self.discount_factor),
        )
        return {
            "run to failure": self.rule([None]),
            "act at the first sign": self.rule([1]),
            f"best fixed rule: replace from level {best}": self.rule([best]),
        }

    def price(self, policy: Policy) -> Performance:
        choices = np.array([[policy.choice(row, i) for i in range(self.failed + 1)] for row in range(self.units)])
        chain = self._chain()
        up, orders = chain.share(choices, choices != WAIT), chain.share(choices, (choices != WAIT) & (choices != KEEP))
        return Performance(chain.cost(choices, self.discount_factor), up, orders)

    def job_cost(self, state: Mapping[str, int], work: Decision) -> float:
        repairs = (each.cost for each in self.repairs if (each.level, each.to) == (state["wear"], work.to))
        return next(repairs, self.replacement_cost[max(state["wear"], 1) - 1])

    def state_cost(self, state: Mapping[str, int]) -> float:
        return self.downtime_cost if state["wear"] == self.failed else self.operating_cost[state["wear"]]

    def average_cost(self, policy: Policy) -> float:
        return FAINT_DISCOUNT * self.model_copy(update={"discount_factor": 1 - FAINT_DISCOUNT}).price(policy).cost

    def headline(self, result: dict[str, Any]) -> tuple[dict[str, int | None], float]:
        return {f"limit({spares})": limit for spares, limit in enumerate(result["control_limits"])}, result["cost"]
