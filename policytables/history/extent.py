"""How far a record reaches, which machines it covers, and which of them have left."""

import time
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from policytables.arrays import Array, Mask
from policytables.errors import Doubt, InputError, Question, quote, suggest
from policytables.history import headings
from policytables.history.cells.names import as_written, is_summary, plain_name
from policytables.history.gathering import Column
from policytables.history.options import AUTO, NONE, Options
from policytables.history.record import Extent, History
from policytables.history.unit_names import Units, key_of
from policytables.units import spell_duration, unit_seconds

FAR_AFTER = 3.0
"""A date is taken for a slip if it lies this many times as long after the rest of the record as that lasts."""
_NO_UNIT = -1
_FEWEST_LIVES = 3
_FEWEST_TO_SPAN = 5
_MOST_NAMED = 6


class Sightings(NamedTuple):
    """Rows of any sort. Each shows that the record was still kept, and most that a machine was still there."""

    units: NDArray[Any]
    times: Array


def passed_over(column: Column, times: Array, refused: Mapping[str, Mask], units: Units) -> Sightings:
    """What the rows that `--where` refuses still show. Machines that have only such rows are added to `units`.

    To choose one part is not to say that the record ends with that part's last order.
    """
    keys = [key_of(cell) if column.title else "" for cell in column.cells]
    numbers: dict[object, int] = {}
    machines = column.by_row([numbers.setdefault(key, len(numbers)) for key in keys])
    is_named = column.by_row(
        [key is not None and not is_summary(plain_name(c)) for key, c in zip(keys, column.cells, strict=True)]
    )
    shows = is_named & ~np.isnan(times) & np.any(list(refused.values()), axis=0)
    is_ours = np.ones(len(times), dtype=bool)
    for title, rows in refused.items():
        # An order that is planned or cancelled may never take place, and a choice of years is a choice of the record.
        if headings.names_a_status(title) or _chooses_a_time(times, rows):
            shows &= ~rows
        elif not np.intersect1d(machines[rows], machines[~rows]).size:
            is_ours &= ~rows  # It chooses machines, as a column of sites does.
    codes = {key_of(name) if column.title else "": code for code, name in enumerate(units.names)}
    for cell in np.unique(column.codes[shows & is_ours]).tolist():
        if keys[cell] not in codes:
            codes[keys[cell]] = len(units.names)
            units.names.append(plain_name(column.cells[cell]))
            units.spellings.append(as_written(column.cells[cell]))
    of_rows = np.where(is_ours, column.by_row([codes.get(key, _NO_UNIT) for key in keys]), _NO_UNIT)
    return Sightings(of_rows[shows], times[shows])


def _chooses_a_time(times: Array, refused: Mask) -> bool:
    chosen = times[~refused & ~np.isnan(times)]
    return (
        len(chosen) >= _FEWEST_TO_SPAN and not ((times[refused] > chosen.min()) & (times[refused] < chosen.max())).any()
    )


def extent_of(history: History, others: Sightings, options: Options) -> Extent:
    """`others` are the rows that the history's table lacks."""
    table = history.table
    ends = np.fmax(table["time"], table.get("finished", np.nan))
    first = float(table.get("installed", table["time"]).min())
    last = float(ends.max())
    if history.dated:
        # No fit rests on these rows, so one that is planned or mistyped is passed by and refuses nothing.
        now = time.time() / unit_seconds(history.time_unit or "hour")
        latest = min(now, last + FAR_AFTER * max(last - first, _usual_span(others.times)))
        others = Sightings(*(each[others.times <= latest] for each in others))
    last_seen = np.full(len(history.names), np.nan)
    was_there = np.where(table["in_service"], table["installed"], ends) if "installed" in table else ends
    np.fmax.at(last_seen, table["unit"], was_there)
    np.fmax.at(last_seen, others.units[others.units >= 0], others.times[others.units >= 0])
    last = float(others.times.max(initial=last))
    retired = _named_as_retired(history, options)
    if history.dated and NONE not in options.retired:
        retired |= _long_silent(history, last_seen, last, retired, options)
    if retired.any():
        names = quote([history.spellings[unit] for unit in np.flatnonzero(retired)], 200)
        history.account.note(f"Retired, and so watched only until their last rows: {names}.")
    return Extent(last_seen, retired, first, last)


