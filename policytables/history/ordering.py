"""Puts a history's rows in order of unit and time."""

import numpy as np

from policytables.errors import Doubt, InputError, Question
from policytables.history.options import Options
from policytables.history.record import History, Needs, select


def make_each_row_a_life(history: History, keeps_units: bool) -> None:
    table = history.table
    table.setdefault("count", np.ones(len(table["line"])))
    if "installed" in table:
        history.account.note("Each row is one life. A part with no removal is still in service.")
    else:
        history.account.note("Each row is an item of its own, and its time is the age that it reached.")
    if keeps_units:
        return
    history.extent = None
    history.names = [f"row {history.left_out.spell(line)}" for line in table["line"].tolist()]
    history.spellings = history.names
    table["unit"] = np.arange(len(table["line"]))


def settle_times(history: History, needs: Needs, options: Options, has_events: bool) -> None:
    """Turn times between events into totals, and ask where they look like the former."""
    table = history.table
    order = np.argsort(table["unit"], kind="stable")
    times = table["time"][order]
    same_unit = np.diff(table["unit"][order]) == 0
    if options.times == "between":
        if history.dated or (times < 0).any() or "finished" in table:
            raise InputError("--times between needs numbers of 0 or more, and neither dates nor a finish or a downtime")
        runs = np.split(times, np.flatnonzero(~same_unit) + 1)
        table["time"][order] = np.concatenate([np.cumsum(np.maximum(run, 1e-9)) for run in runs])
    elif not (options.times or history.dated) and needs.plain_event:
        falls = (np.diff(times) < 0)[same_unit]
        if len(falls) and 0.2 < falls.mean() < 0.9 and (needs.life_data or len(np.unique(table["event"])) == 1):
            doubt = "the times go up and down; say with --times whether they are cumulative, or between failures"
            if needs.life_data or not has_events:
                answers = {"the length of one life": {"times": "between"}, "a meter's reading": {"times": "cumulative"}}
                raise Doubt(doubt, Question("The times go up and down. What is each of them?", answers))
            history.warnings.append(f"Taken as cumulative, though {doubt}.")


def sort_without_repeats(history: History) -> None:
    table = history.table
    keys = [
        np.nan_to_num(table[key], nan=np.inf)
        for key in ("pooled", "installed", "value", "event", "time", "unit")
        if key in table
    ]
    order = np.lexsort(keys)
    repeats = np.append(False, np.all([key[order][1:] == key[order][:-1] for key in keys], axis=0))
    history.left_out.add("it repeats another row", *table["line"][order[repeats]].tolist())
    history.table = select(table, order[~repeats])
