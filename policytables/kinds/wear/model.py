"""What the two inspection models share: a wear matrix and an inspection period."""

from collections.abc import Sized
from typing import Annotated, Any, Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, ValidationInfo, field_serializer, field_validator, model_validator

from policytables.errors import InputError, about, quote
from policytables.kinds.base import Model, Probability, rounded
from policytables.policy import Variable
from policytables.table import Conduct, Failures
from policytables.units import parse_duration, spell_duration, unit_seconds

_ROUNDING = 1e-6
_ROUND_PERIODS = ("week", "day", "hour", "minute", "second")
_MOST_LEVELS = 500


class InspectedModel(Model):
    wear: Annotated[list[list[Probability]], Field(min_length=1)] | None = None
    time_in_level: Annotated[list[Any], Field(min_length=1, max_length=_MOST_LEVELS)] | None = None
    """In place of `wear`: the mean time that a unit spends at each working level."""
    bands: list[float] | None = None
    """The edges that `fit` cut readings with, so that `backtest` and `forecast` can do the same."""
    failures: Literal["events"] | None = None
    """No reading means failed. A history's failure rows say so, or a `down` sensor."""
    inspection_period: Annotated[float, Field(gt=0, le=1e10)] | None = None
    """In time units, or in seconds where the model has none."""

    @field_validator("inspection_period", mode="before")
    @classmethod
    def _period(cls, value: object, info: ValidationInfo) -> object:
        unit = info.data.get("time_unit")
        if isinstance(value, str):
            return parse_duration(value) / unit_seconds(unit or "s")
        if value is not None and not unit:
            raise InputError(f'found {value}; give it a unit, as in "8h", or add a line such as time_unit = "hour"')
        return value

    @field_serializer("inspection_period")
    def _as_written(self, period: float | None) -> float | str | None:
        return period if period is None or self.time_unit else f"{period}s"

    @field_validator("wear")
    @classmethod
    def _rows(cls, wear: list[list[float]]) -> list[list[float]]:
        levels = len(wear)
        width = levels + 1 if any(len(row) > levels for row in wear) else levels
        for level, row in enumerate(wear):
            if len(row) != width:
                raise InputError(
                    f"row {level} has {len(row)} numbers; expected {width}: one for each of the {levels} working "
                    "levels, then failure, which may be left out of every row"
                )
            total = sum(row)
            if total > 1 + _ROUNDING or (width > levels and total < 1 - _ROUNDING):
                raise InputError(f"row {level} sums to {total:.7g}; expected 1 (rows count from 0, like levels)")
        return wear

    @model_validator(mode="before")
    @classmethod
    def _one_source_of_wear(cls, data: Any) -> Any:
        cls._refuse_unknown_keys(data)  # A misspelt `wear` deserves its own message.
        given = [key for key in ("wear", "time_in_level") if data.get(key) is not None]
        if not given:
            raise InputError('wear is missing; give that matrix, or a list such as time_in_level = ["45w", "8w"]')
        if len(given) > 1:
            raise InputError("wear and time_in_level cannot go together; keep one")
        return data

    @model_validator(mode="after")
    def _long_enough(self) -> Self:
        for level, time in enumerate(self.time_in_level or ()):
            with about(f"time_in_level[{level}]"):
                if self.periods_in(time) < 1 - _ROUNDING:
                    raise InputError(f"found {quote(time)}; expected at least one inspection_period")
        return self

    def periods_in(self, time: object) -> float:
        """A plain number is in the model's time_unit, or with none, in periods."""
        if isinstance(time, str):
            seconds = parse_duration(time)
        elif isinstance(time, bool) or not isinstance(time, int | float) or not 0 <= time < 1e15:
            raise InputError(f'found {quote(time)}; expected a time such as "8 weeks", or a number of 0 or more')
        elif self.time_unit and self.step_seconds:
            seconds = time * unit_seconds(self.time_unit)
        else:
            return float(time)
        if not self.step_seconds:
            raise InputError(f'found {quote(time)}; a time with a unit needs a line such as inspection_period = "1w"')
        return seconds / self.step_seconds

    @property
    def failed(self) -> int:
        """The level of a failed unit, which is also the number of working levels."""
        return len(self.wear or self.time_in_level or ())

    @property
    def warnings(self) -> list[str]:
        if self.inspection_period or not self.step_seconds:
            return []
        return [f"it has no inspection_period, so its table is for one of {spell_duration(self.step_seconds)}"]

    def keys_for_table(self) -> dict[str, Any]:
        """Always with a matrix and its period, which are all that a forecast needs."""
        keys = super().keys_for_table()
        if keys.pop("time_in_level", None):
            keys["wear"] = rounded(self.wear_matrix().tolist())
            if self.step_seconds and not self.inspection_period:
                keys["inspection_period"] = f"{self.step_seconds}s"
        return keys

    @property
    def step_name(self) -> str:
        return "period"

    @property
    def step_seconds(self) -> float | None:
        if self.inspection_period or not self.time_in_level:
            return self.inspection_period and self.inspection_period * unit_seconds(self.time_unit or "s")
        times = [parse_duration(time) for time in self.time_in_level if isinstance(time, str)]
        if not times:
            return unit_seconds(self.time_unit) if self.time_unit else None
        # A unit should be seen about twice even at the level that it leaves soonest.
        return next((each for each in map(unit_seconds, _ROUND_PERIODS) if each <= min(times) / 2), 1.0)

    def wear_matrix(self) -> NDArray[np.float64]:
        """A row for each working level, with the failure column."""
        if self.time_in_level:
            leave = np.array([[min(1 / self.periods_in(time), 1.0)] for time in self.time_in_level])
            shape = (self.failed, self.failed + 1)
            stays: NDArray[np.float64] = (1 - leave) * np.eye(*shape) + leave * np.eye(*shape, k=1)
            return stays
        matrix = np.array(self.wear, dtype=float)
        if matrix.shape[1] == self.failed:
            rest = 1 - matrix.sum(axis=1)
            matrix = np.column_stack([matrix, np.where(rest > 1e-14, rest, 0.0)])
        matrix /= matrix.sum(axis=1, keepdims=True)
        return matrix

    def wear_variable(self) -> Variable:
        return Variable("wear", self.failed, f"0 is new, {self.failed} is failed")

    def conduct(self) -> Conduct:
        rates = (*self.wear_matrix()[:, -1].tolist(), 0.0)
        failures = Failures("wear", self.failed, "wear", rates)
        return Conduct(failures, self.step_seconds, inspected=True, failure_is_reported=self.failures is not None)

    def need_one_a_level(self, key: str, values: Sized, first: int) -> None:
        if len(values) != self.failed:
            last = first + self.failed - 1
            raise InputError(f"{key}: found {len(values)} entries; expected one for each level {first} to {last}")
