"""Puts a fit into a model file, and says how much the decision depends on the fit's luck."""

import codecs
import copy
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import tomlkit

from policytables.compiler import MAX_MODEL_BYTES, compile_model, parse_model
from policytables.errors import InputError
from policytables.files import marked_encoding, read_bytes, write_atomically
from policytables.fitting.options import Estimates, Fit, Options
from policytables.kinds.health import Health
from policytables.policy import Policy
from policytables.units import parse_duration, spell_duration, unit_seconds

CLOSE = 0.1


def options_for(model: Mapping[str, Any], options: Options) -> Options:
    """What the model already says of time, levels and costs need not be said again."""
    unit, period = model.get("time_unit"), model.get("inspection_period")
    options = replace(options, failures=options.failures or model.get("failures"), model_levels=_levels_of(model))
    if isinstance(bands := model.get("bands"), list):
        options = replace(options, model_bands=bands)
    if isinstance(period, str):
        options = replace(options, model_period=parse_duration(period))
    if unit is not None:
        seconds = unit_seconds(str(unit))
        if isinstance(period, int | float):
            options = replace(options, model_period=period * seconds)
        if not options.time_unit:
            options = replace(options, time_unit=unit, time_unit_is_the_models=True)
    if model.get("kind") == "health":
        health = Health.parse(model)
        scale = time_scale(unit, options.time_unit)
        lead_time = health.lead_time * scale
        options = replace(options, channels=options.channels or health.channels or ())
        if health.period and not options.period:
            options = replace(options, period=f"{health.period * scale:.12g}")
        options = replace(options, costs=(health.replacement_cost, health.failure_cost), lead_time=lead_time)
    return options


def _levels_of(model: Mapping[str, Any]) -> int | None:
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
            raise InputError(f'the estimates are in {fit.time_unit}s, so it needs a line such as time_unit = "hour"')
        changes["time_unit"] = fit.time_unit
    if "learnt" in fit.estimates:
        period = fit.kept_options["period"] and changes["learnt"]["step"]
        changes = {**fit.kept_options, "period": period, **changes}
    if "wear" in fit.estimates:
        changes |= {"time_in_level": None, "bands": None, "failures": None} | fit.levels
        changes |= _period_for(model, fit)
    return changes


