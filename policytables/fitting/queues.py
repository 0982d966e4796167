"""What the two kinds with a queue share: what their histories hold, and the time for which the queue was observed."""

import math
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from policytables.errors import InputError
from policytables.fitting.estimates import Fit
from policytables.fitting.fitter import Finding
from policytables.history import History, Needs, Row
from policytables.history.left_out import ADDED
from policytables.history.options import Options
from policytables.history.record import select
from policytables.history.watch import end_of_the_record
from policytables.words import figure

# At one time, a job leaves before the failure that it causes, and before the next one starts.
NEEDS = Needs(("time", "event"), ("start", "arrival", "departure", "degraded", "failure", "repaired", "service", "end"))
SERVER_EVENTS = ("start", "degraded", "failure", "repaired", "end")


class Window(NamedTuple):
    """When observation began and ended."""

    start: float
    end: float

    @property
    def length(self) -> float:
        return self.end - self.start

    def closing_row(self) -> Row:
        """A row that ends the watch on a unit, when observation ends."""
        return Row(unit=0, time=self.end, event="end", value=math.nan, line=ADDED)


def observe(history: History, options: Options) -> Window:
    """Work out the window of observation, and drop the history's rows that lie outside it."""
    start = history.moment("--start", options.start)
    end = history.moment("--end", options.end)
    if start is None:
        start = _start_of_the_record(history)
    if end is None:
        end = end_of_the_record(history)
    times = history.table["time"]
    inside = (start <= times) & (times <= end)
    if not (start < end and inside.any()):
        raise InputError("covers no length of time; check --start and --end")
    history.left_out.add("it lies before the start, or after the end", *history.table["line"][~inside].tolist())
    history.table = select(history.table, inside)
    # Where no row says departure, a row that says service is the end of one, and not its start.
    if not history.has("departure"):
        history.table["event"][history.says("service")] = history.events.index("departure")
    return Window(start, end)


def _start_of_the_record(history: History) -> float:
    """The time of the first row. Plain numbers count from 0 instead, unless they are far from it, as years are."""
    first = float(history.table["time"].min())
    last = float(history.table["time"].max())
    is_near_zero = 0 <= first <= last - first
    return 0.0 if is_near_zero and not history.dated and not history.has("start") else first


def count_by_unit(history: History, *events: str) -> Counter[int]:
    """How many rows of these events each unit has."""
    return Counter(history.table["unit"][history.says(*events)].tolist())


def units_with(history: History, *events: str) -> set[int]:
    return set(count_by_unit(history, *events))


def rows_by_time(history: History) -> Iterator[Row]:
    """The rows of all units together, in order of time."""
    return history.rows(np.lexsort((history.table["event"], history.table["time"])))


def opening_event(history: History) -> str:
    """The event from which work on a job is counted."""
    return "service" if history.has("service") else "arrival"


def finding_of_rates(fit: Fit) -> Finding:
    rates = ", ".join(f"{key} {figure(value)}" for key, value in fit.estimates.items())
    if not rates:
        raise InputError("has no arrivals, departures or failures")
    if "arrival_rate" in fit.estimates:
        return Finding(f"{rates}.", is_promising=True)
    return Finding(f"{rates}. It has no jobs, so their rates must come from you.", is_promising=False)
