"""One unit online, with cold or warm spares and a repair shop (Barron and Yechiali 2017)."""

from collections.abc import Mapping, Sequence
from itertools import combinations
from typing import Any, Self

import numpy as np
from pydantic import Field, model_validator

from policytables.arrays import Choices, rises
from policytables.errors import InputError
from policytables.kinds.base import (
    FAINT_DISCOUNT,
    Cost,
    Performance,
    Probability,
    Solution,
    Thresholds,
    rounded,
    whole_thresholds,
)
from policytables.kinds.standby.solver.chain import StandbyChain
from policytables.kinds.standby.solver.moves import FIRST_REPAIR, KEEP, REPLACE, WAIT, Moves
from policytables.kinds.wear.model import InspectedModel
from policytables.policy import CONTINUE, Condition, Decision, Policy, Variable, first_change, runs_of
from policytables.schema import Section

MAX_STATES = 50_000


class Repair(Section):
    level: int = Field(alias="from")
    to: int
    cost: Cost


class Standby(InspectedModel):
    is_discounted = True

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

    def _targets(self) -> list[int]:
        return sorted({repair.to for repair in self.repairs})

    def _chain(self) -> StandbyChain:
        targets = self._targets()
        prices = np.full((FIRST_REPAIR + len(targets), self.failed + 1), np.inf)
        prices[KEEP, :-1] = self.operating_cost
        prices[REPLACE, 1:] = np.add(self.replacement_cost, self.operating_cost[0])
        prices[WAIT, -1] = self.downtime_cost
        for repair in self.repairs:
            action = FIRST_REPAIR + targets.index(repair.to)
            prices[action, repair.level] = repair.cost + self.operating_cost[repair.to]
        moves = Moves(
            self.units, self.wear_matrix(), targets, self.repair_probability, self.standby_failure_probability
        )
        return StandbyChain(moves, prices)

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
        run_to_failure = self._limits([self.failed] * self.units)
        choices, cost, residual = self._chain().optimum(run_to_failure, self.discount_factor)
        policy = self._policy(choices)
        names = [decision.key for decision in policy.decisions]
        actions = [[names[choice] for choice in row] for row in choices.tolist()]
        result = {"actions": actions, "control_limits": policy.thresholds, "cost": cost}
        conditions = self._conditions()
        conditions["Theorems 1 and 2: work at every level from a limit up"] = rises((choices != KEEP).T * 1.0)
        return Solution(policy, result, conditions, "Bellman residual", residual, self.warnings)

    def _conditions(self) -> dict[str, bool]:
        running = self.operating_cost
        # For each level that work can bring a unit back to, the cost of that work from each level.
        work = {0: dict(enumerate(self.replacement_cost, 1))}
        for repair in sorted(self.repairs, key=lambda repair: repair.level):
            work.setdefault(repair.to, {})[repair.level] = repair.cost

        never_pays_at_once = True
        running_rises_faster = True
        for to, costs in work.items():
            planned = [level for level in costs if level < self.failed]
            never_pays_at_once &= all(costs[level] + running[to] >= running[level] for level in planned)
            running_rises_faster &= all(
                costs[high] - costs[low] <= running[high] - running[low] for low, high in combinations(planned, 2)
            )

        chance_of_at_least = self.wear_matrix()[:, ::-1].cumsum(axis=1)
        shop = self.repair_probability
        return {
            "Condition 1: a worn unit wears faster": rises(chance_of_at_least),
            "Conditions 2 and 6: work costs more on a worn unit": all(
                rises(list(costs.values())) for costs in work.values()
            ),
            "Condition 3: a worn unit costs more to run": rises(running),
            "Conditions 4 and 7: no work pays within one period": never_pays_at_once,
            "Condition 5: spares fail less often than min(p, 1 - p)": (
                self.standby_failure_probability <= min(shop, 1 - shop)
            ),
            "Inequality (20): running costs rise as fast as the cost of work": running_rises_faster,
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

        def cost(limit: int) -> float:
            return float(rounded(chain.cost(self._limits([limit] * self.units), self.discount_factor)))

        # Of limits that cost the same but for rounding, the highest orders the least work.
        best = min(range(self.failed, 0, -1), key=cost)
        return {
            "run to failure": self.rule([None]),
            "act at the first sign": self.rule([1]),
            f"best fixed rule: replace from level {best}": self.rule([best]),
        }

    def _choices(self, policy: Policy) -> Choices:
        return np.array([[policy.choice(row, i) for i in range(self.failed + 1)] for row in range(self.units)])

    def action_costs(self, policy: Policy, state: Mapping[str, float]) -> dict[Decision, float]:
        options = self._chain().action_costs(self._choices(policy), self.discount_factor)
        costs = options[int(state["spares"]), :, int(state["wear"])].tolist()
        return {decision: cost for decision, cost in zip(policy.decisions, costs, strict=True) if cost < np.inf}

    def waiting_costs(self, policy: Policy, count: int) -> Sequence[Sequence[float]]:
        options = self._chain().action_costs(self._choices(policy), self.discount_factor)
        continuing = options[:, KEEP]
        best_work = np.delete(options, [KEEP, WAIT], axis=1).min(axis=1)
        has_a_choice = np.isfinite(continuing) & np.isfinite(best_work)
        return list(np.subtract(continuing, best_work, out=np.full_like(continuing, np.nan), where=has_a_choice))

    def price(self, policy: Policy) -> Performance:
        choices = self._choices(policy)
        chain = self._chain()
        up = chain.share(choices, choices != WAIT)
        orders = chain.share(choices, (choices != WAIT) & (choices != KEEP))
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


MODEL = Standby
