"""An asset's remaining life, and the time until its work is likely to be ordered."""

from typing import Any

from agent.core.asset.asset import Asset
from agent.core.records import Phase
from policytables.remaining import Forecast


def forecast(asset: Asset) -> Forecast | None:
    """In the model's steps. None while the state is not known, or for a table that follows no wear."""
    if not asset.tracker.foresees or len(asset.spans) < len(asset.profile.table.policy.variables):
        return None
    if asset.orders.last and asset.orders.last.phase is Phase.DONE:  # The last reading is the old unit's.
        return None
    return asset.tracker.forecast({name: high for name, (_, high) in asset.spans.items()})


def as_document(asset: Asset) -> dict[str, Any] | None:
    """As /api/assets has it."""
    if not (found := forecast(asset)):
        return None
    policy = asset.profile.table.policy
    state = {name: high for name, (_, high) in asset.spans.items()}
    row = policy.row_of(state)
    ahead = [state[policy.along], *(start for start, _ in policy.rows[row] if start > state[policy.along])]
    work = (policy.decisions[policy.choice(row, level)] for level in ahead)
    return {
        "action": next((decision.action for decision in work if decision.effect), "replace"),
        "until_order": _short(found.until_order),
        "remaining": {bound: _short(steps) for bound, steps in found.remaining._asdict().items()},
        "step_seconds": asset.profile.step,
    }


def _short(steps: float | None) -> float | None:
    return None if steps is None else round(steps, 2)