def _usual_span(times: Array) -> float:
    return float(np.ptp(np.quantile(times, [0.1, 0.9]))) if len(times) >= _FEWEST_TO_SPAN else 0.0


def _named_as_retired(history: History, options: Options) -> Mask:
    codes = {key_of(name): code for code, name in enumerate(history.names)}
    retired = np.zeros(len(history.names), dtype=bool)
    for name in options.retired:
        if name in (AUTO, NONE):
            continue
        if key_of(name) not in codes:
            raise InputError(f"--retired: no machine is named {quote(name)}; {suggest(name, history.spellings)}")
        retired[codes[key_of(name)]] = True
    return retired


def _long_silent(history: History, last_seen: Array, last: float, retired: Mask, options: Options) -> Mask:
    """The machines whose silence is far longer than any life. Unless the user has said what that means, it stops."""
    lives = _lives_ended(history)
    too_long = far_beyond(lives)
    # One mistyped last date must not make all the other machines look silent.
    next_to_last = float(np.sort(last_seen[~np.isnan(last_seen)])[-2:][0])
    is_a_slip = last - next_to_last > too_long and (history.table["time"] > next_to_last).sum() <= 2
    silences = (next_to_last if is_a_slip else last) - last_seen
    silent: Mask = (silences > too_long) & ~retired & _seem_in_service(history, last_seen)
    if not silent.any() or AUTO in options.retired:
        return silent
    names = [history.spellings[unit] for unit in np.flatnonzero(silent)]
    step = unit_seconds(history.time_unit or "hour")
    some = quote(names[:_MOST_NAMED], 200) + " and others" * (len(names) > _MOST_NAMED)
    silence = spell_duration(silences[silent].min() * step)
    found = f"{some} had no row for {silence} or more, and the longest life is {spell_duration(lives.max() * step)}"
    raise Doubt(
        f"{found}. If they have left, add --retired auto, or name them. If they still run, add --retired none",
        Question(f"{found}. Have they left the plant?", {"yes": {"retired": [AUTO]}, "no": {"retired": [NONE]}}),
    )


def _seem_in_service(history: History, last_seen: Array) -> Mask:
    """Whether nothing in the file says that a unit's watch has ended."""
    table = history.table
    units = np.arange(len(last_seen))
    if "installed" in table:
        return np.isin(units, table["unit"][table["in_service"]])
    return ~np.isin(units, table["unit"][history.says("end") & (table["time"] == last_seen[table["unit"]])])


def _lives_ended(history: History) -> Array:
    """The times from one order of a machine to its next, for whichever part."""
    table = history.table
    if "installed" in table:
        return np.array((table["time"] - table["installed"])[~table["in_service"]])
    order = np.lexsort((table["time"], table["unit"]))
    ends_a_life = history.says("failure", "replaced")[order][1:] & (np.diff(table["unit"][order]) == 0)
    lives: Array = np.diff(table["time"][order])[ends_a_life]
    return lives


def far_beyond(lives: Array) -> float:
    """A length that a life like these would hardly ever reach. The fewer they are, the farther off it lies."""
    lives = lives[lives > 0]
    if len(lives) < _FEWEST_LIVES:
        return np.inf
    logs = np.log(lives)
    # A Weibull life passes this many deviations about once in ten thousand times, whatever its shape.
    by_scatter = np.exp(logs.mean() + 2.3 * logs.std(ddof=1))
    return float(max(by_scatter, (1.5 + 10 / len(lives)) * lives.max()))
