"""Turns each work order, which has a start and a finish, into the two events that it stands for."""

import numpy as np

from policytables.history.left_out import ADDED
from policytables.history.record import History, Needs, Table, select

_AT_THE_FINISH = {"failure": "repaired", "service": "departure", "arrival": "departure"}
_NO_EVENT = -1


def split_work_orders(history: History, needs: Needs) -> Table:
    """The history's table without its column `finished`, and with a row for each event that a finish stands for."""
    table = _merge_overlaps(_without_backward_finishes(history), history, needs)
    finished = table.pop("finished")
    is_finished = ~np.isnan(finished)
    events = table["event"]
    closing = np.full(len(events), _NO_EVENT)
    for first, second in _AT_THE_FINISH.items():
        if first in needs.events and second in needs.events:
            closing[is_finished & (events == needs.code(first))] = needs.code(second)

    # The old part runs until a planned replacement begins, and the new one from when it is finished.
    planned = (finished > table["time"]) & (events == needs.code("replaced"))
    if needs.has_readings:
        planned[:] = False
    table["event"] = np.where(planned, needs.events.index("end"), events)
    closing[planned] = needs.code("start")

    # Any other repair or replacement counts from when it is finished.
    mends = is_finished & ~planned & np.isin(events, [needs.code("repaired"), needs.code("replaced")])
    table["time"] = np.where(mends, finished, table["time"])

    rows = closing != _NO_EVENT
    added = select(table, rows) | {
        "time": finished[rows],
        "event": closing[rows],
        "value": np.full(rows.sum(), np.nan),
        "line": np.full(rows.sum(), ADDED),
    }
    return {key: np.concatenate([column, added[key]]) for key, column in table.items()}


def _without_backward_finishes(history: History) -> Table:
    table = dict(history.table)
    backwards = table["finished"] < table["time"]
    if backwards.any():
        row = history.left_out.spell(table["line"][backwards].min())
        history.warnings.append(
            f"{backwards.sum():,} orders finish before they begin, as in row {row}. They count, but not their finish."
        )
        table["finished"] = np.where(backwards, np.nan, table["finished"])
    return table


def _merge_overlaps(table: Table, history: History, needs: Needs) -> Table:
    """Keep one order for each breakdown, though two trades may each have one. It lasts until the later is finished."""
    failures = np.flatnonzero(table["event"] == needs.code("failure"))
    failures = failures[np.lexsort((table["time"][failures], table["unit"][failures]))]
    finished = table["finished"].copy()
    keep = np.ones(len(finished), dtype=bool)
    units = table["unit"]
    first_order = None  # This is the row of the order that began the latest breakdown.
    for row in failures.tolist():
        if first_order is not None and units[row] == units[first_order] and table["time"][row] < finished[first_order]:
            keep[row] = False
            finished[first_order] = np.fmax(finished[first_order], finished[row])
        else:
            first_order = row
    history.left_out.add("it begins while an earlier order has the unit down", *table["line"][~keep].tolist())
    return select(table | {"finished": finished}, keep)
