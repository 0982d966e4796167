"""One unit, replaced when an index that was learnt from its sensors reaches a threshold. See docs/models/health.md."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from pydantic import Field, TypeAdapter, model_validator

from policytables.arrays import Array
from policytables.errors import InputError
from policytables.index import FAILED, TOP, USUAL_PEAK, IndexRule
from policytables.kinds.base import Cost, Model, Performance, Solution, Thresholds, Time, one_threshold
from policytables.kinds.health import solver
from policytables.kinds.health.paths import read_path
from policytables.kinds.health.solver import Outlook, Path
from policytables.policy import CONTINUE, Condition, Decision, Policy, Variable, switch_at
from policytables.table import Conduct, Failures, Table

INDEX = Variable("index", FAILED, f"0 is new, about {USUAL_PEAK} is just before failure, {FAILED} is failed")
_AGE = Variable("age", FAILED, "the index that age alone would give")
_LEVELS = np.arange(1.0, FAILED + 1)
FEW_FAILURES = 15


class Health(Model):
    replacement_cost: Cost
    failure_cost: Cost
    lead_time: Time = 0.0
    channels: list[str] | None = None
    period: Time | None = None
    """These two keep the options that `fit` was given, so that a history is read the same way later."""
    learnt: dict[str, Any] | None = Field(default=None, repr=False)
    """What `fit` has found: the keys of an `IndexRule`, and `lives`, the paths of the index in the history."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if not self.replacement_cost:
            raise InputError("replacement_cost: found 0; expected more, or the best rule is to replace all the time")
        return self

    @cached_property
    def _read_learnt(self) -> tuple[IndexRule, list[Path]]:
        if self.learnt is None:
            raise InputError("has learnt nothing yet; run `wearwatch fit health HISTORY --into MODEL`")
        keys = dict(self.learnt)
        try:
            paths = [read_path(line) for line in keys.pop("lives")]
            index = TypeAdapter(IndexRule).validate_python(keys)
            sound = index.step > 0 and index.fast_span >= 1 <= index.slow_span
            if sound and any(path.failed for path in paths) and len(index.life_scores) == len(index.life_steps) > 0:
                return index, paths
        except (KeyError, TypeError, ValueError, AttributeError):
            pass
        raise InputError("learnt: is damaged; run `wearwatch fit health HISTORY --into MODEL` again")

    @property
    def _paths(self) -> list[Path]:
        return self._read_learnt[1]

    @property
    def _step(self) -> float:
        return self._read_learnt[0].step

    @property
    def _lead(self) -> float:
        """In steps."""
        return self.lead_time / self._step

    @cached_property
    def _by_index(self) -> Outlook:
        return self._within_the_record.extrapolated()

    @cached_property
    def _within_the_record(self) -> Outlook:
        """The threshold is chosen by this, so that it never rests on an extrapolation. Costs need one."""
        return _ending_in_failure(solver.outlook(self._paths, self._lead, _LEVELS))

    @cached_property
    def _by_age(self) -> Outlook:
        """Only a threshold on an index needs the margin for luck. On a calendar it would flatter the table."""
        if self._read_learnt[0].per_step:  # The table is itself a calendar, so the two must be priced alike.
            return self._by_index
        paths = solver.age_paths(self._paths, solver.age_scale(self._paths))
        return _ending_in_failure(solver.replay(paths, self._lead, _LEVELS)).extrapolated()

    def _cost_rates(self, outlook: Outlook) -> Array:
        return outlook.cost_per_step(self.replacement_cost, self.failure_cost) / self._step

    def _best_level(self, outlook: Outlook) -> int:
        """Where levels tie, the lowest is the safest. But work that saves nothing is not ordered."""
        costs = self._cost_rates(outlook)
        best = int(np.argmin(costs))
        return best + 1 if costs[best] < costs[-1] * (1 - 1e-9) else FAILED

    def _policy(self, variable: Variable, threshold: int) -> Policy:
        looks_new = Condition(variable.name, 0, min(threshold, USUAL_PEAK) // 2)
        decisions = (CONTINUE, Decision("replace", effect=looks_new))
        return Policy((variable,), decisions, variable.name, (switch_at(threshold, 0, 1),), (threshold,))

    def solve(self) -> Solution:
        threshold = self._best_level(self._within_the_record)
        policy = self._policy(INDEX, threshold)
        failures = sum(path.failed for path in self._paths)
        result = {
            "threshold": None if threshold == FAILED else threshold,
            "cost_rate": self.price(policy).cost,
            "chance_of_failure": float(self._by_index.misses[threshold - 1]),
            "mean_life": float(self._by_index.steps[threshold - 1]) * self._step,
            "failures_learnt_from": failures,
        }
        warnings = [f"it has learnt from only {failures} failures, so its threshold is cautious"]
        return Solution(policy, result, {}, None, 0.0, warnings if failures < FEW_FAILURES else [])

    def conduct(self) -> Conduct:
        index, paths = self._read_learnt
        threshold = self._best_level(self._within_the_record)
        failure_rate = float(self._by_index.misses[threshold - 1] / self._by_index.steps[threshold - 1])
        warnings = [path.end - path.ages_at(np.array([threshold]))[0] for path in paths if path.failed]
        index = replace(index, warning=float(f"{np.median(np.maximum(warnings, 0.0)):.6g}"))
        step = self.step_seconds and self.step_seconds * index.step
        failures = Failures(INDEX.name, FAILED, INDEX.name, (failure_rate,))
        return Conduct(failures, step, index=index, failure_is_reported=True)

    def keys_for_table(self) -> dict[str, Any]:
        return self.model_dump(exclude_none=True, exclude={"learnt", "channels"})

    def rule(self, thresholds: Thresholds) -> Policy:
        threshold = one_threshold(thresholds, "the index to replace from", lowest=1)
        if threshold is not None and threshold > TOP:
            raise InputError(f"found {threshold}; the index ends at {TOP}")
        return self._policy(INDEX, threshold or FAILED)

    def baselines(self) -> dict[str, Policy]:
        level = self._best_level(self._by_age)
        age = np.ceil(level / solver.age_scale(self._paths)) * self._step
        by_age = {} if level == FAILED else {f"best fixed age: {age:.4g}": self._policy(_AGE, level)}
        return {"run to failure": self.rule([None]), **by_age}

    def price(self, policy: Policy) -> Performance:
        outlook = self._by_age if policy.along == _AGE.name else self._by_index
        place = (policy.whole_thresholds[0] or FAILED) - 1
        orders = 1 / float(outlook.steps[place] * self._step)
        return Performance(float(self._cost_rates(outlook)[place]), 1.0, orders)

    def job_cost(self, state: Mapping[str, int], work: Decision) -> float:
        return self.failure_cost if state["index"] == FAILED else self.replacement_cost

    def expected_costs(self, table: Table) -> tuple[float | None, float | None]:
        """The table does not hold the lives that it was learnt from, but says how early it replaces a unit."""
        result = table.result
        index = table.conduct.index
        assert index is not None
        life_given_up = max(index.warning * index.step - self.lead_time, 0.0)
        whole_life = result["mean_life"] + (1 - result["chance_of_failure"]) * life_given_up
        return result["cost_rate"], self.failure_cost / whole_life

    def headline(self, result: dict[str, Any]) -> tuple[dict[str, int | None], float]:
        return {"threshold": result["threshold"]}, result["cost_rate"]


def _ending_in_failure(outlook: Outlook) -> Outlook:
    """The outlook is for each level from 1 on. The last is failure itself, which no order can precede."""
    outlook.misses[-1] = 1.0
    return outlook


MODEL = Health
