"""An asset's remaining life, and the time until its work is likely to be ordered."""

from typing import Any

from agent.core.asset.asset import Asset
from agent.core.records import Phase
from policytables.remaining import NOW, Forecast


def follows_wear(asset: Asset) -> bool:
    return asset.health is not None or asset.age is not None or asset.shape.table.conduct.inspected


def forecast(asset: Asset) -> Forecast | None:
    """In the model's steps. None while the state is not known, or for a table that follows no wear."""
    table, forecaster = asset.shape.table, asset.shape.forecaster
    if not follows_wear(asset) or len(asset.spans) < len(table.policy.variables):
        return None
    if asset.orders.last and asset.orders.last.phase is Phase.DONE:  # The last reading is the old unit's.
        return None
    state = {name: high for name, (_, high) in asset.spans.items()}
    if asset.age:
        return Forecast(NOW, 0.0) if asset.age.is_down else forecaster.of_age(asset.age.value)
    if asset.health and table.conduct.index:
        return forecaster.of_index(table.conduct.index, asset.health.index.wear, int(state[table.policy.along]))
    return forecaster.of_state(state)


def as_document(asset: Asset) -> dict[str, Any] | None:
    """As /api/assets has it."""
    if not (found := forecast(asset)):
        return None
    policy = asset.shape.table.policy
    state = {name: high for name, (_, high) in asset.spans.items()}
    row = policy.row_of(state)
    ahead = [state[policy.along], *(start for start, _ in policy.rows[row] if start > state[policy.along])]
    work = (policy.decisions[policy.choice(row, level)] for level in ahead)
    return {
        "action": next((decision.action for decision in work if decision.effect), "replace"),
        "until_order": _short(found.until_order),
        "remaining": {bound: _short(steps) for bound, steps in found.remaining._asdict().items()},
        "step_seconds": asset.shape.step,
    }


def _short(steps: float | None) -> float | None:
    return None if steps is None else round(steps, 2)
