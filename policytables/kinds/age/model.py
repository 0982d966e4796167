"""Barlow and Hunter's age replacement: renew a unit at age T or when it fails, whichever comes first."""

from collections.abc import Mapping
from functools import cached_property
from typing import Annotated, Any, Literal, Self

from pydantic import Field, ValidationInfo, field_validator, model_validator

from policytables.errors import InputError
from policytables.kinds.age.solver import Renewals
from policytables.kinds.base import Cost, Model, Performance, PositiveTime, Solution, Thresholds, in_time_units
from policytables.policy import CONTINUE, Condition, Decision, Policy, Variable, switch_at
from policytables.schema import Section
from policytables.table import Conduct, Failures
from policytables.weibull import Weibull

MIN_SHAPE = 0.05
MAX_SHAPE = 200.0

_DOWN = Variable("down", 1, "0 working, 1 failed", optional=True)
_REPLACE = Decision("replace", effect=Condition(_DOWN.name, 0, 0), resets="age")
SLIGHT_SAVING = 0.01


Shape = Annotated[float, Field(ge=MIN_SHAPE, le=MAX_SHAPE)]


def _life_of(shape: float, scale: float | None, mean_life: float | None) -> Weibull:
    if (scale is None) == (mean_life is None):
        raise InputError("expected either scale or mean_life")
    return Weibull(shape, scale or (mean_life or 0.0) / Weibull(shape, 1.0).mean)


class Guess(Section):
    """What the user expects of a part's life. A fit weighs it against the records, and never changes it."""

    shape: Shape
    scale: PositiveTime | None = None
    mean_life: PositiveTime | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        _life_of(self.shape, self.scale, self.mean_life)
        return self

    @property
    def life(self) -> Weibull:
        return _life_of(self.shape, self.scale, self.mean_life)


class Age(Model):
    either_of = ("scale", "mean_life")
    may_count_use = True

    shape: Shape | None = None
    scale: PositiveTime | None = None
    mean_life: PositiveTime | None = None
    replacement_cost: Cost
    failure_cost: Cost
    guess: Guess | None = None
    ages: Literal["calendar", "use"] | None = None
    """What the ages in its history were, so that `check` can tell if a site counts the other."""

    @field_validator("guess", mode="before")
    @classmethod
    def _in_own_unit(cls, guess: object, info: ValidationInfo) -> object:
        """The guess cannot see the model's `time_unit`, so its times are converted here."""
        if not isinstance(guess, dict):
            return guess
        return {key: in_time_units(value, info) if key in cls.either_of else value for key, value in guess.items()}

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        _ = self.life  # This refuses a life that is incomplete.
        if not self.replacement_cost:
            raise InputError("replacement_cost: found 0; expected more, or the best rule is to replace all the time")
        return self

    @cached_property
    def life(self) -> Weibull:
        """The guess stands in until a fit has given the shape and the scale."""
        if self.shape is not None:
            return _life_of(self.shape, self.scale, self.mean_life)
        if self.guess is None or self.scale or self.mean_life:
            raise InputError(
                "shape is missing; give it with scale, or give only a guess = { shape = 2.5, scale = 500 }"
            )
        return self.guess.life

    @cached_property
    def _renewals(self) -> Renewals:
        return Renewals(self.life, self.replacement_cost, self.failure_cost)

    def solve(self) -> Solution:
        best = self._renewals.best_age()
        age = best and float(f"{best:.6g}")
        result = {
            "replace_at": age,
            "cost_rate": self._renewals.cost_rate(age),
            "chance_of_failure": self._renewals.chance_of_failure(age),
            "mean_life": self.life.mean,
        }
        residual = abs(self._renewals.cost_of_running_on(best) / self._renewals.cost_rate(best) - 1) if best else 0.0
        check = "error in the condition for the least cost"
        return Solution(self.rule([age]), result, {}, check, residual, self._warnings(age))

    def _warnings(self, age: float | None) -> list[str]:
        if self.life.shape <= 1:
            return ["with a shape of 1 or less a unit does not wear out, so planned replacement cannot pay"]
        if self.failure_cost <= self.replacement_cost:
            return ["a failure costs no more than planned work, so planned replacement cannot pay"]
        if self._renewals.cost_rate(age) > (1 - SLIGHT_SAVING) * self._renewals.cost_rate(None):
            return [f"planned replacement saves under {SLIGHT_SAVING:.0%}, so running to failure does about as well"]
        return []

    def conduct(self) -> Conduct:
        # The failure rate depends on the age, so the agent takes it from `life`.
        failures = Failures(_DOWN.name, 1, _DOWN.name, (0.0,))
        life = Weibull(self.life.shape, float(f"{self.life.scale:.10g}"))
        return Conduct(failures, self.step_seconds, revocable=True, failure_is_reported=True, life=life)

    def rule(self, thresholds: Thresholds) -> Policy:
        if len(thresholds) != 1 or not (thresholds[0] is None or thresholds[0] > 0):
            raise InputError("expected one threshold above 0: the age to replace at")
        age = Variable("age", None, f"{self.step_name}s since the unit was new", whole=False)
        rows = (switch_at(thresholds[0], 0, 1), switch_at(0, 0, 1))
        return Policy((age, _DOWN), (CONTINUE, _REPLACE), age.name, rows, (thresholds[0], None))

    def baselines(self) -> dict[str, Policy]:
        ages = {"the mean life": self.life.mean, "B10, when a tenth have failed": self.life.time_left(0, 0.1)}
        rules = {f"replace at {name}": self.rule([float(f"{age:.6g}")]) for name, age in ages.items()}
        return {"run to failure": self.rule([None]), **rules}

    def price(self, policy: Policy) -> Performance:
        age = policy.thresholds[0]
        return Performance(self._renewals.cost_rate(age), 1.0, 1 / self._renewals.time_in_service(age))

    def action_costs(self, policy: Policy, state: Mapping[str, float]) -> dict[Decision, float]:
        """Past the table's age, to continue is to wait for one more unit of time."""
        if state["down"]:
            return {_REPLACE: 0.0}
        age = state["age"]
        limit = policy.thresholds[0]
        until = limit if limit is None or age < limit else age + 1
        running_on = self._renewals.excess_of_running(age, until, self._renewals.cost_rate(limit))
        return {CONTINUE: running_on, _REPLACE: self.replacement_cost}

    def job_cost(self, state: Mapping[str, int], work: Decision) -> float:
        return self.failure_cost if state["down"] else self.replacement_cost

    def headline(self, result: dict[str, Any]) -> tuple[dict[str, float | None], float]:
        return {"replace_at": result["replace_at"]}, result["cost_rate"]


MODEL = Age
