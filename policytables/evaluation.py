"""What a model's optimal policy saves over simpler rules, and what each action costs in one state."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

from policytables.compiler import compile_model, parse_model
from policytables.errors import InputError, about
from policytables.kinds.base import Model, Performance, Thresholds
from policytables.policy import Decision, Policy
from policytables.table import Table

TABLE = "the table"
YOURS = "your thresholds"


@dataclass(frozen=True)
class Comparison:
    name: str
    policy: Policy
    performance: Performance | None
    """None for a rule under which the queue grows too long to be priced exactly."""
    saving: float | None
    """How much less the table costs than this."""


def evaluate(model: Model, thresholds: Thresholds | None = None) -> list[Comparison]:
    """The compiled policy first, then the usual rules, then the caller's own thresholds."""
    with about("thresholds"):
        own = {} if thresholds is None else {YOURS: model.rule(thresholds)}
    optimal = compile_model(model).policy
    best = model.price(optimal)
    comparisons = [Comparison(TABLE, optimal, best, 0.0)]
    for name, policy in (model.baselines() | own).items():
        try:
            performance = best if policy == optimal else model.price(policy)
        except InputError:
            comparisons.append(Comparison(name, policy, None, None))
        else:
            comparisons.append(Comparison(name, policy, performance, performance.cost - best.cost))
    return comparisons


class ActionCosts(NamedTuple):
    """What each action that is open in a state costs, if the table is followed afterwards."""

    by_action: dict[Decision, float]
    are_totals: bool
    """They are discounted totals. Otherwise each is the extra over the best, which may be infinite."""


def action_costs(table: Table, state: Mapping[str, float]) -> ActionCosts:
    """`state` must be one that the table can decide."""
    model = parse_model(table.model)
    whole_state = {variable.name: state.get(variable.name, 0) for variable in table.policy.variables}
    costs = model.action_costs(table.policy, whole_state)
    if model.is_discounted:
        return ActionCosts(costs, are_totals=True)
    best = min(costs.values())
    return ActionCosts({decision: cost - best for decision, cost in costs.items()}, are_totals=False)
