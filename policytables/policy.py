"""A policy: what to do in every state, as runs along one variable."""

import math
from bisect import bisect_right
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Any

from policytables.errors import InputError, quote, suggest

Span = tuple[float, float]
"""The lowest and highest value that a variable may have now."""

WholeSpan = tuple[int, int]
"""The same for a sensor, which gives only whole numbers."""

Runs = tuple[tuple[float, int], ...]
"""Pairs of (first value, index of a decision). The last run has no end."""


@dataclass(frozen=True)
class Variable:
    """A number from 0 to `high`, or with no bound."""

    name: str
    high: int | None
    meaning: str
    counts: str | None = None
    """No sensor gives this variable: the agent counts the rising edges of the one named."""
    whole: bool = True
    """False for an age, which may have a fraction."""
    optional: bool = False
    """It is 0 unless something says otherwise."""

    def holds(self, value: float) -> bool:
        return value >= 0 and (self.high is None or value <= self.high)

    @property
    def extent(self) -> str:
        return "0 or more" if self.high is None else f"0 to {self.high}"


@dataclass(frozen=True)
class Condition:
    variable: str
    low: int
    high: int | None

    def holds(self, span: Span) -> bool:
        return span[0] >= self.low and (self.high is None or span[1] <= self.high)


@dataclass(frozen=True)
class Decision:
    action: str
    to: int | None = None
    rate: float | None = None
    effect: Condition | None = None
    """What sensors show once the work is done. A decision without one orders no work."""
    resets: str | None = None
    """The counted variable that starts again from 0 once the work is done."""
    alert: bool = False

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> "Decision":
        return cls(**{**data, "effect": Condition(**data["effect"]) if data.get("effect") else None})

    def as_dict(self) -> dict[str, Any]:
        """The part that users and crews see."""
        fields = {"action": self.action, "to": self.to, "rate": self.rate}
        return {key: value for key, value in fields.items() if value is not None}

    @property
    def key(self) -> str:
        """One word for programs, such as `replace`, `repair:1` for a repair to level 1, or `repair:0.5` for a rate."""
        detail = self.rate if self.to is None else self.to
        return self.action if detail is None else f"{self.action}:{detail:.10g}"

    def __str__(self) -> str:
        if self.to is not None:
            return f"{self.action} to level {self.to}"
        return self.action if self.rate is None else f"{self.action} at rate {self.rate:.4g}"


CONTINUE = Decision("continue")


@dataclass(frozen=True)
class Policy:
    variables: tuple[Variable, ...]
    decisions: tuple[Decision, ...]
    along: str
    rows: tuple[Runs, ...]
    """Runs along that variable, for each combination of the others, the last changing fastest."""
    thresholds: tuple[float | None, ...]
    """For each row, the value of `along` that an operator should watch for, if there is one."""

    def variable(self, name: str) -> Variable:
        return next(variable for variable in self.variables if variable.name == name)

    @cached_property
    def settled_variables(self) -> tuple[str, ...]:
        """Those that change only when something happens to the asset: all but a queue or an age."""
        return tuple(variable.name for variable in self.variables if variable.high is not None or variable.counts)

    @cached_property
    def across(self) -> tuple[Variable, ...]:
        return tuple(variable for variable in self.variables if variable.name != self.along)

    @cached_property
    def _starts(self) -> list[list[float]]:
        return [[start for start, _ in runs] for runs in self.rows]

    @property
    def whole_thresholds(self) -> list[int | None]:
        """For a policy whose variables are whole numbers."""
        return [None if threshold is None else int(threshold) for threshold in self.thresholds]

    def row_states(self) -> Iterator[dict[str, int]]:
        """The values of the other variables in each row."""
        for values in product(*(range((variable.high or 0) + 1) for variable in self.across)):
            yield {variable.name: value for variable, value in zip(self.across, values, strict=True)}

    def row_of(self, state: Mapping[str, float]) -> int:
        row = 0
        for variable in self.across:
            row = row * ((variable.high or 0) + 1) + int(state[variable.name])
        return row

    def choice(self, row: int, value: float) -> int:
        """The index of the decision in a row, unchecked."""
        return self.rows[row][bisect_right(self._starts[row], value) - 1][1]

    def decide(self, state: Mapping[str, float]) -> Decision:
        names = [variable.name for variable in self.variables]
        for name in state:
            if name not in names:
                raise InputError(f"unknown variable {quote(name)}; {suggest(name, names)}")
        state = {**{variable.name: 0 for variable in self.variables if variable.optional}, **state}
        for variable in self.variables:
            if variable.name not in state:
                needed = " and ".join(each.name for each in self.variables if not each.optional)
                raise InputError(f"{variable.name} is missing; this table needs {needed}")
            value = state[variable.name]
            if not variable.holds(value) or (variable.whole and value % 1):
                sort = "a whole number" if variable.whole else "a number"
                raise InputError(f"{variable.name}: found {quote(value)}; expected {sort}, {variable.extent}")
        return self.decisions[self.choice(self.row_of(state), state[self.along])]

    def _rows(self, spans: Mapping[str, Span]) -> Sequence[int]:
        rows: Sequence[int] = (0,)
        for variable in self.across:
            low, high = spans[variable.name]
            size = (variable.high or 0) + 1
            rows = [row * size + value for row in rows for value in range(int(low), int(high) + 1)]
        return rows

    def decide_for_all(self, spans: Mapping[str, Span]) -> Decision | None:
        """The decision that every state within the spans shares, or None if they differ."""
        low, high = spans[self.along]
        shared = -1
        for row in self._rows(spans):
            starts = self._starts[row]
            run = bisect_right(starts, low)
            choice = self.rows[row][run - 1][1]
            if (run < len(starts) and starts[run] <= high) or shared not in (-1, choice):
                return None
            shared = choice
        return self.decisions[shared]

    def extent(self, spans: Mapping[str, Span]) -> tuple[float, float]:
        """From where, and up to but not including where, `along` may move with no change of decision."""
        first = 0.0
        end = math.inf
        for row in self._rows(spans):
            starts = self._starts[row]
            run = bisect_right(starts, spans[self.along][0])
            first = max(first, starts[run - 1])
            if run < len(starts):
                end = min(end, starts[run])
        return first, end


def runs_of(choices: Iterable[int]) -> Runs:
    runs: list[tuple[int, int]] = []
    for value, choice in enumerate(choices):
        if not runs or runs[-1][1] != choice:
            runs.append((value, int(choice)))
    return tuple(runs)


def switch_at(threshold: float | None, before: int, after: int) -> Runs:
    if threshold is None:
        return ((0, before),)
    return ((0, after),) if threshold == 0 else ((0, before), (threshold, after))


def first_change(runs: Runs) -> int | None:
    """Where a row first leaves decision 0."""
    return next((int(start) for start, choice in runs if choice != 0), None)
