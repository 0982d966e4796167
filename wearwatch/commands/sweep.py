"""The sweep command."""

import copy
import sys
from pathlib import Path
from typing import Any

from devices.payload import split_path
from policytables.compiler import compile_model, load_model, parse_model
from policytables.errors import InputError, about, quote, suggest
from policytables.units import parse_duration, parse_rate, unit_seconds
from wearwatch.output import figure, on_every_core, one_format, print_csv, print_json, print_table

_MOST_STEPS = 1000


def _place(keys: dict[str, Any], key: str) -> tuple[Any, Any]:
    """The list or table that holds a key such as replacement_cost[2], and the index in it."""
    holder: Any = None
    index: Any = None
    node: Any = keys
    for part in map(str, split_path(key)):
        if isinstance(node, dict) and part in node:
            holder, index = node, part
        elif isinstance(node, list) and part.isdecimal() and int(part) < len(node):
            holder, index = node, int(part)
        else:
            hint = suggest(part, node) if isinstance(node, dict) else "lists count from 0"
            raise InputError(f"the model has no key {quote(key)}; {hint}")
        node = holder[index]
    if not isinstance(node, int | float):
        raise InputError(f"{key} is not a number" + (f"; name one part, such as {key}[0]" * isinstance(node, list)))
    return holder, index


def _with(keys: dict[str, Any], key: str, value: object) -> dict[str, Any]:
    changed = copy.deepcopy(keys)
    holder, index = _place(changed, key)
    holder[index] = value
    return changed


def _values(keys: dict[str, Any], key: str, extent: str) -> list[float]:
    def number(text: str) -> float:
        try:
            return float(text)
        except ValueError:
            if "time_unit" not in keys:
                raise InputError(f"found {quote(text)}; expected a number, as the model has no time_unit") from None
            unit = unit_seconds(keys["time_unit"])
            return parse_rate(text, per=unit) if key.endswith("_rate") else parse_duration(text) / unit

    parts = extent.split(":")
    if len(parts) != 3 or not parts[2].isdecimal() or not 2 <= int(parts[2]) <= _MOST_STEPS:
        raise InputError(f"expected KEY=FROM:TO:STEPS with 2 to {_MOST_STEPS} steps, such as fixed_cost=10:100:10")
    holder, index = _place(keys, key)
    first, last, steps = number(parts[0]), number(parts[1]), int(parts[2])
    if not abs(first) + abs(last) < 1e18:
        raise InputError(f"found {quote(extent)}; expected finite numbers")
    values = [float(f"{first + (last - first) * step / (steps - 1):.12g}") for step in range(steps)]
    return list(dict.fromkeys(map(round, values))) if isinstance(holder[index], int) else values


def _point(keys: dict[str, Any]) -> dict[str, Any]:
    try:
        model = parse_model(keys)
        thresholds, cost = model.headline(compile_model(model).result)
    except InputError as error:
        return {"error": str(error)}
    return {"cost": cost, "thresholds": thresholds}


def sweep(model: Path, vary: str, plot: Path | None, as_csv: bool, as_json: bool) -> None:
    one_format(csv=as_csv, json=as_json)
    if plot:
        from wearwatch.pictures import policy as plots

        plots.check_picture_name(plot)
    loaded, (key, _, extent) = load_model(model), vary.partition("=")
    keys = loaded.model_dump(by_alias=True, exclude_none=True)
    with about("--vary"):
        values = _values(keys, key, extent)
    points = on_every_core(_point, [_with(keys, key, value) for value in values], "sweeping")
    solved = [(value, point) for value, point in zip(values, points, strict=True) if "error" not in point]
    if not solved:
        raise InputError(f"{model}: no value of {key} can be solved: {points[0]['error']}")
    names = list(dict.fromkeys(name for _, point in solved for name in point["thresholds"]))
    if plot:
        lines = {name: [point["thresholds"].get(name) for _, point in solved] for name in names}
        plots.plot_sweep(key, [v for v, _ in solved], lines, [p["cost"] for _, p in solved], loaded.objective, plot)
    rows = [[value, point["cost"], *(point["thresholds"].get(name, "") for name in names)] for value, point in solved]
    if as_json:
        print_json([{key: value, **point} for value, point in zip(values, points, strict=True)])
    elif as_csv:
        print_csv([key, "cost", *names], (["never" if cell is None else cell for cell in row] for row in rows))
    else:
        print_table([key, loaded.objective, *names], ([figure(cell) for cell in row] for row in rows), numbers_from=0)
    for value, point in zip(values, points, strict=True):
        if "error" in point:
            print(f"Left out {key} = {value:g}: {point['error']}", file=sys.stderr)
