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
_FAR_LONGER = 1.5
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
    """The machines whose silence is far longer than any life of one of their parts.

    Unless the user has said what that means, it stops the run.
    """
    table = history.table
    # One mistyped last date must not make all the other machines look silent.
    next_to_last = float(np.sort(last_seen[~np.isnan(last_seen)])[-2:][0])
    may_be_a_slip = (table["time"] > next_to_last).sum() <= 2
    silences = np.zeros(len(last_seen))
    longest_life = 0.0
    longest_of_any_part = 0.0
    for part in np.unique(table["part"]):
        own = history.only(table["part"] == part)
        lives = _lives_ended(own)
        too_long = far_beyond(lives)
        longest_of_any_part = lives.max(initial=longest_of_any_part)
        silence = (next_to_last if may_be_a_slip and last - next_to_last > too_long else last) - last_seen
        if (units := (silence > too_long) & ~retired & _have_one_in_service(own, last_seen)).any():
            silences[units] = silence[units]
            longest_life = max(longest_life, lives.max())
    silent: Mask = silences > 0
    if not silent.any() or AUTO in options.retired:
        return silent
    names = [history.spellings[unit] for unit in np.flatnonzero(silent)]
    step = unit_seconds(history.time_unit or "hour")
    some = quote(names[:_MOST_NAMED], 200) + " and others" * (len(names) > _MOST_NAMED)
    shortest = spell_duration(silences[silent].min() * step)
    found = f"{some} had no row for {shortest} or more, and the longest life is {spell_duration(longest_life * step)}"
    if silences.max() <= _FAR_LONGER * longest_of_any_part:
        history.warnings.append(f"{found} for one of their parts. If they have left, add --retired auto.")
        return np.zeros_like(silent)
    raise Doubt(
        f"{found}. If they have left, add --retired auto, or name them. If they still run, add --retired none",
        Question(f"{found}. Have they left the plant?", {"yes": {"retired": [AUTO]}, "no": {"retired": [NONE]}}),
    )


def _have_one_in_service(history: History, last_seen: Array) -> Mask:
    """For each machine, whether its silence would count as a life of this part."""
    table = history.table
    units = np.arange(len(last_seen))
    if "installed" in table:
        return np.isin(units, table["unit"][table["in_service"]])
    have_ended = table["unit"][history.says("end") & (table["time"] == last_seen[table["unit"]])]
    return np.isin(units, table["unit"]) & ~np.isin(units, have_ended)


def _lives_ended(history: History) -> Array:
    """The lengths of the lives whose beginning and end are both in the record."""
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
    return float(max(by_scatter, (_FAR_LONGER + 10 / len(lives)) * lives.max()))