def filled(model: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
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
        else:
            is_a_time = key.endswith("_time") or key == "scale"
            changes[key] = _short(value * scale ** (is_a_time - key.endswith("_rate")))
    return changes


def _short(value: float) -> float:
    return float(f"{value:.7g}")


def has_own_rows(wear: Any, levels: int) -> bool:
    return isinstance(wear, list) and len(wear) == levels and all(isinstance(row, list) for row in wear)


def _matrix(rows: list[list[float] | None], old: Any) -> list[list[float]]:
    matrix = []
    for level, row in enumerate(rows):
        if row is None and has_own_rows(old, len(rows)):
            row = [*old[level], max(0.0, 1 - sum(old[level]))][: len(rows) + 1]
        elif row is None:
            # An empty band is merged with the next worse one. It keeps its number, so that the sensor need not change.
            row = next(each for each in [*rows[level:], *reversed(rows[:level])] if each is not None)
        short = [round(chance, 8) if chance < 1e-3 else round(chance, 6) for chance in row]
        largest = short.index(max(short))
        short[largest] = round(short[largest] + 1 - sum(short), 8)
        matrix.append(short)
    return matrix


def _states(key: str, ratio: float, old: Any) -> list[dict[str, Any]]:
    """A history shows only the harmonic mean of several states' ratios, so they are all scaled to give it."""
    try:
        states = copy.deepcopy(old)
        if len(states) == 1:
            states[0] = {"probability": 1.0, **states[0], "ratio": 1.0}
        factor = ratio * sum(state["probability"] / state["ratio"] for state in states)
        return [{**state, "ratio": _short(state["ratio"] * factor)} for state in states]
    except (TypeError, KeyError, ZeroDivisionError):
        raise InputError(f"{key} must hold at least its money, as in [{{ reward_rate = 50 }}] or cost_rate") from None


def _period_for(model: Mapping[str, Any], fit: Fit) -> dict[str, str]:
    """The matrix holds for the period that it was fitted at, and for no other."""
    unit, period = fit.time_unit or model.get("time_unit"), fit.evidence["period"]
    if not unit:
        if "inspection_period" in model:
            fit.warnings.append(
                f"Check that inspection_period equals {period:g} in the history's time; see --time-unit."
            )
        else:
            fit.warnings.append("The model has no inspection_period, so the agent will decide on each reading.")
        return {}
    seconds = period * unit_seconds(str(unit))
    before = options_for(model, Options()).model_period
    if before and math.isclose(before, seconds, rel_tol=0.02):
        return {}
    if before:
        raise InputError(
            f"its costs are for an inspection_period of {spell_duration(before)}, but the history's period is "
            f"{spell_duration(seconds)}; give --period, or change the model"
        )
    name = next((name for name in ("d", "h", "min") if seconds % unit_seconds(name) == 0), "s")
    return {"inspection_period": f"{seconds / unit_seconds(name):.10g}{name}"}


def write_into(path: Path, changes: Mapping[str, Any]) -> None:
    """Comments, layout, encoding and line endings stay as they were."""
    data = read_bytes(path, MAX_MODEL_BYTES)
    encoding = marked_encoding(data)
    if encoding == "utf-8-sig" and not data.startswith(codecs.BOM_UTF8):
        encoding = "utf-8"
    text = data.decode(encoding, "surrogateescape")
    document = tomlkit.parse(text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\0\x1a"))
    for key, value in changes.items():
        if value is None or key == "learnt":
            document.pop(key, None)
        if value is None:
            continue
        if key == "learnt":
            value = _learnt_section(value)
        if key == "wear" and not (isinstance(document.get(key), list) and len(document.unwrap()[key]) == len(value)):
            value = tomlkit.item(value).multiline(True)
        _set(document, key, value)
    text = tomlkit.dumps(document).replace("\n", "\r\n" if "\r\n" in text else "\n")
    write_atomically(path.resolve(), text.encode(encoding, "surrogateescape"))


def _learnt_section(learnt: Mapping[str, Any]) -> Any:
    section = tomlkit.table()
    section.comment("Written by `wearwatch fit`. Fit again to change it.")
    for key, value in learnt.items():
        section[key] = tomlkit.item(value).multiline(True) if key in ("lives", "life_steps") else value
    return section


def _set(holder: Any, key: Any, value: Any) -> None:
    """Goes down to the single values where the shape is the same, since comments hang on the parts."""
    old = holder[key] if isinstance(holder, list) or key in holder else None
    if isinstance(value, dict) and isinstance(old, dict):
        for name, item in value.items():
            _set(old, name, item)
    elif isinstance(value, list) and isinstance(old, list) and len(old) == len(value):
        for index, item in enumerate(value):
            _set(old, index, item)
    elif old != value:
        holder[key] = value


def second_opinion(job: tuple[dict[str, Any], Policy]) -> tuple[Mapping[str, float | None], float] | None:
    """The thresholds for a resampled model, and what our policy would cost over them if it were the truth."""
    keys, ours = job
    try:
        model = parse_model(keys)
        table = compile_model(model)
        extra = 0.0 if table.policy == ours else model.price(ours).cost - model.price(table.policy).cost
    except InputError:
        return None
    return model.headline(table.result)[0], max(extra, 0.0)


def _share_that_agrees(ours: float | None, theirs: Sequence[float | None]) -> float:
    """Two fits never give the very same age, so for such a threshold it is enough to come close."""
    if not isinstance(ours, float):
        return theirs.count(ours) / len(theirs)
    return sum(each is not None and abs(each / ours - 1) <= CLOSE for each in theirs) / len(theirs)


def confidence(
    ours: Mapping[str, float | None], opinions: Sequence[tuple[Mapping[str, float | None], float]]
) -> dict[str, Any]:
    def ends(values: list[Any]) -> list[Any]:
        values.sort(key=lambda value: math.inf if value is None else value)
        skip = int(len(values) * 0.025)
        return [values[skip], values[-1 - skip]]

    spreads = {name: [thresholds[name] for thresholds, _ in opinions] for name in ours}
    extras = [extra for _, extra in opinions]
    return {
        "samples": len(opinions),
        "thresholds": {
            name: {"value": ours[name], "interval": ends(values), "agree": _share_that_agrees(ours[name], values)}
            for name, values in spreads.items()
        },
        "expected_extra_cost": sum(extras) / len(extras),
        "extra_cost_interval": ends(extras),
    }
