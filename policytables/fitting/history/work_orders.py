"""Turns each work order, which has a start and a finish, into the two events that it stands for."""

import numpy as np

from policytables.fitting.history.left_out import ADDED
from policytables.fitting.history.record import History, Needs, Table, select

_AT_THE_FINISH = {"failure": "repaired", "service": "departure", "arrival": "departure"}


def split_work_orders(history: History, needs: Needs) -> Table:
    table = dict(history.table)
    backwards = table["finished"] < table["time"]
    if backwards.any():
        row = history.left_out.spell(table["line"][backwards].min())
        history.warnings.append(
            f"{backwards.sum():,} orders finish before they begin, as in row {row}. They count, but not their finish."
        )
        table["finished"] = np.where(backwards, np.nan, table["finished"])
    table = _merge_overlaps(table, history, needs)
    finished = table.pop("finished")
    events, is_finished = table["event"].copy(), ~np.isnan(finished)
    closing = np.full(len(events), -1)
    for first, second in _AT_THE_FINISH.items():
        if first in needs.events and second in needs.events:
            closing[is_finished & (events == needs.code(first))] = needs.code(second)
    # The old part runs until a planned replacement begins, and the new one from when it is finished.
    planned = (finished > table["time"]) & (events == needs.code("replaced"))
    if needs.has_readings:
        planned[:] = False
    table["event"] = np.where(planned, needs.events.index("end"), events)
    closing[planned] = needs.code("start")
    mends = is_finished & ~planned & np.isin(events, [needs.code("repaired"), needs.code("replaced")])
    table["time"] = np.where(mends, finished, table["time"])
    rows = closing >= 0
    second_events = select(table, rows) | {"time": finished[rows], "event": closing[rows]}
    second_events |= {"value": np.full(rows.sum(), np.nan), "line": np.full(rows.sum(), ADDED)}
    return {key: np.concatenate([column, second_events[key]]) for key, column in table.items()}


def _merge_overlaps(table: Table, history: History, needs: Needs) -> Table:
    """Two trades may each have an order for one breakdown. It then lasts until the later of them is finished."""
    failures = np.flatnonzero(table["event"] == needs.code("failure"))
    failures = failures[np.lexsort((table["time"][failures], table["unit"][failures]))]
    finished = table["finished"].copy()
    keep = np.ones(len(finished), dtype=bool)
    outage, outage_unit, down_until = 0, -1, -np.inf
    orders = zip(*(each.tolist() for each in (failures, table["unit"][failures], table["time"][failures])), strict=True)
    for (row, unit, time), finish in zip(orders, finished[failures].tolist(), strict=True):
        if unit == outage_unit and time < down_until:
            keep[row] = False
            if finish > down_until:
                finished[outage] = down_until = finish
        else:
            outage, outage_unit, down_until = row, unit, finish
    history.left_out.add("it begins while an earlier order has the unit down", *table["line"][~keep].tolist())
    return select(table | {"finished": finished}, keep)
