"""What a fit of wear takes from a model's keys, and what it puts into them."""

import math
from collections.abc import Mapping
from typing import Any

from policytables.errors import InputError
from policytables.fitting.estimates import Fit
from policytables.units import parse_duration, spell_duration, unit_seconds


def levels_priced_in(model: Mapping[str, Any]) -> int | None:
    """How many working levels the model's lists of costs are for, if it has any."""
    costs = (model.get(key) for key in ("income", "operating_cost", "replacement_cost", "maintenance_cost"))
    return next((len(each) for each in costs if isinstance(each, list) and each), None)


def inspection_seconds(model: Mapping[str, Any]) -> float | None:
    """The model's inspection period, if it has one whose unit is known."""
    period = model.get("inspection_period")
    unit = model.get("time_unit")
    if isinstance(period, str):
        return parse_duration(period)
    if isinstance(period, int | float) and unit is not None:
        return period * unit_seconds(str(unit))
    return None


def has_own_rows(wear: Any, levels: int) -> bool:
    """Whether a model's `wear` is a matrix with a row for each level."""
    return isinstance(wear, list) and len(wear) == levels and all(isinstance(row, list) for row in wear)


def whole_matrix(rows: list[list[float] | None], old: Any) -> list[list[float]]:
    """The fitted matrix, with a stand-in for each row that the history does not show."""
    return [_rounded(_stand_in(level, rows, old) if row is None else row) for level, row in enumerate(rows)]


def _stand_in(level: int, rows: list[list[float] | None], old: Any) -> list[float]:
    if has_own_rows(old, len(rows)):
        # The model's own row may leave out its last chance, which is that of failure.
        return [*old[level], max(0.0, 1 - sum(old[level]))][: len(rows) + 1]
    # An empty band is merged with the next worse one. It keeps its number, so that the sensor need not change.
    worse_then_better = [*rows[level:], *reversed(rows[:level])]
    return next(row for row in worse_then_better if row is not None)


def _rounded(chances: list[float]) -> list[float]:
    """Round the chances, and let the largest make up their sum to 1."""
    rounded = [round(chance, 8 if chance < 1e-3 else 6) for chance in chances]
    largest = rounded.index(max(rounded))
    rounded[largest] = round(rounded[largest] + 1 - sum(rounded), 8)
    return rounded


def period_for(model: Mapping[str, Any], fit: Fit) -> dict[str, str]:
    """The inspection period to write, if the model lacks it. The matrix holds only for the period of its fit."""
    unit = fit.time_unit or model.get("time_unit")
    period = fit.evidence["period"]
    if not unit:
        if "inspection_period" in model:
            fit.warnings.append(
                f"Check that inspection_period equals {period:g} in the history's time; see --time-unit."
            )
        else:
            fit.warnings.append("The model has no inspection_period, so the agent will decide on each reading.")
        return {}
    seconds = period * unit_seconds(str(unit))
    before = inspection_seconds(model)
    if before and math.isclose(before, seconds, rel_tol=0.02):
        return {}
    if before:
        raise InputError(
            f"its costs are for an inspection_period of {spell_duration(before)}, but the history's period is "
            f"{spell_duration(seconds)}; give --period, or change the model"
        )
    name = next((name for name in ("d", "h", "min") if seconds % unit_seconds(name) == 0), "s")
    return {"inspection_period": f"{seconds / unit_seconds(name):.10g}{name}"}
