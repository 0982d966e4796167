"""What every kind of model provides, and the value types that model files share."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Annotated, Any, ClassVar

from pydantic import AfterValidator, BeforeValidator, Field, ValidationInfo, field_validator

from policytables.errors import InputError, one, quote
from policytables.policy import Decision, Policy
from policytables.schema import Section
from policytables.table import Conduct, Table
from policytables.units import parse_length, parse_rate, unit_seconds, use_unit

Thresholds = Sequence[float | None]

FAINT_DISCOUNT = 1e-6
"""A discounted cost times so small a rate of discount is the average cost, near enough for a report."""


@dataclass(frozen=True)
class Solution:
    policy: Policy
    result: dict[str, Any]
    conditions: dict[str, bool]
    """Each condition that the paper relies on, and whether this model meets it."""
    check: str | None
    """None where every threshold was tried, which leaves nothing to check."""
    residual: float
    """By how much, relatively, the answer misses that check."""
    warnings: Sequence[str] = ()
    """What is valid, but may not be what was meant."""


@dataclass(frozen=True)
class Performance:
    cost: float
    availability: float
    orders: float
    """Jobs completed a step of time. Like availability, a long-run average."""
    measures: Mapping[str, float] = field(default_factory=dict, hash=False)
    """Further long-run figures that the kind's paper gives, by name."""


class Model(Section):
    """One kind of model. Its fields are the keys of the model's file."""

    either_of: ClassVar[tuple[str, ...]] = ()
    """Keys of which a model gives only one. To vary one of them, `sweep` drops the others."""

    may_count_use: ClassVar[bool] = False
    """Its `time_unit` may be a unit of use, such as km."""
    is_discounted: ClassVar[bool] = False
    """Its cost is a discounted total. That of the other models is an average over time."""

    kind: str
    time_unit: str | None = None

    @field_validator("time_unit")
    @classmethod
    def _known_unit(cls, unit: str | None) -> str | None:
        if unit is not None and not (cls.may_count_use and use_unit(unit)):
            unit_seconds(unit)
        return unit

    @abstractmethod
    def solve(self) -> Solution: ...

    @abstractmethod
    def conduct(self) -> Conduct: ...

    @abstractmethod
    def rule(self, thresholds: Thresholds) -> Policy:
        """The policy with a user's own thresholds. None means never."""

    @abstractmethod
    def baselines(self) -> dict[str, Policy]:
        """What plants do without a table, by name."""

    @abstractmethod
    def price(self, policy: Policy) -> Performance:
        """The exact performance of a policy."""

    @abstractmethod
    def headline(self, result: dict[str, Any]) -> tuple[Mapping[str, float | None], float]:
        """A result's thresholds, by name, and its cost."""

    @abstractmethod
    def job_cost(self, state: Mapping[str, int], work: Decision) -> float:
        """What a job in this state costs, for a report."""

    def action_costs(self, policy: Policy, state: Mapping[str, float]) -> dict[Decision, float]:
        """For `decide --costs`: the cost of each action that is open in a state, if the policy is followed afterwards.

        A model that is not discounted has no total, so its costs need be right only up to a constant.
        """
        raise InputError(
            f"{one(self.kind)} table does not hold what its actions cost; `wearwatch evaluate` prices rules"
        )

    def waiting_costs(self, policy: Policy, count: int) -> Sequence[Sequence[float]] | None:
        """For `show --plot`: what continuing costs over the best work, or NaN where there is no such choice.

        It has a row for each of the policy's, and a column for each of the first `count` values along it.
        """
        return None

    def state_cost(self, state: Mapping[str, int]) -> float:
        """What a step of time in this state costs on average, apart from jobs and from any queue."""
        return 0.0

    def average_cost(self, policy: Policy) -> float:
        """A policy's cost for a step of time in the long run, with no discount."""
        return self.price(policy).cost

    def expected_costs(self, table: Table) -> tuple[float | None, float | None]:
        """For a report: the cost of a step with this model's table, and with no planned work. None is without end."""
        rival = next((policy for name, policy in self.baselines().items() if name.startswith("run to failure")), None)
        return self._average_or_none(table.policy), self._average_or_none(rival) if rival else None

    def _average_or_none(self, policy: Policy) -> float | None:
        try:
            return self.average_cost(policy)
        except InputError:
            return None

    def keys_for_table(self) -> dict[str, Any]:
        """The model as its table records it."""
        return self.model_dump(by_alias=True, exclude_none=True)

    @property
    def step_name(self) -> str:
        return self.time_unit or "time unit"

    @property
    def objective(self) -> str:
        return "discounted cost" if self.is_discounted else f"cost per {self.step_name}"

    @property
    def step_seconds(self) -> float | None:
        return unit_seconds(self.time_unit) if self.time_unit and not use_unit(self.time_unit) else None


def _unit(text: str, info: ValidationInfo) -> str:
    if not (unit := info.data.get("time_unit")):
        raise InputError(f'found {quote(text)}; write a plain number, or add a line such as time_unit = "hour"')
    return str(unit)


def _rate(value: object, info: ValidationInfo) -> object:
    return parse_rate(value, per=unit_seconds(_unit(value, info))) if isinstance(value, str) else value


def in_time_units(value: object, info: ValidationInfo) -> object:
    return parse_length(value, _unit(value, info)) if isinstance(value, str) else value


def _moderate(value: float) -> float:
    if value and not 1e-15 <= abs(value) <= 1e15:
        raise InputError(f"found {value:g}; expected a size between 1e-15 and 1e15")
    return value


Number = Annotated[float, AfterValidator(_moderate)]
Cost = Annotated[Number, Field(ge=0)]
Probability = Annotated[float, Field(ge=0, le=1)]
Rate = Annotated[Number, BeforeValidator(_rate), Field(ge=0)]
PositiveRate = Annotated[Number, BeforeValidator(_rate), Field(gt=0)]
Time = Annotated[Number, BeforeValidator(in_time_units), Field(ge=0)]
PositiveTime = Annotated[Number, BeforeValidator(in_time_units), Field(gt=0)]


def whole_thresholds(thresholds: Thresholds) -> list[int | None]:
    if odd := [each for each in thresholds if each is not None and each % 1]:
        raise InputError(f"found {odd[0]:g}; expected whole numbers")
    return [None if each is None else int(each) for each in thresholds]


def one_threshold(thresholds: Thresholds, meaning: str, lowest: int = 0) -> int | None:
    first, *others = whole_thresholds(thresholds) or [lowest - 1]
    if others or (first is not None and first < lowest):
        raise InputError(f"expected one threshold of {lowest} or more: {meaning}")
    return first


def rounded(value: Any) -> Any:
    """Floats to ten digits, so that a solver's last bits do not reach the table."""
    if isinstance(value, float):
        return float(f"{value:.10g}") + 0.0
    if isinstance(value, dict):
        return {key: rounded(item) for key, item in value.items()}
    return [rounded(item) for item in value] if isinstance(value, list | tuple) else value
