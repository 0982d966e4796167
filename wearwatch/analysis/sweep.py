"""Solves a model again and again, with one of its keys changed."""

import copy
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from pydantic import create_model

from devices.payload import split_path
from policytables.compiler import compile_model, parse_model
from policytables.errors import InputError, quote, suggest
from policytables.kinds.base import Model
from policytables.kinds.wear.model import InspectedModel
from policytables.schema import Section

_MOST_STEPS = 1000
_COUNTED_IN_PERIODS = ("lead_time", "time_in_level")
"""The times of an inspected model. It keeps them as they were written, and `periods_in` reads them."""


@dataclass(frozen=True)
class Point:
    """The solution at one value of the key, or why there is none."""

    value: float
    cost: float = math.nan
    thresholds: Mapping[str, float | None] = field(default_factory=dict)
    error: str | None = None


class VariedKey:
    """A number in a model, such as fixed_cost or replacement_cost[2]. It may be a key that the file leaves out."""

    def __init__(self, model: Model, key: str) -> None:
        self._model = model
        self._key = key
        self._path = [str(part) for part in split_path(key)]
        self._name = self._path[0] if self._path else ""
        self._keys = model.model_dump(by_alias=True)
        self._is_counted_in_periods = isinstance(model, InspectedModel) and self._name in _COUNTED_IN_PERIODS

        holder, index = self._find_in(self._keys)
        present = holder[index]
        is_a_written_time = isinstance(present, str) and (self._is_counted_in_periods or self._is_the_period)
        if not (present is None or isinstance(present, int | float) or is_a_written_time):
            hint = f"; name one part, such as {key}[0]" if isinstance(present, list) else ""
            raise InputError(f"{key} is not a number{hint}")
        self._is_whole = isinstance(present, int) and not self._is_counted_in_periods

    @property
    def _is_the_period(self) -> bool:
        return self._name == "inspection_period"

    def values_in(self, extent: str) -> list[float]:
        """The evenly spaced values that FROM:TO:STEPS stands for, as plain numbers of the model's file."""
        parts = extent.split(":")
        if len(parts) != 3 or not parts[2].isdecimal() or not 2 <= int(parts[2]) <= _MOST_STEPS:
            raise InputError(f"expected KEY=FROM:TO:STEPS with 2 to {_MOST_STEPS} steps, such as fixed_cost=10:100:10")
        first = self._read(parts[0])
        last = self._read(parts[1])
        steps = int(parts[2])
        if not abs(first) + abs(last) < 1e18:
            raise InputError(f"found {quote(extent)}; expected finite numbers")
        values = [float(f"{first + (last - first) * step / (steps - 1):.12g}") for step in range(steps)]
        return list(dict.fromkeys(map(round, values))) if self._is_whole else values

    def solve_at(self, value: float) -> Point:
        try:
            model = self._model_with(value)
            thresholds, cost = model.headline(compile_model(model).result)
        except InputError as error:
            return Point(value, error=str(error))
        return Point(value, cost, thresholds)

    def _model_with(self, value: float | str) -> Model:
        keys = copy.deepcopy(self._keys)
        holder, index = self._find_in(keys)
        if self._is_the_period and not self._model.time_unit and not isinstance(value, str):
            value = f"{value}s"  # Such a model counts its period in seconds, but wants the unit said.
        holder[index] = value
        if self._name in self._model.either_of:
            keys |= {other: None for other in self._model.either_of if other != self._name}
        return parse_model({name: given for name, given in keys.items() if given is not None})

    def _find_in(self, keys: dict[str, Any]) -> tuple[Any, Any]:
        """The list or table that holds the number, and the number's index in it."""
        holder: Any = None
        index: Any = None
        node: Any = keys
        for part in self._path or [""]:
            if isinstance(node, dict) and part in node:
                index = part
            elif isinstance(node, list) and part.isdecimal() and int(part) < len(node):
                index = int(part)
            else:
                hint = suggest(part, node) if isinstance(node, dict) else "lists count from 0"
                raise InputError(f"the model has no key {quote(self._key)}; {hint}")
            holder = node
            node = holder[index]
        return holder, index

    def _read(self, text: str) -> float:
        """One end of the range. Where it has a unit, the model reads it, as it would in its own file."""
        try:
            return float(text)
        except ValueError:
            pass
        model = self._model
        if isinstance(model, InspectedModel) and self._is_counted_in_periods:
            # A plain number is in the model's unit of time, or in periods if it has none.
            return model.periods_in(text) / model.periods_in(1)
        if isinstance(model, InspectedModel) and self._is_the_period:
            return float(getattr(self._model_with(text), self._name))
        number = self._read_as_field(text)
        if not isinstance(number, int | float):
            raise InputError(f"found {quote(text)}; expected a number")
        return number

    def _read_as_field(self, text: str) -> object:
        """Validate the key alone, since a value that the rest of the model cannot bear is still a sound end."""
        declared = type(self._model).model_fields.get(self._name)
        if declared is None or len(self._path) > 1:
            return None
        fields: dict[str, Any] = {"time_unit": (str | None, None), self._name: (declared.annotation, declared)}
        one_key = create_model("OneKey", __base__=Section, **fields)
        return getattr(one_key.parse({"time_unit": self._model.time_unit, self._name: text}), self._name)
