"""What a model's keys tell a fit, and which of them the fit changes."""

import copy
import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from policytables.errors import InputError
from policytables.fitting.estimates import Estimates, Fit
from policytables.history.options import Options
from policytables.kinds.health import Health
from policytables.units import parse_duration, spell_duration, spell_unit, unit_seconds


def options_for(model: Mapping[str, Any], options: Options) -> Options:
    """Add to the options what the model says of time, levels and costs, so that the user need not say it again."""
    options = replace(options, failures=options.failures or model.get("failures"), model_levels=_levels_of(model))
    if isinstance(bands := model.get("bands"), list):
        options = replace(options, model_bands=bands)
    if (period := _inspection_seconds(model)) is not None:
        options = replace(options, model_period=period)
    if (unit := model.get("time_unit")) is not None:
        unit_seconds(str(unit))  # This refuses a unit that is not known.
        if not options.time_unit:
            options = replace(options, time_unit=unit, time_unit_is_the_models=True)
    if model.get("kind") == "health":
        options = _options_for_health(Health.parse(model), time_scale(unit, options.time_unit), options)
    return options


def _inspection_seconds(model: Mapping[str, Any]) -> float | None:
    """The model's inspection period, if it has one whose unit is known."""
    period = model.get("inspection_period")
    unit = model.get("time_unit")
    if isinstance(period, str):
        return parse_duration(period)
    if isinstance(period, int | float) and unit is not None:
        return period * unit_seconds(str(unit))
    return None


def _options_for_health(health: Health, scale: float, options: Options) -> Options:
    """`scale` takes a time from the model's unit to the history's."""
    if health.period and not options.period:
        options = replace(options, period=f"{health.period * scale:.12g}")
    return replace(
        options,
        channels=options.channels or health.channels or (),
        costs=(health.replacement_cost, health.failure_cost),
        lead_time=health.lead_time * scale,
    )


def _levels_of(model: Mapping[str, Any]) -> int | None:
    """How many working levels the model's lists of costs are for, if it has any."""
    costs = (model.get(key) for key in ("income", "operating_cost", "replacement_cost", "maintenance_cost"))
    return next((len(each) for each in costs if isinstance(each, list) and each), None)


def time_scale(unit: str | None, into_unit: str | None) -> float:
    """What to multiply a time by, to have it in another unit. Where either is not known they are taken as the same."""
    return unit_seconds(unit) / unit_seconds(into_unit) if unit and into_unit else 1.0


def fitted_keys(model: Mapping[str, Any], fit: Fit) -> dict[str, Any]:
    """All that a fit changes in a model. None removes a key."""
    changes = {"kind": model["kind"], **changes_for(model, fit.estimates, fit.time_unit)}
    changes |= dict.fromkeys(fit.replaces)
    if fit.time_unit and "time_unit" not in model and "wear" not in fit.estimates:
        if "learnt" not in fit.estimates or model.get("lead_time"):
            raise InputError(
                f'the estimates are in {spell_unit(fit.time_unit)}, so it needs a line such as time_unit = "hour"'
            )
        changes["time_unit"] = fit.time_unit
    if "learnt" in fit.estimates:
        period = fit.kept_options["period"] and changes["learnt"]["step"]
        changes = {**fit.kept_options, "period": period, **changes}
    if "wear" in fit.estimates:
        changes |= {"time_in_level": None, "bands": None, "failures": None} | fit.levels
        changes |= _period_for(model, fit)
    return changes


def filled(model: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """The model's keys with these changes made."""
    return {key: value for key, value in {**model, **changes}.items() if value is not None}


def changes_for(model: Mapping[str, Any], estimates: Estimates, time_unit: str | None) -> dict[str, Any]:
    """The model's keys as the estimates would have them, in the model's own unit of time."""
    scale = time_scale(time_unit, model.get("time_unit"))
    changes: dict[str, Any] = {}
    for key, value in estimates.items():
        if key == "wear":
            changes[key] = _matrix(value, model.get(key))
        elif key == "learnt":
            changes[key] = {**value, "step": value["step"] * scale}
        elif key.endswith("_states"):
            changes[key] = _states(key, value[0]["ratio"], model.get(key))
        elif key.endswith("_time") or key == "scale":
            changes[key] = _short(value * scale)
        elif key.endswith("_rate"):
            changes[key] = _short(value / scale)
        else:
            changes[key] = _short(value)
    return changes


def _short(value: float) -> float:
    return float(f"{value:.7g}")


def has_own_rows(wear: Any, levels: int) -> bool:
    """Whether a model's `wear` is a matrix with a row for each level."""
    return isinstance(wear, list) and len(wear) == levels and all(isinstance(row, list) for row in wear)


def _matrix(rows: list[list[float] | None], old: Any) -> list[list[float]]:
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


def _states(key: str, ratio: float, old: Any) -> list[dict[str, Any]]:
    """The model's states, with their ratios scaled to the fitted one. A history shows only their harmonic mean."""
    try:
        states = copy.deepcopy(old)
        if len(states) == 1:
            states[0] = {"probability": 1.0, **states[0], "ratio": 1.0}
        factor = ratio * sum(state["probability"] / state["ratio"] for state in states)
        return [{**state, "ratio": _short(state["ratio"] * factor)} for state in states]
    except (TypeError, KeyError, ZeroDivisionError):
        raise InputError(f"{key} must hold at least its money, as in [{{ reward_rate = 50 }}] or cost_rate") from None


def _period_for(model: Mapping[str, Any], fit: Fit) -> dict[str, str]:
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
    before = _inspection_seconds(model)
    if before and math.isclose(before, seconds, rel_tol=0.02):
        return {}
    if before:
        raise InputError(
            f"its costs are for an inspection_period of {spell_duration(before)}, but the history's period is "
            f"{spell_duration(seconds)}; give --period, or change the model"
        )
    name = next((name for name in ("d", "h", "min") if seconds % unit_seconds(name) == 0), "s")
    return {"inspection_period": f"{seconds / unit_seconds(name):.10g}{name}"}
